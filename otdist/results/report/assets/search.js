// Finding images by name, however the name was typed or pasted.

const MOST_MATCHES_LISTED = 30;

// Without letter case, quotes, spaces at the ends, or a choice of slashes or of Unicode forms.
function plainName(text) {
  const path = text.normalize("NFKC").toLowerCase().replace(/[\\/]+/g, "/").replace(/\s+/g, " ");
  return path.replace(/^[ "']*(\.\/)?|[ "']+$/g, "");
}

function withoutAccents(text) {
  return text.normalize("NFD").replace(/\p{Mn}/gu, "");
}

// The ids of all that match, the best first. `names` are the images' plain names.
function findImages(names, typed) {
  const text = plainName(typed);
  if (!text) return [];
  const bare = withoutAccents(text);
  const tests = [
    (name, id) => data.images[id].name === typed,
    (name) => name === text,
    (name) => name.endsWith(`/${text}`) || text.endsWith(`/${name}`),
    (name) => `/${name}`.replace(/\.[^./]*$/, "").endsWith(`/${text}`),
    (name) => `/${name}`.includes(`/${text}`),
    (name) => name.includes(text),
    (name) => withoutAccents(name).includes(bare),
  ];
  const ranked = names.map((name, id) => ({ id, rank: tests.findIndex((test) => test(name, id)) }));
  return ranked.filter(({ rank }) => rank >= 0).sort((a, b) => a.rank - b.rank).map(({ id }) => id);
}

function describeMatches(count) {
  if (!count) return `No ${data.noun} on this page has that name.`;
  const listed = count > MOST_MATCHES_LISTED ? `; these are the best ${MOST_MATCHES_LISTED}` : "";
  return count === 1 ? `One ${data.noun} matches.` : `${count.toLocaleString("en")} ${data.noun}s match${listed}.`;
}

function startSearch(panel) {
  const [input, status, list] = parts(panel, "input", "[role=status]", ".matches");
  const names = data.images.map(({ name }) => plainName(name));
  const search = () => {
    const found = findImages(names, input.value);
    const listed = found.length > 1 ? found.slice(0, MOST_MATCHES_LISTED) : [];
    status.textContent = input.value.trim() && describeMatches(found.length);
    list.replaceChildren(...listed.map((id) => imageButton(id)));
    if (input.value.trim()) choose(found[0] ?? null);
  };
  input.addEventListener("input", search);
  input.addEventListener("keydown", ({ key }) => key === "Enter" && search());
  onChoose(({ id }) => list.querySelectorAll("button").forEach((each) => markIfChosen(each, id)));
}
