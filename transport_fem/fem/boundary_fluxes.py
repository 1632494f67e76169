"""What enters and leaves the domain, measured from the forms' terms at the boundary and within."""

from __future__ import annotations

from collections.abc import Callable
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
from transport_fem.fem.solvers.binding import CompiledForm, PlaceholderFunction
from transport_fem.fem.solvers.compiler import compile_form, derivative_of
from transport_fem.fem.timing.time_level import CachedAssembly
from transport_fem.forms.terms import brought
from transport_fem.forms.transport import expansion
from transport_fem.kernels.library import library

ITEMS = ("inflow", "outflow", "source", "decayed", "reacted")
"""The columns of a mass budget: the masses of a step on one rank, with a row for each species."""
INFLOW, OUTFLOW, SOURCE, DECAYED, REACTED = range(5)

type Allow = Callable[[Any, Any], None]
"""Widens the physical bounds, given for each species whether it has gains, and whether losses."""


def add_to_budget(mass_budget: Array, entering: Array) -> None:
    """Add nodal masses to a budget: as inflow where they enter, as outflow where they leave."""
    mass_budget[:, INFLOW] += np.maximum(entering, 0).sum(axis=-1)
    mass_budget[:, OUTFLOW] -= np.minimum(entering, 0).sum(axis=-1)


def add_held_to_budget(mass_budget: Array, entering: Array, fixed: DirichletValues) -> None:
    """Add the masses at the fixed nodes to a budget. What holds a zone at its value is a source."""
    mass_budget[:, SOURCE] += (entering * fixed.in_zone).sum(axis=-1)
    add_to_budget(mass_budget, entering * (fixed.held & ~fixed.in_zone))


class _BoundaryFluxForms(NamedTuple):
    sources: list[CompiledForm]
    supplies: list[CompiledForm]
    recharges: list[CompiledForm]
    """Each of the three lists has a form for each species."""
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
    test = context.test(at) if streamlined else v
    return _BoundaryFluxForms(
        [compile_form(of_k.f * test * of_k.dx) for of_k in terms],
        [compile_form(transport.supply(v, of_k)) for of_k in terms],
        [compile_form(brought(v, of_k.recharge)) for of_k in terms if of_k.recharge],
        compile_form(transport.outflow(1.0 if context.specification.has_velocity else C, v, at)),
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
    forms = transport.outflow(C, context.v, at), transport.gain(C, context.v, at)
    return [compile_form(derivative_of(form, C, direction)) for form in forms]


class BoundaryAndSourceRates:
    """The rates at which mass crosses the boundary and comes from sources, with a row for each
    species.

    A row holds the ITEMS and then, for a nonlinear flux, the outward flux at each boundary node.
    `allow` hears of the signs of the source, whose load has SUPG's part if it is `streamlined`.
    """

    def __init__(
        self, equation: FormsWithValues, convective: bool, allow: Allow, streamlined: bool = False
    ) -> None:
        context, self._equation, self._allow = equation.context, equation, allow
        self.time_level, forms = equation.time_level(), _forms(context, convective, streamlined)
        self.linear = context.specification.has_velocity
        self.nodes = context.nodes_on("inflow", "outflow", "flux", "value", "recharge", "well")
        self._sources = self._assembled(forms.sources, self._note_signs)
        self._supplies = self._assembled(forms.supplies)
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
            self.outlet_weights = self._assembled([forms.outflow], lambda rows: rows[0, self.nodes])
            self._as_outflow = CachedAssembly(
                self.time_level,
                [forms.outflow],
                lambda: np.outer(self.outlet_weights(), np.arange(len(ITEMS)) == OUTFLOW),
            )
        else:
            self.field = ConcentrationField(equation, self.time_level)
            self._outflow, self._gain = (
                equation.nodal(form, self.time_level, self.field.numbers())
                for form in (forms.outflow, forms.gain)
            )

    def rates(self, t: float, C: Array) -> Array:
        """The rates at a time and a solution."""
        self.time_level.set(t)
        if self.linear:
            return self.loads()[1] + self._linear(C)
        rates = self.loads()[1].copy()
        self.field.set(C[0])
        rates[0, len(ITEMS) :] = self._outflow()[self.nodes]
        rates[0, SOURCE] += self._gain().sum()
        return rates

    def steady_rates(self, C: Array, of_data: Array, rates: Array) -> Callable[[], object]:
        """While a linear flux stays as it is: a call that sets `rates` from what C and the data's
        part of them hold by then."""
        if self._expansion:
            return lambda: np.add(of_data, self._linear(C), out=rates)
        outlet = len(self.nodes), self.nodes.astype(np.int64), len(ITEMS), self._as_outflow()
        return library("algebra").bound("add_product_at", *C.shape, C, *outlet, of_data, rates)

    def prepare_changes(self) -> None:
        """Compile what `change` needs."""
        if not self.linear:
            context = self._equation.context
            self._direction = context.nodes.function()
            numbers = self.field.numbers() | {"direction": self._direction}
            self._outflow_change, self._gain_change = (
                self._equation.nodal(form, self.time_level, numbers) for form in _changes(context)
            )

    def change(self, t: float, C: Array, dC: Array) -> Array:
        """The derivative of the rates with respect to the solution, in the direction dC."""
        self.time_level.set(t)
        if self.linear:
            return self._linear(dC)
        change = np.zeros_like(self.loads()[1])
        self.field.set(C[0])
        self._direction.x.array[: dC.shape[1]] = dC[0]
        self._direction.x.scatter_forward()
        change[0, len(ITEMS) :] = self._outflow_change()[self.nodes]
        change[0, SOURCE] = self._gain_change().sum()
        return change

    def mass_budget(self, integrated: Array) -> Array:
        """The mass budget of a step, from the time integral of the rates."""
        if self.linear:
            return integrated
        mass_budget = integrated[:, : len(ITEMS)]
        add_to_budget(mass_budget, -integrated[:, len(ITEMS) :])
        return mass_budget

    def sinks(self, t: float) -> list[Array]:
        """The rates at which the source and the boundary data draw on each node."""
        self.time_level.set(t)
        return [np.maximum(-load, 0) for load in self._data(self._supplies())]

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
        sources, supplies = self._data(supplied)
        rates = np.zeros((len(sources), len(ITEMS) + len(self.nodes) * (not self.linear)))
        rates[:, SOURCE] = sources.sum(axis=1)
        add_to_budget(rates, supplies if self._recharges else supplies[:, self.nodes])
        return sources + supplies, rates

    def _data(self, supplied: Array) -> list[Array]:
        loads = [self._sources(), supplied]
        if self._recharges:
            loads[1] = loads[1] + self._recharges()
        if self._spared is None:
            return loads
        return [load - self._spared * np.minimum(load, 0) for load in loads]

    def _linear(self, C: Array) -> Array:
        rates = C.take(self.nodes, 1).dot(self._as_outflow())
        if self._expansion:
            rates[:, SOURCE] += C @ self._expansion()
        return rates

    def _assembled(
        self, forms: list[CompiledForm], then: Any = lambda values: values
    ) -> CachedAssembly[Array]:
        vectors = [self._equation.nodal(form, self.time_level) for form in forms]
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
