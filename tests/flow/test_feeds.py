"""No feature of a feed is stepped over, and a smooth table costs no more for its rows."""

from dataclasses import replace
from math import erfc, pi, sqrt

import numpy as np
import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st
from support import python

import transport_fem as tf
from transport_fem.base.formula import parse
from transport_fem.base.formula.switches import switches
from transport_fem.fem.timing.features import FormulaFeaturesInTime
from transport_fem.fem.timing.smooth_table import SmoothedBoundaryTable

pytestmark = pytest.mark.verification

BED = tf.Sorption(porosity=0.5, velocity=1.0, dispersion=0.05)


def fed(inlet, end, model=BED, **options):
    ends = {"left": inlet, "right": tf.Outflow()}
    options.setdefault("output", tf.Output(estimate=False))
    return tf.solve(model, tf.interval(1.0, 12), ends, end=end, **options)


def tabled(t, values, kind=tf.Inflow):
    return kind(table=np.column_stack([t, values]).tolist())


@pytest.mark.long_after(1)
@pytest.mark.parametrize(
    ("feed", "mass", "accuracy"),
    [
        ("where(cos(2*pi*(t - 7.1)/40) > cos(pi*0.002), 3, 0)", 4 * 0.08 * 3, 1e-9),
        ("where(mod(t - 1, 50) < 0.02, 1, 0)", 3 * 0.02, 1e-9),
        ("floor(t/60)", 60 + 2 * 30, 1e-9),
        ("2*exp(-((t - 75)/0.003)^2)", 2 * 0.003 * sqrt(pi), 1e-4),
        ("1e-9*exp(-((t - 41.37)/0.01)^2)", 1e-9 * 0.01 * sqrt(pi), 1e-4),
        ("max(0, 1 - abs(t - 7.77)/0.01)", 0.01, 1e-4),
    ],
)
def test_all_of_a_formula_flows_in(feed, mass, accuracy):
    result = fed(tf.Inflow(feed), 150.0)
    assert result.budgets["C"].inflow == pytest.approx(mass, rel=accuracy)
    assert result.budgets["C"].outflow + result.budgets["C"].final == pytest.approx(mass, rel=1e-4)
    assert result.min == 0 and all("samples miss a peak" in one for one in result.warnings)


def test_a_trace_pulse_is_as_accurate_as_a_strong_one():
    strong, trace = (
        fed(tf.Inflow(f"where(mod(t - 1.01, 50) < 0.02, {size}, 0)"), 3.0) for size in (1, 1e-9)
    )
    np.testing.assert_allclose(1e9 * trace.outlet, strong.outlet, atol=1e-9)


def test_a_brief_source_that_moves_is_not_missed():
    model = replace(BED, source="exp(-((t - 61.3 - x/100)/0.01)^2)")
    source = fed(tf.Inflow(0.0), 150.0, model).budgets["C"].source
    assert source == pytest.approx(0.01 * sqrt(pi), rel=1e-4)


@pytest.mark.mpi
@pytest.mark.long
def test_two_ranks_follow_the_same_features():
    python(__file__, ranks=2)


def on_two_ranks():
    t = np.linspace(0, 5, 2000)
    assert fed(tabled(t, t**4), 5.0).budgets["C"].inflow == pytest.approx(np.trapezoid(t**4, t))
    inflow = fed(tf.Inflow("exp(-((t - 61.3 - x)/0.01)^2)"), 150.0).budgets["C"].inflow
    assert inflow == pytest.approx(0.01 * sqrt(pi), rel=1e-4)


@pytest.mark.unit
@seed(3)
@settings(max_examples=25, deadline=None, database=None)
@given(st.floats(0.01, 0.99), st.floats(-7, -2), st.floats(-6, 6), st.integers(0, 3))
def test_steps_end_within_any_pulse(place, width, decades, shape):
    end = 10**decades
    at, width = place * end, end * 10**width
    x = f"((t - {at!r})/{width!r})"
    pulse = [
        f"exp(-{x}^2)",
        f"1/(1 + {x}*{x})",
        f"max(0, 1 - abs({x}))",
        f"tanh({x} + 1) - tanh({x})",
    ]
    stops = FormulaFeaturesInTime(parse(f"t/{end!r} + {pulse[shape]}"), ((),), end, 1e-4).stops
    assert np.count_nonzero(abs(np.array(stops) - at) < 2 * width) >= 3


@pytest.mark.unit
@pytest.mark.parametrize(
    ("text", "times"),
    [
        ("t < 2.1", [2.1]),
        ("1 < t < 2 + x", [1]),
        ("t^2 > 2", [sqrt(2)]),
        ("abs(t - 3) < 1e-6", [3 - 1e-6, 3 + 1e-6]),
        ("floor(sqrt(t))", [1, 4, 9]),
        ("sin(t) > 0", [pi, 2 * pi, 3 * pi]),
        ("log(t - 5) > 0", [6]),
        ("t > 0", []),
    ],
)
def test_switches_are_found_to_rounding(text, times):
    np.testing.assert_allclose(sorted(switches(parse(text), 10.0)), times, rtol=1e-15)


@pytest.mark.unit
def test_endless_switching_is_refused():
    with pytest.raises(tf.InputError, match="switches more than 200,000 times"):
        switches(parse("mod(t, 1e-9)"), 10.0)


def test_a_smooth_table_takes_no_more_steps_for_its_rows():
    formula = fed(tf.Inflow("sin(1.3*t)^2"), 4.0)
    for rows, digits in [(100, 17), (220, 17), (1000, 17), (20_000, 17), (20_000, 4)]:
        t = np.linspace(0, 4, rows)
        values = np.round(np.sin(1.3 * t) ** 2, digits)
        result = fed(tabled(t, values), 4.0)
        assert result.steps < 2 * formula.steps
        assert result.budgets["C"].inflow == pytest.approx(np.trapezoid(values, t), rel=1e-8)
        assert abs(result.outlet - formula.outlet).max() < (1e-3 if rows < 1000 else 2e-4)
        assert result.min == 0 and result.max <= 1


@pytest.mark.parametrize("height", [1e-5, 1e-2, 50.0])
def test_a_spike_of_one_row_is_never_missed(height):
    t = np.linspace(0, 4, 10_001)
    values = np.sin(t) ** 2 + height * (np.arange(len(t)) == 3217)
    result = fed(tabled(t, values), 4.0)
    extra = result.budgets["C"].inflow - np.trapezoid(np.sin(t) ** 2, t)
    assert extra == pytest.approx(height * 4e-4, rel=0.05)
    assert result.steps < 100


def test_a_held_value_follows_a_long_table():
    t = np.linspace(0, 4, 5000)
    result = fed(tabled(t, np.sin(t) ** 2, tf.Value), 4.0, output=tf.Output(probes=[0.0]))
    np.testing.assert_allclose(result.probes[:, 0, 0], np.sin(result.t) ** 2, atol=2e-4)
    assert result.steps < 100 and result.mass_error < 1e-12


@pytest.mark.unit
@pytest.mark.long
@seed(4)
@settings(max_examples=30, deadline=None, database=None)
@given(st.integers(0, 10**6))
def test_any_table_keeps_its_shape_and_range(number):
    random = np.random.default_rng(number)
    t = np.sort(random.uniform(-1, 11, random.integers(2, 3000)))
    t[len(t) // 2] = t[len(t) // 2 - 1]
    peak = np.exp(-(((t - random.uniform(0, 10)) / 10 ** random.uniform(-2, 1)) ** 2))
    boundary = tabled(t, np.column_stack([peak, 1e-6 * (t > 4) * np.cos(t) ** 2]))
    table, times = SmoothedBoundaryTable(boundary, 10.0, 1e-4), random.uniform(0, 10, 500)
    for k, column in enumerate(np.array(boundary.table).T[1:]):
        smooth, exact = (
            np.array([each.tabulated(s, k) for s in times]) for each in (table, boundary)
        )
        assert abs(smooth - exact).max() <= 1.1e-3 * np.ptp(column)
        assert column.min() - 1e-300 <= smooth.min() and smooth.max() <= column.max()


def test_a_fixed_step_warns_of_what_it_passes_over():
    t = np.linspace(0, 4, 401)
    assert fed(tabled(t, np.sin(t) ** 2), 4.0, step=0.2).warnings == []
    (warning,) = fed(tabled(t, t == t[123]), 4.0, step=0.2).warnings
    assert "passes over a feature of boundary.left.table near t = 1.23" in warning
    warning = fed(tf.Inflow("2*exp(-((t - 1.23)/0.003)^2)"), 4.0, step=0.2).warnings[0]
    assert "passes over a feature of boundary.left.value near t = 1.2" in warning


if __name__ == "__main__":
    on_two_ranks()


@pytest.mark.long_after(1)
@pytest.mark.parametrize(
    ("inlet", "mass"),
    [
        (tf.Inflow("exp(-1/t)/t^1.5"), sqrt(pi) * erfc(0.5)),
        (tf.Inflow("1/sqrt(t)"), 4.0),
        (tf.Flux("1/sqrt(t)"), 4.0),
    ],
)
def test_a_feed_that_has_no_value_at_the_start_brings_in_its_integral(inlet, mass):
    assert fed(inlet, 4.0).budgets["C"].inflow == pytest.approx(mass, rel=1e-3)


@pytest.mark.parametrize(
    ("inlet", "source", "scheme", "key"),
    [
        (tf.Value("1/sqrt(t)"), 0, "conservative", "boundary.left.value"),
        (tf.Inflow("1/sqrt(t)"), 0, "trapezoid", "boundary.left.value"),
        (tf.Inflow(0), "1/sqrt(t)", "trapezoid", "model.source"),
    ],
)
def test_a_pole_at_the_start_is_refused_where_it_would_be_read(inlet, source, scheme, key):
    with pytest.raises(tf.InputError, match=f"{key} grows without bound"):
        fed(inlet, 1.0, replace(BED, source=source), scheme=scheme, step=0.1)


def test_rounded_times_cost_no_step_a_row():
    t = np.arange(1801) / 600
    result = fed(tabled(t.round(3), np.sin(t) ** 2), 3.0)
    assert result.steps < 150
    assert result.budgets["C"].inflow == pytest.approx(1.5 - np.sin(6) / 4, rel=1e-5)


def test_rows_of_steps_that_change_nothing_cost_nothing():
    log = fed(tf.Inflow(steps=[[k / 100, float(k >= 50)] for k in range(200)]), 2.0)
    plain = fed(tf.Inflow(steps=[[0.5, 1.0]]), 2.0)
    assert log.steps == plain.steps
    assert log.budgets["C"].inflow == pytest.approx(1.5, rel=1e-12)
