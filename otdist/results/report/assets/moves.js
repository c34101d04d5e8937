// How the mass moves between two images. moves.py describes the bytes.

const HEADER_BYTES = 14;
const ARROW_BYTES = 5;
const MOVES_SIDE = 250;
const LEAST_LONGEST_ARROW = 10; // on the screen; shorter ones are all lengthened alike

class Moves {
  constructor(bytes) {
    this.bytes = new DataView(bytes.buffer);
    this.records = new Map();
    for (let at = 0; at < bytes.length; at += HEADER_BYTES + ARROW_BYTES * this.arrowCount(at)) {
      this.records.set(`${this.bytes.getUint32(at)} ${this.bytes.getUint32(at + 4)}`, at);
    }
  }

  arrowCount(record) {
    return this.bytes.getUint16(record + 8);
  }

  has(from, to) {
    return this.records.has(`${from} ${to}`) || (data.moves.mirrored && this.records.has(`${to} ${from}`));
  }

  // In shares of the picture's sides.
  arrows(from, to) {
    const record = this.records.get(`${from} ${to}`);
    if (record === undefined) {
      return this.arrows(to, from).map(({ x, y, dx, dy, shade }) => (
        { x: x + dx, y: y + dy, dx: -dx, dy: -dy, shade }
      ));
    }
    const { places, shades } = data.moves;
    const step = this.bytes.getFloat32(record + 10);
    const count = this.arrowCount(record);
    return Array.from({ length: count }, (_, arrow) => {
      const read = (column) => this.bytes.getInt8(record + HEADER_BYTES + column * count + arrow);
      const [y, x, dy, dx, shade] = [0, 1, 2, 3, 4].map(read);
      return { x: x / places, y: y / places, dx: dx * step, dy: dy * step, shade: shade / shades };
    });
  }
}

// A thumbnail's values, with NaN where it is masked.
function massesOf(id) {
  const { zero, masked, ownScale } = data.atlas;
  const values = Float32Array.from(levelsOf(id), (level) => (level === masked ? NaN : level - zero));
  const total = ownScale ? values.reduce((sum, value) => sum + (Math.abs(value) || 0), 0) : 1;
  return values.map((value) => value / (total || 1));
}

function surplusPicture(from, to) {
  const { width, height, maskColor } = data.atlas;
  const target = massesOf(to);
  const surplus = massesOf(from).map((mass, pixel) => mass - target[pixel]);
  const greatest = surplus.reduce((most, value) => Math.max(most, Math.abs(value) || 0), 0) || 1;
  const palette = packed([...rampColors(data.moves.ramp, 255), channels(maskColor)]);
  const canvas = document.createElement("canvas");
  paint(canvas, width, height, (y, x) => {
    const share = surplus[y * width + x] / greatest;
    return palette[Number.isNaN(share) ? 255 : Math.round(127 + 127 * share)];
  });
  return canvas;
}

function drawArrow(context, x, y, dx, dy) {
  const [length, angle] = [Math.hypot(dx, dy), Math.atan2(dy, dx)];
  const head = Math.min(6, length * 0.7);
  context.beginPath();
  context.moveTo(x, y);
  context.lineTo(x + dx, y + dy);
  for (const turn of [-0.45, 0.45]) {
    context.moveTo(x + dx, y + dy);
    context.lineTo(x + dx - head * Math.cos(angle + turn), y + dy - head * Math.sin(angle + turn));
  }
  context.stroke();
}

function movesFigure(from, to, arrows) {
  const figure = (text, ...picture) => element("figure", "", ...picture, element("figcaption", "caption", text));
  if (!arrows.length && data.atlas.ownScale) return figure("No mass moves across the picture.");
  const scale = MOVES_SIDE / Math.max(data.atlas.width, data.atlas.height);
  const [width, height] = [data.atlas.width * scale, data.atlas.height * scale];
  const canvas = document.createElement("canvas");
  Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
  Object.assign(canvas, { role: "img", ariaLabel: `From ${describeImage(from)} to ${describeImage(to)}` });
  canvas.style.width = `${width}px`;
  const context = canvas.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  Object.assign(context, { imageSmoothingEnabled: data.moves.dots, lineWidth: 1.4, lineCap: "round" });
  context.drawImage(surplusPicture(from, to), 0, 0, width, height);

  const longest = Math.max(0, ...arrows.map(({ dx, dy }) => Math.hypot(dx * width, dy * height)));
  const stretch = longest && longest < LEAST_LONGEST_ARROW / 2 ? Math.round(LEAST_LONGEST_ARROW / longest) : 1;
  // An arrow that leaves by one side of a wrapped axis comes back by the other.
  const [laps, lapsAcross] = data.moves.periods.map((period) => (period ? [-period, 0, period] : [0]));
  for (const { x, y, dx, dy, shade } of arrows) {
    context.globalAlpha = shade;
    for (const down of laps) {
      for (const across of lapsAcross) {
        drawArrow(context, (x + across) * width, (y + down) * height, dx * width * stretch, dy * height * stretch);
      }
    }
  }
  const text = arrows.length
    ? `Mass moves from red, where the chosen ${data.noun} has more, to blue. Darker arrows carry more.`
    : `No mass moves across the picture. The chosen ${data.noun} has more where it is red, and less where it is blue.`;
  const stretched = stretch > 1 ? ` They are drawn ${stretch} times too long.` : "";
  return figure(text + stretched, canvas);
}
