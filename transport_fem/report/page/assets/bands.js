// Paints the bands of a chart. Each is [name, start, end, category, isHighlighted].
// `toPixel` takes an x to its pixel, from the left of a plot that is `width` wide.

const BAND_ROW = 19, MOST_BAND_ROWS = 4, BAND_FONT = `12px ${FONT}`;
const HIGHLIGHT_INK = "#8a6d00";
const TEXT_MEASURER = Object.assign(element("canvas").getContext("2d"), { font: BAND_FONT });

// The bands of some length, from left to right, each with the pixels that it covers in the plot.
function placedBands(bands, toPixel, width) {
  const clipped = (x) => Math.min(Math.max(toPixel(x), 0), width);
  return bands
    .filter(([, start, end]) => end > start)
    .map(([name, start, end, , isHighlighted]) => (
      { name, start, end, isHighlighted, from: clipped(start), to: clipped(end) }
    ))
    .sort((a, b) => a.start - b.start);
}

// Highlighted bands are coloured and have a line at each end. Of the others, every second one is shaded.
function shadeBands(context, bands, toPixel, width, height) {
  const placed = placedBands(bands, toPixel, width);
  context.fillStyle = "#56607016";
  placed.filter((band) => !band.isHighlighted).forEach(({ from, to }, k) => {
    if (k % 2) context.fillRect(from, 0, to - from, height);
  });
  // Bands that overlap are filled as one path, so that their colour does not add up.
  const highlighted = placed.filter((band) => band.isHighlighted);
  context.beginPath();
  for (const { from, to } of highlighted) context.rect(from, 0, to - from, height);
  context.fillStyle = "#f0e44238";
  context.fill();
  context.fillStyle = HIGHLIGHT_INK;
  for (const edge of highlighted.flatMap(({ start, end }) => [toPixel(start), toPixel(end)])) {
    if (edge >= 0 && edge <= width) context.fillRect(edge - 0.5, 0, 1, height);
  }
}

// Puts each band in view into the first row above the plot that has room for its bracket and its
// name. Highlighted ones come nearest to the plot. The `crowded` ones found no room.
function bandRows(bands, toPixel, width) {
  const named = placedBands(bands, toPixel, width).filter(({ name, from, to }) => name && to > from);
  const rows = [], crowded = [];
  for (const isHighlighted of [true, false]) {
    const newRows = [];
    for (const band of named.filter((band) => band.isHighlighted === isHighlighted)) {
      // A name may reach a little beyond the plot.
      const half = TEXT_MEASURER.measureText(band.name).width / 2 + 2;
      const middle = Math.min(Math.max((band.from + band.to) / 2, half - 30), width + 15 - half);
      const [left, right] = [Math.min(band.from, middle - half), Math.max(band.to, middle + half)];
      let row = newRows.find((others) => others.at(-1).right <= left + 1e-6);
      if (!row && newRows.length < MOST_BAND_ROWS) newRows.push((row = []));
      (row ?? crowded).push({ ...band, middle, right });
    }
    rows.push(...newRows);
  }
  return { rows, crowded };
}

function nameBands(context, rows) {
  Object.assign(context, { font: BAND_FONT, textAlign: "center" });
  rows.forEach((row, k) => {
    const y = -4 - BAND_ROW * k;
    for (const { name, from, to, middle, isHighlighted } of row) {
      context.fillStyle = isHighlighted ? HIGHLIGHT_INK : SOFT_INK;
      context.fillRect(from, y - 0.5, to - from, 1);
      for (const end of [from, to]) context.fillRect(end - 0.5, y - 2.5, 1, 5);
      context.fillText(name, middle, y - 8);
    }
  });
}
