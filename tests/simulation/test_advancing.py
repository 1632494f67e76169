"""Advancing a prepared model from any state, and joining columns by their streams."""

import sys
from dataclasses import replace
from itertools import pairwise

from mpi4py import MPI

import numpy as np
import pytest
from scipy.stats import invgauss
from support import python

import transport_fem as tf
from transport_fem.process.stream import Stream

pytestmark = pytest.mark.verification

BED = tf.Sorption(
    porosity=0.5,
    solid_density=1.0,
    dispersion=5e-4,
    isotherm=tf.Langmuir(capacity=2.0, affinity=1.0),
)
PHASES = [
    tf.Phase(name="load", duration=0.4, flow_rate=1.0, feed=1.0),
    tf.Phase(name="wash", duration=3.6, feed=0.0),
]
TUBING = {
    "upstream": [tf.Mixer(volume=0.05), tf.Tube(volume=0.03)],
    "downstream": [tf.Tube(volume=0.04), tf.Mixer(volume=0.02)],
}


def column(length=1.0, model=BED, phases=PHASES, per_length=60, **tables):
    """A column whose cross-section is 1."""
    return tf.Problem(
        model,
        tf.interval(cells=round(per_length * length)),
        column=tf.Column(length=length, diameter=2 / np.sqrt(np.pi)),
        phases=phases,
        **{
            "time": tf.Time(tolerance=1e-5),
            "space": tf.Space(degree=4),
            "output": tf.Output(estimate=False, samples=401),
        }
        | tables,
    )


def joined(first, second, times):
    """The results of two columns in a row, which are advanced in turn from one time to the next."""
    first, second = tf.prepare(first), tf.prepare(second)
    upper, lower = first.initial_state(), second.initial_state()
    for t in times:
        upper, between = first.advance(upper, until=t)
        lower, _ = second.advance(lower, between)
    return first.result_at(upper), second.result_at(lower)


def assert_joined_columns_are_one(half, whole):
    first, second = joined(half, half, np.linspace(0, 4, 9)[1:])
    one = tf.run(whole)
    assert second.complete and one.outlet.max() > 0.1
    # The joint passes nothing back by dispersion, which matters as 1 / Pe.
    assert second.outlet == pytest.approx(one.outlet, abs=3e-3 * one.outlet.max())
    assert second.budgets["C"].inflow == pytest.approx(first.budgets["C"].outflow, rel=1e-12)
    assert max(first.mass_error, second.mass_error) < 1e-10


def test_two_columns_in_a_row_are_one_of_twice_the_length():
    assert_joined_columns_are_one(column(), column(2.0))


def test_a_joined_column_has_the_exact_curve_whatever_its_phases_would_feed():
    model = replace(BED, isotherm=None, dispersion=2e-3)
    steady = [tf.Phase(duration=4.0, flow_rate=1.0, feed=1.0)]
    idle = [tf.Phase(duration=4.0, flow_rate=0.3, feed=0.0)]
    _, second = joined(column(1, model, steady), column(1, model, idle), [0.3, 0.9, 1.1, 4.0])
    times = second.t[1:200:5]
    # The times of passage have the mean 1 and the variance 2 / Pe, with Pe = 1000.
    exact = invgauss.cdf(times, 1 / 500, scale=500)
    assert second.outlet[1:200:5, 0] == pytest.approx(exact, abs=1e-3)
    assert second.flow_rate == pytest.approx(1.0) and not second.summary()["flow_rate_varies"]
    assert second.breakthrough_time(0.5) == pytest.approx(1.0, rel=1e-2)


@pytest.mark.long
def test_an_inflow_in_pieces_is_the_same_as_phases_through_tubing():
    rows = [(0.0, 0.4, 1.0, 1.0), (0.4, 0.7, 0.0, 0.0), (0.7, 1.5, 2.0, 0.2), (1.5, 4.0, 0.5, 0.0)]
    phases = [tf.Phase(duration=t1 - t0, flow_rate=q, feed=C) for t0, t1, q, C in rows]
    expected = tf.run(column(phases=phases, **TUBING))
    model = tf.prepare(column(**TUBING))
    state, left = model.initial_state(), 0.0
    for row in rows:
        state, outflow = model.advance(state, Stream.steady(*row))
        assert (outflow.start, outflow.end) == row[:2]
        assert outflow.volume(outflow.end) == pytest.approx((row[1] - row[0]) * row[2])
        left += outflow.mass(outflow.end)[0]
    result = model.result_at(state)
    assert result.outlet == pytest.approx(expected.outlet, abs=3e-4)
    assert result.budgets["C"].inflow == pytest.approx(0.4 + 0.8 * 2 * 0.2, rel=1e-12)
    assert result.budgets["C"].outflow == pytest.approx(left, rel=1e-10)
    assert result.mass_error < 1e-10


KINDS = {
    "tubing": column(**TUBING),
    "until": column(phases=[replace(PHASES[0], duration=3.0, until="C > 0.1"), PHASES[1]]),
    "kinetics": column(model=replace(BED, kinetics=tf.Kinetics(rate=30.0))),
    "trapezoid": column(time=tf.Time(scheme="trapezoid", step=0.01), space=tf.Space()),
}


@pytest.mark.long
@pytest.mark.parametrize("problem", KINDS.values(), ids=KINDS)
def test_a_new_model_goes_on_from_any_state_as_the_run_would_have(problem):
    expected = tf.run(problem)
    state = tf.prepare(problem).initial_state()
    for t in (0.13, 0.4, 1.07, 2.5, None):
        state, _ = tf.prepare(problem).advance(state, until=t)
    result = tf.prepare(problem).result_at(state)
    assert result.complete and result.t == pytest.approx(expected.t, rel=1e-4)
    assert result.outlet == pytest.approx(expected.outlet, abs=3e-4)
    assert result.mass_error < max(2 * expected.mass_error, 1e-10)
    assert result.budgets["C"].inflow == pytest.approx(expected.budgets["C"].inflow, rel=1e-4)


@pytest.mark.long
def test_a_state_stays_as_it_is_and_serves_again():
    model = tf.prepare(column(**TUBING))
    state, _ = model.advance(model.initial_state(), until=0.3)
    before = state.nodes.rows()
    first, _ = model.advance(state, Stream.steady(0.3, 2.0, 1.5, 0.5))
    model.advance(state)
    second, _ = model.advance(state, Stream.steady(0.3, 2.0, 1.5, 0.5))
    assert (state.nodes.rows() == before).all()
    assert (first.nodes.rows() == second.nodes.rows()).all()


@pytest.mark.long
def test_a_restarted_state_begins_a_second_cycle_with_all_that_the_first_has_left():
    cycle = [PHASES[0], replace(PHASES[1], duration=0.8)]
    expected = tf.run(column(phases=[replace(one, name=None) for one in cycle] * 2, **TUBING))
    model = tf.prepare(
        column(phases=cycle, output=tf.Output(estimate=False, samples=201), **TUBING)
    )
    after_one, _ = model.advance(model.initial_state())
    second = model.result_at(model.advance(after_one.restarted()).state)
    assert second.outlet == pytest.approx(expected.outlet[200:], abs=3e-4)
    left = model.result_at(after_one).budgets["C"].final
    assert left > 0.1 and second.budgets["C"].initial == pytest.approx(left, rel=1e-12)
    assert second.mass_error < 1e-10


def test_a_problem_without_phases_is_advanced_and_gives_its_outflow():
    ends = {"left": tf.Inflow(1.0), "right": tf.Outflow()}
    output = tf.Output(estimate=False)
    problem = tf.Problem(
        replace(BED, velocity=2.0), tf.interval(1.0, 50), ends, tf.Time(2.0), output=output
    )
    model = tf.prepare(problem)
    state, outflow = model.advance(model.initial_state(), until=1.5)
    assert outflow.flow_rate(1.0) == pytest.approx(2.0)
    assert outflow.mass(1.5) == pytest.approx(model.result_at(state).budgets["C"].outflow)
    with pytest.raises(tf.InputError, match=r"Give the problem a \[\[phase\]\]"):
        model.advance(state, Stream.steady(1.5, 2.0, 2.0, 1.0))


@pytest.mark.parametrize(
    ("inflow", "message"),
    [
        (Stream.steady(0.1, 1, 1, 1), "starts at t = 0.1, but the state is at t = 0"),
        (Stream.steady(0, 5, 1, 1), "after time.end = 4"),
        (Stream.steady(0, 1, 1, [1, 2]), "has 2 species"),
        (Stream.steady(0, 1, -1, 1), "flow rates of at least 0"),
        (Stream.steady(0, 1, 1, np.nan), "finite concentrations"),
        (Stream.steady(0, 1, 1, -0.5), "negative for C"),
        ([0, 1, 1, 1], "inflow"),
    ],
)
def test_an_inflow_that_does_not_fit_is_refused(inflow, message):
    model = tf.prepare(column())
    with pytest.raises(tf.InputError, match=message):
        model.advance(model.initial_state(), inflow)


def test_the_state_of_another_model_is_refused():
    model = tf.prepare(column())
    for other, message in [
        (column(2.0), "nodes.concentrations"),
        (column(**TUBING), "other mixers"),
    ]:
        with pytest.raises(tf.InputError, match=message):
            model.advance(tf.prepare(other).initial_state())
    with pytest.raises(tf.InputError, match=r"has reached time\.end"):
        model.advance(model.advance(model.initial_state()).state)


@pytest.mark.long
def test_random_pieces_conserve_mass_and_keep_the_bounds():
    random = np.random.default_rng(3)
    model = tf.prepare(column(space=tf.Space(degree=1), time=tf.Time(tolerance=1e-3), **TUBING))
    for _ in range(4):
        state, fed = model.initial_state(), 0.0
        for t0, t1 in pairwise([0.0, *np.sort(random.uniform(0, 4, 6))]):
            flow_rate, C = random.choice([0.0, 0.3, 1.0, 4.0]), random.choice([0.0, 0.01, 3.0])
            state, _ = model.advance(state, Stream.steady(t0, t1, flow_rate, C))
            fed += (t1 - t0) * flow_rate * C
        result = model.result_at(state)
        assert result.budgets["C"].inflow == pytest.approx(fed) and result.mass_error < 1e-10
        assert result.min >= 0 and result.outlet.min() >= 0 and result.max <= 3.0 * 1.01


@pytest.mark.mpi
@pytest.mark.long
def test_columns_are_joined_on_two_ranks():
    assert python(__file__, ranks=2).stdout == "done\n"


if __name__ == "__main__":
    assert_joined_columns_are_one(column(), column(2.0))
    test_a_new_model_goes_on_from_any_state_as_the_run_would_have(KINDS["tubing"])
    test_the_state_of_another_model_is_refused()
    if MPI.COMM_WORLD.rank == 0:
        sys.stdout.write("done\n")
