"""What the flow brings in: its rate over time, and the mean of the feed that it carries."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from itertools import pairwise
from typing import Any

import numpy as np
import ufl

from transport_fem.base.arrays import Array
from transport_fem.base.checks import listed, of_species
from transport_fem.base.formula import parse
from transport_fem.base.parallel import total
from transport_fem.discretisation.discrete import Discrete
from transport_fem.discretisation.instant import inside
from transport_fem.models.values import formulas, is_ufl
from transport_fem.solvers.assembly import Vector

# A varying flow rate is integrated over this many steps at a time, and from stop to stop.
_STEPS = 8
_TOLERANCE = 1e-9
_FEED_SAMPLES = 129


class FlowRate:
    """The total inflow of fluid, as its mean over the run so far. Every call is collective."""

    def __init__(self, discrete: Discrete) -> None:
        self._survey, self._problem, self._comm = discrete.survey, discrete.problem, discrete.comm
        self._unsteady = self._problem.unsteady_operator and self._problem.model.kind != "diffusion"
        self._stops = sorted({*discrete.timeline.jumps, *discrete.timeline.stops})
        self._t = self._volume = 0.0
        self._least, self._most, self._steps = np.inf, -np.inf, 0

    @property
    def varies(self) -> bool:
        """Whether it has changed up to the time of the last `mean`."""
        return bool(self._most - self._least > _TOLERANCE * abs(self._most))

    def mean(self, t: float) -> float:
        """The mean from 0 to `t`."""
        if not self._unsteady:
            return self._survey.flow_rate
        self._advance(t)
        return self._volume / t if t else self._rate(inside(0.0, self._problem.time.end, 0.0))

    def add_step(self, t: float) -> None:
        """Take note of a step that ends at `t`."""
        self._steps += 1
        if self._steps % _STEPS == 0:
            self._advance(t)

    def state(self, t: float) -> list[float]:
        """What a checkpoint at `t` keeps."""
        self._advance(t)
        return [self._t, self._volume, self._least, self._most]

    def restore(self, state: Array) -> None:
        """Go on from a `state`. Without one, the past is integrated again."""
        self._t, self._volume, self._least, self._most = state.tolist()

    def _advance(self, t: float) -> None:
        if not self._unsteady or t <= self._t:
            return
        from scipy.integrate import quad

        stops = self._stops[bisect_right(self._stops, self._t) : bisect_left(self._stops, t)]
        for t0, t1 in pairwise([self._t, *stops, t]):
            enough = _TOLERANCE * self._survey.flow_rate * (t1 - t0)
            found = quad(self._rate, t0, t1, (), True, enough, _TOLERANCE, limit=2000)
            self._volume += found[0]
        self._t = t

    def _rate(self, t: float) -> float:
        rate = float(total(self._comm, sum(self._survey.entering(t).values())))
        self._least, self._most = min(self._least, rate), max(self._most, rate)
        return rate


def feed_range(discrete: Discrete) -> tuple[Array, Array]:
    """The least and the greatest, over the run's times, of each species' flow-weighted mean feed.

    If no fluid enters, it is the range of the boundary values.
    """
    problem, survey = discrete.problem, discrete.survey
    inlets = {name: b for name, b in problem.prescribed.items() if name in survey.inlets}
    kinds = [boundary.kind for boundary in problem.prescribed.values()]
    if not inlets or (kinds in (["inflow"], ["value"]) and _is_even(*inlets.values())):
        return discrete.ranges.feed
    loads = {name: _loads(discrete, name) for name in inlets}
    # A long table has many times, and a steady flow need not be assembled at each.
    rows, steady = [], None if problem.unsteady_operator else survey.entering(0.0)
    for t in _feed_times(discrete):
        flows = steady or survey.entering(t)
        brought: Any = sum(load(t, flows[name]) for name, load in loads.items())
        rows.append([sum(flows[name] for name in inlets), *brought])
    flow, *loaded = total(discrete.comm, np.array(rows)).T
    flowing = flow > _TOLERANCE * flow.max()
    means = np.array(loaded)[:, flowing] / flow[flowing]
    return means.min(axis=1, initial=np.inf), means.max(axis=1, initial=-np.inf)


def _is_even(boundary: Any) -> bool:
    """Whether the data are the same all over a boundary."""
    in_space = any(formula.variables - {"t"} for formula in formulas(boundary.value))
    return not (in_space or any(map(is_ufl, listed(boundary.value))))


def _loads(discrete: Discrete, name: str) -> Any:
    """A function of the time and of this rank's flow through a boundary: what that brings in."""
    boundary, species = discrete.problem.prescribed[name], range(discrete.species)

    def even(t: float, k: int) -> float:
        value = of_species(boundary.value, k)
        if boundary.rows:
            return boundary.tabulated(t, k)
        return parse(value)(t=np.float64(t)) if isinstance(value, str) else value

    if boundary.kind != "flux" and _is_even(boundary):
        return lambda t, flow: np.array([flow * even(t, k) for k in species])
    instant, space = discrete.instant(), discrete.layout.cell_space
    at = discrete.terms(instant)
    weight = 1 if boundary.kind == "flux" else ufl.max_value(-ufl.dot(at.u, at.n), 0)
    test, ds = weight * ufl.TestFunction(space), discrete.boundary_measure(name)
    vectors = [Vector(discrete.datum(name, instant, k) * test * ds, space) for k in species]

    def uneven(t: float, _: float) -> Array:
        instant.set(t)
        return np.array([vector().sum() for vector in vectors])

    return uneven


def _feed_times(discrete: Discrete) -> list[float]:
    """Times that show the extremes: even ones, peaks, and both sides of each jump and row."""
    problem, end = discrete.problem, discrete.problem.time.end
    if not problem.unsteady_data:
        return [0.0]
    rows = [row[0] for boundary in problem.prescribed.values() for row in boundary.rows]
    stops = sorted({0.0, end, *(t for t in [*discrete.timeline.jumps, *rows] if 0 < t < end)})
    times = [inside(t0, t1, at) for t0, t1 in pairwise(stops) for at in (0.0, 0.5, 1.0)]
    if problem.unsteady_formulas:
        times += [*np.linspace(0, end, _FEED_SAMPLES)[1:-1], *discrete.timeline.extremes()]
    return times
