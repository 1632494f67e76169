"""Reading a report as its reader does: in a real browser, with the network off.

Every test can ask for the fixture `browse`. TRANSPORT_FEM_BROWSER may name the browser's program.
"""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest

NAMES = ("chromium", "chromium-browser", "google-chrome", "chrome")
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-sync"]
# The pixels within the axes that have a colour; without one, those that are not grey.
PAINTED = """(figure, colour) => {
  const {ctx, bbox} = figure.view.plot;
  const {data} = ctx.getImageData(bbox.left, bbox.top, bbox.width, bbox.height);
  const wanted = colour && [1, 3, 5].map((k) => parseInt(colour.slice(k, k + 2), 16));
  let count = 0;
  for (let k = 0; k < data.length; k += 4) {
    const pixel = [data[k], data[k + 1], data[k + 2]];
    count += data[k + 3] > 200 && (wanted
      ? pixel.every((value, j) => Math.abs(value - wanted[j]) < 12)
      : Math.max(...pixel) - Math.min(...pixel) > 40);
  }
  return count;
}"""
PLACE = """(figure, [x, y]) => {
  const {plot} = figure.view, box = plot.over.getBoundingClientRect();
  const within = (place, size) => Math.min(Math.max(place, 1), size - 1);
  const top = y === null ? box.height / 2 : plot.valToPos(y, "y");
  return [box.left + within(plot.valToPos(x, "x"), box.width), box.top + within(top, box.height)];
}"""
# The texts that a figure paints, each with the left and the right of its box and its middle in y.
WRITTEN = """async (figure) => {
  const {ctx} = figure.view.plot, texts = [];
  ctx.fillText = (text, x, y) => {
    const box = ctx.measureText(text), {a, d, e, f} = ctx.getTransform();
    const ends = [x - box.actualBoundingBoxLeft, x + box.actualBoundingBoxRight];
    texts.push([text, ...ends.map((end) => a * end + e), d * y + f]);
  };
  figure.view.plot.redraw();
  await new Promise(requestAnimationFrame);
  delete ctx.fillText;
  return texts;
}"""
# The highest and the lowest row of pixels that has a colour, as shares of the plot's height.
EXTENT = """(figure, colour) => {
  const {ctx, bbox} = figure.view.plot, rows = [];
  const {data, width, height} = ctx.getImageData(bbox.left, bbox.top, bbox.width, bbox.height);
  const wanted = [1, 3, 5].map((k) => parseInt(colour.slice(k, k + 2), 16));
  for (let k = 0; k < data.length; k += 4) {
    const isNear = wanted.every((value, j) => Math.abs(value - data[k + j]) < 12);
    if (isNear && data[k + 3] > 200) rows.push(Math.floor(k / 4 / width) / height);
  }
  return [rows[0], rows.at(-1)];
}"""
ROWS = "rows => rows.map((row) => [...row.children].map((cell) => cell.textContent))"


class BrowserFigure:
    """A chart or a map on an open page."""

    def __init__(self, page, element):
        self.page, self.element = page, element

    @property
    def names(self):
        """The names in the legend."""
        return self.element.locator(".legend bdi").all_text_contents()

    def painted(self, name=None):
        """How many pixels have the colour of a curve, or any colour."""
        colour = name and self._entry(name).locator("svg").get_attribute("stroke")
        return self.element.evaluate(PAINTED, colour)

    def height_of(self, name):
        """The share of the plot's height that a curve takes."""
        colour = self._entry(name).locator("svg").get_attribute("stroke")
        top, bottom = self.element.evaluate(EXTENT, colour)
        return bottom - top

    def written(self):
        """Each text on the canvas with its left, its right and its height, in canvas pixels."""
        return {text: place for text, *place in self.element.evaluate(WRITTEN)}

    def proportion(self):
        """How many times longer a unit of y is drawn than one of x."""
        box = self.element.locator(".u-over").bounding_box()
        (left, right), (bottom, top) = self.range("x"), self.range("y")
        return (box["height"] / (top - bottom)) / (box["width"] / (right - left))

    def drawn(self):
        """Whether every curve shows. One may hide another, so each is looked at alone."""
        if "map" in self.element.get_attribute("class").split():
            return self.painted() > 0
        alone = "(figure, k) => figure.view.series.forEach((_, j) => "
        alone += "figure.view.plot.setSeries(j + 1, {show: k === null || j === k}))"
        seen = []
        for k, entry in enumerate(self.element.locator(".legend svg").all()):
            self.element.evaluate(alone, k)
            seen.append(self.element.evaluate(PAINTED, entry.get_attribute("stroke")) > 0)
        if not seen:
            return self.painted() > 0
        self.element.evaluate(alone, None)
        return all(seen)

    def range(self, scale="x"):
        ends = "(figure, key) => ['min', 'max'].map((end) => figure.view.plot.scales[key][end])"
        return self.element.evaluate(ends, scale)

    def point_at(self, x, y=None):
        """Move the pointer there, and give what it reads, by name."""
        self.page.mouse.move(*self._place(x, y))
        return self._reading()

    def tap(self, x, y=None):
        """Touch a point with one finger, and give what the chart reads there, by name."""
        self.page.touchscreen.tap(*self._place(x, y))
        self.element.locator(".reading").wait_for()
        return self._reading()

    def swipe(self, *fingers):
        """Move fingers together, each from one (x,) or (x, y) to another."""
        paths = np.array([[self._place(*end) for end in finger] for finger in fingers])
        session = self.page.context.new_cdp_session(self.page)
        for share in np.linspace(0, 1, 6):
            places = (1 - share) * paths[:, 0] + share * paths[:, 1]
            points = [{"x": x, "y": y, "id": k} for k, (x, y) in enumerate(places.tolist())]
            kind = "touchMove" if share else "touchStart"
            session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
        session.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
        self.page.evaluate("new Promise(requestAnimationFrame)")

    def drag(self, start, end):
        """From one (x,) or (x, y) to another."""
        self.point_at(*start)
        self.page.mouse.down()
        self.point_at(*end)
        self.page.mouse.up()

    def switch(self, name):
        self._entry(name).click()

    def _place(self, x, y=None):
        self.element.locator(".u-over").evaluate("over => over.scrollIntoView({block: 'center'})")
        self.page.evaluate("new Promise(requestAnimationFrame)")
        return self.element.evaluate(PLACE, [x, y])

    def _reading(self):
        return dict(self.element.locator(".reading div").evaluate_all(ROWS))

    def _entry(self, name):
        return self.element.locator(".legend button").nth(self.names.index(name))


class BrowserPage:
    """An open page, with the `errors` in its console and the `requests` that it made."""

    def __init__(self, page, path):
        self.page, self.errors, self.requests = page, [], []
        address = Path(path).resolve().as_uri()
        page.on("console", lambda line: line.type == "error" and self.errors.append(line.text))
        page.on("pageerror", lambda error: self.errors.append(str(error)))
        page.on("dialog", lambda dialog: (self.errors.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda sent: sent.url != address and self.requests.append(sent.url))
        page.goto(address)

    @property
    def text(self):
        return self.page.inner_text("body")

    @property
    def figures(self):
        return [
            BrowserFigure(self.page, element)
            for element in self.page.locator("figure[data-chart]").all()
        ]

    def figure(self, title):
        """The first whose title starts so."""
        titles = self.page.locator("figure[data-chart] figcaption").all_text_contents()
        return self.figures[[text.startswith(title) for text in titles].index(True)]

    def drawn(self):
        """Whether there are figures, and all show all their curves."""
        return bool(self.figures) and all(figure.drawn() for figure in self.figures)

    def rows(self, title):
        """The cells of the table of that title, with its header first."""
        table = self.page.get_by_role("table", name=title, exact=True)
        return table.locator("tr").evaluate_all(ROWS)

    def slide(self, frame):
        """Move the slider, from its end if the number is negative, and give the time shown."""
        slider = self.page.locator("[type=range]")
        slider.fill(str(frame % (int(slider.get_attribute("max")) + 1)))
        return self.page.inner_text("output")

    def overflows(self):
        """Whether the page is wider than its window."""
        return self.page.evaluate("document.documentElement.scrollWidth > innerWidth")


@pytest.fixture(scope="module")
def chromium():
    api = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")
    program = next(filter(None, map(shutil.which, NAMES)), None)
    if not (program := os.environ.get("TRANSPORT_FEM_BROWSER", program)):
        pytest.skip("there is no Chromium on PATH, and TRANSPORT_FEM_BROWSER names none")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=QUIET)


@pytest.fixture
def browse(chromium):
    """Opens a file as a BrowserPage. The test fails if a page has an error or makes a request."""
    opened = []

    def browse(path, width=1100, touch=False):
        screen = {"viewport": {"width": width, "height": 800}, "has_touch": touch}
        opened.append(BrowserPage(chromium.new_page(offline=True, is_mobile=touch, **screen), path))
        return opened[-1]

    yield browse
    for report in opened:
        report.page.close()
    assert not [fault for report in opened for fault in report.errors + report.requests]
