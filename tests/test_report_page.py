"""The parts of a page, in a browser, and the thinning of their curves."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from transport_fem.results.page.parts import (
    Band,
    Chart,
    Facts,
    Line,
    Listing,
    Note,
    Page,
    Section,
    Table,
)
from transport_fem.results.page.rendering import html_of, write_page
from transport_fem.results.page.thinning import allowance, thinned

NAMES = [
    "<script>",
    "</script><img src=x onerror=alert(1)>",
    "=1+1",
    "{{ x }}",
    "a\"b'c&lt;",
    "盐 соль",
]
X = np.linspace(0, 10, 101)


@pytest.fixture
def opened(browse, tmp_path):
    def opened(*parts, width=1100, **more):
        write_page(Page("A page", "", [Section("Parts", parts)], **more), tmp_path / "a.html")
        return browse(tmp_path / "a.html", width)

    return opened


def test_curves_are_read_zoomed_and_switched_off(opened):
    lines = [Line("square", X, X**2), Line("data", [2, 4, 4], [5, 10, 30], "points")]
    lines.append(Line("salt", X, 1000 - X, right=True))
    bands = [Band("load", 0, 3), Band("wash", 3, 10)]
    report = opened(
        Chart("One", "t", "C", lines, "salt", bands=bands, group="t"),
        Chart("Two", "t", "C", lines[:1], group="t"),
    )
    one, two = report.figures
    assert report.drawn()
    read = {"t": "4", "square": "16", "data": "30", "salt": "996", "phase": "wash"}
    assert one.point_at(4, 28) == read
    assert one.point_at(2.5, 6)["data"] == "5 at 2"

    one.drag([2], [5])
    assert one.range() == two.range() == pytest.approx([2, 5], abs=0.03)
    assert two.range("y") == pytest.approx([4, 25], abs=1.5)
    one.drag([3, 10], [4, 20])
    assert one.range() + one.range("y") == pytest.approx([3, 4, 10, 20], abs=0.2)
    one.element.locator(".u-over").dblclick()
    assert two.range() == [0, 10]

    one.switch("square")
    assert not one.painted("square") and one.painted("data")
    assert "square" not in one.point_at(4) and one.range("y")[1] < 35
    one.switch("square")
    assert one.painted("square") and one.range("y")[1] > 100


def test_odd_curves_are_drawn_without_an_error(opened):
    gaps = Line("a", [8, 0, 1, 2, 4], [1e-9, 1, 0.1, None, 0], "both")
    report = opened(
        Chart("log", "x", "y", [gaps], log_x=True, log_y=True),
        Chart("one point", "x", "y", [Line("a", [3], [0], "both")], half=True),
        Chart("tiny", "x", "y", [Line("a", 1e-60 * X, 1e-200 * X)], half=True),
        Chart("flat", "x", "y", [Line("a", 1e9 + X, 1e40 + 0 * X)], bands=[Band("", 0, np.inf)]),
        Chart("nothing", "x", "y", [Line("a", [], []), Line("b", [1], [np.nan], "both")]),
        Chart("no lines", "x", "y", []),
        width=375,
    )
    assert [figure.drawn() for figure in report.figures] == [True] * 4 + [False] * 2
    assert report.figure("log").point_at(8) == {"x": "8", "a": "1e-9"}
    assert report.figure("tiny").point_at(5e-60, 5e-200)["a"] == "5e-200"
    assert report.figure("nothing").point_at(1) == {} and not report.overflows()


def test_names_stay_text_wherever_they_stand(opened):
    all_of_them = " ".join(NAMES)
    lines = [Line(name, X, X + k) for k, name in enumerate(NAMES)]
    report = opened(
        Chart(all_of_them, "t", all_of_them, lines, bands=[Band(all_of_them, 0, 10)]),
        Table("Names", NAMES, [NAMES]),
        Facts([(all_of_them,) * 3]),
        Note(all_of_them),
        Listing(all_of_them, all_of_them),
        warnings=[all_of_them],
        failure=all_of_them,
    )
    assert report.drawn() and report.figures[0].names == NAMES
    assert report.rows("Names") == [NAMES, NAMES] and report.text.count(all_of_them) == 9
    assert report.text.startswith(f"Incomplete. {all_of_them}")
    assert list(report.figures[0].point_at(5)) == ["t", *NAMES, "phase"]


def test_a_million_samples_of_many_curves_make_a_small_page_with_their_peaks(opened):
    x = np.arange(1e6)
    spike = np.where(x == 654_321, 7.0, np.sin(x / 1e5))
    lines = [Line("spike", x, spike), *(Line(str(k), x[::50], -spike[k::50]) for k in range(40))]
    chart = Chart("Long", "t", "C", lines)
    assert len(html_of(Page("", "", [Section("", [chart])]))) < 750_000
    assert opened(chart).figures[0].point_at(654_321, 7)["spike"] == "7"


@settings(derandomize=True, deadline=None)
@given(st.lists(st.floats(-1e9, 1e9), min_size=1, max_size=300), st.integers(4, 60))
def test_thinning_keeps_the_ends_and_every_peak_that_stands_alone(values, most):
    y, reach = np.array(values), -(-len(values) // (most // 2 - 1))
    kept = thinned(y, most)
    assert len(kept) <= most and (np.diff(kept) > 0).all() and {0, len(y) - 1} <= set(kept)
    for k, value in enumerate(y):
        near = y[kept[abs(kept - k) < reach]]
        assert near.min() <= value <= near.max()


@settings(derandomize=True, deadline=None)
@given(st.lists(st.integers(0, 500), min_size=1, max_size=20), st.integers(0, 3000))
def test_lines_share_their_room_and_leave_none_unused(lengths, room):
    most = allowance(lengths, room)
    assert np.minimum(lengths, most).sum() <= room
    assert most == max(lengths) or np.minimum(lengths, most + 1).sum() > room
