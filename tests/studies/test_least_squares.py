"""Fits against the closed forms of linear regression, and against known parameters."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import erfc

from transport_fem.base.checks import finite, fraction, non_negative, positive
from transport_fem.base.errors import InputError, SolverError
from transport_fem.studies.fitting import least_squares
from transport_fem.studies.fitting.least_squares import fit_parameters

x = np.linspace(0.1, 4, 30)
scatter = np.random.default_rng(1).normal(0, 0.01, x.size)
decay = 2 * np.exp(-0.7 * x)
POSITIVE = {"a": positive, "k": non_negative}


def exponential(values):
    return values["a"] * np.exp(-values["k"] * x)


def test_straight_line_matches_linear_regression():
    y = 3 - 2 * x + scatter
    fit = fit_parameters(lambda v: v["a"] + v["b"] * x, x, y, {"a": 0, "b": 0}, {"a": finite})
    line = stats.linregress(x, y)
    assert fit.parameters == pytest.approx({"a": line.intercept, "b": line.slope}, rel=1e-8)
    assert fit.standard_errors == pytest.approx({"a": line.intercept_stderr, "b": line.stderr})
    assert fit.correlations["a"]["b"] == pytest.approx(-x.mean() / np.sqrt(np.mean(x**2)))
    assert fit.rmse == pytest.approx(np.std(y - line.slope * x))
    assert not fit.warnings


@settings(derandomize=True, deadline=None, database=None, max_examples=40)
@given(
    amount=st.integers(-12, 12),
    rate=st.integers(-12, 12),
    guess=st.sampled_from([0.0, 1e-9, 0.1, 3.0]),
    limits=st.sampled_from([finite, non_negative]),
)
def test_units_do_not_matter(amount, rate, guess, limits):
    a, k = 10.0**amount, 10.0**rate
    fit = fit_parameters(
        lambda v: v["a"] * np.exp(-v["k"] * x / k),
        x,
        a * decay,
        {"a": a, "k": guess * k},
        {"a": positive, "k": limits},
    )
    assert fit.parameters == pytest.approx({"a": 2 * a, "k": 0.7 * k}, rel=1e-7, abs=0)
    assert not fit.warnings


def test_a_noisy_model_takes_few_trials_and_the_same_ones_each_time():
    t = np.linspace(6, 16, 35)
    runs = [[], []]

    def front(v, D):
        return erfc((11 - v * t) / np.sqrt(4 * D * t)) / 2

    for run in runs:

        def predict(values, base=None, run=run):
            run.append(values)
            jitter = np.sin(1e7 * sum((base or values).values()) + t**2)
            return front(**values) * (1 + 1e-4 * jitter)

        def near(base, points, predict=predict):
            return [predict(point, base) for point in points]

        start, ranges = {"v": 1.27, "D": 0.043}, {"v": finite, "D": non_negative}
        data = front(0.98, 0.06)
        fit = fit_parameters(predict, t, data, start, ranges, noise=1e-4, predict_near=near)
    assert fit.parameters == pytest.approx({"v": 0.98, "D": 0.06}, rel=2e-3)
    assert runs[0] == runs[1]
    assert fit.trials == len(runs[0]) < 45


@pytest.mark.parametrize("failure", [SolverError("diverged"), InputError("unstable"), None])
@pytest.mark.parametrize("seed", range(3))
def test_failed_trials_are_survived(failure, seed):
    """One trial in five fails, by chance: a fixed period may fall on every step of the descent."""
    failed, random = [], np.random.default_rng(seed)

    def predict(values):
        failed.append(bool(failed) and random.random() < 0.2)
        if failed[-1]:
            if failure:
                raise failure
            return x * np.nan
        return exponential(values)

    fit = fit_parameters(predict, x, decay, {"a": 1, "k": 2}, POSITIVE)
    assert fit.parameters == pytest.approx({"a": 2, "k": 0.7})
    assert fit.failed_trials == sum(failed) > 0


def test_a_failure_at_the_start_is_reported():
    with pytest.raises(SolverError, match="cannot start from a = 1"):
        fit_parameters(lambda v: x * np.nan, x, decay, {"a": 1}, POSITIVE)
    with pytest.raises(InputError, match="a = -1 is out of range"):
        fit_parameters(exponential, x, decay, {"a": -1, "k": 1}, POSITIVE)
    with pytest.raises(InputError, match="shape"):
        fit_parameters(lambda v: x[1:], x, decay, {"a": 1}, POSITIVE)


def test_a_fit_that_stops_short_raises(monkeypatch):
    def walled(values):
        return exponential(values) if values["k"] > 1.5 else x * np.nan

    with pytest.raises(SolverError, match=r"did not converge.*failed"):
        fit_parameters(walled, x, decay, {"a": 1, "k": 2}, POSITIVE)
    monkeypatch.setattr(least_squares, "MAX_STEPS", 2)
    with pytest.raises(SolverError, match="did not converge"):
        fit_parameters(exponential, x, decay, {"a": 100, "k": 9}, POSITIVE)


@pytest.mark.parametrize("noise", [0, 1e-4])
@pytest.mark.parametrize(
    ("limits", "slope", "bound"), [(fraction, 2, 1), (non_negative, -1, 0), (positive, -1, 0)]
)
def test_a_parameter_stays_in_its_range(limits, slope, bound, noise):
    def predict(values):
        return limits("b", values["b"]) * x + values["a"]

    start = {"a": 1, "b": 0.5}
    fit = fit_parameters(predict, x, 9 + slope * x, start, {"b": limits}, noise=noise)
    assert fit.parameters["b"] == pytest.approx(bound, abs=1e-3)
    assert (fit.failed_trials, fit.standard_errors["b"]) == (0, None)
    assert f"b is at its bound of {bound}" in fit.warnings[0]


@pytest.mark.parametrize("noise", [0, 1e-4])
def test_parameters_that_the_data_do_not_determine(noise):
    fit = fit_parameters(
        lambda v: v["a"] * v["b"] * np.exp(-v["k"] * x),
        x,
        decay + scatter,
        {"a": 1, "b": 5, "k": 1, "idle": 3},
        POSITIVE,
        noise=noise,
    )
    assert "idle has no effect" in fit.warnings[0]
    assert "cannot tell a and b apart" in fit.warnings[1]
    errors = json.loads(json.dumps(fit.summary(), allow_nan=False))["parameters"]
    assert [name for name in errors if errors[name]["standard_error"]] == ["k"]
    plain = fit_parameters(exponential, x, decay + scatter, {"a": 1, "k": 1}, POSITIVE)
    assert fit.standard_errors["k"] == pytest.approx(plain.standard_errors["k"], rel=0.01)


@pytest.mark.parametrize("points", [1, 2])
def test_too_few_points(points):
    fit = fit_parameters(
        lambda v: exponential(v)[:points], x[:points], decay[:points], {"a": 1, "k": 1}, POSITIVE
    )
    assert "Too few points" in fit.warnings[0]
    assert fit.standard_errors == {"a": None, "k": None}


def test_several_species_and_their_plot(tmp_path):
    def predict(values):
        return np.column_stack([exponential(values), values["k"] * x])

    fit = fit_parameters(predict, x, predict({"a": 2, "k": 0.7}), {"a": 1, "k": 1}, POSITIVE)
    assert fit.parameters == pytest.approx({"a": 2, "k": 0.7})
    fit.plot(tmp_path / "fit.svg", names=[r"$\bad{$", "_B"], labels=("$^$", "C"))
    picture = (tmp_path / "fit.svg").read_text()
    assert r"$\bad{$ measured" in picture
    assert "_B fitted" in picture
