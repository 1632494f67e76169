"""The evaluator's trials and differences, against the exact curves of a linear column."""

import numpy as np
import pytest
from transfer import CV, PECLET, POROSITY, dispersed, pulse, rig

import transport_fem as tf
from transport_fem.studies.evaluator import Evaluator, ParametrisedProblem

pytestmark = pytest.mark.verification

COEFFICIENT, LOAD = "model.isotherm.coefficient", "phase.load.duration"
BASE = {COEFFICIENT: 2.0, LOAD: 0.3}
T = np.linspace(0.5, 3.0, 60)


def column(tolerance=1e-5):
    return rig([tf.Phase("load", 0.3, 1.0, 1.0), tf.Phase("wash", 4.0)], 10, tolerance)


def exact(values):
    held = CV * (POROSITY + (1 - POROSITY) * values[COEFFICIENT])
    return pulse(T, values[LOAD], dispersed(held, PECLET))


def outlet(trial):
    return trial[0].trace(T)[:, 0, 0]


@pytest.mark.parametrize("key", BASE)
def test_differences_are_smooth_far_below_the_tolerance(key):
    evaluator = Evaluator([ParametrisedProblem(column(1e-3), list(BASE))], BASE)
    steps = [1e-5, 1e-6, 1e-7]
    trials = evaluator.evaluate([BASE | {key: BASE[key] + step} for step in steps], BASE)
    base = outlet(evaluator.curves(BASE))
    slopes = [(outlet(trial) - base) / step for trial, step in zip(trials, steps, strict=True)]
    truth = (exact(BASE | {key: BASE[key] + 1e-4}) - exact(BASE | {key: BASE[key] - 1e-4})) / 2e-4
    assert np.ptp(slopes, axis=0).max() < 2e-4 * abs(truth).max()
    assert slopes[1] == pytest.approx(truth, abs=0.02 * abs(truth).max())


def test_a_failed_trial_is_an_outcome_and_no_trial_builds_a_result(monkeypatch):
    monkeypatch.setattr(tf.Result, "__init__", None)
    evaluator = Evaluator([ParametrisedProblem(column(), list(BASE), "first: ")], BASE)
    for _ in range(2):
        refused, done = evaluator.evaluate([BASE | {COEFFICIENT: -1.0}, BASE])
    assert isinstance(refused, tf.InputError) and str(refused).startswith("first: model.isotherm")
    assert outlet(done) == pytest.approx(exact(BASE), abs=1e-3)
    assert (evaluator.trials, evaluator.failed_trials) == (2, 1)


def test_a_problem_is_not_run_again_for_a_key_of_another():
    problems = [ParametrisedProblem(column(), [key]) for key in BASE]
    evaluator = Evaluator(problems, BASE)
    ((first, second),) = evaluator.evaluate([BASE | {LOAD: 0.31}], BASE)
    assert first is evaluator.curves(BASE)[0] and second is not evaluator.curves(BASE)[1]


@pytest.mark.unit
def test_an_unforeseen_error_is_no_failed_trial(monkeypatch):
    evaluator = Evaluator([ParametrisedProblem(column(), list(BASE))], BASE)
    monkeypatch.setattr(evaluator.models[0], "trial", None)
    with pytest.raises(TypeError):
        evaluator.evaluate([BASE])
