"""A sweep's report, in a real browser."""

import html
import re
from dataclasses import replace
from itertools import product
from pathlib import Path

import pytest
from sweeps import BARE, GRID, LAB, rows, sweep
from usage import write_case

import transport_fem as tf
from transport_fem.studies.key_names import unit_of_key
from transport_fem.studies.sweep.axes import axis_of

pytestmark = pytest.mark.cli

SHOWN = {"time.end": 3.0}


@pytest.fixture(autouse=True)
def case(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("lab.toml").write_text(LAB.replace("plots = false", ""))
    return write_case("a.toml", SHOWN)


@pytest.mark.long
def test_three_by_four_overlays_its_curves_and_plots_each_figure(browse):
    sweep(*GRID)
    report = browse("out/report.html")
    assert (
        report.figure("C at the outlet").drawn()
        and not browse("out/report.html", width=375).overflows()
    )
    assert len(report.figure("C at the outlet").names) == 12
    figure = report.figure("Breakthrough of C at 50 %")
    assert figure.names == ["porosity 0.4", "porosity 0.5", "porosity 0.6"]
    read = [float(figure.point_at(0.07)[name]) for name in figure.names]
    column = [float(row["species.C.breakthrough.t50"]) for row in rows()]
    assert read == pytest.approx(column[2::4], rel=5e-3)
    header, *table = report.rows("Runs")
    shown = [float(row[header.index("Breakthrough of C at 50 %")]) for row in table]
    assert shown == pytest.approx(column, rel=5e-3)
    assert "capacity = 2.0" in report.text and f"transport-fem {tf.__version__}" in report.text
    assert not list(Path("out/runs").rglob("*.html"))


@pytest.mark.long
def test_quantities_share_an_axis_and_failures_and_warnings_show(browse):
    words = ["phase.load.flow_rate=0.5 mL/min,120 mL/h,3 kg", "--set", "mesh.cells=4"]
    sweep("--over", *words, case="lab.toml", status=1)
    report = browse("out/report.html")
    read = report.figure("Length of the run").point_at(2)
    assert read["flow rate of phase load (mL/min)"] == "2"
    length, unit = read["Length of the run"].split()
    assert (float(length), unit) == (pytest.approx(float(rows()[1]["time_reached"]), 0.01), "min")
    assert "time (min)" in report.figure("C at the outlet").point_at(1) and report.drawn()
    assert rows()[2]["cause"] in report.text and "The error is about" in report.text
    assert report.rows("Runs")[3][:3] == ["3 kg", "failed", "\u2013"]


@pytest.mark.long
def test_the_table_leads_in_words_and_what_does_not_vary_is_told(browse):
    """The whole pulse leaves after the first cut and long before the second."""
    fraction = '[[fraction]]\nname = "pool"\nfrom = 0.0\nto = 12.0\n'
    Path("lab.toml").write_text(
        LAB.replace("plots = false", "").replace("5 CV", "12 min") + fraction
    )
    printed = sweep("--over", "column.length=2,25 mm", case="lab.toml").out
    assert "The same in every run: fractions.pool.C.yield = 1," in printed
    report = browse("out/report.html")
    assert (
        report.page.locator("table, figure").first.evaluate("element => element.tagName") == "TABLE"
    )
    header, *table = report.rows("Runs")
    assert header[:3] == ["Column length", "Yield of C in pool (%)", "Purity of C in pool (%)"]
    assert [row[:3] for row in table] == [["2 cm", "100", "100"], ["25 mm", "100", "100"]]
    assert "The same in every run, within its error: yield of C in pool, 100 %;" in report.text
    share = report.figures[0]
    assert share.point_at(2) == {"column length (cm)": "2", "Yield of C in pool": "100 %"}
    assert share.height_of("Yield of C in pool") < 0.06
    assert all(len(cell.replace(".", "").strip("0")) <= 4 for row in table for cell in row[1:])
    assert "Mass of C at the end" not in report.text
    curves = report.figure("C at the outlet")
    assert {"pool", "load", "wash"} <= set(curves.written())
    assert curves.point_at(1)["column length 2 cm"].endswith(" g/L")
    curves.drag([11.5], [12.1])
    assert curves.height_of("column length 25 mm") < 0.03

    swept = tf.sweep("lab.toml", {"fraction.pool.from": [0.5, 1.0]})
    swept.save_report("cuts.html")
    names = {"pool, start 0.5 min", "pool, start 1 min"}
    assert names <= set(browse("cuts.html").figure("C at the outlet").written())
    for run in swept.runs:
        del run.summary["cuts"]
    swept.save_report("released.html")
    assert "Yield of C in pool (%)" in browse("released.html").rows("Runs")[0]


@pytest.mark.long
def test_names_show_as_typed_and_stand_on_the_axis(browse):
    region = {"region.=1+1.where": "x > 0.5", "region.=1+1.porosity": 0.3}
    problem = tf.load_case(write_case("a.toml", SHOWN | region | {"model.species": ["<script>"]}))
    tf.sweep(problem, {"region.=1+1.where": ["x < 0.2", "x > 0.5"]}, out="out")
    report = browse("out/report.html")
    assert report.figure("<script> at the outlet").names == ["extent x < 0.2", "extent x > 0.5"]
    figure = report.figure("Capacity for <script>")
    assert figure.point_at(1)["extent of region =1+1"] == "x > 0.5" and figure.drawn()
    assert report.rows("Runs")[0][0] == "Extent of region =1+1"


@pytest.mark.long
def test_hundreds_of_runs_make_a_small_page(browse):
    swept = tf.sweep("a.toml", {"model.porosity": [0.4, 0.5, 0.6]}, set={"output.samples": 2001})
    over = {"model.porosity": [k / 50 for k in range(1, 31)], "time.end": list(range(1, 21))}
    runs = [
        replace(swept.runs[k % 3], values=dict(zip(over, values, strict=True)))
        for k, values in enumerate(product(*over.values()))
    ]
    replace(swept, over=over, runs=runs).save_report("large.html")
    report = browse("large.html")
    assert Path("large.html").stat().st_size < 1_000_000
    assert max(len(figure.names) for figure in report.figures) <= 21
    names = report.figure("C at the outlet").names
    assert (names[0], names[-1]) == ("porosity 0.02, end time 1", "porosity 0.6, end time 20")
    assert "of the 600 runs" in report.text and "first 100 of 600 rows" in report.text


@pytest.mark.verification
def test_a_notebook_shows_a_sweep_even_of_nothing_but_failures(browse):
    swept = tf.sweep("a.toml", {"output.probes": [7.0, 8.0]})
    page = html.unescape(re.search(r'srcdoc="(.*)"', swept._repr_html_(), re.DOTALL)[1])
    Path("page.html").write_text(page, encoding="utf-8")
    assert "2 runs: 2 failed" in (text := browse("page.html").text) and swept.runs[0].cause in text


@pytest.mark.long
def test_without_curves_the_final_profiles_are_overlaid(browse):
    sweep(
        "--over",
        "model.porosity=0.4,0.5",
        "--set",
        "boundary.right.kind=value",
        "boundary.right.value=0",
    )
    assert browse("out/report.html").figure("C at the end").drawn()


def test_without_plots_there_is_no_report_and_an_earlier_one_goes():
    sweep("--over", "model.porosity=0.4")
    assert Path("out/report.html").is_file()
    write_case("a.toml", BARE)
    assert "already" in sweep("--over", "model.porosity=0.4").out
    assert not Path("out/report.html").exists()


@pytest.mark.unit
@pytest.mark.parametrize(
    ("key", "values", "label", "places"),
    [
        ("column.length", [2, "30 mm"], "column length (cm)", [2, 3]),
        ("column.length", ["30 mm", "2 cm"], "column length (mm)", [30, 20]),
        ("model.dispersion", [1, 2], "dispersion (cm^2/min)", [1, 2]),
        ("model.isotherm.affinity.C", [1, 2], "isotherm affinity of C (1/(g/L))", [1, 2]),
        ("phase.wash.duration", ["0 CV", "5 CV"], "duration of phase wash (CV)", [0, 5]),
        ("phase.wash.duration", ["3 min", "5 CV"], "duration of phase wash", [0, 1]),
        ("phase.load.feed.C", [1, 2], "feed of C in phase load (g/L)", [1, 2]),
        ("model.porosity", [0.3, 0.2], "porosity", [0.3, 0.2]),
        ("space.lumped", [True, False], "mass lumping", [0, 1]),
    ],
)
def test_an_axis_has_the_unit_of_its_values(key, values, label, places):
    problem = tf.load_case("lab.toml")
    axis = axis_of(key, values, unit_of_key(problem, key), problem.model.names)
    assert (axis.label, list(axis.positions)) == (label, pytest.approx(places))
