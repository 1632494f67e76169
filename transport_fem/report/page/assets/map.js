// A field on triangles, painted pixel by pixel for the part that is in view.

const VIRIDIS = ["#440154", "#472d7b", "#3b528b", "#2c728e", "#21918c", "#28ae80", "#5ec962", "#addc30", "#fde725"];
const FROM_WHITE = ["#f7f9fb", "#fee391", "#fb9a29", "#cc4c02", "#662506"];
// A logarithmic scale reaches this far below its top.
const LOG_DEPTH = 1e-4;
// The pixels of a map: its greatest height, and the least of either side before it is stretched.
const MOST_HEIGHT = 480, LEAST_SIDE = 48;
const MAP_PADDING = [10, 28, 0, 0], MOST_MAGNIFIED = 2000;

function dequantised([array, low, high, power]) {
  return Float64Array.from(ARRAYS[array], (step) => low + (step / 65535) ** power * (high - low));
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

// The polylines of an overlay, whose points are in pixels, with their arrowheads and labels.
function paintOverlay(context, { colour, dash, width, arrows, labels }, xs, ys, lengths) {
  const lines = new Path2D(), heads = new Path2D(), places = [];
  let first = 0;
  for (const length of lengths) {
    for (let k = first; k < first + length; k++) lines[k > first ? "lineTo" : "moveTo"](xs[k], ys[k]);
    const a = first + ((length - 2) >> 1), b = first + (length >> 1);
    const x = (xs[a] + xs[b]) / 2, y = (ys[a] + ys[b]) / 2, angle = Math.atan2(ys[b] - ys[a], xs[b] - xs[a]);
    for (const turn of arrows ? [0, 2.4, -2.4] : []) {
      const reach = 3 + 2 * width;
      heads[turn ? "lineTo" : "moveTo"](x + reach * Math.cos(angle + turn), y + reach * Math.sin(angle + turn));
    }
    heads.closePath();
    places.push([xs, ys].map((all) => all[first + Math.floor(length / 6)]));
    first += length;
  }
  Object.assign(context, { strokeStyle: "white", fillStyle: colour, lineWidth: width + 2, textAlign: "center" });
  if (width > 1) [lines, heads].forEach((path) => context.stroke(path));
  Object.assign(context, { strokeStyle: colour, lineWidth: width });
  context.setLineDash(dash);
  context.stroke(lines);
  context.setLineDash([]);
  context.fill(heads);
  Object.assign(context, { strokeStyle: "white", lineWidth: 3, font: `10px ${FONT}` });
  labels.forEach((label, k) => ["strokeText", "fillText"].forEach((paint) => context[paint](label, ...places[k])));
}

class MapView extends ZoomableView {
  constructor(figure, spec) {
    super(figure, spec);
    this.points = spec.points.map(dequantised);
    const [x, y] = spec.points.map(([, low, high]) => [low, high]);
    Object.assign(this, { whole: { x, y }, pinched: ["x", "y"] });
    const context = figure.querySelector(".colours canvas").getContext("2d");
    const gradient = context.createLinearGradient(0, 0, 256, 0), stops = spec.fromWhite ? FROM_WHITE : VIRIDIS;
    stops.forEach((colour, k) => gradient.addColorStop(k / (stops.length - 1), colour));
    context.fillStyle = gradient;
    context.fillRect(0, 0, 256, 1);
    this.palette = new Uint32Array(context.getImageData(0, 0, 256, 1).data.buffer);
    this.isShown = spec.overlays.map(() => true);
    figure.querySelectorAll(".legend button").forEach((button, k) => {
      button.onclick = () => {
        button.setAttribute("aria-pressed", (this.isShown[k] = !this.isShown[k]));
        this.update();
      };
    });
    const axes = [plotAxis("x", this.axes.x, 2), plotAxis("y", this.axes.y, 3)];
    for (const axis of axes) axis.grid.show = false;
    axes[1].size = () => this.axisWidth();
    const series = [{}, { facets: [{ scale: "x", auto: true }, { scale: "y", auto: true }], paths: () => null }];
    const cursor = { dataIdx: () => null, drag: { x: true, y: true, setScale: false } };
    this.start({ axes, series, cursor, padding: MAP_PADDING }, this.data());
  }

  data() {
    return [null, [this.whole.x, this.whole.y]];
  }

  // The room for the numbers of the y axis. It is known before they are, so that `size` is exact.
  axisWidth() {
    const [low, high] = this.visible.y, step = roundNumber((high - low) / 18);
    const ticks = [low, low + step, high - step, high].map((y) => Math.round(y / step) * step);
    return numbersWidth(ticks.map((tick) => formatted(tick, 12)));
  }

  // True to scale. If that would leave a sliver, the short side is stretched, and a remark says so.
  size(room) {
    const [across, up] = [this.whole.x, this.whole.y].map(([low, high]) => high - low);
    const beside = this.axisWidth() + LABEL_SIZE + MAP_PADDING[1], below = NUMBERS_SIZE + LABEL_SIZE + MAP_PADDING[0];
    const pixels = Math.min(Math.max(room - beside, LEAST_SIDE) / across, MOST_HEIGHT / up);
    const sides = [across * pixels, up * pixels];
    const short = Number(sides[1] < sides[0]);
    const stretch = sides[short] < LEAST_SIDE ? roundNumber((1.5 * LEAST_SIDE) / sides[short]) : 1;
    sides[short] *= stretch;
    const name = this.axes[short ? "y" : "x"].label;
    this.remark(stretch > 1 ? `Not to scale: ${name} is stretched ${stretch} times.` : "");
    this.room = room;
    return { width: Math.round(sides[0] + beside), height: Math.round(sides[1] + below) };
  }

  ranges() {
    return { ...this.whole, ...this.zoom };
  }

  update() {
    super.update();
    this.resize(this.room);
  }

  // Both axes are magnified alike, so that a box of any shape leaves the proportions as they are.
  zoomInto(chosen, middle) {
    const span = ([low, high]) => high - low;
    const shares = Object.keys(chosen).map((key) => span(chosen[key]) / span(this.whole[key]));
    const share = Math.max(...shares, 1 / MOST_MAGNIFIED);
    const around = (key) => {
      const half = (share * span(this.whole[key])) / 2;
      return within([middle[key] - half, middle[key] + half], this.whole[key]);
    };
    this.zoomTo(share < 1 ? { x: around("x"), y: around("y") } : {});
  }

  // The values at the ends of the colours, and whether those between are spaced logarithmically.
  colourRange() {
    const [, least, most] = this.spec.frames[this.frame], { limits, noise, leastSpan } = this.spec;
    const [low, high] = this.options.frameScale && leastSpan ? atLeast([least, most], leastSpan) : limits;
    const log = this.options.log && high > noise;
    return { low: log ? Math.max(high * LOG_DEPTH, noise) : low, high, log };
  }

  // The function from a value to its place among the colours, from 0 to 1. It labels them too.
  colourScale() {
    const { low, high, log } = this.colourRange(), most = this.spec.frames[this.frame][2];
    const place = log
      ? (value) => Math.log(Math.max(value, low) / low) / Math.log(high / low)
      : (value) => (value - low) / (high - low);
    const digits = 3 + Math.max(Math.floor(Math.log10(Math.abs(high) / (high - low))), 0);
    const labels = [0, 0.25, 0.5, 0.75, 1].map((share) => {
      const value = log ? low * (high / low) ** share : low + share * (high - low);
      const text = formatted(log || Math.abs(value) > 1e-4 * (high - low) ? value : 0, digits);
      const isBelow = share === 0 && log, isAbove = share === 1 && most > high + 1e-3 * (high - low);
      const label = element("span", (isBelow ? "≤ " : isAbove ? "≥ " : "") + text);
      label.style.left = `${100 * share}%`;
      return label;
    });
    this.figure.querySelector(".colours div").replaceChildren(...labels);
    return place;
  }

  paintUnderGrid(plot, context, across, up) {
    const width = (this.width = Math.max(Math.round(across), 1)), height = Math.max(Math.round(up), 1);
    const { x: [left, right], y: [bottom, top] } = this.visible, place = this.colourScale();
    const xs = this.points[0].map((x) => ((x - left) / (right - left)) * width);
    const ys = this.points[1].map((y) => ((top - y) / (top - bottom)) * height);
    const values = dequantised(this.spec.frames[this.frame]);
    this.pixels = rasterised(xs, ys, ARRAYS[this.spec.triangles], values, width, height);
    const image = new ImageData(width, height), colours = new Uint32Array(image.data.buffer);
    this.pixels.forEach((value, k) => {
      if (!Number.isNaN(value)) colours[k] = this.palette[Math.round(255 * Math.min(Math.max(place(value), 0), 1))];
    });
    const canvas = Object.assign(element("canvas"), { width, height });
    canvas.getContext("2d").putImageData(image, 0, 0);
    // Grey shows where there is no mesh.
    context.fillStyle = "#c9ced6";
    context.fillRect(0, 0, across, up);
    context.drawImage(canvas, 0, 0, across, up);
    if (this.paintOverlays(context, across, up, true)) {
      // Grey covers what has been drawn outside the mesh.
      this.pixels.forEach((value, k) => (colours[k] = Number.isNaN(value) ? 0xffd6cec9 : 0));
      canvas.getContext("2d").putImageData(image, 0, 0);
      context.drawImage(canvas, 0, 0, across, up);
    }
    this.paintOverlays(context, across, up, false);
    Object.assign(context, { strokeStyle: "#1c243040", lineWidth: 1 });
    context.strokeRect(0, 0, across, up);
  }

  // Paints the overlays that are clipped to the mesh, or the others. Gives their number.
  paintOverlays(context, across, up, clipped) {
    const { x: [left, right], y: [bottom, top] } = this.visible;
    const overlays = this.spec.overlays.filter((overlay, k) => this.isShown[k] && overlay.clipped === clipped);
    context.save();
    context.beginPath();
    context.rect(0, 0, across, up);
    context.clip();
    for (const overlay of overlays) {
      const [x, y, lengths] = overlay.frames[this.frame] ?? overlay.frames[0];
      const xs = dequantised(x).map((value) => ((value - left) / (right - left)) * across);
      const ys = dequantised(y).map((value) => ((top - value) / (top - bottom)) * up);
      paintOverlay(context, overlay, xs, ys, lengths);
    }
    context.restore();
    return overlays.length;
  }

  read(left, top) {
    const value = this.pixels?.[Math.floor(top) * this.width + Math.min(Math.floor(left), this.width - 1)];
    if (!Number.isFinite(value)) return [];
    // No more digits than the pixels hold.
    const rounded = (number, span) => {
      const unit = 10 ** Math.floor(Math.log10(span / 1000));
      return unit ? Math.round(number / unit) * unit : number;
    };
    const coordinate = (place, key) => formatted(rounded(this.plot.posToVal(place, key), this.visible[key][1] - this.visible[key][0]), 10);
    const [, least, most] = this.spec.frames[this.frame];
    const span = this.options.log ? Math.abs(value) * 10 : Math.max(most - least, this.spec.leastSpan);
    return [
      [this.axes.x.label, coordinate(left, "x")],
      [this.axes.y.label, coordinate(top, "y")],
      [this.spec.name, reading(rounded(value, span), this.spec, 10), INK],
    ];
  }
}
