"""Breakthrough times and flow rates follow the flow."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from usage import attempt, write_case

import transport_fem as tf

pytestmark = pytest.mark.verification

TRACER = tf.Sorption(porosity=0.5, velocity=1.0, dispersion=0.05)
ENDS = {"left": tf.Inflow(1.0), "right": tf.Outflow()}


def feed_taken(result):
    """The feed that the breakthrough times of a bed that starts clean are measured against."""
    return 2 * np.interp(result.breakthrough_time(0.5), result.t, result.outlet[:, 0])


def sheet(ends, velocity=(1.0, 0.0), axisymmetric=False, **more):
    mesh = tf.rectangle([1.0, 0.5], [6, 3], axisymmetric=axisymmetric)
    return tf.solve(replace(TRACER, velocity=velocity), mesh, ENDS | ends, end=2, **more)


@pytest.mark.long_after(1)
@pytest.mark.parametrize("kind", [tf.Inflow, tf.Value])
def test_an_uneven_feed_breaks_through_as_its_mean_does(kind):
    uneven, even = (sheet({"left": kind(value)}) for value in ("0.1 + 3.6*y", 1.0))
    assert uneven.breakthrough_time(0.5) == pytest.approx(even.breakthrough_time(0.5), abs=3e-3)
    assert feed_taken(uneven) == pytest.approx(1)


@pytest.mark.long
def test_the_weights_are_the_flow_around_an_axis():
    """With the weights y (from u) and 2 pi y, the mean of y up to R is 3 R / 4."""
    result = sheet({"left": tf.Inflow("y")}, ["4*y", 0.0], axisymmetric=True)
    assert feed_taken(result) == pytest.approx(0.375)


@pytest.mark.long
@pytest.mark.parametrize(
    ("side", "mean"),
    [
        (tf.Inflow(0.0, flow_rate=0.1), 0.75),
        (tf.Inflow(steps=[[0, 1], [0.31, 5], [0.32, 0]], flow_rate=0.1), 2.0),
    ],
)
def test_several_inlets_of_a_computed_flow(side, mean):
    ends = {"left": tf.Inflow(1.0, flow_rate=0.3), "right": side, "top": tf.Outflow()}
    result = sheet(ends, None, flow=tf.Flow(1.0))
    at_a_tenth = np.interp(result.breakthrough_time(0.1), result.t, result.outlet[:, 0])
    assert (10 * at_a_tenth, result.flow_rate) == pytest.approx((mean, 0.4))


@pytest.mark.long
@pytest.mark.parametrize("other", [1.0, "1 + 0*t"])
def test_the_peak_of_a_long_table_counts_among_several_inlets(other):
    """A quarter of the flow brings up to 5, in a single row, and the rest brings 1."""
    rows = np.column_stack([np.linspace(0, 2, 20_001), np.zeros(20_001)])
    rows[7_777, 1] = 5.0
    ends = {"left": tf.Inflow(other, flow_rate=0.3), "right": tf.Inflow(table=rows, flow_rate=0.1)}
    result = sheet(ends | {"top": tf.Outflow()}, None, flow=tf.Flow(1.0), step=0.1)
    at_a_tenth = np.interp(result.breakthrough_time(0.1), result.t, result.outlet[:, 0])
    assert 10 * at_a_tenth == pytest.approx(2.0)


def test_a_flux_counts_in_the_feed_by_its_area():
    """0.3 over the inlet's length of 0.5, in a flow of 0.5."""
    assert feed_taken(sheet({"left": tf.Flux(0.3)})) == pytest.approx(0.3)


@pytest.mark.parametrize("times", [[], [0.1, 0.2], [0, 2, 1], [0, math.nan], [[0, 1]], "soon"])
def test_bad_sample_times_are_refused(times):
    with pytest.raises(tf.InputError, match="sample_times must start at 0 and rise"):
        tf.Simulation(column(1.0), sample_times=times)


def test_sample_times_may_repeat_as_those_of_measurements_do():
    once, twice = (
        tf.Simulation(column(1.0), sample_times=np.repeat([0, 0.3, 0.6], count)).run()
        for count in (1, 2)
    )
    assert twice.outlet == pytest.approx(np.repeat(once.outlet, 2, axis=0))


def test_a_held_wall_is_no_feed():
    assert feed_taken(sheet({"top": tf.Value(3.0)})) == pytest.approx(1)


def column(velocity, end=1.2, **more):
    model = replace(TRACER, velocity=velocity, initial=1.0)
    return tf.Problem(model, tf.interval(1.0, 20), ENDS, tf.Time(end, step=0.1), **more)


@pytest.mark.cli
@pytest.mark.long
def test_the_report_says_that_the_flow_rate_varies(tmp_path):
    case = write_case(tmp_path / "a.toml", {"time.end": 1.0})
    for velocity, line in [("1+3*t", "2.5 on average; it varies in time\n"), ("2+0*t", "2\n")]:
        shown = attempt("run", case, "--out", tmp_path / "o", "--set", f"model.velocity={velocity}")
        assert f"flow rate      {line}" in shown.out


@pytest.mark.long
@settings(max_examples=5, deadline=None, derandomize=True)
@given(frequency=st.floats(1, 400), start=st.floats(0.01, 1), length=st.floats(1e-4, 0.1))
def test_the_flow_rate_is_the_mean_in_time(frequency, start, length):
    velocity = f"1 + 0.5*sin({frequency}*t) + where({start} < t < {start + length}, 7, 0)"
    result = tf.run(column(velocity))
    volume = 1.2 + 0.5 * (1 - math.cos(1.2 * frequency)) / frequency + 7 * length
    assert result.flow_rate == pytest.approx(volume / 1.2, rel=1e-8)
    assert result.summary()["flow_rate_varies"]


def test_a_short_surge_counts_in_the_flow_rate():
    result = tf.run(column("100*exp(-((t - 0.7123)/1e-4)^2)"))
    assert result.flow_rate == pytest.approx(0.01 * math.sqrt(math.pi) / 1.2, rel=1e-4)
    assert not [warning for warning in result.warnings if "No fluid enters" in warning]


def test_the_mean_is_over_the_run_so_far(tmp_path):
    problem = column("1+3*t", output=tf.Output(checkpoint_every=1))
    simulation = tf.Simulation(problem)
    assert simulation.result().flow_rate == pytest.approx(1)
    simulation.step()
    assert simulation.result().flow_rate == pytest.approx(1.15)
    tf.run(problem, tmp_path)
    longer = replace(problem, time=tf.Time(2.0, step=0.1))
    assert tf.run(longer, tmp_path, resume=True).flow_rate == pytest.approx(4)
    # With no step left to take.
    assert tf.run(longer, tmp_path, resume=True).summary()["flow_rate_varies"]


def test_the_mean_of_a_failed_run():
    problem = column("1+3*t")
    stuck = tf.Solver(petsc={"ksp_type": "richardson", "pc_type": "none", "ksp_max_it": 1})
    model = replace(problem.model, initial=0.0)
    ends = ENDS | {"left": tf.Inflow(steps=[[0.5, 1]])}
    with pytest.raises(tf.SolverError) as failure:
        tf.run(replace(problem, model=model, boundaries=ends, solver=stuck))
    result = failure.value.result
    assert (result.time_reached, result.flow_rate) == pytest.approx((0.5, 1.75))


@pytest.mark.parametrize("later", [0.0, 1.0])
def test_a_pulse_that_passes_between_two_samples_breaks_through(later):
    ends = ENDS | {"left": tf.Inflow(steps=[[0.2, 1.0], [0.5, 0.0], [20.0, later]])}
    few, many = (
        tf.solve(TRACER, tf.interval(1.0, 12), ends, end=40, output=tf.Output(samples=samples))
        for samples in (11, 8001)
    )
    assert few.outlet[:5].max() < 0.01
    assert few.breakthrough_time(0.25) == pytest.approx(many.breakthrough_time(0.25), rel=0.01)
    assert few.breakthrough_time(0.25) < 1


def test_figures_that_are_read_late_are_those_of_their_own_time():
    simulation = tf.Simulation(tf.Problem(TRACER, tf.interval(1.0, 20), ENDS, tf.Time(2.0)))
    while simulation.t < 0.5:
        simulation.step()
    early, late = simulation.result(), simulation.result()
    figures, volume = early.figures, early.volume
    whole = simulation.run()
    assert late.figures == figures != whole.figures and late.figures is late.figures
    assert (late.volume == volume).all() and replace(late, steps=0).figures == figures
