// The panel with the chosen image and its nearest neighbours.

function imageText(id) {
  const { name, label } = data.images[id];
  const text = element("span", "text", element("span", "name", name));
  if (label !== null) text.append(labelElement(label));
  return text;
}

function neighborItem(id, distance) {
  const value = element("span", "distance", formatNumber(distance));
  const button = element("button", "", thumbnail(id), imageText(id), value);
  button.title = describeImage(id);
  button.disabled = !data.images[id].neighbors;
  button.addEventListener("click", () => choose(id));
  return element("li", "", button);
}

function neighborItems(id) {
  const { neighbors, distances } = data.images[id];
  if (!neighbors?.length) return [element("li", "note", "No neighbours to show for this image.")];
  return neighbors.map((neighbor, rank) => neighborItem(neighbor, distances[rank]));
}

// A whole name wins over a part of a longer one, and an image with neighbours over one without.
function findImage(text) {
  const tests = [
    (image) => image.name === text && image.neighbors,
    (image) => image.name === text,
    (image) => image.name.toLowerCase().includes(text.toLowerCase()),
  ];
  return tests.map((test) => data.images.findIndex(test)).find((id) => id >= 0);
}

function startNeighbors(panel) {
  const [fold, search, chosen, list] = [".fold", "input", ".chosen", "ol"].map((selector) =>
    panel.querySelector(selector),
  );
  const setOpen = (open) => fold.setAttribute("aria-expanded", panel.classList.toggle("open", open));

  fold.addEventListener("click", () => setOpen(!panel.classList.contains("open")));
  search.addEventListener("input", () => {
    if (!search.value) return;
    const id = findImage(search.value);
    if (id !== undefined) return choose(id);
    chosen.replaceChildren(element("span", "note", "No image on this page has that name."));
    list.replaceChildren();
  });
  onChoose(({ id, reveal }) => {
    chosen.replaceChildren(thumbnail(id), imageText(id));
    list.replaceChildren(...neighborItems(id));
    if (reveal) setOpen(true);
  });
}

function startTile(tile) {
  const own = Number(tile.dataset.image);
  thumbnail(own, tile.querySelector("canvas"));
  tile.addEventListener("click", () => choose(own));
  onChoose(({ id }) => tile.setAttribute("aria-current", id === own));
}
