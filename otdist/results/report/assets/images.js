// The page's images, and the small controls that all its parts share.
// Names and labels reach the document through textContent only, never as markup.

const data = JSON.parse(document.getElementById("data").textContent);
const atlas = document.getElementById("atlas");

const LABEL_COLORS = [
  "#3b7dd8", "#f08a24", "#2fa14e", "#dd3f45", "#9163cb",
  "#96603f", "#e66fbd", "#7d8794", "#b5b526", "#1db5c9",
];

function labelColor(label) {
  if (label === null) return LABEL_COLORS[0];
  // Steps of the golden angle keep the hues of consecutive labels far apart.
  return LABEL_COLORS[label] ?? `hsl(${(label * 137.5) % 360} 60% ${40 + 10 * (label % 3)}%)`;
}

function describeImage(id) {
  const { name, label } = data.images[id];
  return label === null ? name : `${name} (${data.labels[label]})`;
}

function formatNumber(value, digits = 4) {
  return String(Number(value.toPrecision(digits)));
}

function element(tag, className, ...children) {
  const node = Object.assign(document.createElement(tag), { className });
  node.append(...children);
  return node;
}

function labelElement(label, tag = "span") {
  const node = element(tag, "label", data.labels[label]);
  node.style.setProperty("--color", labelColor(label));
  return node;
}

function drawThumbnail(context, id, x, y, drawnWidth, drawnHeight) {
  const { width, height, across } = data.atlas;
  const [left, top] = [(id % across) * width, Math.floor(id / across) * height];
  context.drawImage(atlas, left, top, width, height, x, y, drawnWidth, drawnHeight);
}

function thumbnail(id, canvas = document.createElement("canvas")) {
  canvas.width = data.atlas.width;
  canvas.height = data.atlas.height;
  drawThumbnail(canvas.getContext("2d"), id, 0, 0, canvas.width, canvas.height);
  return canvas;
}

function choose(id, { reveal = true } = {}) {
  document.dispatchEvent(new CustomEvent("choose", { detail: { id, reveal } }));
}

function onChoose(listener) {
  document.addEventListener("choose", (event) => listener(event.detail));
}

// A button for each option. The first one is pressed at once.
function fillSwitch(group, options, onSwitch) {
  for (const option of options) {
    const button = element("button", "", option.name);
    button.addEventListener("click", () => {
      for (const other of group.children) other.setAttribute("aria-pressed", other === button);
      onSwitch(option);
    });
    group.append(button);
  }
  group.hidden = options.length < 2;
  group.firstChild.click();
}

// `describe` gives the text for a pointer event over `target`, or null for none.
function addTooltip(target, describe) {
  const tooltip = document.getElementById("tooltip");
  target.addEventListener("pointerleave", () => (tooltip.hidden = true));
  target.addEventListener("pointermove", (event) => {
    const text = describe(event);
    tooltip.hidden = text === null;
    tooltip.textContent = text;
    tooltip.style.left = `${Math.min(event.clientX + 14, innerWidth - tooltip.offsetWidth - 20)}px`;
    tooltip.style.top = `${event.clientY - tooltip.offsetHeight - 10}px`;
  });
}
