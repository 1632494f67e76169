// What charts and maps share: their numbers, axes, zooming, markers and the reading at the pointer.

const DATA = JSON.parse(document.getElementById("data").textContent);
const TYPES = { f8: Float64Array, f4: Float32Array, u2: Uint16Array, u4: Uint32Array };
const ARRAYS = DATA.arrays.map((text) => {
  const letters = atob(text.slice(2));
  const bytes = new Uint8Array(letters.length);
  for (let k = 0; k < bytes.length; k++) bytes[k] = letters.charCodeAt(k);
  return new TYPES[text.slice(0, 2)](bytes.buffer);
});
const INK = "#1c2430", SOFT_INK = "#566070", FONT = "system-ui, sans-serif";

function formatted(value, digits = 6) {
  const rounded = Number(value.toPrecision(digits)), size = Math.abs(rounded);
  return size && (size < 1e-4 || size >= 1e7) ? rounded.toExponential() : String(rounded);
}

// A value as it is read at the pointer, for a series or a map: noise is 0, and a unit follows.
function reading(value, { noise, unit }, digits = 6) {
  return `${formatted(Math.abs(value) < noise ? 0 : value, digits)} ${unit}`.trim();
}

// The first of 1, 2, 5, 10, 20 and so on, or of their tenths, that is at least so large.
function roundNumber(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= least);
}

// A range that is at least `span` long, so that noise is not magnified. A baseline stays at its foot.
function atLeast([low, high], span) {
  if (low > high || high - low >= span) return [low, high];
  const foot = Math.abs(low) < span / 2 ? Math.min(low, Math.max(high - span, 0)) : (low + high - span) / 2;
  return [foot, foot + span];
}

// A range moved, and if need be cut, to lie within another.
function within([low, high], [first, last]) {
  const span = Math.min(high - low, last - first), start = Math.min(Math.max(low, first), last - span);
  return [start, start + span];
}

function element(tag, text = "") {
  return Object.assign(document.createElement(tag), { textContent: text });
}

// Round numbers that keep their distance on a logarithmic axis, however many decades it spans.
function logTicks(plot, index, low, high) {
  const { side } = plot.axes[index], decades = Math.log10(high / low);
  const room = (side === 2 ? plot.bbox.width / 65 : plot.bbox.height / 28) / uPlot.pxRatio;
  const counted = (first, last) => Array.from({ length: last - first + 1 }, (_, k) => first + k);
  if (decades < 0.8) {
    const step = roundNumber((high - low) / room);
    return counted(Math.ceil(low / step), Math.floor(high / step)).map((k) => k * step);
  }
  const factors = 3 * decades < room ? [1, 2, 5] : 2 * decades < room ? [1, 3] : [1];
  return counted(Math.floor(Math.log10(low)), Math.ceil(Math.log10(high)))
    .filter((power) => power % Math.ceil(decades / room) === 0)
    .flatMap((power) => factors.map((factor) => factor * 10 ** power))
    .filter((tick) => low <= tick && tick <= high);
}

// The pixels that an axis takes for its label, and below a plot for its numbers.
const LABEL_SIZE = 20, NUMBERS_SIZE = 28;

function numbersWidth(texts) {
  return 16 + 7 * Math.max(4, ...(texts ?? []).map((text) => text.length));
}

function plotAxis(scale, { label, log }, side) {
  const upright = side !== 2;
  return {
    scale, side, label, stroke: SOFT_INK, font: `12px ${FONT}`, labelFont: `13px ${FONT}`,
    labelSize: LABEL_SIZE, gap: 3, space: upright ? 28 : 70,
    size: upright ? (_, texts) => numbersWidth(texts) : NUMBERS_SIZE,
    grid: { show: side !== 1, stroke: "#1c243014", width: 1 },
    ticks: { stroke: "#1c243040", width: 1, size: 5 },
    values: (_, ticks) => ticks.map((tick) => formatted(tick, 12)),
    ...(log && { splits: logTicks, filter: (_, ticks) => ticks }),
  };
}

// A subclass gives `size`, `ranges`, `read`, `zoomInto` and the `pinched` scales, and has
// `paintUnderGrid`. The scales are x, y, y1, y2 and so on. For each, `axes` has its description,
// `visible` its present range, and `zoom` the range that the reader chose, if any.
class ZoomableView {
  constructor(figure, spec) {
    Object.assign(this, { figure, spec, zoom: {}, frame: 0, options: {}, group: [this] });
    this.yScales = spec.yAxes.map((_, k) => `y${k || ""}`);
    this.axes = { x: spec.xAxis };
    this.yScales.forEach((key, k) => (this.axes[key] = spec.yAxes[k]));
    this.box = figure.querySelector(".plot");
    this.aside = figure.querySelector(".aside");
    this.reset = figure.querySelector(".reset");
    this.reset.onclick = () => this.zoomTo({});
    this.reading = Object.assign(element("div"), { className: "reading", hidden: true });
  }

  start(settings, data) {
    this.visible = this.ranges();
    const scale = (key) => ({ time: false, distr: this.axes[key].log ? 3 : 1, range: () => this.visible[key] });
    this.plot = new uPlot({
      mode: 2, ...this.size(this.box.clientWidth || 640), legend: { show: false },
      scales: Object.fromEntries(Object.keys(this.visible).map((key) => [key, scale(key)])),
      hooks: {
        drawClear: [(plot) => this.painting(plot, this.paintUnderGrid)],
        draw: [(plot) => this.painting(plot, this.paintMarkers)],
        setSelect: [(plot) => this.selected(plot.select)],
        setCursor: [() => this.pointed()],
      },
      ...settings,
      cursor: {
        drag: { x: true, y: true, uni: 30, setScale: false },
        bind: { dblclick: () => () => this.zoomTo({}) },
        ...settings.cursor,
      },
    }, data, this.box);
    this.plot.over.append(this.reading);
    followTouches(this);
  }

  // A remark under the figure.
  remark(text) {
    Object.assign(this.aside, { textContent: text, hidden: !text });
  }

  update() {
    this.visible = this.ranges();
    this.reset.hidden = !Object.keys(this.zoom).length;
    this.plot.setData(this.data());
  }

  resize(width) {
    if (width) this.plot.setSize(this.size(width));
  }

  zoomTo(zoom) {
    for (const view of this.group) {
      view.zoom = view === this ? zoom : zoom.x ? { x: zoom.x } : {};
      view.update();
    }
  }

  // Zooms into a box of pixels. Along an axis that it spans, or barely enters, nothing is chosen.
  selected({ left, top, width, height }) {
    const plot = this.plot, chosen = {};
    const take = (key, ...places) => (chosen[key] = places.map((place) => plot.posToVal(place, key)));
    if (width >= 4 && width < plot.over.clientWidth - 1) take("x", left, left + width);
    if (height >= 4 && height < plot.over.clientHeight - 1) {
      for (const key in this.visible) if (key !== "x" && this.visible[key][0] !== null) take(key, top + height, top);
    }
    const middle = { x: plot.posToVal(left + width / 2, "x"), y: plot.posToVal(top + height / 2, "y") };
    plot.setSelect({ left: 0, top: 0, width: 0, height: 0 }, false);
    if (Object.keys(chosen).length) this.zoomInto(chosen, middle);
  }

  pointed() {
    if (!this.plot) return;
    const { left, top } = this.plot.cursor, { clientWidth, clientHeight } = this.plot.over;
    const rows = left >= 0 ? this.read(left, top) : [];
    this.reading.hidden = !rows.length;
    this.reading.replaceChildren(...rows.map(([name, value, colour]) => {
      const row = element("div");
      row.append(element("bdi", name), element("b", value));
      row.style.borderColor = colour ?? "";
      return row;
    }));
    const { offsetWidth, offsetHeight, style } = this.reading;
    style.left = `${Math.max(left > clientWidth / 2 ? left - 14 - offsetWidth : left + 14, 0)}px`;
    style.top = `${Math.max(Math.min(top + 14, clientHeight - offsetHeight), 0)}px`;
  }

  // Calls `paint` with a canvas context whose unit is a CSS pixel, from the top left corner of the axes.
  painting(plot, paint) {
    const { ctx: context, bbox } = plot, ratio = uPlot.pxRatio;
    context.save();
    context.setTransform(ratio, 0, 0, ratio, bbox.left, bbox.top);
    context.setLineDash([]);
    Object.assign(context, { font: `12px ${FONT}`, textBaseline: "middle", lineJoin: "round" });
    paint.call(this, plot, context, bbox.width / ratio, bbox.height / ratio);
    context.restore();
  }

  // A name goes to the first side of its point where it hides nothing.
  paintMarkers(plot, context, width, height) {
    const markers = this.spec.markers
      .map(([name, x, y]) => [name, plot.valToPos(x, "x"), plot.valToPos(y, "y")])
      .filter(([, x, y]) => x >= -1 && x <= width + 1 && y >= -1 && y <= height + 1);
    const taken = markers.map(([, x, y]) => [x - 7, x + 7, y]);
    for (const [name, x, y] of markers) {
      Object.assign(context, { fillStyle: "white", strokeStyle: INK, lineWidth: 1.5, textAlign: "left" });
      context.beginPath();
      context.arc(x, y, 3.5, 0, 2 * Math.PI);
      context.fill();
      context.stroke();
      const length = context.measureText(name).width;
      const isFree = ([start, row]) => start > 0 && start + length < width && row > 6 && row < height - 6
        && !taken.some(([from, to, at]) => start < to && from < start + length && Math.abs(at - row) < 12);
      const sides = [x + 8, x - 8 - length].flatMap((start) => [[start, y + 9], [start, y - 9]]);
      const [start, row] = sides.find(isFree) ?? [];
      if (!start) continue;
      taken.push([start, start + length, row]);
      Object.assign(context, { fillStyle: INK, strokeStyle: "#ffffffd0", lineWidth: 3 });
      context.strokeText(name, start, row);
      context.fillText(name, start, row);
    }
  }
}
