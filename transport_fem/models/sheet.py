"""A flow sheet in bare numbers: its parts, the routes through them in each phase, and its cycle.

Volumes and flow rates are in the problem's unit of volume.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from transport_fem.models.process import ExtraColumnVolume, ProcessSchedule
from transport_fem.models.sheet_tables import ColumnPart


class RouteInNumbers(NamedTuple):
    """A route, with its flow rate and its feed at the start and at the end of its phase."""

    parts: tuple[str, ...]
    flows: tuple[float, float]
    feeds: tuple[tuple[float, ...], tuple[float, ...]]
    outlet: str | None
    """None for a closed loop, which has no feed."""

    def links(self) -> Iterator[tuple[str | None, str]]:
        """Each connection, as where it comes from and where it goes. None is the route's pump."""
        if self.outlet is None:
            return zip([self.parts[-1], *self.parts], self.parts, strict=False)
        return zip([None, *self.parts], [*self.parts, self.outlet], strict=True)


class PhaseRouting(NamedTuple):
    """How the parts are connected in one phase."""

    routes: tuple[RouteInNumbers, ...]
    backwards: frozenset[str] = frozenset()
    """The columns that are passed from their outlet to their inlet."""
    until_at: str | None = None
    """The part or outlet whose stream the phase's `until` reads."""


@dataclass(frozen=True)
class FlowSheet:
    """Parts by name, and how they are connected in each phase of the `process`."""

    parts: Mapping[str, ColumnPart | ExtraColumnVolume]
    process: ProcessSchedule
    """The names, durations and conditions of the phases. Their flows are those of first routes."""
    routings: tuple[PhaseRouting, ...]
    repeat: int | None = 1
    """The number of cycles; None for the cyclic steady state."""
    rings: tuple[tuple[str, ...], ...] = ()
    """The lists of parts that rotate."""
    is_cyclic: bool = False
    """Whether a cycle is stated, be it only one."""

    @cached_property
    def routes(self) -> list[RouteInNumbers]:
        """The routes of all phases."""
        return [route for routing in self.routings for route in routing.routes]

    @cached_property
    def outlets(self) -> list[str]:
        """The names of the outlets, in the order of their first use."""
        return list(dict.fromkeys(route.outlet for route in self.routes if route.outlet))

    @cached_property
    def columns(self) -> dict[str, ColumnPart]:
        """The parts that are columns."""
        return {name: part for name, part in self.parts.items() if isinstance(part, ColumnPart)}

    @cached_property
    def rotation(self) -> dict[str, str]:
        """For each part that rotates, the part whose contents it takes after a cycle."""
        return {
            name: source
            for ring in self.rings
            for name, source in zip(ring, ring[1:] + ring[:1], strict=True)
        }

    @property
    def longest_ring(self) -> int:
        """The most parts that rotate together."""
        return max(map(len, self.rings), default=0)

    @property
    def streams(self) -> list[str]:
        """The names of the streams, in the order of a run's curves: outlets, and then parts."""
        return [*self.outlets, *self.parts]

    @property
    def streams_of_result(self) -> list[str]:
        """The names of the streams, in the order of a Result and its files: parts, then outlets."""
        return [*self.parts, *self.outlets]

    @property
    def has_one_outlet(self) -> bool:
        """Whether there is exactly one outlet, which then counts as the outlet of a column does."""
        return len(self.outlets) == 1

    @property
    def watched_streams(self) -> list[str]:
        """The streams that detectors are shown at: the outlets, and any that an `until` reads."""
        read = (routing.until_at for routing in self.routings if routing.until_at)
        return list(dict.fromkeys([*self.outlets, *read]))

    @property
    def fastest(self) -> float:
        """The greatest flow rate of any route, or 1 if nothing ever flows."""
        return max((max(route.flows) for route in self.routes), default=0.0) or 1.0

    def most_through(self, part: str) -> float:
        """The greatest flow rate through a part, or the `fastest` if it is on no route."""
        rates = (
            sum(route.flows[end] for route in routing.routes if part in route.parts)
            for routing in self.routings
            for end in (0, 1)
        )
        return max(rates) or self.fastest

    def feeds(self) -> list[tuple[float, ...]]:
        """All that the pumps ever deliver, at the starts and at the ends of the phases."""
        pumped = (route for route in self.routes if route.outlet and any(route.flows))
        return [feed for route in pumped for feed in route.feeds]

    @cached_property
    def is_flushed(self) -> bool:
        """Whether the contents of every part reach an outlet in the end. If not, the steady state
        depends on what the parts held at the start."""
        links = [link for route in self.routes if any(route.flows) for link in route.links()]
        links += [(source, name) for name, source in self.rotation.items()]
        drained = set(self.outlets)
        while more := {source for source, to in links if source and to in drained} - drained:
            drained |= more
        return drained.issuperset(self.parts)
