// From bytes to coloured pixels.

async function inflate(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length).map((_, place) => text.charCodeAt(place));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

function channels(hex) {
  return [1, 3, 5].map((start) => parseInt(hex.trim().slice(start, start + 2), 16));
}

// So many colours, at even steps through the stops of a ramp.
function rampColors(ramp, count) {
  return Array.from({ length: count }, (_, level) => {
    const position = (level / (count - 1)) * (ramp.length - 1);
    const stop = Math.min(Math.floor(position), ramp.length - 2);
    const [from, to] = [channels(ramp[stop]), channels(ramp[stop + 1])];
    return from.map((value, channel) => value + (to[channel] - value) * (position - stop));
  });
}

// Each colour as one RGBA pixel.
function packed(colors) {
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

// The first channel of a part of a grey picture.
function greyLevels(picture, left, top, width, height) {
  const context = new OffscreenCanvas(width, height).getContext("2d");
  context.drawImage(picture, -left, -top);
  const pixels = context.getImageData(0, 0, width, height).data;
  return new Uint8Array(width * height).map((_, pixel) => pixels[4 * pixel]);
}
