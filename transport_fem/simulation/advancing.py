"""Advancing a problem from any State, by its own feed or by an inflow that is given in pieces."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from transport_fem.base.checks import Range, instance
from transport_fem.base.errors import InputError
from transport_fem.base.parallel import collective_errors
from transport_fem.base.threads import single_threaded_blas
from transport_fem.process.stream import Stream
from transport_fem.simulation.run import Run
from transport_fem.simulation.state import State

# Times that differ by less than this fraction are one.
_ROUNDING = 1e-12


class AdvancedState(NamedTuple):
    """Where a run has come, and what has left it on the way."""

    state: State
    outflow: Stream | None
    """What left the last downstream part, or else the mesh, with exactly the mass that the budget
    has lost. None without an outlet, or if the flow is neither steady nor set by phases."""


class StateAdvancer:
    """Keeps the run that made the last state, so that going on from that state costs no set-up.

    `start(streamed)` sets up a run at t = 0. Every call is collective.
    """

    def __init__(self, start: Callable[[bool], Run]) -> None:
        self._start = start
        self._last: tuple[State, Run] | None = None

    def initial_state(self) -> State:
        """The state at t = 0."""
        return self._start(False).state().restarted()

    @single_threaded_blas()
    def advance(self, state: State, inflow: Stream | None, until: float | None) -> AdvancedState:
        """Go on from a state up to `until`, or else to the end of the inflow or of the run."""
        run = self.run_at(state, streamed=inflow is not None)
        stop = math.inf
        if inflow is not None:
            inflow = _checked(inflow, run)
            stop = inflow.end
        if until is not None:
            stop = min(stop, Range(state.t, includes_low=False)("until", until))
        if run.finished:
            raise InputError(f"The run has reached time.end = {state.t:g}. Give a later end.")
        self._last = None
        if inflow is not None:
            run.pump(inflow)
        if run.curves.has_outlet and run.supply():
            run.curves.collect_outflow()
        while not run.finished and run.stepper.t < stop * (1 - _ROUNDING):
            run.step(stop)
        outflow = run.curves.collected_outflow()
        self._last = run.state(), run
        return AdvancedState(self._last[0], outflow)

    def run_at(self, state: State, streamed: bool) -> Run:
        """A run that is in a state, and is `streamed` or follows its phases."""
        instance(State)("state", state)
        if self._last and self._last[0] is state and self._last[1].is_streamed == streamed:
            return self._last[1]
        run = self._start(streamed)
        with collective_errors(run.comm):
            _check_state(state, run)
        run.restore(state)
        return run


def _check_state(state: State, run: Run) -> None:
    expected = run.scheme.state()
    for name, needed, given in zip(expected._fields, expected, state.nodes, strict=True):
        if needed.shape != np.shape(given) and (len(given) or name != "implicit"):
            raise InputError(
                f"The state is from another model: nodes.{name} has the shape {np.shape(given)}, "
                f"and this one needs {needed.shape}. Give both the same species, chemistry, scheme "
                "and resolution."
            )
    ours = run.rig.state(0.0)[0].volumes() if run.rig else [0.0, 0.0]
    if not np.allclose(state.tubing.volumes() if state.tubing else 0.0, ours, rtol=1e-9, atol=0):
        raise InputError(
            "The state is from a model with other mixers and tubes. Give both the same."
        )
    if state.t > run.stepper.end * (1 + _ROUNDING):
        raise InputError(
            f"time.end = {run.stepper.end:g} is before the state at t = {state.t:g}. "
            "Give a later end."
        )


def _checked(inflow: Stream, run: Run) -> Stream:
    """An inflow that a run can take, starting exactly at its time."""
    instance(Stream)("inflow", inflow)
    t, end, species = run.stepper.t, run.stepper.end, run.discrete.specification.species
    if not math.isclose(inflow.start, t, rel_tol=4 * _ROUNDING):
        raise InputError(
            f"The inflow starts at t = {inflow.start:.12g}, but the state is at t = {t:.12g}. "
            "Give a stream that starts there."
        )
    if inflow.end > end * (1 + _ROUNDING):
        raise InputError(
            f"The inflow lasts until t = {inflow.end:g}, which is after time.end = {end:g}. "
            "Give a later end."
        )
    if inflow.values.shape[-1] != len(species):
        raise InputError(
            f"The inflow has {inflow.values.shape[-1]} species, but the model has "
            f"{', '.join(species)}. Give a concentration for each."
        )
    edges = np.append(t, inflow.edges[1:])
    numbers = np.concatenate([edges, inflow.flows.ravel(), inflow.values.ravel()])
    if not (np.isfinite(numbers).all() and (np.diff(edges) > 0).all() and inflow.flows.min() >= 0):
        raise InputError(
            "The inflow needs rising times, finite concentrations and flow rates of at least 0."
        )
    # The outflow of a column may undershoot a little, which the inlet evens out.
    size = np.maximum(run.discrete.ranges.magnitude, inflow.values.max(axis=(0, 1)))
    for k in np.flatnonzero(inflow.values.min(axis=(0, 1)) < -0.1 * size):
        raise InputError(f"The inflow is negative for {species[k]}. Give at least 0.")
    return Stream(edges, inflow.flows, inflow.values)
