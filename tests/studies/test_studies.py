"""Fitting several experiments at once, to exact curves and to simulated gradients."""

import json
import os
import signal
from pathlib import Path

import numpy as np
import pytest
import tomli_w
from scipy.optimize import least_squares
from support import EXAMPLES, long, table
from transfer import COLUMN, CV, LENGTH, POROSITY, dispersed, pulse, rig
from usage import attempt, on_two_ranks, run

import transport_fem as tf
from transport_fem import Phase
from transport_fem.simulation.prepared import PreparedModel

pytestmark = pytest.mark.verification

CASE = {
    "units": {"length": "cm", "time": "min", "volume": "mL", "concentration": "g/L"},
    "column": {"length": LENGTH, "diameter": float(COLUMN.diameter)},
    "mesh": {"cells": 16},
    "space": {"degree": 4, "stabilisation": "bounded"},
    "model": {
        "kind": "sorption",
        "porosity": POROSITY,
        "dispersivity": 0.1,
        "isotherm": {"kind": "linear", "coefficient": 1.2},
    },
    "phase": [
        {"name": "load", "duration": "0.3 mL", "flow_rate": 2.0, "feed": 1.0},
        {"name": "wash", "duration": "4 mL"},
    ],
}
KEYS = ["model.isotherm.coefficient", "model.dispersivity"]
DETECTOR = ["parameters.gain", "parameters.zero", "parameters.lag"]
TRUTH = [2.0, 0.05, 40.0, 3.0, 0.1]
VOLUMES = np.linspace(0.05, 4.0, 80)


def exact(volumes, load, coefficient=2.0, dispersivity=0.05):
    held = CV * (POROSITY + (1 - POROSITY) * coefficient)
    return pulse(volumes, load, dispersed(held, LENGTH / dispersivity))


def signals(coefficient, dispersivity, gain, zero, lag):
    """A detector against the volume, and an assay of a longer load against the time."""
    seen = gain * exact(VOLUMES - lag, 0.3, coefficient, dispersivity) + zero
    return seen, exact(VOLUMES, 1.0, coefficient, dispersivity)


def write_study(changes=None, **top):
    first = {"name": "uv", "case": "case.toml", "data": "uv.csv", "axis": "volume"}
    first |= {"signal": "gain*C + zero", "delay": "lag"} | (changes or {})
    second = {"case": "case.toml", "data": "assay.csv"}
    second["set"] = {"phase.load.duration": "1 CV", "phase": {"load": {"flow_rate": 0.5}}}
    tables = {"vary": KEYS + DETECTOR, "parameters": {"gain": 10.0, "zero": 0.0, "lag": 0.0}}
    tables["experiment"] = [{k: v for k, v in first.items() if v is not None}, second]
    tables = {key: value for key, value in (tables | top).items() if value is not None}
    Path("study.toml").write_text(tomli_w.dumps(tables))
    return "study.toml"


@pytest.fixture
def measured(tmp_path, monkeypatch):
    """In the working folder, a case and two noisy curves: in microlitres, and in seconds."""
    monkeypatch.chdir(tmp_path)
    Path("case.toml").write_text(tomli_w.dumps(CASE))
    random = np.random.default_rng(3)
    uv, assay = (y + 0.01 * y.max() * random.normal(size=len(y)) for y in signals(*TRUTH))
    style = {"delimiter": ",", "comments": ""}
    np.savetxt("uv.csv", np.c_[1e3 * VOLUMES, uv], header="Volume (uL),UV (mAU)", **style)
    np.savetxt("assay.csv", np.c_[120 * VOLUMES, assay], header="t (s),C", **style)
    return uv, assay


def fitted(folder):
    content = json.loads(Path(folder, "fit.json").read_text())
    return np.array([one["value"] for one in content["parameters"].values()]), content


@pytest.mark.cli
@pytest.mark.long
def test_a_study_finds_the_optimum_and_the_intervals_of_the_exact_curves(measured):
    def misfit(values):
        pairs = zip(signals(*values), measured, strict=True)
        return np.concatenate([(found - y) / y.max() for found, y in pairs])

    best = least_squares(misfit, TRUTH)
    errors = np.sqrt(np.diag(np.linalg.inv(best.jac.T @ best.jac)) * 2 * best.cost / 155)
    outcome = attempt("fit", write_study())
    assert outcome.status == 0 and "95 % interval" in outcome.out
    values, content = fitted("study-fit")
    assert (abs(values - best.x) < 0.2 * errors).all() and content["warnings"] == []
    intervals = np.array([one["interval"] for one in content["parameters"].values()])
    assert np.ptp(intervals, axis=1) == pytest.approx(2 * 1.9754 * errors, rel=0.03)
    uv, assay = content["experiments"]
    assert (uv["name"], uv["axis"], uv["points"], assay["name"]) == ("uv", "volume", 80, "2")
    assert assay["rmse"] == pytest.approx(0.01 * measured[1].max(), rel=0.2)
    assert Path("study-fit/fit.png").read_bytes().startswith(b"\x89PNG")

    t, C = table(run("study-fit/case-2.toml", "again") / "outlet.csv").T
    assert pytest.approx(exact(t / 2, 1.0, *values[:2]), abs=1e-3) == C


@pytest.mark.mpi
@pytest.mark.long
def test_two_ranks_share_the_runs_and_find_the_same(measured):
    study = write_study()
    Path("open.toml").write_text(Path(study).read_text().replace("case.toml", "chosen.toml"))
    given = {key: value for key, value in CASE.items() if key not in ("mesh", "space")}
    Path("chosen.toml").write_text(tomli_w.dumps(given))
    commands = [["fit", name, "--out", f"two-{name}"] for name in (study, "open.toml")]
    wrong = ["fit", study, "--set", "phase.wash.duration=0.1"]
    assert [one.status for one in on_two_ranks([*commands, wrong])] == [0, 0, 2]
    for name in (study, "open.toml"):
        assert attempt("fit", name, "--out", "one").status == 0
        assert fitted("one")[0] == pytest.approx(fitted(f"two-{name}")[0], rel=1e-9)


def experiment(load=0.3, x=VOLUMES, y=None, model=None, **words):
    phases = [Phase("load", f"{load} mL", 1.0, 1.0), Phase("wash", 4.0)]
    model = {"isotherm": tf.Linear(1.8)} | (model or {})
    y = exact(x, load) if y is None else y
    return tf.Experiment(rig(phases, 10, 1e-5, model), np.c_[x, y], **words)


def test_a_window_leaves_out_what_lies_beyond_it():
    spoilt = exact(VOLUMES, 0.3) + (VOLUMES < 0.5) + (VOLUMES > 3)
    fit = tf.fit([experiment(y=spoilt, window=["36 s", 2.9])], vary=KEYS[0])
    assert fit.parameters[KEYS[0]] == pytest.approx(2.0, rel=1e-4)
    assert fit.experiments[0].x.min() >= 0.6 and fit.experiments[0].result.complete


def test_a_weight_settles_a_quarrel_between_experiments():
    other = exact(VOLUMES, 0.3, coefficient=2.1)
    for weight, wanted in ((1e-3, 2.0), (1e3, 2.1)):
        both = [experiment(weight=1.0), experiment(y=other, weight=weight)]
        fit = tf.fit(both, vary=KEYS[0])
        assert fit.parameters[KEYS[0]] == pytest.approx(wanted, rel=1e-4)
        assert sum("follow a pattern" in warning for warning in fit.warnings) == 1


def test_a_peak_that_starts_far_from_the_data_is_brought_to_them():
    for start in (0.1, 6.0, 20.0):
        fit = tf.fit([experiment(model={"isotherm": tf.Linear(start)})], vary=KEYS[0])
        assert fit.parameters[KEYS[0]] == pytest.approx(2.0, rel=1e-4)


def test_parameters_that_the_data_cannot_tell_apart_are_named():
    noisy = exact(VOLUMES, 0.3) + np.random.default_rng(0).normal(0, 0.005, len(VOLUMES))
    fit = tf.fit([experiment(y=noisy)], vary=["model.porosity", *KEYS])
    assert f"cannot tell model.porosity and {KEYS[0]} apart" in fit.warnings[0]
    assert fit.intervals["model.porosity"] is None and fit.intervals[KEYS[1]]


def test_the_numbers_of_a_detector_cost_no_run():
    words = {"signal": "gain*C + drift*t", "set": {"parameters": {"gain": 1.0, "drift": 0.0}}}
    y, model = 7 * exact(VOLUMES, 0.3) + 0.2 * VOLUMES, {"isotherm": tf.Linear(2.0)}
    fit = tf.fit(
        [experiment(y=y, model=model, **words)], vary=["parameters.gain", "parameters.drift"]
    )
    assert list(fit.parameters.values()) == pytest.approx([7.0, 0.2], rel=1e-3)
    assert fit.trials == 1


@pytest.mark.cli
@pytest.mark.long_after(1)
@pytest.mark.parametrize("runs", [2, 20])
def test_a_study_that_is_stopped_keeps_its_best_trial(measured, monkeypatch, runs):
    made, trial = [], PreparedModel.trial

    def counting(*arguments, **options):
        made.append(trial(*arguments, **options))
        if len(made) == runs:
            os.kill(os.getpid(), signal.SIGTERM)
        return made[-1]

    monkeypatch.setattr(PreparedModel, "trial", counting)
    outcome = attempt("fit", write_study())
    assert outcome.status == 143 and "The best trial is in" in outcome.err
    content = fitted("study-fit")[1]
    assert not content["complete"] and len(content["experiments"]) == 2
    assert tf.load_case("study-fit/case.toml").model.isotherm


@pytest.mark.cli
@pytest.mark.long_after(14)
@pytest.mark.parametrize(
    ("changes", "top", "message"),
    [
        ({"axis": None}, {}, 'holds a volume, but axis is "time"'),
        ({"axis": "mass"}, {}, "axis"),
        ({"signal": "gian*C"}, {}, '"gain"'),
        ({"signal": "gain*t"}, {}, "shows no species"),
        ({"delay": "late"}, {}, "is not in [parameters]"),
        ({"delay": None}, {}, "parameters.lag is varied, but no case, signal or delay uses it"),
        ({"window": [9, 10]}, {}, "is empty"),
        ({"window": [2, 1]}, {}, "rising"),
        ({"window": ["1 cm", 2]}, {}, "is not a volume"),
        ({"weight": 0}, {}, "weight"),
        ({"wieght": 1}, {}, 'Did you mean "weight"'),
        ({"data": "none.csv"}, {}, "experiment.uv.data: there is no file"),
        ({"case": None}, {}, "experiment.uv.case is missing"),
        ({"against": "probe"}, {}, "no probe curve"),
        ({"set": {"phase.wash.duration": "1 mL"}}, {}, "lengthen the case"),
        ({"set": {"phase.rinse.duration": 1}}, {}, "rinse"),
        ({}, {"vary": None}, "vary is missing"),
        ({}, {"vary": ["model.porosty"]}, '"porosity"'),
        ({}, {"vary": ["time.tolerance"]}, "setting of the solver"),
        ({}, {"vari": []}, 'Did you mean "vary"'),
        ({}, {"experiment": []}, "[[experiment]] is missing"),
    ],
)
def test_a_mistake_is_named(measured, changes, top, message):
    outcome = attempt("fit", write_study(changes, **top))
    assert outcome.status == 2 and message in outcome.err
    assert not Path("study-fit/fit.json").exists()


@pytest.mark.unit
def test_a_series_that_the_export_lacks_is_named():
    files = EXAMPLES / "gradients.toml", EXAMPLES / "gradients.40cv.csv"
    with pytest.raises(tf.InputError, match=r'series = "pH" is none of 1 \("UV"\), 2'):
        tf.Experiment(*files, series="pH", axis="volume", signal="product")


@pytest.mark.cli
def test_a_study_is_no_case(measured):
    outcome = attempt("run", write_study())
    assert outcome.status == 2 and "transport-fem fit" in outcome.err


def gradient(volumes, charge, affinity):
    sites = {"salt": "salt", "ionic_capacity": "0.8 M", "shielding": {"A": 30}}
    isotherm = tf.StericMassAction(charge={"A": charge}, affinity={"A": affinity}, **sites)
    low = {"salt": 50.0}
    bed = {"species": ["salt", "A"], "porosity": 0.7, "dispersivity": "0.1 mm", "initial": low}
    return tf.Problem(
        tf.Sorption(isotherm=isotherm, **bed),
        parameters={"gain": 1000.0, "zero": 0.0, "drift": 0.0},
        units=tf.Units("cm", "min", "mM"),
        column=tf.Column("25 mm", "7 mm"),
        phases=[
            Phase("load", "0.5 mL", "1 mL/min", low | {"A": "50 uM"}),
            Phase("wash", "2 CV", feed=low),
            Phase("gradient", f"{volumes} CV", feed=low, feed_to={"salt": 600.0}),
        ],
    )


@pytest.mark.parametrize(
    "off", [long((3, 3)), long((1 / 3, 1 / 3)), long((3, 1 / 3)), long((1 / 3, 3))]
)
def test_three_gradients_give_the_charge_and_the_affinity(off):
    truth, random, experiments = np.array([4.7, 0.09]), np.random.default_rng(1), []
    for volumes in (10, 20, 40):
        result = tf.run(gradient(volumes, *truth))
        x = np.linspace(0, result.volume[-1], 400)
        y = np.interp(x, result.volume, 3000 * result.outlet[:, 1])
        y += 0.01 * y.max() * random.normal(size=len(x)) + 5 + 0.3 * x
        words = {"axis": "volume", "signal": "gain*A + zero + drift*volume"}
        experiments.append(tf.Experiment(gradient(volumes, *truth * off), np.c_[x, y], **words))
    keys = ["model.isotherm.charge.A", "model.isotherm.affinity.A"]
    keys += ["parameters.gain", "parameters.zero", "parameters.drift"]
    fit = tf.fit(experiments, vary=keys)
    for key, value in zip(keys[:2], truth, strict=True):
        low, high = fit.intervals[key]
        assert 0.97 * value < low < value < high < 1.03 * value
    assert not fit.warnings and fit.trials < 45
