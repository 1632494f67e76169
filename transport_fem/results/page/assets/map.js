// A field on triangles, painted pixel by pixel for the part that is in view.

const VIRIDIS = ["#440154", "#472d7b", "#3b528b", "#2c728e", "#21918c", "#28ae80", "#5ec962", "#addc30", "#fde725"];
const FROM_WHITE = ["#f7f9fb", "#fee391", "#fb9a29", "#cc4c02", "#662506"];
// A logarithmic scale reaches this far below its top.
const DEPTH = 1e-4;

function unstepped([array, low, high]) {
  return Float64Array.from(ARRAYS[array], (step) => low + (step / 65535) * (high - low));
}

// The value at the centre of each pixel; NaN outside the mesh. The points are in pixels.
function rasterised(xs, ys, triangles, values, width, height) {
  const pixels = new Float64Array(width * height).fill(NaN);
  for (let k = 0; k < triangles.length; k += 3) {
    const a = triangles[k], b = triangles[k + 1], c = triangles[k + 2];
    const bx = xs[b] - xs[a], by = ys[b] - ys[a], cx = xs[c] - xs[a], cy = ys[c] - ys[a];
    const area = bx * cy - by * cx;
    const left = Math.max(Math.ceil(Math.min(xs[a], xs[b], xs[c]) - 0.5), 0);
    const right = Math.min(Math.max(xs[a], xs[b], xs[c]) - 0.5, width - 1);
    const top = Math.max(Math.ceil(Math.min(ys[a], ys[b], ys[c]) - 0.5), 0);
    const bottom = Math.min(Math.max(ys[a], ys[b], ys[c]) - 0.5, height - 1);
    for (let row = top; row <= bottom; row++) {
      for (let column = left; column <= right; column++) {
        const x = column + 0.5 - xs[a], y = row + 0.5 - ys[a];
        const p = (x * cy - y * cx) / area, q = (y * bx - x * by) / area;
        if (p >= -1e-9 && q >= -1e-9 && p + q <= 1 + 1e-9) {
          pixels[row * width + column] = values[a] + p * (values[b] - values[a]) + q * (values[c] - values[a]);
        }
      }
    }
  }
  return pixels;
}

class FieldMap extends View {
  constructor(figure, spec) {
    super(figure, spec);
    this.points = spec.points.map(unstepped);
    const pen = figure.querySelector(".colours canvas").getContext("2d");
    const gradient = pen.createLinearGradient(0, 0, 256, 0), stops = spec.fromWhite ? FROM_WHITE : VIRIDIS;
    stops.forEach((colour, k) => gradient.addColorStop(k / (stops.length - 1), colour));
    pen.fillStyle = gradient;
    pen.fillRect(0, 0, 256, 1);
    this.palette = new Uint32Array(pen.getImageData(0, 0, 256, 1).data.buffer);
    const axes = [axis("x", spec.xLabel, 2), axis("y", spec.yLabel, 3)];
    for (const one of axes) one.grid.show = false;
    const series = [{}, { facets: [{ scale: "x", auto: true }, { scale: "y", auto: true }], paths: () => null }];
    const cursor = { dataIdx: () => null, drag: { x: true, y: true, setScale: false } };
    this.start({ axes, series, cursor, padding: [10, 18, 0, 0] }, this.data());
  }

  data() {
    return [null, this.spec.points.map(([, low, high]) => [low, high])];
  }

  // True to scale, unless that would leave a sliver.
  size(room) {
    const [across, up] = this.spec.points.map(([, low, high]) => high - low);
    const shape = Math.min(Math.max(up / across, 0.15), 2), margins = [80, 58];
    const width = Math.min(room - margins[0], 480 / shape);
    return { width: Math.round(width + margins[0]), height: Math.round(Math.max(width * shape, 90) + margins[1]) };
  }

  ranges() {
    const [x, y] = this.data()[1];
    return { x, y, right: y, ...this.zoom };
  }

  // The function from a value to its place among the colours, from 0 to 1. It labels them too.
  colourScale() {
    const [, least, most] = this.spec.frames[this.frame], { limits } = this.spec;
    const flat = most - least <= 1e-9 * (limits[1] - limits[0]);
    const [low, high] = this.options.own && !flat ? [least, most] : limits;
    const log = this.options.log && high > 0;
    const labels = [0, 0.25, 0.5, 0.75, 1].map((k) => (log ? high * DEPTH ** (1 - k) : low + k * (high - low)));
    const digits = 3 + Math.max(Math.floor(Math.log10(Math.abs(high) / (high - low))), 0);
    const label = (value) => shown(log || Math.abs(value) > 1e-4 * (high - low) ? value : 0, digits);
    const texts = labels.map((value, k) => (k === 4 && most > high + 1e-3 * (high - low) ? "≥ " : "") + label(value));
    this.figure.querySelector(".colours div").replaceChildren(...texts.map((text) => element("span", text)));
    return log
      ? (value) => 1 - Math.log(Math.max(value / high, DEPTH)) / Math.log(DEPTH)
      : (value) => (value - low) / (high - low);
  }

  under(plot, pen, across, up) {
    const width = (this.width = Math.max(Math.round(across), 1)), height = Math.max(Math.round(up), 1);
    const { x: [left, right], y: [bottom, top] } = this.view, place = this.colourScale();
    const xs = this.points[0].map((x) => ((x - left) / (right - left)) * width);
    const ys = this.points[1].map((y) => ((top - y) / (top - bottom)) * height);
    const values = unstepped(this.spec.frames[this.frame]);
    this.pixels = rasterised(xs, ys, ARRAYS[this.spec.triangles], values, width, height);
    const image = new ImageData(width, height), colours = new Uint32Array(image.data.buffer);
    this.pixels.forEach((value, k) => {
      if (!Number.isNaN(value)) colours[k] = this.palette[Math.round(255 * Math.min(Math.max(place(value), 0), 1))];
    });
    const sheet = Object.assign(element("canvas"), { width, height });
    sheet.getContext("2d").putImageData(image, 0, 0);
    // Grey shows where there is no mesh.
    pen.fillStyle = "#c9ced6";
    pen.fillRect(0, 0, across, up);
    pen.drawImage(sheet, 0, 0, across, up);
    Object.assign(pen, { strokeStyle: "#1c243040", lineWidth: 1 });
    pen.strokeRect(0, 0, across, up);
  }

  read(left, top) {
    const value = this.pixels?.[Math.floor(top) * this.width + Math.min(Math.floor(left), this.width - 1)];
    if (!Number.isFinite(value)) return [];
    // No more digits than the pixels and the stored steps hold.
    const rounded = (number, [low, high]) => {
      const unit = 10 ** Math.floor(Math.log10((high - low) / 1000));
      return shown(unit ? Math.round(number / unit) * unit : number, 10);
    };
    return [
      [this.spec.xLabel, rounded(this.plot.posToVal(left, "x"), this.view.x)],
      [this.spec.yLabel, rounded(this.plot.posToVal(top, "y"), this.view.y)],
      [this.spec.title, rounded(value, this.spec.frames[this.frame].slice(1)), INK],
    ];
  }
}
