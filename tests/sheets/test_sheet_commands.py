"""Flow sheets from the command line: their files, how they end, and studies of them."""

import csv
import itertools
import json
import shutil
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, command, launcher, summary, table
from usage import attempt

import transport_fem as tf
from transport_fem.simulation.sheet.cycle import CycleRunner

pytestmark = pytest.mark.cli

NO_PLOTS = {"output.plots": False}
# With a delay and particles, so that a checkpoint has all kinds of contents.
LOOP = {
    "part.line.kind": "tube", "part.line.volume": 0.3, "output.accuracy": 0.02, **NO_PLOTS,
    "phase.joined.routes.1.through": ["first", "line", "second"],
}  # fmt: skip
SOURCE_IN_A_LOOP = """
[column]
length = 1.0
diameter = 1.0
[model]
kind = "sorption"
porosity = 0.5
dispersion = 0.01
source = 0.2
[part.bed]
kind = "column"
[[phase]]
duration = 1.0
routes = [{ through = ["bed"], flow_rate = 1.0 }]
[cycle]
repeat = "steady"
"""


@pytest.fixture(autouse=True)
def desk(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "benchmarks" / "cases" / "sheets", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def give(words, status=0):
    outcome = attempt(*words.split(), "--out", "out")
    assert outcome.status == status, outcome.err
    return outcome


def rows(path):
    with Path(path).open() as file:
        return list(csv.DictReader(file))


def test_the_files_of_a_moving_bed(browse):
    printed = give("run smb-linear.toml --set detector.UV.signal=A+2*B").out
    assert "Outlet extract" in printed and "of the steady state" in printed
    names = {"summary.json", "streams.csv", "cycles.csv", "profile.csv", "case.toml", "report.html"}
    assert {path.name for path in Path("out").glob("[!.]*")} == names | {"curves.png", "field.png"}
    figures, streams, cycles = summary("out"), rows("out/streams.csv"), rows("out/cycles.csv")
    assert (
        list(streams[0])[:3] == ["t", "A@column1", "B@column1"] and float(streams[-1]["t"]) == 1552
    )
    assert streams[7]["B@extract"] == pytest.approx(streams[7]["B@column2"])
    A, B, UV = (float(streams[0][f"{name}@extract"]) for name in ("A", "B", "UV"))
    assert pytest.approx(A + 2 * B) == UV
    extract = figures["outlets"]["extract"]["B"]
    assert extract.keys() == {"mass", "yield", "purity", "concentration", "productivity"}
    assert extract["concentration"] == pytest.approx(extract["mass"] / (0.0348 * 1552))
    assert extract["productivity"] == pytest.approx(
        extract["mass"] / (8 * 284.578 * 1552), rel=1e-5
    )
    assert float(cycles[-1]["B@extract"]) == extract["mass"]
    assert figures["cycles"] < len(cycles) == figures["steady_state"]["cycles_in_all"] < 70
    assert table("out/profile.csv")[-1, 0] == pytest.approx(8 * 53.6)

    page = browse("out/report.html")
    assert page.drawn() and not page.overflows()
    for text in (
        "Flow sheet",
        "extract: 0.0348",
        "Outlet raffinate",
        "Profile at the end",
        "Approach to",
    ):
        assert text in page.text

    again = tf.run(tf.load_case("out/case.toml"))
    assert again.outlets["extract"]["B"] == pytest.approx(extract, rel=1e-4)
    assert again.error_estimate < 1e-3


def test_a_fraction_is_cut_from_its_outlet():
    fractions = {"name": "pool", "outlet": "extract", "target": "B", "purity": 0.996}
    late = {"name": "late", "outlet": "raffinate", "from": "20 mL", "to": 1552.0}
    result = tf.run(tf.load_case("smb-linear.toml", {"fraction": [fractions, late]}))
    assert result.fractions["pool"]["B"]["purity"] == pytest.approx(0.996, abs=1e-6)
    assert result.cuts["pool"][0] > 0 and result.cuts["late"] == pytest.approx((20 / 0.0266, 1552))
    within = result.t >= 20 / 0.0266
    mean = result.streams["raffinate"][within, 0].mean()
    assert result.fractions["late"]["A"]["concentration"] == pytest.approx(mean, rel=1e-3)


def test_a_cycle_with_no_steady_state_says_so_and_keeps_its_cycles():
    Path("loop.toml").write_text(SOURCE_IN_A_LOOP)
    error = give("run loop.toml", status=1).err
    assert "No cyclic steady state" in error and "the mass of C still grows by 0.157" in error
    figures, cycles = summary("out"), rows("out/cycles.csv")
    assert not figures["complete"] and figures["cycles"] == len(cycles) > 100
    held = np.array([float(row["C held"]) for row in cycles])
    assert np.diff(held) == pytest.approx(0.05 * np.pi, rel=1e-3)
    assert "No cyclic steady state" in Path("out/report.html").read_text()
    # With decay, the same loop has one.
    result = tf.run(tf.load_case("loop.toml", {"model.decay": 0.001}))
    assert result.streams["bed"] == pytest.approx(0.2 / (0.5 * 0.001), rel=1e-3)


def fouling(phases, release, **tables):
    """A trace of B binds almost for good, and fills the bed over many thousands of cycles."""
    free = "(150 - q_A - q_B)"
    uptake = {"A": f"0.1*A*{free} - 0.02*salt*q_A", "B": f"0.1*B*{free} - {release}*salt*q_B"}
    kinetics = tf.Kinetics(law="formula", uptake=uptake)
    bed = tf.Sorption(
        species=["salt", "A", "B"], porosity=0.7, dispersivity=0.05, kinetics=kinetics
    )
    return tf.Problem(bed, column=tf.Column(2.5, 0.7), phases=phases, **tables)


@pytest.mark.long
def test_a_trace_that_fouls_a_column_gives_no_false_steady_state():
    phases = [
        tf.Phase("load", 15.0, 0.5, [0.0, 3.0, 1e-5]),
        tf.Phase("elute", 5.0, 1.0, [500.0, 0.0, 0.0]),
        tf.Phase("rinse", 4.0),
    ]
    budget = tf.run(fouling(phases, 1e-7, cycle=tf.Cycle("steady"))).budgets["B"]
    assert budget.outflow == pytest.approx(budget.inflow, rel=1e-3)
    assert budget.final > 1e4 * budget.inflow
    with pytest.raises(tf.SolverError, match="the mass of B still grows"):
        tf.run(fouling(phases, 0, cycle=tf.Cycle("steady")))


@pytest.mark.long
def test_a_sheet_that_settles_too_slowly_is_not_refined_for_ever():
    feed = [0.0, 3.0, 1e-3]
    joined, alone = tf.Route(["a", "b"], 0.5, feed, "waste"), tf.Route(["b"], 0.25, feed, "waste")
    phases = [
        tf.Phase("load", 60.0, until="A > 0.3", until_at="a", routes=[joined]),
        tf.Phase("elute", "5 CV", routes=[tf.Route(["-a"], 1.0, [500, 0, 0], "product"), alone]),
        tf.Phase("rinse", "4 CV", routes=[tf.Route(["a"], 1.0, 0.0, "drain"), alone]),
    ]
    parts = dict.fromkeys("ab", tf.ColumnPart())
    with pytest.raises(tf.SolverError, match="thousands of cycles") as error:
        tf.run(fouling(phases, 1e-7, sheet_parts=parts, cycle=tf.Cycle("steady", list(parts))))
    assert error.value.result.problem.mesh.cells[0] < 100


def test_what_is_never_used_gets_a_warning():
    idle = {"name": "idle", "phase": "recycle"}
    changes = {"part.spare.kind": "column", "fraction": [idle], "output.accuracy": 0.01}
    unused, empty = tf.run(tf.load_case("recycle.toml", changes)).warnings
    assert "part.spare is on no route" in unused and "fraction.idle is empty: nothing" in empty


def test_a_detector_is_shown_where_until_reads_it():
    changes = "phase.inject.until=UV>1e3 phase.inject.until_at=tank output.accuracy=0.1"
    give(f"run recycle.toml --set detector.UV.signal=2*A {changes}")
    row = rows("out/streams.csv")[3]
    assert float(row["UV@tank"]) == 2 * float(row["A@tank"]) > 0 and "UV@bed" not in row


def test_a_step_that_fails_is_no_result():
    isotherm = {"kind": "formula", "q": {"A": "A*sqrt(12 - A)", "B": "B"}}
    reaction = [{"rate": "B", "yields": {"A": 50, "B": -1}}]
    with pytest.raises((tf.SolverError, tf.InputError), match=r"model\.isotherm"):
        tf.run(
            tf.load_case("recycle.toml", {"model.isotherm": isotherm, "model.reactions": reaction})
        )


@pytest.mark.parametrize(
    "call",
    [
        lambda problem: tf.Simulation(problem),
        lambda problem: tf.converge(problem),
        lambda problem: tf.run(problem, watch=print),
        lambda problem: tf.prepare(problem).initial_state(),
        lambda problem: tf.run(problem).function,
    ],
)
def test_what_needs_one_mesh_is_refused(call):
    with pytest.raises(tf.InputError, match="flow sheet"):
        call(tf.load_case("smb-linear.toml", {"mesh.cells": 2, "cycle.repeat": 1}))


def stopped(problem, monkeypatch, cycle, **options):
    """Run into `out` until a signal within a cycle, counted over all resolutions."""
    run, count = CycleRunner.run, itertools.count(1)

    def counted(*arguments):
        if next(count) == cycle:
            signal.raise_signal(signal.SIGTERM)
        return run(*arguments)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt, match="--resume") as stop:
        patch.setattr(CycleRunner, "run", counted)
        tf.run(problem, "out", **options)
    return stop.value


@pytest.mark.long_after(2)
@pytest.mark.parametrize(
    ("name", "changes", "stops"),
    [
        ("smb-linear", NO_PLOTS, (1, 20, 20)),
        ("capture-twin", LOOP, (3, 4)),
        ("capture-twin", LOOP | {"cycle.repeat": 3}, (5,)),
        ("recycle", NO_PLOTS, (3,)),
    ],
)
def test_a_stopped_run_resumes_to_the_same_bits(name, changes, stops, monkeypatch):
    problem = tf.load_case(f"{name}.toml", changes)
    for k, cycle in enumerate(stops):
        assert not stopped(problem, monkeypatch, cycle, resume=k > 0).result.complete
        assert not summary("out")["complete"]
    resumed, whole = tf.run(problem, "out", resume=True), tf.run(problem)
    assert summary("out")["complete"] and resumed.cycles == whole.cycles
    assert all(np.array_equal(resumed.streams[key], whole.streams[key]) for key in whole.streams)


def test_more_cycles_go_on_from_a_checkpoint():
    words = "run smb-linear.toml --set output.plots=false output.checkpoint_every=1e4 mesh.cells=4"
    give(f"{words} cycle.repeat=10")
    give(f"{words} cycle.repeat=25 --resume")
    whole = tf.run(tf.load_case("out/case.toml"), "whole")
    assert len(rows("out/cycles.csv")) == 25 and summary("out")["outlets"] == whole.outlets
    assert "more cycles than" in give(f"{words} cycle.repeat=20 --resume", status=2).err
    assert (
        "smb.period differs" in give(f"{words} cycle.repeat=30 smb.period=1 --resume", status=2).err
    )


def test_a_stored_checkpoint_resumes():
    shutil.copytree(ROOT / "tests" / "stored" / "checkpoint-1-sheet", "out")
    problem = tf.load_case("capture-twin.toml", LOOP)
    resumed = tf.run(problem, "out", resume=True).outlets["product"]["mab"]
    assert resumed == pytest.approx(tf.run(problem).outlets["product"]["mab"], rel=5e-3)


@pytest.mark.long
@pytest.mark.parametrize("ranks", [1, 2])
def test_a_killed_run_resumes(ranks):
    words = "run smb-langmuir.toml --out out --set cycle.repeat=60 output.checkpoint_every=100"
    with subprocess.Popen([*launcher(), "-m", "transport_fem", *words.split()]) as process:
        while not Path("out/checkpoint.npz").exists():
            assert process.poll() is None
            time.sleep(0.01)
        process.kill()
    command(*words.split(), "--resume", ranks=ranks)
    whole = tf.run(tf.load_case("smb-langmuir.toml", {"cycle.repeat": 60}))
    assert summary("out")["outlets"] == whole.outlets and summary("out")["ranks"] == ranks


def test_a_sweep_of_a_moving_bed():
    words = "sweep smb-linear.toml --over smb.period=1500,1552 --set detector.UV.signal=A"
    give(words)
    purities = [float(row["outlets.extract.B.purity"]) for row in rows("out/sweep.csv")]
    assert purities[0] < purities[1] == pytest.approx(0.99275, abs=1e-4)
    assert "B at extract" in Path("out/report.html").read_text()
    (run,) = tf.sweep("smb-linear.toml", {"smb.period": [1552]}).runs
    assert run.streams["raffinate"].shape == (len(run.t), 2)


def test_a_stored_sweep_has_no_detector_among_its_species():
    changes = {"detector.UV.signal": "A + B", "output.accuracy": 0.02, **NO_PLOTS}
    problem, over = tf.load_case("recycle.toml", changes), {"phase.recycle.duration": [10]}
    (stored,), (kept,) = tf.sweep(problem, over, out="out").runs, tf.sweep(problem, over).runs
    assert np.array_equal(stored.outlet, kept.outlet) and stored.outlet.shape[1] == 2
    assert all(np.array_equal(stored.streams[name], kept.streams[name]) for name in kept.streams)


def test_a_fit_to_one_stream_of_a_moving_bed():
    """The data are CADET's, in a table that has both outlets."""
    data = ROOT / "benchmarks" / "reference" / "smb-linear.csv"
    words = f"fit smb-linear.toml --data {data} --vary model.isotherm.coefficient"
    assert "Say which was measured: extract" in give(words, status=2).err
    give(
        f"{words} --against extract --set model.isotherm.coefficient=[0.29,0.53] output.plots=false"
    )
    assert tf.load_case("out/case.toml").model.isotherm.coefficient == pytest.approx(
        [0.28, 0.54], rel=2e-4
    )


def test_a_fit_of_a_key_of_one_column():
    changes = {
        "part.bed.set.model.porosity": 0.66,
        "output.accuracy": 0.01,
        "phase.recycle.duration": 500,
    }
    truth = tf.run(tf.load_case("recycle.toml", changes | {"output.samples": 200}))
    start = tf.load_case("recycle.toml", changes | {"part.bed.set.model.porosity": 0.665})
    fit = tf.fit(
        start, truth.t, truth.streams["bed"], ["part.bed.set.model.porosity"], against="bed"
    )
    assert list(fit.parameters.values()) == pytest.approx([0.66], rel=1e-3)


@pytest.mark.parametrize("own", [{"part.bed.set.column.length": "580 mm"}, {}])
def test_a_fit_of_a_quantity_that_one_column_has_or_shares(own):
    changes = {"output.accuracy": 0.02, "phase.recycle.duration": 1, "output.samples": 200}
    truth = tf.run(tf.load_case("recycle.toml", changes | {"column.length": 59.0}))
    vary = {"part.bed.set.column.length": ["0.5 m", "0.7 m"]}
    fit = tf.fit(tf.load_case("recycle.toml", changes | own), truth.t, truth.outlet, vary)
    assert list(fit.parameters.values()) == pytest.approx([59.0], rel=1e-3)


MOST_FEED = """
case = "smb-linear.toml"
maximise = "smb.flow_rates.3 - smb.flow_rates.2"
subject_to = ["outlets.extract.B.purity >= 0.99", "outlets.raffinate.A.purity >= 0.99"]
[vary]
"smb.flow_rates.2" = [0.095, 0.112]
"smb.flow_rates.3" = [0.115, 0.135]
"""


@pytest.mark.long
def test_with_little_dispersion_the_greatest_feed_is_that_of_the_triangle_theory():
    """At its vertex, the net flows of zones II and III are the solid's times the coefficients."""
    Path("most.toml").write_text(MOST_FEED)
    regenerating = "smb.flow_rates.1=0.15 smb.flow_rates.4=0.09"
    give(f"optimise most.toml --set model.dispersion=0.0014 {regenerating}")
    best = json.loads(Path("out/optimum.json").read_text())["parameters"]
    q2, q3 = (best[f"smb.flow_rates.{zone}"]["value"] for zone in (2, 3))
    vertex = 284.578 * (0.38 + 0.62 * np.array([0.28, 0.54])) / 1552
    assert [q2, q3] == pytest.approx(vertex, rel=0.01)
    assert q3 - q2 == pytest.approx(np.ptp(vertex), rel=0.05)
