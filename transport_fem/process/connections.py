"""The connections of a flow sheet in one phase, as a matrix of flow rates.

Its columns are the sources: the parts with nodes, the delays, and the pump of each route. Its rows
are the targets: the parts with nodes, the delays, the outlets, and last a tally of all that is fed.
Routes add up, so a part lets out as much as it takes in.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.models.sheet import FlowSheet, PhaseRouting

# Where nothing flows, the connections count alike in a mean.
_TRICKLE = 1e-200


class PhaseConnections:
    """The flows and the feeds of a phase, which are linear in the fraction of it that has passed.

    `elements` are the names of the parts with nodes. A part that is among the `delays` too is
    first a delay.
    """

    def __init__(
        self,
        sheet: FlowSheet,
        routing: PhaseRouting,
        elements: Sequence[str],
        delays: Sequence[str],
    ) -> None:
        routes, count, parts = routing.routes, len(elements), len(elements) + len(delays)
        self.delays = slice(count, parts)
        self.pumps, self.outlets = slice(parts, None), slice(parts, -1)
        chains: dict[str, list[int]] = {name: [k] for k, name in enumerate(delays, count)}
        for k, name in enumerate(elements):
            chains.setdefault(name, []).append(k)
        self.flows = np.zeros((2, parts + len(sheet.outlets) + 1, parts + len(routes)))
        """At the start and at the end of the phase, as (2, targets, sources)."""
        self.is_linked = np.zeros(self.flows.shape[1:], dtype=bool)
        in_order: list[int] = []
        for pump, route in enumerate(routes, parts):
            way = [k for name in route.parts for k in chains[name]]
            in_order += way
            links = list(pairwise([*way, *way[:1]]))
            if route.outlet:
                links = [*pairwise([pump, *way, parts + sheet.outlets.index(route.outlet)])]
                links.append((pump, -1))
            for source, target in links:
                self.flows[:, target, source] += route.flows
                self.is_linked[target, source] = True
        self.delay_order = [k for k in dict.fromkeys([*in_order, *range(parts)]) if k >= count]
        """The delays' numbers, as far as possible with each after those that feed it."""
        self.read_early = {
            k
            for place, k in enumerate(self.delay_order, 1)
            if self.is_linked[[*range(count), *self.delay_order[:place]], k].any()
        }
        """The delays whose outflow is used before all that enters them in a step is known."""

        species = len(sheet.process.stages[0].feeds[0])
        feeds = np.array([route.feeds for route in routes]).reshape(len(routes), 2, species)
        self.feeds = feeds.transpose(1, 2, 0)
        """At the start and at the end of the phase, as (2, species, pumps)."""
        self.flows_ramp = not np.array_equal(*self.flows)
        self.is_steady = not (self.flows_ramp or delays) and np.array_equal(*self.feeds)
        """Whether all that enters the parts with nodes, but from each other, is constant."""

        self.is_reversed = np.array([name in routing.backwards for name in elements])
        self.inlets = np.arange(count) + count * self.is_reversed
        self.exits = np.arange(count) + count * ~self.is_reversed
        """Where each element is entered and left, among all first nodes and then all last ones."""
        self._last_of_parts = [chains[name][-1] for name in sheet.parts]

    def flows_at(self, fraction: float) -> Array:
        """The flow rates as (targets, sources), at a fraction of the phase."""
        first, last = self.flows
        return first + fraction * (last - first)

    def feeds_at(self, fractions: Array) -> Array:
        """The feeds as (..., species, pumps), at some fractions of the phase."""
        first, last = self.feeds
        return first + fractions[..., None, None] * (last - first)

    def mixed(self, targets: slice, sources: Array, fractions: Array) -> Array:
        """What reaches some targets, as (times, species, targets), if the `sources` have these
        concentrations at some fractions of the phase. A target on no route gets 0."""
        first, last = self.flows[:, targets] + _TRICKLE * self.is_linked[targets]
        if not self.flows_ramp:
            return sources @ (first / (first.sum(axis=1, keepdims=True) + 1e-300)).T
        x = fractions[:, None, None]
        fluxes = (1 - x) * (sources @ first.T) + x * (sources @ last.T)
        return fluxes / ((1 - x) * first.sum(axis=1) + x * last.sum(axis=1) + 1e-300)

    def streams(self, sources: Array, fractions: Array) -> Array:
        """What reaches each outlet and then what leaves each part, as (times, species, streams)."""
        at_outlets = self.mixed(self.outlets, sources, fractions)
        return np.concatenate([at_outlets, sources[..., self._last_of_parts]], axis=-1)
