"""What enters and leaves the domain, measured from the forms' boundary terms and source."""

from __future__ import annotations

from typing import Any

import numpy as np
import ufl

from transport_fem.base.arrays import Array
from transport_fem.base.parallel import largest
from transport_fem.discretisation.discrete import Discrete
from transport_fem.discretisation.field import Field
from transport_fem.discretisation.instant import Kept
from transport_fem.forms.transport import LinearTransport, expansion
from transport_fem.solvers.assembly import Vector

ITEMS = ("inflow", "outflow", "source", "decayed")
"""The columns of an exchange: the masses of one step on one rank, with a row for each species."""
INFLOW, OUTFLOW, SOURCE, DECAYED = range(4)


def book(exchange: Array, entering: Array) -> None:
    """Add nodal masses to an exchange: as inflow where they enter, as outflow where they leave."""
    exchange[:, INFLOW] += np.maximum(entering, 0).sum(axis=-1)
    exchange[:, OUTFLOW] -= np.minimum(entering, 0).sum(axis=-1)


class Crossings:
    """The rates at a time level of its own, as an array with a row for each species.

    A row holds the ITEMS and then, for a nonlinear flux, the outward flux at each boundary node.
    `test` is the test function of the source's load.
    """

    def __init__(self, discrete: Discrete, test: Any = None) -> None:
        self._discrete, space, v = discrete, discrete.nodes.space, discrete.v
        self.instant = discrete.instant()
        self.terms = [discrete.terms(self.instant, k) for k in range(discrete.species)]
        at = self.terms[0]
        self.field = Field(discrete, at)
        transport = self.field.transport
        self.linear = isinstance(transport, LinearTransport)
        self.nodes = discrete.nodes.on(
            discrete.layout.of_kind("inflow", "outflow", "flux", "value")
        )

        sources = [each.f * (v if test is None else test) * each.dx for each in self.terms]
        supplies = [transport.supply(v, each) for each in self.terms]
        self._sources = self._kept(sources, self._note_signs)
        self._supplies = self._kept(supplies)
        self._spared: Array | None = None
        self.loads = Kept(self.instant, sources + supplies, self._loads)
        """The load of the data on each node, and their part of the rates."""
        self._expansion = None
        if self.linear:
            outflow = [transport.outflow(1.0, v, at)]
            self.outlet_weights = self._kept(outflow, lambda weights: weights[0, self.nodes])
            if transport.convective and discrete.problem.model.kind == "advection":
                self._expansion = self._kept([expansion(v, at)], lambda weights: weights[0])
        else:
            self._outflow_form = transport.outflow(self.field.function, v, at)
            self._outflow = Vector(self._outflow_form, space)

    def rates(self, t: float, C: Array) -> Array:
        """The rates at a time and a solution."""
        self.instant.set(t)
        rates = self.loads()[1].copy()
        if self.linear:
            return self._add_linear(rates, C)
        self.field.set(C[0])
        rates[0, len(ITEMS) :] = self._outflow()[self.nodes]
        return rates

    def prepare_changes(self) -> None:
        """Compile what `change` needs."""
        if not self.linear:
            self._direction, form = self._discrete.nodes.function(), self._outflow_form
            if form != 0:
                form = ufl.derivative(form, self.field.function, self._direction)
            self._outflow_change = Vector(form, self._discrete.nodes.space)

    def change(self, t: float, C: Array, dC: Array) -> Array:
        """The derivative of the rates with respect to the solution, in the direction dC."""
        self.instant.set(t)
        change = np.zeros_like(self.loads()[1])
        if self.linear:
            return self._add_linear(change, dC)
        self.field.set(C[0])
        self._direction.x.array[: dC.shape[1]] = dC[0]
        self._direction.x.scatter_forward()
        change[0, len(ITEMS) :] = self._outflow_change()[self.nodes]
        return change

    def exchange(self, integrated: Array) -> Array:
        """The exchange of a step, from the time integral of the rates."""
        exchange = integrated[:, : len(ITEMS)]
        if not self.linear:
            book(exchange, -integrated[:, len(ITEMS) :])
        return exchange

    def sinks(self, t: float) -> list[Array]:
        """The rates at which the source and the boundary data draw on each node."""
        self.instant.set(t)
        return [np.maximum(-load, 0) for load in self._data()]

    def spare(self, fractions: Array | None) -> None:
        """From now on, let the sinks at each node take less by these fractions."""
        self._spared = fractions
        self.loads.renew()

    def _data(self) -> list[Array]:
        loads = [self._sources(), self._supplies()]
        if self._spared is None:
            return loads
        return [load - self._spared * np.minimum(load, 0) for load in loads]

    def _add_linear(self, rates: Array, C: Array) -> Array:
        rates[:, OUTFLOW] += C.take(self.nodes, axis=1).dot(self.outlet_weights())
        if self._expansion:
            rates[:, SOURCE] += C @ self._expansion()
        return rates

    def _kept(self, forms: list[Any], then: Any = lambda values: values) -> Kept[Array]:
        vectors = [Vector(form, self._discrete.nodes.space) for form in forms]
        return Kept(self.instant, forms, lambda: then(np.array([each() for each in vectors])))

    def _loads(self) -> tuple[Array, Array]:
        sources, supplies = self._data()
        rates = np.zeros((len(sources), len(ITEMS) + len(self.nodes) * (not self.linear)))
        rates[:, SOURCE] = sources.sum(axis=1)
        book(rates, supplies[:, self.nodes])
        return sources + supplies, rates

    def _note_signs(self, sources: Array) -> Array:
        note_sources(self._discrete, sources)
        return sources


def note_sources(discrete: Discrete, loads: Array) -> None:
    """Widen the physical bounds for the signs in a source's nodal loads."""
    gains, losses = largest(discrete.comm, [(loads > 0).any(axis=1), (loads < 0).any(axis=1)])
    discrete.ranges.allow(gains=gains, losses=losses)
