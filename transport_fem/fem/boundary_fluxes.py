"""What enters and leaves the domain, measured from the forms' terms at the boundary and within."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import ufl

from transport_fem.base.arrays import Array
from transport_fem.base.parallel import Comm, allreduce_max
from transport_fem.fem.boundary_data import DirichletValues
from transport_fem.fem.context.form_context import FormContext
from transport_fem.fem.context.model_cache import cached_per_model
from transport_fem.fem.equation import FormsWithValues
from transport_fem.fem.field import ConcentrationField, unknown
from transport_fem.fem.openings import openings_of
from transport_fem.fem.solvers.assembly import VectorAssembler
from transport_fem.fem.solvers.binding import CompiledForm, PlaceholderFunction, PlaceholderValues
from transport_fem.fem.solvers.compiler import compile_form, derivative_of
from transport_fem.fem.timing.time_level import CachedAssembly
from transport_fem.forms.terms import brought
from transport_fem.forms.transport import expansion
from transport_fem.kernels.library import library
from transport_fem.models.specification import Specification

ITEMS = ("inflow", "outflow", "source", "decayed", "reacted", "storage")
"""The first columns of a mass budget: the masses of a step on one rank, with a row for each
species. Two columns follow for each opening, with its parts of the inflow and of the outflow."""
INFLOW, OUTFLOW, SOURCE, DECAYED, REACTED, STORAGE = range(len(ITEMS))
OPENING_INFLOWS, OPENING_OUTFLOWS = (slice(len(ITEMS) + k, None, 2) for k in (INFLOW, OUTFLOW))
BY_OPENING = {INFLOW: OPENING_INFLOWS, OUTFLOW: OPENING_OUTFLOWS}

type Allow = Callable[[Any, Any], None]
"""Widens the physical bounds, given for each species whether it has gains, and whether losses."""


def empty_budget(specification: Specification) -> Array:
    """A mass budget in which nothing has moved."""
    return np.zeros((specification.species_count, len(ITEMS) + 2 * len(specification.openings)))


def budget_columns(item: int, shares: Array) -> Array:
    """The matrix that takes masses at some places to a budget, as INFLOW or as OUTFLOW. `shares`
    has each opening's share of each place, as (places, openings)."""
    columns = np.zeros((len(shares), len(ITEMS) + 2 * shares.shape[1]))
    columns[:, item], columns[:, BY_OPENING[item]] = 1.0, shares
    return columns


def add_to_budget(mass_budget: Array, entering: Array, shares: Array | None = None) -> None:
    """Add nodal masses to a budget: as inflow where they enter, as outflow where they leave. Any
    openings take their `shares`, which have the shape (nodes, openings)."""
    inflow, outflow = np.maximum(entering, 0), np.maximum(-entering, 0)
    mass_budget[:, INFLOW] += inflow.sum(axis=-1)
    mass_budget[:, OUTFLOW] += outflow.sum(axis=-1)
    if shares is not None:
        mass_budget[:, OPENING_INFLOWS] += inflow.dot(shares)
        mass_budget[:, OPENING_OUTFLOWS] += outflow.dot(shares)


def add_held_to_budget(mass_budget: Array, entering: Array, fixed: DirichletValues) -> None:
    """Add the masses at the fixed nodes to a budget. What holds a zone at its value is a source."""
    mass_budget[:, SOURCE] += (entering * fixed.in_zone).sum(axis=-1)
    add_to_budget(mass_budget, entering * (fixed.held & ~fixed.in_zone), fixed.shares)


class _BoundaryFluxForms(NamedTuple):
    sources: list[CompiledForm]
    supplies: list[CompiledForm]
    recharges: list[CompiledForm]
    """Each of the three lists has a form for each species. The supplies and the outflow are split
    among the groups of the `Openings`."""
    outflow: CompiledForm
    """The outward flux; for a linear flux, that of C = 1."""
    gain: CompiledForm
    """What a source that depends on C adds."""
    expansion: CompiledForm | None


@cached_per_model
def _forms(context: FormContext, convective: bool, streamlined: bool) -> _BoundaryFluxForms:
    terms = [context.terms(species=k) for k in range(context.specification.species_count)]
    C, transport = unknown(context, convective)
    at, v, kind = terms[0], context.v, context.specification.kind
    test, split = context.test(at) if streamlined else v, openings_of(context).split
    carried = 1.0 if context.specification.has_velocity else C
    return _BoundaryFluxForms(
        [compile_form(of_k.f * test * of_k.dx) for of_k in terms],
        [compile_form(split(partial(transport.supply, at=of_k))) for of_k in terms],
        [compile_form(brought(v, of_k.recharge)) for of_k in terms if of_k.recharge],
        compile_form(split(partial(transport.outflow, carried, at=at))),
        compile_form(transport.gain(C, v, at)),
        compile_form(expansion(v, at)) if convective and kind == "advection" else None,
    )


@cached_per_model
def _drains(context: FormContext) -> list[CompiledForm]:
    terms = [context.terms(species=k) for k in range(context.specification.species_count)]
    return [compile_form(ufl.min_value(at.f, 0) * context.v * at.dx) for at in terms]


@cached_per_model
def _changes(context: FormContext) -> list[CompiledForm]:
    """The derivatives of the outflow and of the gain, in the placeholder "direction"."""
    (C, transport), at = unknown(context), context.terms()
    direction = PlaceholderFunction(context.nodes.space, "direction")
    outflow = openings_of(context).split(partial(transport.outflow, C, at=at))
    forms = outflow, transport.gain(C, context.v, at)
    return [compile_form(derivative_of(form, C, direction)) for form in forms]


class BoundaryAndSourceRates:
    """The rates at which mass crosses the boundary and comes from sources, with a row for each
    species.

    A row holds the columns of a mass budget and then, for a nonlinear flux, the outward flux at
    each node of the `openings`, for each of their groups.
    `allow` hears of the signs of the source, whose load has SUPG's part if it is `streamlined`.
    """

    def __init__(
        self, equation: FormsWithValues, convective: bool, allow: Allow, streamlined: bool = False
    ) -> None:
        context, self._equation, self._allow = equation.context, equation, allow
        self.time_level, forms = equation.time_level(), _forms(context, convective, streamlined)
        self.linear = context.specification.has_velocity
        self.openings = openings = openings_of(context)
        self.nodes = openings.nodes
        self._width = empty_budget(context.specification).shape[1]
        self._sources = self._assembled(forms.sources, self._note_signs)
        self._supplies = self._assembled(forms.supplies, openings.at_nodes, openings.space)
        self._recharges = self._assembled(forms.recharges) if forms.recharges else None
        self._spared: Array | None = None
        self.supplied = forms.supplies
        """The forms of what the boundaries and wells supply."""
        self.loaded = forms.sources + forms.supplies + forms.recharges
        """The forms of all loads."""
        self.loads = CachedAssembly(
            self.time_level, self.loaded, lambda: self.loads_with(self._supplies())
        )
        """The load of the data on each node, and their part of the rates."""
        self._expansion = forms.expansion and self._assembled(
            [forms.expansion], lambda rows: rows[0]
        )
        if self.linear:
            self._leaving = self._assembled([forms.outflow], openings.at_nodes, openings.space)
            self._as_outflow = CachedAssembly(
                self.time_level, [forms.outflow], self._outflow_matrix
            )
            self.outlet_weights = CachedAssembly(
                self.time_level, [forms.outflow], lambda: self._as_outflow()[:, OUTFLOW].copy()
            )
        else:
            self.field = ConcentrationField(equation, self.time_level)
            self._outflow = self.assembler(forms.outflow, self.field.numbers())
            self._gain = equation.nodal(forms.gain, self.time_level, self.field.numbers())

    def assembler(self, form: CompiledForm, numbers: PlaceholderValues) -> Callable[[], Array]:
        """The call that assembles a form which is split among the groups of the openings. It gives
        the values at their nodes."""
        filled = self._equation.filled(form, self.time_level, numbers)
        assemble = VectorAssembler(filled, self.openings.space)
        return lambda: self.openings.at_nodes(assemble()[None])[0]

    def rates(self, t: float, C: Array) -> Array:
        """The rates at a time and a solution."""
        self.time_level.set(t)
        if self.linear:
            return self.loads()[1] + self._linear(C)
        rates = self.loads()[1].copy()
        self.field.set(C[0])
        rates[0, self._width :] = self._outflow()
        rates[0, SOURCE] += self._gain().sum()
        return rates

    def steady_rates(self, C: Array, of_data: Array, rates: Array) -> Callable[[], object]:
        """While a linear flux stays as it is: a call that sets `rates` from what C and the data's
        part of them hold by then."""
        if self._expansion:
            return lambda: np.add(of_data, self._linear(C), out=rates)
        outlet = len(self.nodes), self.nodes.astype(np.int64), self._width, self._as_outflow()
        return library("algebra").bound("add_product_at", *C.shape, C, *outlet, of_data, rates)

    def prepare_changes(self) -> None:
        """Compile what `change` needs."""
        if not self.linear:
            context = self._equation.context
            self._direction = context.nodes.function()
            numbers = self.field.numbers() | {"direction": self._direction}
            outflow, gain = _changes(context)
            self._outflow_change = self.assembler(outflow, numbers)
            self._gain_change = self._equation.nodal(gain, self.time_level, numbers)

    def change(self, t: float, C: Array, dC: Array) -> Array:
        """The derivative of the rates with respect to the solution, in the direction dC."""
        self.time_level.set(t)
        if self.linear:
            return self._linear(dC)
        change = np.zeros_like(self.loads()[1])
        self.field.set(C[0])
        self._direction.x.array[: dC.shape[1]] = dC[0]
        self._direction.x.scatter_forward()
        change[0, self._width :] = self._outflow_change()
        change[0, SOURCE] = self._gain_change().sum()
        return change

    def mass_budget(self, integrated: Array) -> Array:
        """The mass budget of a step, from the time integral of the rates."""
        if self.linear:
            return integrated
        mass_budget = integrated[:, : self._width]
        add_to_budget(mass_budget, -integrated[:, self._width :], self.openings.shares)
        return mass_budget

    def sinks(self, t: float) -> list[Array]:
        """The rates at which the source and the boundary data draw on each node."""
        self.time_level.set(t)
        sources, recharges, supplies = (
            np.maximum(-load, 0) for load in self._data(self._supplies())
        )
        recharges[:, self.nodes] += self._by_node(supplies)
        return [sources, recharges]

    def refund(self, mass_budget: Array, durations: list[Array]) -> None:
        """Take off a budget what each of the last `sinks` draws in some nodal `durations`."""
        sources, recharges, supplies = (
            np.maximum(-load, 0) for load in self._data(self._supplies())
        )
        of_sources, of_data = durations
        mass_budget[:, SOURCE] += (sources * of_sources).sum(axis=1)
        mass_budget[:, OUTFLOW] -= (recharges * of_data).sum(axis=1)
        returned = supplies * self._by_group(of_data)
        mass_budget -= returned @ budget_columns(OUTFLOW, self.openings.shares)

    def spare(self, fractions: Array | None) -> None:
        """From now on, let the sinks at each node take less by these fractions."""
        self._spared = fractions
        self.loads.renew()

    @property
    def spares(self) -> bool:
        """Whether any sinks may take less."""
        return self._spared is not None

    def loads_with(self, supplied: Array) -> tuple[Array, Array]:
        """The `loads`, if the forms that are `supplied` give these values."""
        sources, recharges, supplies = self._data(supplied)
        rates = np.zeros((len(sources), self._width + supplies.shape[1] * (not self.linear)))
        rates[:, SOURCE] = sources.sum(axis=1)
        add_to_budget(rates[:, : self._width], supplies, self.openings.shares)
        if self._recharges:
            add_to_budget(rates, recharges)
        if exchanges := self._equation.exchanges:
            rates[:, OPENING_INFLOWS] = exchanges.inflows(self.time_level.t)
        load = sources + recharges
        load[:, self.nodes] += self._by_node(supplies)
        return load, rates

    def _outflow_matrix(self) -> Array:
        """For a linear flux, the matrix that takes C at the `nodes` to the rates of a budget."""
        if exchanges := self._equation.exchanges:
            return exchanges.outflow_matrix(self.time_level.t)
        columns = budget_columns(OUTFLOW, self.openings.shares)
        return np.ascontiguousarray(self._by_node(self._leaving() * columns.T).T)

    def _data(self, supplied: Array) -> list[Array]:
        """The loads of the source and of the recharge, and those `supplied` at the openings."""
        sources = self._sources()
        loads = [
            sources,
            self._recharges() if self._recharges else np.zeros(sources.shape),
            supplied,
        ]
        if self._spared is None:
            return loads
        spared = self._spared, self._spared, self._by_group(self._spared)
        return [load - part * np.minimum(load, 0) for load, part in zip(loads, spared, strict=True)]

    def _by_node(self, rows: Array) -> Array:
        """Rows of values for each group at each of the `nodes`, summed over the groups."""
        return rows.reshape(len(rows), -1, self.openings.groups).sum(axis=2)

    def _by_group(self, nodal: Array) -> Array:
        """Rows of values at all nodes, as values for each group at each of the `nodes`."""
        return nodal[:, self.nodes].repeat(self.openings.groups, axis=1)

    def _linear(self, C: Array) -> Array:
        rates = C.take(self.nodes, 1).dot(self._as_outflow())
        if self._expansion:
            rates[:, SOURCE] += C @ self._expansion()
        return rates

    def _assembled(
        self, forms: list[CompiledForm], then: Any = lambda values: values, space: Any = None
    ) -> CachedAssembly[Array]:
        equation = self._equation
        space = space or equation.context.nodes.space
        vectors = [VectorAssembler(equation.filled(form, self.time_level), space) for form in forms]
        return CachedAssembly(
            self.time_level, forms, lambda: then(np.array([vector() for vector in vectors]))
        )

    def _note_signs(self, sources: Array) -> Array:
        context, signed = self._equation.context, sources
        rippling = context.nodes.degree > 1 and context.signature.stabilisation == "bounded"
        if rippling and allreduce_max(context.comm, (sources < 0).any()):
            # There a narrow source has loads below 0 too, which must not be taken for a sink's.
            drains = [
                self._equation.nodal(form, self.time_level)().any() for form in _drains(context)
            ]
            signed = np.where(allreduce_max(context.comm, np.c_[drains]), sources, abs(sources))
        note_sources(context.comm, signed, self._allow)
        return sources


def note_sources(comm: Comm, loads: Array, allow: Allow) -> None:
    """Widen the physical bounds for the signs in a source's nodal loads."""
    allow(*allreduce_max(comm, [(loads > 0).any(axis=1), (loads < 0).any(axis=1)]))
