// The heat map. Each cell is one byte: a level between data.heat.low and high, or one of two marks.

const RAMP = ["#0b1d51", "#24619e", "#3fa7b8", "#a8dab5", "#fdfbd9"];
const LEAST_NAMED_SHARE = 0.03; // of an axis, for a run of one label to get its name

// One RGBA pixel for each value of a byte.
function heatPalette() {
  const { top, unconverged, missing } = data.heat;
  const style = getComputedStyle(document.documentElement);
  const colors = rampColors(RAMP, top + 1);
  colors[unconverged] = channels(style.getPropertyValue("--unconverged"));
  colors[missing] = channels(style.getPropertyValue("--missing"));
  return packed(colors);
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
