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
from transport_fem.fem.equation import FormsWithValues
from transport_fem.fem.solvers.assembly import integral
from transport_fem.fem.solvers.binding import CompiledForm
from transport_fem.fem.solvers.compiler import compile_form
from transport_fem.fem.timing.time_level import CachedAssembly, inside
from transport_fem.fem.velocity_diagnostics import inflows
from transport_fem.models.boundaries import BoundaryWithData
from transport_fem.models.values import formulas, functions_in, holds_ufl
from transport_fem.process.stream import KNOTS, Stream

# Below this fraction of the greatest flow, nothing counts as flowing.
_STILL = 1e-9
_SAMPLES = 129


def feed_range(equation: FormsWithValues, entered: Sequence[str]) -> tuple[Array, Array] | None:
    """The least and the greatest, over the run's times, of each species' mean feed. Collective.

    `entered` are the boundaries through which fluid enters. The result is None if the range of the
    boundary values serves: no fluid enters, or all of it bears the same.
    """
    context, specification = equation.context, equation.specification
    species = specification.species_count
    if specification.adds_water:
        # No one feed breaks through.
        return np.full(species, np.inf), np.full(species, -np.inf)
    inlets = _inlets(equation, entered)
    kinds = [boundary.kind for boundary in equation.parameters.prescribed.values()]
    if not inlets or (kinds in (["inflow"], ["value"]) and _is_uniform(*inlets.values())):
        return None
    times = _times_of_extremes(equation, inlets.values())
    entering = list(map(inflows(equation), times if specification.unsteady_operator else [0.0]))
    non_uniform = tuple(name for name, inlet in inlets.items() if not _is_uniform(inlet))
    forms = _mass_rate_forms(context, non_uniform)
    flow_rate, mass_rates = np.zeros(len(times)), np.zeros((species, len(times)))
    for name, inlet in inlets.items():
        inlet_flow_rate = allreduce_sum(context.comm, np.array([rates[name] for rates in entering]))
        flow_rate += inlet_flow_rate
        if name in forms:
            mass_rates += _integrals(equation, forms[name], times)
        else:
            weight = _flux_areas(context)[name] if inlet.kind == "flux" else inlet_flow_rate
            mass_rates += [weight * uniform_values(inlet, k, times) for k in range(species)]
    flowing = flow_rate > _STILL * flow_rate.max()
    means = mass_rates[:, flowing] / flow_rate[flowing]
    return means.min(axis=1, initial=np.inf), means.max(axis=1, initial=-np.inf)


def steady_supply(
    equation: FormsWithValues, entered: Sequence[str], flow_rate: float
) -> Stream | None:
    """A steady flow and its feed; None if there is no such flow.

    The feed is not a number, unless all the fluid enters through one inflow with uniform data.
    """
    specification, timeline = equation.specification, equation.timeline
    if specification.unsteady_operator or specification.adds_water or not flow_rate:
        return None
    species = specification.species_count
    inlet = equation.parameters.prescribed.get(entered[0]) if len(entered) == 1 else None
    if not (inlet and inlet.kind == "inflow" and _is_uniform(inlet)):
        return _stream([], [0.0, *timeline.jumps, timeline.end], species, flow_rate)
    return _stream([inlet], _breakpoints(equation), species, flow_rate)


def feed_timing(equation: FormsWithValues, entered: Sequence[str]) -> Stream:
    """The sum of the inlets' data at a flow rate of 1, which tells when each species is fed.

    It is not a number, unless all data are uniform and no water is added inside the mesh.
    """
    specification = equation.specification
    inlets = list(_inlets(equation, entered).values())
    if specification.adds_water or not all(map(_is_uniform, inlets)):
        inlets = []
    return _stream(inlets, _breakpoints(equation), specification.species_count, 1.0)


def _inlets(equation: FormsWithValues, entered: Sequence[str]) -> dict[str, BoundaryWithData]:
    """The boundaries with data through which fluid enters, by name."""
    prescribed = equation.parameters.prescribed
    return {name: boundary for name, boundary in prescribed.items() if name in entered}


def _breakpoints(equation: FormsWithValues) -> list[float]:
    """Times between which the data are smooth."""
    timeline = equation.timeline
    times = [0.0, *timeline.jumps, timeline.end, *timeline.stops]
    if equation.specification.unsteady_formulas:
        times += np.linspace(0, timeline.end, _SAMPLES).tolist()
    return times


def _stream(
    inlets: list[BoundaryWithData], breakpoints: list[float], species: int, flow_rate: float
) -> Stream:
    """The sum of some inlets' uniform data; with no inlet, a feed that is not a number."""
    edges = distinct(breakpoints)
    times = edges[:-1, None] + np.outer(np.diff(edges), KNOTS)
    values = np.full((*times.shape, species), np.nan)
    if inlets:
        sums = [sum(uniform_values(inlet, k, times) for inlet in inlets) for k in range(species)]
        values = np.stack(sums, axis=-1)
    return Stream(edges, np.full((len(values), 2), flow_rate), values)


def _is_uniform(boundary: BoundaryWithData) -> bool:
    """Whether the data are the same all over a boundary."""
    in_space = any(formula.variables - {"t"} for formula in formulas(boundary.value))
    return not (in_space or holds_ufl(boundary.value) or functions_in(boundary.value))


def uniform_values(boundary: BoundaryWithData, species: int, times: Array) -> Array:
    """One species' uniform data, at times that are not those of a jump."""
    if not boundary.rows:
        value = of_species(boundary.value, species)
        return np.zeros_like(times) + (parse(value)(t=times) if isinstance(value, str) else value)
    t, *columns = np.transpose(boundary.rows)
    column = of_species(tuple(columns), species)
    if boundary.table:
        return np.interp(times, t, column)
    return np.append(0.0, column)[np.searchsorted(t, times, side="right")]


@cached_per_model
def _flux_areas(context: FormContext) -> dict[str, float]:
    """The area of each `flux` boundary."""
    unity, kinds = context.make.number(1), context.layout.kinds
    measures = context.data_measures.items()
    return {
        name: integral(compile_form(unity * ds)) for name, ds in measures if kinds[name] == "flux"
    }


@cached_per_model
def _mass_rate_forms(context: FormContext, names: tuple[str, ...]) -> dict[str, list[CompiledForm]]:
    """By boundary, a form for the mass of each species that enters there in unit time."""
    terms, forms = context.terms(), {}
    for name in names:
        is_flux = context.layout.kinds[name] == "flux"
        weight = 1 if is_flux else ufl.max_value(-ufl.dot(terms.u, terms.n), 0)
        data = [context.datum(name, k) for k in range(context.specification.species_count)]
        forms[name] = [compile_form(datum * weight * context.data_measures[name]) for datum in data]
    return forms


def _integrals(equation: FormsWithValues, forms: list[CompiledForm], times: Array) -> Array:
    """The values of one boundary's forms at some times, with the shape (species, times)."""
    time_level = equation.time_level(has_flow_schedule=False)
    filled = [equation.filled(form, time_level) for form in forms]
    assemble = CachedAssembly(time_level, filled, lambda: list(map(integral, filled)))
    integrals = []
    for t in times if equation.specification.unsteady_formulas else times[:1]:
        time_level.set(t)
        integrals.append(assemble())
    return np.transpose(integrals)


def _times_of_extremes(equation: FormsWithValues, inlets: Iterable[BoundaryWithData]) -> Array:
    """The times at which the feed may be extreme: on both sides of each jump, at the rows of
    tables, and throughout the run if a formula holds t."""
    timeline, end = equation.timeline, equation.parameters.end
    stops = [0.0, *timeline.jumps, end]
    times = [inside(t0, t1, at) for t0, t1 in pairwise(stops) for at in (0.0, 0.5, 1.0)]
    more: list[Any] = [[]]
    has_formulas_in_t = equation.specification.unsteady_formulas
    if has_formulas_in_t:
        more += [np.linspace(0, end, _SAMPLES), timeline.extremes()]
    for rows in (np.array(boundary.table) for boundary in inlets if boundary.table):
        rows = rows[(rows[:, 0] > 0) & (rows[:, 0] < end)]
        # With formulas in t, each time may cost an assembly.
        more.append(_times_of_extreme_rows(rows) if has_formulas_in_t else rows[:, 0])
    return np.append(times, np.setdiff1d(np.concatenate(more), stops))


def _times_of_extreme_rows(rows: Array) -> Array:
    """The times of a table's rows; of a long one, those at which a column is locally extreme."""
    if len(rows) <= 4 * _SAMPLES:
        return rows[:, 0]
    parts = np.array_split(rows, _SAMPLES)
    finders = np.argmin, np.argmax
    return np.ravel([part[find(part[:, 1:], axis=0), 0] for part in parts for find in finders])
