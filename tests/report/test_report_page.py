"""The parts of a page, in a browser, and the thinning of their curves."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from transport_fem.report.charts import Chart, ChartAxis, ChartSeries, FieldMap, ShadedBand
from transport_fem.report.noise import ChartNoiseThresholds
from transport_fem.report.page.parts import (
    FileTextBlock,
    HeadlineFigure,
    HeadlineRow,
    PageSection,
    PageTable,
    Paragraph,
    ReportPage,
    TimeSlider,
)
from transport_fem.report.page.rendering import html_of, write_page
from transport_fem.report.page.thinning import points_per_curve, thinned

pytestmark = pytest.mark.verification

NAMES = [
    "<script>",
    "</script><img src=x onerror=alert(1)>",
    "=1+1",
    "{{ x }}",
    "a\"b'c&lt;",
    "盐 соль",
]
X = np.linspace(0, 10, 101)


def chart_of(title, x_label, y_label, series, *right_labels, **more):
    y_axes = [ChartAxis(label) for label in (y_label, *right_labels)]
    return Chart(title, ChartAxis(x_label), y_axes, series, **more)


def phase(name, start, end):
    return ShadedBand(name, start, end, "phase")


@pytest.fixture
def opened(browse, tmp_path):
    def opened(*parts, width=1100, touch=False, **more):
        write_page(
            ReportPage("A page", "", [PageSection("Parts", parts)], **more), tmp_path / "a.html"
        )
        return browse(tmp_path / "a.html", width, touch)

    return opened


@pytest.mark.cli
@pytest.mark.long
def test_curves_are_read_zoomed_and_switched_off(opened):
    lines = [ChartSeries("square", X, X**2), ChartSeries("data", [2, 4, 4], [5, 10, 30], "points")]
    lines.append(ChartSeries("salt", X, 1000 - X, y_axis=1))
    bands = [phase("load", 0, 3), phase("wash", 3, 10)]
    report = opened(
        chart_of("One", "t", "C", lines, "salt (mM)", bands=bands, zoom_group="t"),
        chart_of("Two", "t", "C", lines[:1], zoom_group="t"),
    )
    upper, lower = report.figures
    assert report.drawn()
    read = {"t": "4", "square": "16", "data": "30", "salt": "996", "phase": "wash"}
    assert upper.point_at(4, 28) == read
    assert upper.point_at(2.5, 6)["data"] == "5 at 2"

    upper.drag([2], [5])
    assert upper.range() == lower.range() == pytest.approx([2, 5], abs=0.03)
    assert lower.range("y") == pytest.approx([4, 25], abs=1.5)
    upper.drag([3, 10], [4, 20])
    assert upper.range() + upper.range("y") == pytest.approx([3, 4, 10, 20], abs=0.2)
    upper.element.locator(".u-over").dblclick()
    assert lower.range() == [0, 10]

    upper.switch("square")
    assert not upper.painted("square") and upper.painted("data")
    assert "square" not in upper.point_at(4) and upper.range("y")[1] < 35
    upper.switch("square")
    assert upper.painted("square") and upper.range("y")[1] > 100


@pytest.mark.long
def test_odd_curves_are_drawn_without_an_error(opened):
    gaps = ChartSeries("a", [8, 0, 1, 2, 4], [1e-9, 1, 0.1, None, 0], "both")
    logarithmic = ChartAxis("x", is_logarithmic=True)
    report = opened(
        Chart("log", logarithmic, [logarithmic], [gaps]),
        chart_of("one point", "x", "y", [ChartSeries("a", [3], [0], "both")], is_half_width=True),
        chart_of("tiny", "x", "y", [ChartSeries("a", 1e-60 * X, 1e-200 * X)], is_half_width=True),
        chart_of(
            "flat",
            "x",
            "y",
            [ChartSeries("a", 1e9 + X, 1e40 + 0 * X)],
            bands=[phase("", 0, np.inf)],
        ),
        chart_of(
            "nothing", "x", "y", [ChartSeries("a", [], []), ChartSeries("b", [1], [np.nan], "both")]
        ),
        chart_of("no lines", "x", "y", []),
        width=375,
    )
    assert [figure.drawn() for figure in report.figures] == [True] * 4 + [False] * 2
    assert report.figure("log").point_at(8) == {"x": "8", "a": "1e-9"}
    assert report.figure("tiny").point_at(5e-60, 5e-200)["a"] == "5e-200"
    assert report.figure("nothing").point_at(1) == {} and not report.overflows()


@pytest.mark.long
def test_names_stay_text_wherever_they_stand(opened):
    all_of_them = " ".join(NAMES)
    lines = [ChartSeries(name, X, X + k) for k, name in enumerate(NAMES)]
    report = opened(
        chart_of(all_of_them, "t", all_of_them, lines, bands=[phase(all_of_them, 0, 10)]),
        PageTable("Names", NAMES, [NAMES]),
        HeadlineRow([HeadlineFigure(*[all_of_them] * 3)]),
        Paragraph(all_of_them),
        FileTextBlock(all_of_them, all_of_them),
        warnings=[all_of_them],
        failure=all_of_them,
    )
    assert report.drawn() and report.figures[0].names == NAMES
    assert report.rows("Names") == [NAMES, NAMES] and report.text.count(all_of_them) == 9
    assert report.text.startswith(f"Incomplete. {all_of_them}")
    assert list(report.figures[0].point_at(5)) == ["t", *NAMES, "phase"]


def slider_of_a_map(width, height, frames):
    """A rectangle whose field rises along x, from 0 to each of some values."""
    points = np.array([[0, 0], [width, 0], [0, height], [width, height]], dtype=float)
    values, triangles = np.outer(frames, [0, 1, 0, 1]), np.array([[0, 1, 3], [0, 3, 2]])
    field = FieldMap(
        "C",
        "x",
        "y",
        points,
        triangles,
        values,
        (0, 1),
        "C",
        "g/L",
        ChartNoiseThresholds(1e-6, 1e-3),
    )
    return TimeSlider([str(k) for k in range(len(frames))], 0, [field])


@pytest.mark.long
@pytest.mark.parametrize("width", [1100, 375])
def test_every_band_is_named_whatever_its_width_and_order(opened, width):
    phases = [phase("equilibrate", 0, 0.1), phase("inject", 0.1, 0.11), phase("elute", 0.11, 10)]
    cuts = {"pool": (6, 9), "early": (2, 3), "middle": (3, 6), "overlap": (5, 7)}
    plate = [ShadedBand(f"well A{k}", k / 10, (k + 1) / 10, "fraction", True) for k in range(96)]
    fractions = [ShadedBand(name, *window, "fraction", True) for name, window in cuts.items()]
    few, many = opened(
        chart_of("Few", "t", "C", [ChartSeries("a", X, X)], bands=phases + fractions),
        chart_of("Many", "t", "C", [ChartSeries("a", X, X)], bands=plate),
        width=width,
    ).figures
    places = [few.written()[band.name] for band in phases + fractions]
    for (left, right, y), (other_left, other_right, other_y) in combinations(places, 2):
        assert min(y, other_y) > 10
        assert abs(y - other_y) > 24 or right < other_left or other_right < left
    is_edge = """(figure, x) => {
      const {plot} = figure.view, left = Math.round(plot.valToPos(x, "x", true));
      const {data} = plot.ctx.getImageData(left - 1, plot.bbox.top + 5, 2, 1);
      return Math.max(data[3], data[7]) > 200;
    }"""
    edges = [x for x in np.arange(1, 9.5, 0.5).tolist() if few.element.evaluate(is_edge, x)]
    assert edges == [2, 3, 5, 6, 7, 9]

    written, remark = many.written(), many.element.locator(".aside").inner_text()
    for band in plate:
        assert (band.name in written) != (f"{band.name} ({band.start:g} to {band.end:g})" in remark)
    many.drag([3], [3.5])
    assert {"well A31", "well A32", "well A33"} <= set(many.written())
    assert many.element.locator(".aside").is_hidden()


@pytest.mark.long
def test_an_axis_goes_with_its_last_curve_and_comes_back(opened):
    lines = [ChartSeries("protein", X, 1 - X / 10, unit="g/L")]
    lines += [
        ChartSeries("salt", X, 50 * X, y_axis=1, unit="mM"),
        ChartSeries("pH", X, X**2 / 4, y_axis=2),
    ]
    (chart,) = opened(chart_of("One", "t", "C (g/L)", lines, "salt (mM)", "acid")).figures
    assert chart.point_at(4) == {"t": "4", "protein": "0.6 g/L", "salt": "200 mM", "pH": "4"}
    assert chart.height_of("pH") == pytest.approx(chart.height_of("salt"), abs=0.03)
    labels = {"protein": "C (g/L)", "salt": "salt (mM)", "pH": "acid"}
    for name, label in labels.items():
        chart.switch(name)
        assert set(labels.values()) - set(chart.written()) == {label}
        chart.drag([2], [9])
        chart.switch(name)
        assert label in chart.written() and chart.height_of(name) > 0.8


@pytest.mark.long
def test_the_noise_of_a_large_species_is_flat_and_hides_no_trace_of_a_small_one(opened):
    noise = ChartSeries("large", X, 1e-28 * np.sin(9 * X), noise=ChartNoiseThresholds(1e-3, 0.1))
    trace = ChartSeries(
        "small", X, 1e-5 * np.exp(-9 * (X - 2) ** 2), noise=ChartNoiseThresholds(1e-11, 1e-8)
    )
    (chart,) = opened(chart_of("One", "t", "C", [trace, noise])).figures
    assert chart.height_of("small") > 0.85 and chart.height_of("large") < 0.02
    chart.drag([6], [9])
    assert chart.height_of("large") < 0.02 and chart.point_at(7)["large"] == "0"


@pytest.mark.long
def test_a_map_keeps_its_proportions_or_says_that_it_does_not(opened):
    (field,) = opened(slider_of_a_map(200, 100, [1])).figures
    for start, end in [((20, 40), (120, 42)), ((60, 25), (61, 50)), ((50, 40), (52, 40))]:
        field.drag(start, end)
        (left, right), (bottom, top) = field.range("x"), field.range("y")
        assert field.proportion() == pytest.approx(1, abs=0.01) and right - left < 101
        assert left - 0.3 <= start[0] < end[0] <= right + 0.3 and bottom - 0.3 <= start[1] <= top
    assert field.element.locator(".aside").is_hidden()
    for size, axis, power in [((1000, 2), "y", 1), ((1, 300), "x", -1)]:
        (sliver,) = opened(slider_of_a_map(*size, [1]), width=375).figures
        factor = float(sliver.element.inner_text().split(f"{axis} is stretched ")[1].split()[0])
        assert sliver.proportion() == pytest.approx(factor**power, rel=0.02)


@pytest.mark.long_after(1)
@pytest.mark.parametrize("is_logarithmic", [False, True])
def test_each_label_of_a_colour_bar_stands_at_the_colour_of_its_value(opened, is_logarithmic):
    report = opened(slider_of_a_map(2, 1, [1]))
    report.page.get_by_label("logarithmic").set_checked(is_logarithmic)
    bar, places = report.page.locator(".colours canvas").bounding_box(), {}
    for label in report.page.locator(".colours span").all():
        box = label.bounding_box()
        middle = (box["x"] + box["width"] / 2 - bar["x"]) / bar["width"]
        places[float(label.inner_text().lstrip("≤ "))] = middle
    values = np.array(list(places))
    shares = 1 + np.log10(values) / 4 if is_logarithmic else values
    assert len(places) == 5 and list(places.values()) == pytest.approx(shares, abs=0.003)


@pytest.mark.long
def test_a_map_of_noise_has_one_colour_at_any_scale(opened):
    report = opened(slider_of_a_map(2, 1, [1, 1e-28, 1e-7, 0.01]))
    (field,) = report.figures
    colours = """({view: {plot: {ctx, bbox}}}) => new Set(new Uint32Array(
      ctx.getImageData(bbox.left + 9, bbox.top + 9, bbox.width - 18, 1).data.buffer)).size"""
    report.page.get_by_label("scale of this time").check()
    for is_logarithmic in (False, True):
        report.page.get_by_label("logarithmic").set_checked(is_logarithmic)
        for frame in (1, 2):
            report.slide(frame)
            assert field.element.evaluate(colours) == 1 and field.point_at(1, 0.5)["C"] == "0 g/L"
        report.slide(3)
        assert field.element.evaluate(colours) > 100
        assert float(field.point_at(1, 0.5)["C"].split()[0]) == pytest.approx(0.005, rel=0.01)


@pytest.mark.long
def test_fingers_read_and_zoom_and_still_scroll_the_page(opened):
    parts = chart_of("One", "t", "C", [ChartSeries("a", X, X)]), slider_of_a_map(2, 1, [1])
    report = opened(*parts, *[Paragraph("filler")] * 40, width=375, touch=True)
    chart, field = report.figures
    assert chart.tap(4, 4) == {"t": "4", "a": "4"} and "Pinch" in report.text
    chart.swipe([[2], [8]])
    assert chart.range() == pytest.approx([2, 8], abs=0.1)
    chart.swipe([[4.5], [4]], [[5.5], [6]])
    assert chart.range() == pytest.approx([3.5, 6.5], abs=0.1)
    chart.swipe([[3.6], [4.8]], [[6.4], [5.2]])
    assert chart.range() == [0, 10]
    field.swipe([(0.8, 0.5), (0.6, 0.5)], [(1.2, 0.5), (1.4, 0.5)])
    assert field.range("x") + field.range("y") == pytest.approx([0.5, 1.5, 0.25, 0.75], abs=0.03)
    chart.swipe([(5, 1), (5, 9)])
    assert chart.range() == [0, 10] and report.page.evaluate("scrollY") > 50


def test_row_names_stay_in_view_and_numbers_stay_whole_on_paper(opened):
    rows = [[f"fraction {k}", "antibody", *["-2.0099e-27 mg"] * 14] for k in range(3)]
    table = PageTable("Wide", ["fraction", "species", *["mass"] * 14], rows, name_columns=2)
    report = opened(
        table, HeadlineRow([HeadlineFigure("mass", "a mass of -2.0099e-27 mg")] * 6), width=375
    )
    names = report.page.locator("tbody th").all()
    before = [name.bounding_box() for name in names]
    report.page.locator(".table > div").evaluate("box => box.scrollTo(9999, 0)")
    assert [name.bounding_box() for name in names] == before
    assert report.page.locator("td").last.bounding_box()["x"] < 375

    report.page.emulate_media(media="print")
    report.page.set_viewport_size({"width": 688, "height": 800})
    lines_of_numbers = """cells => cells.map((cell) => {
      const texts = document.createTreeWalker(cell, NodeFilter.SHOW_TEXT), range = new Range();
      while (!texts.nextNode().data.includes("e-27"));
      const start = texts.currentNode.data.indexOf("-2.0");
      range.setStart(texts.currentNode, start);
      range.setEnd(texts.currentNode, start + "-2.0099e-27".length);
      return range.getClientRects().length;
    })"""
    assert set(report.page.locator("td, dd:not(.remark)").evaluate_all(lines_of_numbers)) == {1}
    assert not report.overflows()


@pytest.mark.long
def test_a_million_samples_of_many_curves_make_a_small_page_with_their_peaks(opened):
    x = np.arange(1e6)
    spike = np.where(x == 654_321, 7.0, np.sin(x / 1e5))
    lines = [
        ChartSeries("spike", x, spike),
        *(ChartSeries(str(k), x[::50], -spike[k::50]) for k in range(40)),
    ]
    chart = chart_of("Long", "t", "C", lines)
    assert len(html_of(ReportPage("", "", [PageSection("", [chart])]))) < 750_000
    assert opened(chart).figures[0].point_at(654_321, 7)["spike"] == "7"


@pytest.mark.unit
@settings(derandomize=True, deadline=None)
@given(st.lists(st.floats(-1e9, 1e9), min_size=1, max_size=300), st.integers(4, 60))
def test_thinning_keeps_the_ends_and_every_peak_that_stands_alone(values, most):
    y, reach = np.array(values), -(-len(values) // (most // 2 - 1))
    kept = thinned(y, most)
    assert len(kept) <= most and (np.diff(kept) > 0).all() and {0, len(y) - 1} <= set(kept)
    for k, value in enumerate(y):
        near = y[kept[abs(kept - k) < reach]]
        assert near.min() <= value <= near.max()


@pytest.mark.unit
@settings(derandomize=True, deadline=None)
@given(st.lists(st.integers(0, 500), min_size=1, max_size=20), st.integers(0, 3000))
def test_lines_share_their_room_and_leave_none_unused(lengths, room):
    most = points_per_curve(lengths, room)
    assert np.minimum(lengths, most).sum() <= room
    assert most == max(lengths) or np.minimum(lengths, most + 1).sum() > room
