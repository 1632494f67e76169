"""Each command's report in a browser, against the files beside it; and its place in a folder."""

import csv
import itertools
import json
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
from aquifers import write_site
from folders import FAILS, MANIFEST, REPORT, STUDY, desk, give, stopped  # noqa: F401
from support import ROOT, summary, table
from usage import contents, write_case

import transport_fem as tf
from transport_fem.kernels.cache import cache_folder
from transport_fem.report.page import rendering
from transport_fem.simulation.run import Run

pytestmark = [pytest.mark.cli, pytest.mark.usefixtures("desk")]
OUT = Path("out")
PAGE = OUT / REPORT
ODD = "</script>{{ x }}\"'盐"


def number(cell):
    return float(cell.split()[0].replace(",", ""))


def by_heading(rows):
    """For each row's first cell, its others by their headings."""
    return {row[0]: dict(zip(rows[0][1:], row[1:], strict=True)) for row in rows[1:]}


@pytest.mark.long
def test_a_run_shows_the_numbers_of_its_files(browse):
    write_case("b.toml", {"time.end": 8.0, "output.probes": [0.25], "output.samples": 41})
    give("run b.toml")
    report, stored = browse(PAGE), summary(OUT)
    assert report.text.startswith("Run of b.toml") and report.drawn()
    for title, file, name in [
        ("Breakthrough", "outlet.csv", "C"),
        ("Probes", "probes.csv", "C at probe 1 (0.25)"),
    ]:
        t, value = table(OUT / file)[7]
        read = report.figure(title).point_at(t, value)
        assert [number(read["time"]), number(read[name])] == pytest.approx([t, value], rel=1e-5)
    budget = by_heading(report.rows("Mass budget"))["C"]
    error = stored["error_estimate"]
    for key in ("inflow", "outflow", "final"):
        wanted = pytest.approx(stored["mass"][key], abs=error * stored["mass"]["inflow"])
        assert number(budget[key]) == wanted
    front = by_heading(report.rows("Breakthrough"))["C"]["50 % breakthrough"]
    assert number(front) == pytest.approx(stored["species"]["C"]["breakthrough"]["t50"], rel=error)
    estimate = report.text.partition("The error is about ")[2]
    assert number(estimate) == pytest.approx(100 * stored["error_estimate"], rel=0.05)
    assert "porosity = 0.5" in report.text and f"transport-fem {tf.__version__}" in report.text

    # The bed is saturated at the end, so the slider starts where there is a front to see.
    profile, (x, last) = report.figure("Profile"), table(OUT / "profile.csv")[15]
    assert number(profile.point_at(0)["C"]) - number(profile.point_at(1)["C"]) > 0.5
    assert (report.slide(0), profile.point_at(x)["C"]) == ("t = 0", "0")
    assert report.slide(-1) == "t = 8"
    assert number(profile.point_at(x)["C"]) == pytest.approx(last, rel=1e-5)
    report.page.get_by_role("button", name="Play").click()
    report.page.locator("output").filter(has_not_text="t = 8").wait_for()
    assert not browse(PAGE, width=375).overflows()


@pytest.mark.long
def test_names_units_phases_and_fractions_show_as_typed(browse):
    changes = {
        "model.species": ["<script>", ODD],
        "boundary.left.value": None,
        "time.end": None,
        "mesh.size": "1 cm",
        "units": {"length": "cm", "time": "min", "concentration": "g/L"},
        "region": {"=1+1": {"where": "x < 0.5", "porosity": 0.5}},
        "phase": [
            {"name": "<b>load", "duration": 1.0, "feed": [1.0, 0.5]},
            {"name": "{% wash", "duration": 5.0, "feed": [0.0, 0.0]},
        ],
        "fraction": [{"name": "<i>cut", "from": 1.0, "to": 3.0}],
    }
    write_case("b.toml", changes)
    give("run b.toml")
    report, stored = browse(PAGE), summary(OUT)
    outlet, (t, *values) = report.figure("Chromatogram"), table(OUT / "outlet.csv")[10]
    assert report.drawn() and outlet.names == ["<script>", ODD] and "=1+1" in report.text
    read = outlet.point_at(t)
    assert (read["time (min)"], read["phase"], read["fraction"]) == ("2", "{% wash", "<i>cut")
    assert [number(read[name]) for name in outlet.names] == pytest.approx(values, rel=1e-5)
    assert report.rows("Phases")[1] == ["<b>load", "0 min", "1 min"]
    fraction, species, mass, share, *others = report.rows("Fractions")[2]
    assert others[-2:] == ["1 min", "3 min"]
    entries = stored["fractions"][fraction][species]
    assert species == ODD and mass.endswith(f" {stored['units']['mass'][ODD]}")
    assert [number(mass), number(share) / 100] == pytest.approx(
        [entries["mass"], entries["yield"]], 1e-2
    )


@pytest.mark.long
def test_an_aquifer_shows_its_wells_and_a_map(browse):
    write_site("b.toml")
    give("run b.toml")
    report, (t, _, pumped) = browse(PAGE), table(OUT / "wells.csv")[-3]
    assert report.drawn()
    read = report.figure("Wells").point_at(t)["C at out"]
    assert number(read) == pytest.approx(pumped, rel=1e-5)
    injected = by_heading(report.rows("Wells"))["in"]["injected"]
    assert number(injected) == pytest.approx(8 * 100)
    plume = report.figure("C")
    assert plume.names == ["heads", "flow paths"]
    for name in plume.names:
        plume.switch(name)
    coloured = plume.painted()
    report.page.get_by_label("logarithmic").check()
    assert plume.painted() > coloured
    report.slide(0)
    assert not plume.painted()


@pytest.mark.long
def test_a_fit_shows_its_parameters_their_correlations_and_the_residuals(browse):
    Path("batch.csv").write_text("C,q\n0.5,3.3\n1,5.1\n1,4.8\n2,6.6\n4,8.1\n8,8.8\n")
    give("fit-isotherm batch.csv --kind langmuir")
    report, stored = browse(PAGE), json.loads((OUT / "fit.json").read_text())
    assert report.drawn() and report.text.startswith("Fit of batch.csv")
    for name, row in by_heading(report.rows("Fitted values")).items():
        entries, ends = stored["parameters"][name], row["95 % interval"].split(" to ")
        assert number(row["value"]) == pytest.approx(entries["value"], rel=1e-5)
        assert list(map(number, ends)) == pytest.approx(entries["interval"], rel=1e-2)
    correlation = stored["correlations"]["capacity"]["affinity"]
    assert number(report.rows("Correlations")[1][2]) == pytest.approx(correlation, abs=1e-4)
    Q, b = (stored["parameters"][name]["value"] for name in ("capacity", "affinity"))
    for q in (5.1, 4.8):
        assert report.figures[0].point_at(1, q)["measured"] == str(q)
        residual = q - Q * b / (1 + b)
        read = report.figure("Residuals").point_at(1, residual)["residual"]
        assert number(read) == pytest.approx(residual, rel=1e-4)


@pytest.mark.long
def test_the_fits_of_a_curve_and_of_experiments_show_their_data_and_their_cases(browse):
    give("fit")
    report, (t, measured) = browse(PAGE), table("curve.csv")[1]
    assert report.drawn() and "dispersion = 0.0" in report.text
    assert number(report.figures[0].point_at(t, measured)["measured"]) == pytest.approx(
        measured, rel=1e-5
    )
    names = ["<script>", ODD]
    entry = '[[experiment]]\nname = {}\ncase = "a.toml"\ndata = "curve.csv"\n'
    experiments = "".join(entry.format(json.dumps(name)) for name in names)
    Path("study.toml").write_text(f'vary = ["model.dispersion"]\n{experiments}')
    give("fit study.toml")
    report, stored = browse(PAGE), json.loads((OUT / "fit.json").read_text())
    assert report.drawn() and len(report.figures) == 4 and report.figure(f"Residuals of {ODD}")
    rows = by_heading(report.rows("Experiments"))
    assert list(rows) == names and report.text.count("[model]") == 2
    assert number(rows[ODD]["RMSE"]) == pytest.approx(stored["experiments"][1]["rmse"], rel=5e-3)


@pytest.mark.long
def test_a_convergence_study_shows_its_levels(browse):
    give("converge a.toml --levels 3")
    report = browse(PAGE)
    levels = list(csv.DictReader((OUT / "convergence.csv").read_text().splitlines()))
    assert report.drawn() and f"{float(levels[1]['order']):.2f}" in report.text
    assert [row[4] for row in report.rows("Each run")[1:]] == [row["steps"] for row in levels]
    _, error, _ = report.figure("Order").point_at(0.05).values()  # The last is a slope.
    assert number(error) == pytest.approx(float(levels[1]["error"]), rel=1e-5)


@pytest.mark.long
def test_incomplete_results_say_so_at_the_top(browse):
    cause = give(f"run a.toml {FAILS}", 1).err.partition("error: ")[2].partition(":")[0]
    first = browse(PAGE).text.splitlines()[0]
    assert first.startswith("Incomplete. ") and cause in first and "up to t = 0.5" in first
    stopped(0.7)
    report = browse(PAGE)
    assert report.text.startswith("Incomplete. ") and report.slide(-1) == "t = 0.7"
    give("run a.toml --resume")
    report = browse(PAGE)
    assert "ncomplete" not in report.text
    times = json.loads(report.page.locator(".slider").get_attribute("data-times"))
    assert {f"t = {k / 10:g}" for k in (0, *range(2, 16))} <= set(times)


@pytest.mark.parametrize("words", ["fit", "converge"])
def test_a_fit_or_a_study_that_was_stopped_says_so_at_the_top(words, monkeypatch):
    kind = Run if words == "fit" else tf.Simulation
    step, count = kind.step, itertools.count(1)

    def stopping(*arguments):
        step(*arguments)
        if next(count) == (8 if words == "fit" else 25):
            signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(kind, "step", stopping)
    give(words, 128 + signal.SIGTERM)
    first = PAGE.read_text("utf-8").partition("<header>")[2].split("\n")[1]
    assert "Incomplete." in first and "Stopped by SIGTERM" in first


@pytest.mark.verification
@pytest.mark.long
def test_several_results_show_themselves_on_one_page_of_a_notebook(browse):
    problem = tf.load_case("a.toml")
    result = tf.run(problem)
    fit = tf.fit_isotherm([1, 2, 3], [2.1, 3.9, 6], "linear")
    shown = [result, result, fit, tf.converge(problem, levels=2)]
    Path("notebook.html").write_text("".join(outcome._repr_html_() for outcome in shown), "utf-8")
    notebook = browse("notebook.html")
    first, second, *others = notebook.page.frames[1:]
    assert all(frame.locator(".uplot canvas").count() == 2 for frame in [first, second, *others])
    before = second.inner_text("output")
    first.locator("[type=range]").fill("0")
    assert first.inner_text("output") == "t = 0" != before == second.inner_text("output")
    assert notebook.page.evaluate("typeof uPlot") == "undefined"

    for outcome in shown[1:]:
        outcome.save_report("own.html", title="Lot <7>")
        assert "<h1>Lot &lt;7&gt;</h1>" in Path("own.html").read_text("utf-8")
        with pytest.raises(tf.InputError, match=r"nowhere/own\.html: No such file"):
            outcome.save_report("nowhere/own.html")
    result.save(OUT)
    assert browse(PAGE).slide(0) == "t = 0"


def test_the_report_of_a_shared_folder_is_that_of_the_last_command(caplog):
    give("fit")
    give("run out/case.toml")
    assert (OUT / "fit.json").exists() and "Run of case.toml" in PAGE.read_text("utf-8")
    give("converge out/case.toml --levels 2")
    assert (OUT / "summary.json").exists() and "Convergence of" in PAGE.read_text("utf-8")
    PAGE.write_text("with my notes")
    give("run out/case.toml")
    assert PAGE.read_text() == "with my notes" and "your own or was edited" in caplog.text
    PAGE.unlink()
    give("run out/case.toml")
    assert "Run of case.toml" in PAGE.read_text("utf-8")


@pytest.mark.parametrize(
    ("words", "left"),
    [
        ("fit a.toml --data curve.csv --vary model.dispersion", {"fit.json", "case.toml"}),
        ("converge a.toml --levels 2", {"convergence.csv"}),
    ],
)
def test_without_plots_there_is_no_report_and_an_earlier_one_goes(words, left):
    give("run")
    give(f"{words} --set output.plots=false")
    assert set(contents(OUT)) == {*left, MANIFEST}


def test_without_a_record_only_the_products_own_report_is_replaced(caplog):
    shutil.copytree(ROOT / "tests" / "stored" / "run-1", OUT)
    PAGE.write_text("<html>mine</html>")
    give("run")
    assert "out/report.html is your own" in caplog.text and (OUT / "curves.png").exists()
    give("run a.toml --set output.plots=false")
    assert PAGE.read_text() == "<html>mine</html>"
    PAGE.unlink()
    give("converge")
    (OUT / MANIFEST).unlink()
    give("converge")
    assert set(contents(OUT)) == {*STUDY, MANIFEST}


def test_a_damaged_or_missing_cache_of_the_template_changes_nothing(monkeypatch):
    fit, folder = tf.fit_isotherm(np.arange(4), [0, 2.1, 3.9, 6], "linear"), Path("cache")
    monkeypatch.setattr(f"{cache_folder.__module__}.cache_folder", lambda: folder)

    def page():
        rendering._template.cache_clear()
        return fit._repr_html_()

    without = page()
    folder.mkdir()
    assert page() == page() == without
    (kept,) = folder.iterdir()
    whole = kept.read_bytes()
    kept.write_bytes(whole[:900] + bytes(200) + whole[1100:])
    assert page() == without and len(kept.read_bytes()) == len(whole)
