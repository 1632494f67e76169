// A chart of series, each of which has its own values of x.

const MOST_READ = 10, RIGHT_AXIS_SIZE = 64;

function nearestIndex(xs, x) {
  let low = 0, high = xs.length - 1;
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    if (xs[middle] < x) low = middle; else high = middle;
  }
  return x - xs[low] <= xs[high] - x ? low : high;
}

// A range with a margin, which is not empty.
function widened(low, high, log, margin) {
  if (low > high) return log ? [1, 10] : [0, 1];
  if (log) return widened(Math.log10(low), Math.log10(high), false, margin).map((end) => 10 ** end);
  const size = Math.max(-low, high);
  const more = high - low > 1e-9 * size ? margin * (high - low) : 0.05 * size || 1;
  return [low - more, high + more];
}

function pointsPath(plot, index) {
  const [xs, ys] = plot.data[index], scale = plot.series[index].facets[1].scale;
  const path = new Path2D(), radius = (xs.length > 150 ? 1.4 : 3) * uPlot.pxRatio;
  ys.forEach((value, k) => {
    if (value === null) return;
    const x = plot.valToPos(xs[k], "x", true), y = plot.valToPos(value, scale, true);
    path.moveTo(x + radius, y);
    path.arc(x, y, radius, 0, 2 * Math.PI);
  });
  return path;
}

function pathsOf(style) {
  const linear = uPlot.paths.linear();
  return (plot, index, first, last) => {
    if (!plot.data[index][1].some((value) => value !== null)) return null;
    const paths = style === "points" ? { stroke: new Path2D() } : linear(plot, index, first, last);
    if (style !== "line") paths.stroke.addPath(pointsPath(plot, index));
    return paths;
  };
}

// An x axis of names. They slant if they would touch, and of very many only some are written.
function namedTicks(names) {
  const LETTER = 7, MOST = 18, APART = 22;
  const texts = names.map((name) => (name.length > MOST ? `${name.slice(0, 8)}\u2026${name.slice(-9)}` : name));
  const longest = LETTER * Math.max(...texts.map((text) => text.length));
  const room = (plot) => (plot.width - 100) / (plot.scales.x.max - plot.scales.x.min);
  const slants = (plot) => longest + LETTER > room(plot);
  return {
    splits: (plot, _, low, high) => (
      [...names.keys()].filter((k) => low <= k && k <= high && k % Math.ceil(APART / room(plot)) === 0)
    ),
    values: (_, ticks) => ticks.map((k) => texts[k]),
    rotate: (plot) => (slants(plot) ? 40 : 0),
    size: (plot) => (slants(plot) ? 20 + 0.6 * longest : 28),
  };
}

// The shortest axis for some series, given the extents of their values. Beside a series that changes by
// more than its error, the others ask only for what keeps them flat, so that a trace is not hidden.
function leastSpanOf(allSeries, extents) {
  const FLAT = 50, changes = extents.map(([low, high]) => high - low);
  const hasSignal = allSeries.some((series, k) => changes[k] > series.leastSpan);
  return Math.max(0, ...allSeries.map((series, k) => Math.min(series.leastSpan, hasSignal ? FLAT * changes[k] : Infinity)));
}

class ChartView extends ZoomableView {
  constructor(figure, spec) {
    super(figure, spec);
    const fits = (value, { log }) => Number.isFinite(value) && !(log && value <= 0);
    const rightScales = this.yScales.slice(1);
    this.pinched = ["x"];
    this.series = spec.series.map((series) => ({
      ...series, on: true, scale: this.yScales[series.axis],
      frames: series.frames.map(([x, y]) => {
        const kept = [...ARRAYS[x].keys()].filter((k) => fits(ARRAYS[x][k], spec.xAxis));
        const ys = kept.map((k) => (fits(ARRAYS[y][k], spec.yAxes[series.axis]) ? ARRAYS[y][k] : null));
        return [kept.map((k) => ARRAYS[x][k]), ys];
      }),
    }));
    // uPlot numbers the sides clockwise from the top.
    const axes = Object.entries(this.axes).map(([key, axis]) => plotAxis(key, axis, { x: 2, y: 3 }[key] ?? 1));
    if (spec.xAxis.tickNames) Object.assign(axes[0], namedTicks(spec.xAxis.tickNames));
    const plotSeries = this.series.map((series) => ({
      facets: [{ scale: "x", auto: true }, { scale: series.scale, auto: true }],
      stroke: series.colour, width: series.style === "points" ? 1.1 : 1.8, paths: pathsOf(series.style),
      dash: series.style === "line" ? series.dash.map((length) => length * uPlot.pxRatio) : [],
    }));
    // The charts of a group end at about the same place, unless the screen is too narrow for that.
    const group = DATA.charts.filter((other) => spec.group && other.group === spec.group);
    const mostAxes = Math.max(0, ...group.map((other) => other.yAxes.length - 1));
    const rightPadding = (plot) => {
      const axesShown = rightScales.filter((key) => this.visible[key][0] !== null).length;
      const missing = plot.width > 480 ? Math.max(mostAxes - axesShown, 0) : 0;
      return RIGHT_AXIS_SIZE * missing || (axesShown ? 0 : 18);
    };
    const topPadding = (plot) => 10 + BAND_ROW * this.bandRows(plot).rows.length;
    const dataIdx = (plot, index) => this.pointOf(plot, index);
    this.start({
      axes, series: plotSeries.length ? [{}, ...plotSeries] : [{}, {}], cursor: { dataIdx },
      padding: [topPadding, rightPadding, 0, 0],
    }, this.data());
    figure.querySelectorAll(".legend button").forEach((button, k) => {
      button.onclick = () => {
        const on = (this.series[k].on = !this.series[k].on);
        button.setAttribute("aria-pressed", on);
        this.plot.setSeries(k + 1, { show: on });
        this.update();
      };
    });
  }

  data() {
    const frames = this.series.map((series) => series.frames[this.frame]);
    return [null, ...(frames.length ? frames : [[[], []]])];
  }

  // The names of the bands take their room from the plot, but for their first rows.
  size(width) {
    const height = Math.min(this.spec.height, Math.max(0.8 * width, 280));
    const [low, high] = this.wholeX(), across = width - 2 * RIGHT_AXIS_SIZE;
    const { rows } = bandRows(this.spec.bands, (x) => ((x - low) / (high - low)) * across, across);
    return { width, height: height + BAND_ROW * Math.max(rows.length - 1, 0) };
  }

  wholeX() {
    const ends = this.series.flatMap(({ frames: [[xs]] }) => (xs.length ? [xs[0], xs.at(-1)] : []));
    const { limits, log, tickNames } = this.axes.x;
    if (limits) ends.push(...limits);
    if (tickNames) ends.push(-0.4, tickNames.length - 0.6);
    const margin = this.series.some((series) => series.style !== "line") ? 0.03 : 0;
    return widened(Math.min(...ends), Math.max(...ends), log, margin);
  }

  // The least and the greatest value of a series within a stretch of x.
  extentOf(series, [first, last]) {
    let [low, high] = [Infinity, -Infinity];
    for (const [xs, ys] of this.options.frameScale ? [series.frames[this.frame]] : series.frames) {
      for (let k = nearestIndex(xs, first), end = nearestIndex(xs, last); k <= end; k++) {
        if ((ys[k] ?? null) !== null) [low, high] = [Math.min(low, ys[k]), Math.max(high, ys[k])];
      }
    }
    return [low, high];
  }

  // The scales fit what is switched on and within the stretch of x that is in view. A scale whose
  // series are all off has no range, which hides its axis.
  ranges() {
    const x = this.zoom.x ?? this.wholeX();
    const fitted = (scale) => {
      const { limits, log } = this.axes[scale];
      const all = this.series.filter((series) => series.scale === scale), on = all.filter((series) => series.on);
      if (all.length && !on.length) return [null, null];
      if (this.zoom[scale]) return this.zoom[scale];
      const whole = !this.zoom.x && on.length === all.length && !this.options.frameScale;
      const extents = on.map((series) => this.extentOf(series, x));
      const span = log ? 0 : leastSpanOf(on, extents);
      if (whole && limits) extents.push(limits);
      const range = [Math.min(...extents.map(([low]) => low)), Math.max(...extents.map(([, high]) => high))];
      return widened(...atLeast(range, span), log, 0.05);
    };
    return { x, ...Object.fromEntries(this.yScales.map((scale) => [scale, fitted(scale)])) };
  }

  // No y axis is zoomed into the noise of its series, and no x axis beyond the whole.
  zoomInto(chosen) {
    const zoom = { ...this.zoom }, whole = this.wholeX();
    for (const [key, range] of Object.entries(chosen)) {
      const noises = this.series.filter((series) => series.on && series.scale === key).map((series) => series.noise);
      const [low, high] = key === "x" ? within(range, whole) : atLeast(range, Math.max(0, ...noises));
      if (high - low > 1e-9 * Math.abs(high)) zoom[key] = [low, high];
    }
    if (chosen.x && chosen.x[1] - chosen.x[0] >= whole[1] - whole[0]) delete zoom.x;
    this.zoomTo(zoom);
  }

  // The x that is read. Of the points within a pixel of the pointer's, the nearest in y gives it,
  // so that the top of a narrow peak can be read.
  aimedX(plot) {
    const { left, top } = plot.cursor;
    let best = { distance: Infinity, x: null };
    this.series.forEach((series, k) => {
      const [xs, ys] = plot.data[k + 1];
      const [first, last] = [left - 1, left + 1].map((place) => nearestIndex(xs, plot.posToVal(place, "x")));
      for (let at = first; series.on && left >= 0 && at >= 0 && at <= last; at++) {
        const dx = plot.valToPos(xs[at], "x") - left, dy = plot.valToPos(ys[at], series.scale) - top;
        const distance = Math.hypot(dx, dy);
        if (ys[at] !== null && distance < best.distance) best = { distance, x: xs[at] };
      }
    });
    return best.x;
  }

  // The point of a series that is nearest to that x; among equals, to the pointer.
  pointOf(plot, index) {
    if (index === 1) this.aimed = this.aimedX(plot);
    const series = this.series[index - 1], [xs, ys] = plot.data[index];
    if (!series?.on || !xs.length || this.aimed === null) return null;
    const x = xs[nearestIndex(xs, this.aimed)], y = plot.posToVal(plot.cursor.top, series.scale);
    let best = null;
    for (let k = xs.indexOf(x); xs[k] === x; k++) {
      if (ys[k] !== null && (best === null || Math.abs(ys[k] - y) < Math.abs(ys[best] - y))) best = k;
    }
    return best;
  }

  read(_, top) {
    const plot = this.plot;
    const points = this.series.flatMap((series, k) => {
      const index = this.pointOf(plot, k + 1);
      if (index === null) return [];
      const [x, y] = plot.data[k + 1].map((values) => values[index]);
      return [{ series, x, y, distance: Math.abs(plot.valToPos(y, series.scale) - top) }];
    });
    if (!points.length) return [];
    const nearest = [...points].sort((a, b) => a.distance - b.distance).slice(0, MOST_READ), at = this.aimed;
    const bands = this.spec.bands.filter(([name, start, end]) => name && start <= at && at < end);
    return [
      [this.axes.x.label, this.axes.x.tickNames?.[at] ?? formatted(at, 7)],
      ...points.filter((point) => nearest.includes(point)).map(({ series, x, y }) => (
        [series.name, reading(y, series) + (x === at ? "" : ` at ${formatted(x, 7)}`), series.colour]
      )),
      ...bands.map(([name, , , category]) => [category, name]),
    ];
  }

  bandRows(plot) {
    const [low, high] = this.visible.x, width = plot.bbox.width / uPlot.pxRatio;
    return bandRows(this.spec.bands, (x) => ((x - low) / (high - low)) * width, width);
  }

  paintUnderGrid(plot, context, width, height) {
    shadeBands(context, this.spec.bands, (x) => plot.valToPos(x, "x"), width, height);
    for (const key of this.yScales.filter((key) => this.axes[key].zeroLine)) {
      const y = plot.valToPos(0, key);
      context.fillStyle = SOFT_INK;
      if (y >= 0 && y <= height) context.fillRect(0, y - 0.5, width, 1);
    }
    const { rows, crowded } = this.bandRows(plot);
    nameBands(context, rows);
    const spans = crowded.map(({ name, start, end }) => `${name} (${formatted(start, 4)} to ${formatted(end, 4)})`);
    this.remark(spans.length ? `No room above for the names of ${spans.join(", ")}.` : "");
  }
}
