"""Fits within bounds, to the exact curve of a decay in a closed vessel."""

import json

import numpy as np
import pytest
from usage import attempt

import transport_fem as tf
from transport_fem.outputs.folder.case_file import write_case
from transport_fem.simulation.prepared import PreparedModel

pytestmark = pytest.mark.verification

K, START, TIMES = "model.decay", "model.initial", np.linspace(0, 2, 21)
MEASURED = 3 * np.exp(-0.8 * TIMES)
VESSEL = tf.Problem(
    tf.Sorption(porosity=1.0, velocity=0.0, initial=1.0, decay=0.1),
    tf.interval(1.0, 2),
    time=tf.Time(2.0, tolerance=1e-7),
    output=tf.Output(probes=[0.5]),
    units=tf.Units("m", "h", "g/L"),
)


@pytest.mark.parametrize(
    ("bounds", "best", "warning"),
    [
        ([1e-6, 1e3], 0.8, None),
        ([0.05, "12/d"], 0.5, "is at its bound of 0.5"),
        ([1.0, np.inf], 1.0, "lies outside its bounds, so the fit has started from 1"),
    ],
)
def test_no_trial_leaves_the_bounds(bounds, best, warning, monkeypatch):
    tried, trial = [], PreparedModel.trial

    def recorded(model, changes, *others):
        tried.append(changes[K])
        return trial(model, changes, *others)

    monkeypatch.setattr(PreparedModel, "trial", recorded)
    fit = tf.fit(VESSEL, TIMES, MEASURED, {K: bounds, START: []})
    shape = np.exp(-best * TIMES)
    assert fit.parameters == pytest.approx(
        {K: best, START: MEASURED @ shape / (shape @ shape)}, rel=2e-3
    )
    assert bounds[0] <= min(tried) and max(tried) <= (best if best < 0.8 else bounds[1])
    assert warning in " ".join(fit.warnings) if warning else not fit.warnings


@pytest.mark.cli
def test_a_study_states_bounds_as_an_optimisation_does(tmp_path):
    write_case(VESSEL, tmp_path)
    np.savetxt(tmp_path / "data.csv", np.column_stack([TIMES, MEASURED]), delimiter=",")
    study, experiment = (
        tmp_path / "study.toml",
        '[[experiment]]\ncase = "case.toml"\ndata = "data.csv"',
    )
    study.write_text(f"[vary]\nmodel.decay = [0.01, 0.5]\n{experiment}")
    assert attempt("fit", study, "--vary", START, "--out", tmp_path / "out").status == 0
    fitted = json.loads((tmp_path / "out" / "fit.json").read_text())["parameters"]
    assert fitted.keys() == {K, START} and fitted[K]["value"] == pytest.approx(0.5, rel=1e-3)
    study.write_text(f"[vary]\nmodel.decay = [0.5, 0.01]\n{experiment}")
    assert "in the wrong order" in attempt("fit", study, "--out", tmp_path / "out").err
