// The heat map. Each cell is one byte: a level between data.heat.low and high, or one of two marks.

const RAMP = ["#0b1d51", "#24619e", "#3fa7b8", "#a8dab5", "#fdfbd9"];
const LEAST_NAMED_SHARE = 0.03; // of an axis, for a run of one label to get its name

async function inflate(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length).map((_, place) => text.charCodeAt(place));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

function channels(hex) {
  return [1, 3, 5].map((start) => parseInt(hex.trim().slice(start, start + 2), 16));
}

function rampColor(share) {
  const position = share * (RAMP.length - 1);
  const stop = Math.min(Math.floor(position), RAMP.length - 2);
  const [from, to] = [channels(RAMP[stop]), channels(RAMP[stop + 1])];
  return from.map((value, channel) => value + (to[channel] - value) * (position - stop));
}

// One RGBA pixel for each value of a byte.
function heatPalette() {
  const { top, unconverged, missing } = data.heat;
  const style = getComputedStyle(document.documentElement);
  const colors = Array.from({ length: top + 1 }, (_, level) => rampColor(level / top));
  colors[unconverged] = channels(style.getPropertyValue("--unconverged"));
  colors[missing] = channels(style.getPropertyValue("--missing"));
  return new Uint32Array(Uint8ClampedArray.from(colors.flatMap((rgb) => [...rgb, 255])).buffer);
}

function paint(canvas, width, height, pixelAt) {
  Object.assign(canvas, { width, height });
  const picture = new ImageData(width, height);
  const pixels = new Uint32Array(picture.data.buffer);
  for (let y = 0; y < height; y++) {
    for (let x = 0; x < width; x++) pixels[y * width + x] = pixelAt(y, x);
  }
  canvas.getContext("2d").putImageData(picture, 0, 0);
}

function describeLevel(level) {
  const { low, high, top, unconverged, missing } = data.heat;
  if (level === missing) return "missing";
  if (level === unconverged) return "unconverged";
  const relation = level === 0 ? "about or below" : level === top ? "about or above" : "about";
  return `${relation} ${formatNumber(low + ((high - low) * level) / top, 3)}`;
}

function labelRuns(labels) {
  const runs = [];
  labels.forEach((label, place) => {
    if (runs.at(-1)?.label === label) runs.at(-1).length++;
    else runs.push({ label, start: place, length: 1 });
  });
  return runs;
}

// A strip of the labels' colours along one side of the matrix, with the names of the long runs.
function fillAxis(axis, ids, upright) {
  const labels = ids.map((id) => data.images[id].label);
  if (labels.includes(null)) return;
  const strip = document.createElement("canvas");
  [strip.width, strip.height] = upright ? [1, ids.length] : [ids.length, 1];
  const context = strip.getContext("2d");
  axis.replaceChildren(strip);
  for (const { label, start, length } of labelRuns(labels)) {
    context.fillStyle = labelColor(label);
    context.fillRect(...(upright ? [0, start, 1, length] : [start, 0, length, 1]));
    if (length < LEAST_NAMED_SHARE * ids.length) continue;
    const name = element("span", "", data.labels[label]);
    name.style.setProperty("--start", `${(100 * start) / ids.length}%`);
    name.style.setProperty("--length", `${(100 * length) / ids.length}%`);
    axis.append(name);
  }
  const longest = Math.max(...labels.map((label) => data.labels[label].length));
  axis.style.setProperty("--width", `calc(${Math.min(longest, 9)}ch + 15px)`);
}

async function startHeat(section) {
  const { rows, columns, orders, top } = data.heat;
  const levels = await inflate(data.heat.levels);
  const palette = heatPalette();
  const canvas = section.querySelector(".cells");
  let order;

  const levelAt = (y, x) => levels[order.rows[y] * columns.length + order.columns[x]];
  const placeOf = (share, count) => Math.min(Math.max(Math.floor(share * count), 0), count - 1);
  const cellOf = (event) => [
    placeOf(event.offsetY / canvas.clientHeight, rows.length),
    placeOf(event.offsetX / canvas.clientWidth, columns.length),
  ];

  fillSwitch(section.querySelector(".switch"), orders, (option) => {
    order = option;
    paint(canvas, columns.length, rows.length, (y, x) => palette[levelAt(y, x)]);
    fillAxis(section.querySelector(".rows"), order.rows.map((place) => rows[place]), true);
    fillAxis(section.querySelector(".columns"), order.columns.map((place) => columns[place]), false);
  });
  if (Math.min(rows.length, columns.length) < canvas.clientWidth) {
    canvas.style.imageRendering = "pixelated";
  }
  const scale = section.querySelector(".scale canvas");
  if (scale) paint(scale, top + 1, 1, (_, level) => palette[level]);

  canvas.addEventListener("click", (event) => choose(rows[order.rows[cellOf(event)[0]]]));
  addTooltip(canvas, (event) => {
    const [y, x] = cellOf(event);
    const pair = [rows[order.rows[y]], columns[order.columns[x]]].map(describeImage);
    return `${pair.join(" to ")}\n${describeLevel(levelAt(y, x))}`;
  });
}
