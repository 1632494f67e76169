"""The mean of the feed that the flow carries in, weighted by that flow."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import ufl

from transport_fem.base.arrays import Array, distinct
from transport_fem.base.checks import of_species
from transport_fem.base.formula import parse
from transport_fem.base.parallel import allreduce_sum
from transport_fem.fem.context.form_context import FormContext
from transport_fem.fem.context.model_cache import cached_per_model
from transport_fem.fem.equation import Equation
from transport_fem.fem.solvers.assembly import integral
from transport_fem.fem.solvers.binding import CompiledForm
from transport_fem.fem.solvers.compiler import compiled
from transport_fem.fem.timing.time_level import CachedAssembly, inside
from transport_fem.fem.velocity_diagnostics import inflows
from transport_fem.models.boundaries import Prescribed
from transport_fem.models.values import formulas, holds_ufl
from transport_fem.process.stream import KNOTS, Stream

# Below this fraction of the greatest flow, nothing counts as flowing.
_STILL = 1e-9
_SAMPLES = 129


def feed_range(equation: Equation, entered: Sequence[str]) -> tuple[Array, Array] | None:
    """The least and the greatest, over the run's times, of each species' mean feed. Collective.

    `entered` are the boundaries through which fluid enters. The result is None if the range of the
    boundary values serves: no fluid enters, or all of it bears the same.
    """
    comm = equation.context.comm
    if equation.specification.adds_water:
        # No one feed breaks through.
        return np.full(equation.specification.species_count, np.inf), np.full(
            equation.specification.species_count, -np.inf
        )
    inlets = {name: b for name, b in equation.parameters.prescribed.items() if name in entered}
    kinds = [boundary.kind for boundary in equation.parameters.prescribed.values()]
    if not inlets or (kinds in (["inflow"], ["value"]) and _is_even(*inlets.values())):
        return None
    times, species = _times(equation, inlets.values()), equation.specification.species_count
    entering = list(
        map(inflows(equation), times if equation.specification.unsteady_operator else [0.0])
    )
    flow, brought = np.zeros(len(times)), np.zeros((species, len(times)))
    uneven = _loads(equation.context, tuple(name for name, b in inlets.items() if not _is_even(b)))
    for name, boundary in inlets.items():
        own = allreduce_sum(comm, np.array([rates[name] for rates in entering]))
        flow += own
        if name in uneven:
            brought += _integrals(equation, uneven[name], times)
        else:
            weight = _areas(equation.context)[name] if boundary.kind == "flux" else own
            brought += [weight * even_values(boundary, k, times) for k in range(species)]
    flowing = flow > _STILL * flow.max()
    means = brought[:, flowing] / flow[flowing]
    return means.min(axis=1, initial=np.inf), means.max(axis=1, initial=-np.inf)


def steady_supply(equation: Equation, entered: Sequence[str], flow_rate: float) -> Stream | None:
    """A steady flow and its feed; None if there is no such flow.

    The feed is not a number, unless all the fluid enters through one inflow with even data.
    """
    timeline = equation.timeline
    if (
        equation.specification.unsteady_operator
        or equation.specification.adds_water
        or not flow_rate
    ):
        return None
    inlet = equation.parameters.prescribed.get(entered[0]) if len(entered) == 1 else None
    edges, species = [0.0, *timeline.jumps, timeline.end], equation.specification.species_count
    if not (inlet and inlet.kind == "inflow" and _is_even(inlet)):
        return _stream([], edges, species, flow_rate)
    return _stream([inlet], _cuts(equation), species, flow_rate)


def feed_timing(equation: Equation, entered: Sequence[str]) -> Stream:
    """The sum of the inlets' data at a flow rate of 1, which tells when each species is fed.

    It is not a number, unless all data are even and no water is added inside the mesh.
    """
    inlets = [
        boundary for name, boundary in equation.parameters.prescribed.items() if name in entered
    ]
    known = all(map(_is_even, inlets)) and not equation.specification.adds_water
    return _stream(
        inlets if known else [], _cuts(equation), equation.specification.species_count, 1.0
    )


def _cuts(equation: Equation) -> list[float]:
    """Times between which the data are smooth."""
    timeline, unsteady = equation.timeline, equation.specification.unsteady_formulas
    more = np.linspace(0, timeline.end, _SAMPLES).tolist() if unsteady else []
    return [0.0, *timeline.jumps, timeline.end, *timeline.stops, *more]


def _stream(inlets: list[Prescribed], cuts: list[float], species: int, flow_rate: float) -> Stream:
    edges = distinct(cuts)
    times = edges[:-1, None] + np.outer(np.diff(edges), KNOTS)
    values = np.full((*times.shape, species), np.nan)
    if inlets:
        sums = [sum(even_values(inlet, k, times) for inlet in inlets) for k in range(species)]
        values = np.stack(sums, axis=-1)
    return Stream(edges, np.full((len(values), 2), flow_rate), values)


def _is_even(boundary: Prescribed) -> bool:
    """Whether the data are the same all over a boundary."""
    in_space = any(formula.variables - {"t"} for formula in formulas(boundary.value))
    return not (in_space or holds_ufl(boundary.value))


def even_values(boundary: Prescribed, species: int, times: Array) -> Array:
    """One species' even data, at times that are not those of a jump."""
    if not boundary.rows:
        value = of_species(boundary.value, species)
        return np.zeros_like(times) + (parse(value)(t=times) if isinstance(value, str) else value)
    t, *columns = np.transpose(boundary.rows)
    column = of_species(tuple(columns), species)
    if boundary.table:
        return np.interp(times, t, column)
    return np.append(0.0, column)[np.searchsorted(t, times, side="right")]


@cached_per_model
def _areas(context: FormContext) -> dict[str, float]:
    """The area of each `flux` boundary."""
    one, kinds, measures = context.make.number(1), context.layout.kinds, context.data_measures
    return {n: integral(compiled(one * ds)) for n, ds in measures.items() if kinds[n] == "flux"}


@cached_per_model
def _loads(context: FormContext, names: tuple[str, ...]) -> dict[str, list[CompiledForm]]:
    """What enters through some boundaries, for each species."""
    at, loads = context.terms(), {}
    for name in names:
        weight = (
            1 if context.layout.kinds[name] == "flux" else ufl.max_value(-ufl.dot(at.u, at.n), 0)
        )
        data = [context.datum(name, k) for k in range(context.specification.species_count)]
        loads[name] = [compiled(datum * weight * context.data_measures[name]) for datum in data]
    return loads


def _integrals(equation: Equation, loads: list[CompiledForm], times: Array) -> Array:
    """The loads of one boundary at some times, with the shape (species, times)."""
    time_level, found = equation.time_level(has_flow_schedule=False), []
    forms = [equation.filled(form, time_level) for form in loads]
    kept = CachedAssembly(time_level, forms, lambda: list(map(integral, forms)))
    for t in times if equation.specification.unsteady_formulas else times[:1]:
        time_level.set(t)
        found.append(kept())
    return np.transpose(found)


def _times(equation: Equation, inlets: Iterable[Prescribed]) -> Array:
    """Times that show the extremes: both sides of each jump, rows, even ones and peaks."""
    timeline, end = equation.timeline, equation.parameters.end
    stops = [0.0, *timeline.jumps, end]
    times = [inside(t0, t1, at) for t0, t1 in pairwise(stops) for at in (0.0, 0.5, 1.0)]
    more: list[Any] = [[]]
    if equation.specification.unsteady_formulas:
        more += [np.linspace(0, end, _SAMPLES), timeline.extremes()]
    for rows in (np.array(boundary.table) for boundary in inlets if boundary.table):
        rows = rows[(rows[:, 0] > 0) & (rows[:, 0] < end)]
        # With formulas in t, each time may cost an assembly.
        more.append(_peaks(rows) if equation.specification.unsteady_formulas else rows[:, 0])
    return np.append(times, np.setdiff1d(np.concatenate(more), stops))


def _peaks(rows: Array) -> Array:
    """The times of a table's rows; of a long one, those at which a column is locally extreme."""
    if len(rows) <= 4 * _SAMPLES:
        return rows[:, 0]
    parts = np.array_split(rows, _SAMPLES)
    return np.ravel(
        [p[find(p[:, 1:], axis=0), 0] for p in parts for find in (np.argmin, np.argmax)]
    )
