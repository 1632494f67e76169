// Makes the views, and ties them to their sliders, to each other and to the size of the page.

const PAPER_WIDTH = 688, FRAME_MILLISECONDS = 120;

const views = [...document.querySelectorAll("figure[data-chart]")].map((figure) => {
  const spec = DATA.charts[figure.dataset.chart];
  return (figure.view = new (spec.series ? ChartView : MapView)(figure, spec));
});
for (const view of views.filter(({ spec }) => spec.group)) {
  view.group = views.filter(({ spec }) => spec.group === view.spec.group);
}

for (const slider of document.querySelectorAll(".slider")) {
  const times = JSON.parse(slider.dataset.times);
  const sliding = views.filter((view) => slider.contains(view.figure));
  const [play, range, output] = slider.querySelector(".controls").children;
  let timer = null;
  const show = () => {
    const boxes = [...slider.querySelectorAll("[type=checkbox]")];
    const options = Object.fromEntries(boxes.map((box) => [box.name, box.checked]));
    output.value = times[range.value];
    for (const view of sliding) Object.assign(view, { frame: Number(range.value), options }).update();
  };
  const stop = () => {
    timer = clearInterval(timer);
    play.textContent = "Play";
  };
  const advance = () => {
    range.value = (Number(range.value) + 1) % times.length;
    show();
    if (range.value === range.max) stop();
  };
  play.onclick = () => {
    if (timer) return stop();
    timer = setInterval(advance, FRAME_MILLISECONDS);
    play.textContent = "Pause";
  };
  range.addEventListener("input", stop);
  slider.addEventListener("input", show);
  show();
}

if (views.length) {
  const hint = matchMedia("(pointer: coarse)").matches
    ? "Tap a chart to read it. Pinch it or drag across it to zoom. Tap a name to switch its curve off."
    : "Point at a chart to read it. Drag to zoom, and double-click to see all. Click a name to switch its curve off.";
  views[0].figure.closest("section").append(Object.assign(element("p", hint), { className: "note hint" }));
}

// As a table scrolls, each column of names stops beside the one before it.
function pinNames(table) {
  let left = 0;
  table.rows[0].querySelectorAll(".name").forEach((first, k) => {
    for (const row of table.rows) row.cells[k].style.left = `${left}px`;
    left += first.getBoundingClientRect().width;
  });
}
const pinAllNames = () => document.querySelectorAll("table").forEach(pinNames);
pinAllNames();

let printing = false, lastWidth = document.body.clientWidth;
const fit = () => {
  views.forEach((view) => view.resize(view.box.clientWidth));
  pinAllNames();
};
new ResizeObserver(() => requestAnimationFrame(() => {
  if (printing) return;
  if (lastWidth !== (lastWidth = document.body.clientWidth)) fit();
  // In a notebook, the frame takes the height of its page.
  if (window.frameElement) frameElement.style.height = `${document.documentElement.offsetHeight + 2}px`;
})).observe(document.body);
addEventListener("beforeprint", () => {
  printing = true;
  views.forEach((view) => view.resize(view.figure.matches(".half") ? 0.49 * PAPER_WIDTH : PAPER_WIDTH));
});
addEventListener("afterprint", () => {
  printing = false;
  fit();
});
