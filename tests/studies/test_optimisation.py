"""Optimisations, against exact optima, fine grids and runs of their own results."""

import csv
import json
import os
import shutil
import signal
from itertools import product

import numpy as np
import pytest
import tomli_w
from scipy.optimize import brentq
from support import EXAMPLES, ROOT, long, summary
from usage import attempt, contents, on_two_ranks, run

import transport_fem as tf
from transport_fem.simulation.prepared import PreparedModel
from transport_fem.studies.optimisation import running
from transport_fem.studies.optimisation.accurate_runs import AccurateRuns
from transport_fem.studies.optimisation.goals import Goals
from transport_fem.studies.optimisation.plan import StatedGoals
from transport_fem.studies.optimisation.tables import read_outcomes, write_rows

pytestmark = pytest.mark.verification

BATCH = EXAMPLES / "batch.toml"
MASS, YIELD = "fractions.pool.B.mass", "fractions.pool.B.yield"
DURATION, FEED = "phase.inject.duration", "phase.inject.feed.B"
HELD = {"mesh.cells": 16, "space.degree": 4, "space.stabilisation": "bounded"}
# What is left after a first-order decay in a closed vessel: exp(-k T) of the start.
LEFT, K, T = "mass.final", "model.decay", "time.end"
VESSEL = tf.Problem(
    tf.Sorption(porosity=1.0, velocity=0.0, initial=1.0, decay=1.0),
    tf.interval(1.0, 2),
    time=tf.Time(1.0, tolerance=1e-6),
)


def write_optimisation(folder, **changes):
    """The file of the batch's optimisation on a coarse mesh, with other keys. None removes one."""
    tables = {
        "case": str(BATCH),
        "set": HELD,
        "maximise": MASS,
        "subject_to": [f"{YIELD} >= 0.95"],
        "vary": {DURATION: [0.1, 4.0], FEED: [2.0, 10.0]},
    } | changes
    (path := folder / "best.toml").write_text(tomli_w.dumps({k: v for k, v in tables.items() if v}))
    return path


def read(folder, name="optimum.json"):
    with (folder / name).open() as file:
        return json.load(file) if name.endswith(".json") else list(csv.DictReader(file))


@pytest.mark.long_after(2)
@pytest.mark.parametrize("seed", range(6))
def test_the_cheapest_way_to_a_limit_is_the_exact_one(seed):
    """The least a k + T with exp(-k T) <= limit has a k = T = sqrt(-a log(limit))."""
    price, limit = np.random.default_rng(seed).uniform([0.5, 0.05], [3, 0.5])
    optimum = tf.optimise(
        VESSEL,
        {K: [0.01, 5], T: [0.1, 6]},
        minimise=f"{price}*{K} + {T}",
        subject_to=[f"{limit} >= {LEFT}", f"0 < {K} < 4.9"],
    )
    time = np.sqrt(-price * np.log(limit))
    assert optimum.objective == pytest.approx(2 * time, rel=2e-4)
    assert optimum.parameters == pytest.approx({K: time / price, T: time}, rel=1e-2)
    assert [entry["binds"] for entry in optimum.constraints] == [True, False, False]
    assert optimum.result.budgets["C"].final <= limit and not optimum.warnings
    assert all(0.01 <= trial[K] <= 5 and 0.1 <= trial[T] <= 6 for trial in optimum.trials)


def test_the_best_of_several_optima_is_found():
    optimum = tf.optimise(VESSEL, {K: [0.0, 3.0]}, maximise=f"max(sin(5*{K}), 0) * {LEFT}")
    assert optimum.parameters[K] == pytest.approx(np.arctan(5) / 5, rel=1e-2)


def test_a_front_is_the_exact_one_and_evenly_spaced():
    """At the cost c = k + T, the least that is left is exp(-c^2 / 4)."""
    optimum = tf.optimise(VESSEL, {K: [0.2, 2], T: [0.2, 2]}, minimise=[f"{K} + {T}", LEFT])
    cost, left = np.array([[row[f"{K} + {T}"], row[LEFT]] for row in optimum.front]).T
    assert left == pytest.approx(np.exp(-(cost**2) / 4), rel=1e-3)
    assert (cost[0] / 4, left[-1]) == pytest.approx((0.1, np.exp(-4)), abs=1.5e-3)
    assert np.hypot(np.diff(cost) / 3.6, np.diff(left)).max() < 0.3
    assert optimum.objective in np.column_stack([cost, left]).tolist()


@pytest.mark.long
def test_a_front_spends_no_points_on_a_loss_that_is_zero_in_effect():
    optimum = tf.optimise(VESSEL, {T: [0.1, 16.0]}, minimise=[LEFT, T])
    assert 5e-4 < min(point[LEFT] for point in optimum.front) < 2e-3


def test_goals_may_use_parameters_and_keys_that_are_not_varied():
    """The end is 2 k, so exp(-2 k^2) is left, and the least k that leaves a quarter is known."""
    linked = {"parameters": {"k": 1.0, "most": 0.25}, K: "k", T: "2*k"}
    goals = {"minimise": T, "subject_to": f"{LEFT} <= parameters.most", "set": linked}
    optimum = tf.optimise(VESSEL, {"parameters.k": [0.1, 2.0]}, **goals)
    assert optimum.objective == pytest.approx(2 * np.sqrt(np.log(4) / 2), rel=2e-3)


@pytest.mark.parametrize(
    ("condition", "limit"),
    [
        ("mass.final <= 1 g", 1000),
        ("figures.c.dbc10 >= 35000 mg/L resin", 35),
        ("figures.c.peak_height <= 2 mM", 3),
    ],
)
def test_a_limit_is_converted_into_the_unit_of_its_figure(condition, limit):
    problem = tf.Problem(
        tf.Sorption(porosity=0.5, dispersivity=0.1, molar_mass=1500.0, species=["c"]),
        column=tf.Column(1.0, diameter=1.0),
        phases=[tf.Phase("load", 2.0, flow_rate=1.0, feed=1.0)],
        units=tf.Units("cm", "min", "g/L", "mL"),
    )
    goals = Goals(StatedGoals((LEFT,), (), (condition,)), problem, tf.run(problem).summary(), {})
    assert goals.constraints[0].limit({}) == pytest.approx(limit)


def test_an_optimum_that_borders_on_trials_without_its_figure_gets_a_warning():
    column = tf.Problem(
        tf.Sorption(porosity=0.5, dispersivity=0.1),
        column=tf.Column(1.0, diameter=1.0),
        phases=[tf.Phase("load", 1.0, flow_rate=1.0, feed=1.0)],
    )
    vary = {"phase.load.flow_rate": [0.1, 2.0]}
    (warning,) = tf.optimise(column, vary, maximise="species.C.breakthrough.t50").warnings
    assert "borders on trials that have no value of species.C.breakthrough.t50" in warning


def test_the_case_that_is_optimised_is_not_replaced(tmp_path):
    tf.run(VESSEL).save(tmp_path)
    before = contents(tmp_path)
    with pytest.raises(tf.InputError, match=r"would replace .*case\.toml"):
        tf.optimise(tmp_path / "case.toml", {K: [0.5, 2.0]}, minimise=LEFT, out=tmp_path)
    assert contents(tmp_path) == before


def test_the_resolution_of_a_saved_case_is_chosen_anew(tmp_path):
    tf.run(tf.load_case(BATCH, {DURATION: 0.01, "output.accuracy": 0.02}), tmp_path)
    optimum = tf.optimise(tmp_path / "case.toml", {DURATION: [1, 2]}, maximise=MASS)
    assert optimum.result.error_estimate < 1e-3 and not optimum.warnings


def test_objectives_that_agree_have_one_point():
    optimum = tf.optimise(VESSEL, {K: [0.2, 2]}, maximise=K, minimise=LEFT)
    assert [row[K] for row in optimum.front] == pytest.approx([2.0], rel=2e-3)


def test_trials_that_fail_do_not_end_the_search(monkeypatch):
    trial = PreparedModel.trial

    def failing(model, changes, *others):
        if 0.9 < changes[K] < 2.1:
            raise tf.SolverError("It did not converge.")
        return trial(model, changes, *others)

    monkeypatch.setattr(PreparedModel, "trial", failing)
    optimum = tf.optimise(VESSEL, {K: [0.0, 3.0]}, minimise=K, subject_to=f"{LEFT} <= 50 %")
    assert optimum.parameters[K] == pytest.approx(np.log(2), rel=1e-3)
    assert "could not be solved" in optimum.warnings[0] and optimum.summary()["failed_trials"] >= 3


@pytest.mark.cli
def test_the_files_of_an_optimum_and_its_page(tmp_path, browse):
    file = write_optimisation(
        tmp_path, vary={DURATION: ["0.2 mL", "0.008 L"], FEED: [2, "10 mg/mL"]}
    )
    outcome = attempt("optimize", file, "--out", out := tmp_path / "out")
    assert (outcome.status, outcome.err) == (0, "") and "it binds" in outcome.out
    best = read(out)
    assert (best["format"], best["complete"], best["trials"]) == (
        1,
        True,
        len(read(out, "trials.csv")),
    )
    assert best["parameters"][FEED] == {
        "value": 10,
        "unit": "g/L",
        "bounds": [2, 10],
        "at_bound": "high",
    }
    assert best["parameters"][DURATION]["unit"] == "mL"
    for folder in out, run(out / "case.toml", tmp_path / "again"):
        pool = summary(folder)["fractions"]["pool"]["B"]
        assert [pool["mass"], pool["yield"]] == pytest.approx(
            [best["objective"], best["constraints"][0]["value"]]
        )
    assert 0.95 <= pool["yield"] < 0.951
    page = browse(out / "report.html")
    assert page.figure("Chromatogram").drawn() and "pool" in page.figure("Chromatogram").written()
    assert page.figure("Duration of phase inject").names == [
        "Mass of B in pool",
        "a constraint is missed",
    ]


@pytest.mark.long
def test_the_batch_comes_to_the_best_of_a_fine_grid_from_any_start():
    model = tf.prepare(tf.load_case(BATCH, {DURATION: 1.3, FEED: 10.0}))
    best = 0.0
    for duration, feed in product(np.linspace(0.1, 4.0, 79), [2, 4, 6, 8, 9, 10]):
        pool = model.trial({DURATION: duration, FEED: feed}, None, True).summary["fractions"][
            "pool"
        ]
        best = max(best, pool["B"]["mass"] * (pool["B"]["yield"] >= 0.9))
    for start in (0.1, 2.0), (4.0, 10.0), (9.0, 0.1):
        changes = dict(zip((DURATION, FEED), start, strict=True))
        optimum = tf.optimise(EXAMPLES / "batch.optimise.toml", set=changes)
        assert (
            optimum.objective == pytest.approx(best, rel=5e-3)
            and optimum.result.error_estimate < 1e-3
        )
        assert optimum.constraints[0]["binds"] and optimum.constraints[0]["value"] >= 0.9


@pytest.mark.long
def test_a_rough_search_that_misleads_is_finished_at_the_full_accuracy():
    """A long tail decides the purity, and the rough resolution does not hold it."""
    changes = {
        "fraction.pool": {"name": "pool", "from": 10.0, "to": 18.0},
        "model.dispersion": 0.005,
    }
    optimum = tf.optimise(
        BATCH,
        {"fraction.pool.from": [8, 12]},
        set=changes | {DURATION: 1.5},
        maximise=YIELD,
        subject_to="fractions.pool.A.mass <= 0.1 ug",
    )
    assert 0.998e-4 < optimum.result.fractions["pool"]["A"]["mass"] <= 1e-4
    assert "fine" in {trial["resolution"] for trial in optimum.trials}


@pytest.mark.long
@pytest.mark.mpi
@pytest.mark.parametrize(
    "changes", [{}, {"maximise": [MASS, YIELD], "subject_to": f"{YIELD} > 0.95"}]
)
def test_two_ranks_make_the_same_trials(changes, tmp_path):
    file = write_optimisation(tmp_path, set=None, **changes)
    assert attempt("optimise", file, "--out", tmp_path / "one").status == 0
    assert on_two_ranks([["optimise", file, "--out", tmp_path / "two"]])[0].status == 0
    one, two = contents(tmp_path / "one"), contents(tmp_path / "two")
    assert one.keys() == two.keys() and ("front.csv" in one) == bool(changes)
    assert all(one[name] == two[name] for name in ("trials.csv", "optimum.json", "outlet.csv"))
    assert all(float(row[YIELD]) >= 0.95 for row in changes and read(tmp_path / "one", "front.csv"))


@pytest.mark.long
def test_the_least_pumping_that_keeps_a_supply_well_below_a_limit():
    site, rate = (
        ROOT / "benchmarks" / "cases" / "defaults" / "pumped-well.toml",
        "well.capture.flow_rate",
    )
    peak = "wells.supply.species.C.peak_height"
    optimum = tf.optimise(
        site, {rate: [-200, -10]}, minimise="wells.capture.pumped", subject_to=f"{peak} <= 0.5"
    )

    def excess(flow_rate):
        wells = tf.run(tf.load_case(site, {rate: flow_rate})).summary()["wells"]
        return wells["supply"]["species"]["C"]["peak_height"] - 0.5

    assert optimum.parameters[rate] == pytest.approx(brentq(excess, -110, -70, xtol=0.2), rel=1e-2)
    assert 0.495 <= optimum.constraints[0]["value"] <= 0.5


@pytest.mark.cli
@pytest.mark.parametrize("stop_at", [25, long(5)])
def test_a_stopped_search_keeps_its_best_trial_and_goes_on(stop_at, tmp_path, monkeypatch):
    file, out, made, trial = write_optimisation(tmp_path), tmp_path / "out", [], PreparedModel.trial

    def counted(*arguments):
        made.append(trial(*arguments))
        if len(made) == stop_at:
            os.kill(os.getpid(), signal.SIGTERM)
        return made[-1]

    monkeypatch.setattr(PreparedModel, "trial", counted)
    stopped = attempt("optimise", file, "--out", out)
    assert stopped.status == 143 and "The same command goes on" in stopped.err
    rows = read(out, "trials.csv")
    feasible = [float(row[MASS]) for row in rows if row["feasible"] == "1" and not row["steps_of"]]
    assert (read(out)["complete"], read(out)["objective"]) == (False, max(feasible))
    assert (
        tf.load_case(out / "case.toml").phases[0].duration
        == read(out)["parameters"][DURATION]["value"]
    )
    assert attempt("optimise", file, "--out", out, "--resume").status == 0
    assert len(made) <= read(out)["trials"] + 2
    assert attempt("optimise", file, "--out", tmp_path / "whole").status == 0
    assert read(out) == read(tmp_path / "whole")
    assert read(out, "trials.csv") == read(tmp_path / "whole", "trials.csv")


def test_the_trials_are_on_disk_while_the_search_goes_on(tmp_path, monkeypatch):
    """A copy of the folder at some moment is what a killed process leaves."""
    goal = {"vary": {K: [0.0, 3.0]}, "minimise": K, "subject_to": f"{LEFT} <= 0.5"}

    def copy_once(*_):
        if not (tmp_path / "killed").exists() and (tmp_path / "out" / "trials.csv").exists():
            shutil.copytree(tmp_path / "out", tmp_path / "killed")

    monkeypatch.setattr(running, "_SECONDS_BETWEEN_SAVES", 0.0)
    monkeypatch.setattr(running, "print_progress", copy_once)
    whole = tf.optimise(VESSEL, **goal, out=tmp_path / "out")
    assert not read(tmp_path / "killed")["complete"] and read(tmp_path / "out")["complete"]
    assert (
        tf.optimise(VESSEL, **goal, out=tmp_path / "killed", resume=True).summary()
        == whole.summary()
    )
    with pytest.raises(tf.InputError, match="no trials of this optimisation"):
        tf.optimise(VESSEL, **goal, set={"model.initial": 2.0}, out=tmp_path / "out", resume=True)
    with pytest.raises(tf.SolverError, match=r"What .*out held is left as it was"):
        tf.optimise(VESSEL, **goal, set={"model.initial": 99.0}, out=tmp_path / "out")
    assert read(tmp_path / "out") == whole.summary()


def test_a_full_disk_leaves_the_trials_that_were_saved(tmp_path, monkeypatch):
    def write_only_the_first(path, rows):
        if len(rows) > 3:
            raise tf.InputError("The disk is full.")
        write_rows(path, rows)

    monkeypatch.setattr(running, "_SECONDS_BETWEEN_SAVES", 0.0)
    monkeypatch.setattr(
        "transport_fem.studies.optimisation.folder.write_rows", write_only_the_first
    )
    with pytest.raises(tf.InputError, match="any earlier ones stay"):
        tf.optimise(VESSEL, {K: [0.0, 3.0]}, minimise=LEFT, out=tmp_path)
    assert len(read(tmp_path, "trials.csv")) == read(tmp_path)["trials"] == 3


def test_a_check_that_fails_gives_way_to_the_next_best_trial(monkeypatch):
    run = AccurateRuns._run

    def failing(runs, values, anchor):
        if values[K] == 3:
            raise tf.SolverError("It did not converge.")
        return run(runs, values, anchor)

    monkeypatch.setattr(AccurateRuns, "_run", failing)
    optimum = tf.optimise(VESSEL, {K: [0.0, 3.0]}, minimise=LEFT)
    assert 2.5 < optimum.parameters[K] < 3 and "could not be solved" in " ".join(optimum.warnings)


@pytest.mark.unit
def test_the_stored_trials_of_format_1_are_read():
    stored = ROOT / "tests" / "stored" / "optimum-1"
    best = read(stored)
    outcomes = read_outcomes(stored / "trials.csv", list(best["parameters"]))
    values = tuple(entry["value"] for entry in best["parameters"].values())
    assert (best["format"], best["trials"]) == (1, len(outcomes))
    assert outcomes["accurate", values, None].quantities[MASS] == best["objective"]


@pytest.mark.cli
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"set": HELD | {"model.isotherm.affinity": 0.05}},
            "purity = 0.98 is out of reach within the bounds. The nearest of",
        ),
        long({"subject_to": [f"{MASS} >= 0.03 g"]}, f'It misses "{MASS} >= 0.03 g" with 2'),
        long(
            {"maximise": "figures.B.dbc10", "subject_to": None, "vary": {FEED: [2, 3]}},
            "No trial has a value of figures.B.dbc10",
        ),
    ],
)
def test_goals_that_no_trial_meets_name_the_nearest(changes, message, tmp_path):
    outcome = attempt(
        "optimise", write_optimisation(tmp_path, **changes), "--out", tmp_path / "out"
    )
    assert outcome.status == 1 and message in outcome.err and f"{FEED} = " in outcome.err
    assert not (read(tmp_path / "out")["complete"] or read(tmp_path / "out")["feasible"])


@pytest.mark.cli
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"maximise": "fractions.pool.B.mas"}, f"or the case. Did you mean {MASS}"),
        ({"subject_to": "fractions.pool.B.yeild >= 90 %"}, f"Did you mean {YIELD}"),
        ({"subject_to": "0.9 <= fractions.pool.B.yeild"}, f"Did you mean {YIELD}"),
        ({"subject_to": "fractions.pool.B.yeild >= 0.9"}, f"Did you mean {YIELD}"),
        ({"maximise": "yield"}, "Did you mean fractions.pool.A.yield or"),
        ({"maximise": "seconds.solve"}, "is no number of the summary"),
        ({"maximise": f"{MASS} +"}, "is not a valid formula"),
        ({"maximise": f"{MASS} > 3"}, "Put it into subject_to"),
        ({"maximise": None}, "The objective is missing"),
        ({"maximise": 3}, "which is no formula"),
        ({"minimise": [YIELD, DURATION]}, "Give one, or two different ones"),
        ({"subject_to": [f"{YIELD} = 0.9"]}, "no single condition"),
        ({"subject_to": [f"{YIELD} > 0.9 and {MASS} > 1"]}, "no single condition"),
        ({"subject_to": [f"{DURATION} > 3 CV"]}, f"{DURATION} is in min"),
        ({"subject_to": [f"3 min < {MASS}"]}, f"{MASS} is in mg"),
        ({"vary": {DURATION: [4, 0.1]}}, "4 and 0.1, are in the wrong order"),
        ({"vary": {DURATION: [0, 4]}}, "out of range"),
        ({"vary": {DURATION: [1, float("inf")]}}, "infinite bound"),
        ({"vary": {DURATION: ["1 CV", "5 min"]}}, "of different kinds"),
        ({"vary": {DURATION: 2}}, "Give [low, high]"),
        ({"vary": [DURATION]}, "vary needs a key with its bounds"),
        ({"vary": {"phase.inject.name": [1, 2]}}, "is not a real number"),
        ({"vary": {"mesh.cells": [10, 20]}}, "mesh.cells is"),
        ({"vary": {"time.tolerance": [1e-5, 1e-3]}}, "a setting of the solver"),
        ({"vary": {"model.isotherm.affinity": [1, 2]}}, "has several values"),
        ({"vary": {"phase.inject.feed": [1, 2], FEED: [1, 2]}}, "is a part of"),
        ({"vary": {"parameters.k": [1, 2]}, "set": {"parameters.k": 1}}, "is in no formula"),
        ({"vary": {"fraction.pool.purity": [1.5, 2]}}, "None of the first"),
        ({"subject": "a"}, 'Did you mean "subject_to"'),
        ({"case": "none.toml"}, "there is no file"),
    ],
)
def test_bad_input_is_refused_and_leaves_nothing(changes, message, tmp_path):
    outcome = attempt(
        "optimise", write_optimisation(tmp_path, **changes), "--out", tmp_path / "out"
    )
    assert outcome.status == 2 and message in outcome.err, outcome.err
    assert not (tmp_path / "out").exists()


@pytest.mark.cli
def test_a_file_for_another_command_says_which(tmp_path):
    file, out = write_optimisation(tmp_path), ["--out", tmp_path / "out"]
    assert "This is a case" in attempt("optimise", BATCH, *out).err
    assert "transport-fem optimise" in attempt("run", file, *out).err
    assert "transport-fem optimise" in attempt("fit", file, *out).err
