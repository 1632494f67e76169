// The bands of a chart: phases, periods of the flow and fractions. Each is [name, start, end, kind].
// `place` takes an x to its pixel, from the left of a plot that is `width` wide.

const BAND_ROW = 19, MOST_BAND_ROWS = 4, BAND_FONT = `12px ${FONT}`;
const FRACTION_INK = "#8a6d00";
const RULER = Object.assign(element("canvas").getContext("2d"), { font: BAND_FONT });

// The bands of some length, from left to right, each with the pixels that it covers in the plot.
function placedBands(bands, place, width) {
  const clipped = (x) => Math.min(Math.max(place(x), 0), width);
  return bands
    .filter(([, start, end]) => end > start)
    .map(([name, start, end, kind]) => (
      { name, start, end, isFraction: kind === "fraction", from: clipped(start), to: clipped(end) }
    ))
    .sort((a, b) => a.start - b.start);
}

// Fractions are coloured and have a line at each cut. Of the others, every second one is shaded.
function shadeBands(pen, bands, place, width, height) {
  const placed = placedBands(bands, place, width);
  pen.fillStyle = "#56607016";
  placed.filter((band) => !band.isFraction).forEach(({ from, to }, k) => {
    if (k % 2) pen.fillRect(from, 0, to - from, height);
  });
  // Fractions that overlap are filled as one path, so that their colour does not add up.
  const fractions = placed.filter((band) => band.isFraction);
  pen.beginPath();
  for (const { from, to } of fractions) pen.rect(from, 0, to - from, height);
  pen.fillStyle = "#f0e44238";
  pen.fill();
  pen.fillStyle = FRACTION_INK;
  for (const cut of fractions.flatMap(({ start, end }) => [place(start), place(end)])) {
    if (cut >= 0 && cut <= width) pen.fillRect(cut - 0.5, 0, 1, height);
  }
}

// Puts each band in view into the first row above the plot that has room for its bracket and its
// name. Fractions come nearest to the plot. The `crowded` ones found no room.
function bandRows(bands, place, width) {
  const named = placedBands(bands, place, width).filter(({ name, from, to }) => name && to > from);
  const rows = [], crowded = [];
  for (const isFraction of [true, false]) {
    const own = [];
    for (const band of named.filter((one) => one.isFraction === isFraction)) {
      // A name may reach a little beyond the plot.
      const half = RULER.measureText(band.name).width / 2 + 2;
      const middle = Math.min(Math.max((band.from + band.to) / 2, half - 30), width + 15 - half);
      const [left, right] = [Math.min(band.from, middle - half), Math.max(band.to, middle + half)];
      let row = own.find((others) => others.at(-1).right <= left + 1e-6);
      if (!row && own.length < MOST_BAND_ROWS) own.push((row = []));
      (row ?? crowded).push({ ...band, middle, right });
    }
    rows.push(...own);
  }
  return { rows, crowded };
}

function nameBands(pen, rows) {
  Object.assign(pen, { font: BAND_FONT, textAlign: "center" });
  rows.forEach((row, k) => {
    const y = -4 - BAND_ROW * k;
    for (const { name, from, to, middle, isFraction } of row) {
      pen.fillStyle = isFraction ? FRACTION_INK : SOFT;
      pen.fillRect(from, y - 0.5, to - from, 1);
      for (const end of [from, to]) pen.fillRect(end - 0.5, y - 2.5, 1, 5);
      pen.fillText(name, middle, y - 8);
    }
  });
}
