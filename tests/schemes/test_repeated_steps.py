"""A run that repeats another's steps differs smoothly from it."""

import math
from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from transfer import dispersed, pulse, rig

import transport_fem as tf
from transport_fem.simulation.run import Run
from transport_fem.simulation.step_sequence import StepSequence

pytestmark = pytest.mark.verification

TIMES = np.linspace(0.0, 8.0, 161)
INCREMENTS = 10.0 ** -np.arange(3, 8)


def solved(problem, sequence=None):
    """The outlet at `TIMES`, and the stepper."""
    run = Run(problem, MPI.COMM_WORLD)
    run.stepper.repeat(sequence or StepSequence())
    while not run.finished:
        run.step(math.inf)
    return run.curves.trace()(TIMES)[:, 0, 0], run.stepper


def column(capacity=4.0, load=0.5, scheme="conservative", step=None):
    isotherm = tf.Langmuir(capacity, 2.0)
    model = tf.Sorption(porosity=0.5, velocity=1.0, dispersion=5e-3, isotherm=isotherm)
    ends = {"left": tf.Inflow(steps=[[0.0, 1.0], [load, 0.0]]), "right": tf.Outflow()}
    time = tf.Time(8.0, scheme, step, None if step else 3e-3)
    return tf.Problem(model, tf.interval(1.0, 60), ends, time)


def loaded_until(level):
    phases = [tf.Phase("load", 20.0, 1.0, 1.0, until=f"C > {level!r}"), tf.Phase("wash", 8.0)]
    return rig(phases, tolerance=1e-3)


def quotients(problem_at, value):
    """The outlet's forward difference quotient for each of the `INCREMENTS`."""
    base, stepper = solved(problem_at(value))
    moved = [solved(problem_at(value + h), stepper.sequence())[0] for h in INCREMENTS.tolist()]
    return (moved - base) / INCREMENTS[:, None]


@pytest.mark.long_after(1)
@pytest.mark.parametrize(
    "problem",
    [column(), column(scheme="backward-euler"), column(step=0.05), loaded_until(0.1)],
    ids=["default", "step doubling", "fixed", "until"],
)
def test_repeating_its_own_steps_gives_a_runs_curve(problem):
    base, first = solved(problem)
    again, second = solved(problem, first.sequence())
    assert again == pytest.approx(base, abs=1e-9)
    assert second.steps == first.steps
    assert first.fixed or second.rejected == 0 < first.rejected


@pytest.mark.long_after(2)
@pytest.mark.parametrize(
    ("problem_at", "value"),
    [(column, 4.0), (lambda load: column(load=load), 0.5), (loaded_until, 0.1)],
    ids=["capacity", "duration", "until"],
)
def test_difference_quotients_converge_at_first_order(problem_at, value):
    slopes = quotients(problem_at, value)
    changes = abs(np.diff(slopes, axis=0)).max(axis=1) / abs(slopes[-1]).max()
    # An event is located to about ten digits.
    noise = (1e-10 if problem_at is loaded_until else 1e-12) / INCREMENTS[1:]
    assert (changes < 100 * INCREMENTS[:-1] + noise).all()


def test_the_quotient_for_a_phases_duration_is_the_exact_derivative():
    def loaded_for(duration):
        return rig([tf.Phase("load", duration, 1.0, 1.0), tf.Phase("wash", 8.0)], tolerance=1e-5)

    later, earlier = (pulse(TIMES, 0.5 + h, dispersed()) for h in (1e-3, -1e-3))
    exact = (later - earlier) / 2e-3
    assert quotients(loaded_for, 0.5)[-1] == pytest.approx(exact, abs=5e-3 * exact.max())


@pytest.mark.parametrize("other", [column(load=3.0), column(capacity=0.5)], ids=["stops", "errors"])
def test_error_control_takes_over_where_the_steps_do_not_suit(other):
    truth, _ = solved(replace(other, time=tf.Time(8.0, tolerance=1e-6)))
    outlet, _ = solved(other, solved(column())[1].sequence())
    assert outlet == pytest.approx(truth, abs=0.02 * truth.max())
