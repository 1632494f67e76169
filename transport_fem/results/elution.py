"""When each species was injected, and whether the flow and the buffer stayed as it passed."""

from __future__ import annotations

from collections.abc import Container, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from transport_fem.base.arrays import Array, distinct
from transport_fem.models.equations import Model, Sorption
from transport_fem.models.isotherms import FormulaIsotherm, Freundlich, Linear
from transport_fem.models.modifiers import binds, is_read_by_others
from transport_fem.process.stream import KNOTS, WEIGHTS, Stream
from transport_fem.results.dense_curves import DenseCurves

# A feed below this share of its greatest is none, and a flow or a buffer that changes by less than
# this share is steady.
_UNFED, _STEADY = 1e-3, 1e-2
# A peak arrives once this share of it has left, and has passed once no more is to come.
_FOOT = 1e-3


class SpeciesRole(NamedTuple):
    """Whether a species binds, competes for sites, or modifies the binding of others."""

    is_modifier: bool
    binds: bool
    is_linear: bool
    """Whether no isotherm but a linear one holds it."""
    modulates_binding: bool
    """Whether the binding of others is a formula of its concentration."""
    competes: bool
    """Whether it may take the sites of others."""


def species_roles(
    materials: Iterable[Model], names: Sequence[str], modifiers: Container[str]
) -> list[SpeciesRole]:
    """The role of each species in the materials of a problem."""
    beds = [material for material in materials if isinstance(material, Sorption)]
    curved = [bed for bed in beds if bed.isotherm and not isinstance(bed.isotherm, Linear)]
    shared = [bed for bed in curved if not isinstance(bed.isotherm, Freundlich | FormulaIsotherm)]
    return [
        SpeciesRole(
            is_modifier=name in modifiers,
            binds=any(binds(bed, name) for bed in beds),
            is_linear=not any(binds(bed, name) for bed in curved),
            modulates_binding=any(is_read_by_others(bed, name) for bed in beds),
            competes=any(binds(bed, name) for bed in shared),
        )
        for name in names
    ]


class Injection(NamedTuple):
    """The span of time in which a species is fed."""

    start: float
    end: float
    variance: float
    """The second central moment of its feed in time."""
    pulses: int
    """How often its feed begins."""


class ElutionConditions:
    """Tells when each species was injected, and whether the flow or the buffer then changed.

    The `feed` is not a number if it is unknown, and its flow rates count only by their ratios.
    `unsteady` says that the flow changes in a way that those do not show.
    """

    def __init__(
        self, curves: DenseCurves, feed: Stream, roles: list[SpeciesRole], unsteady: bool
    ) -> None:
        self._curves, self._feed, self._unsteady = curves, feed, unsteady
        self.roles = roles
        self.injections = [self._injection(species) for species in range(len(roles))]
        """The injection of each species; None for a species that is not known to be fed."""

    def start_of_plates(self, species: int) -> float | None:
        """The time from which the plates of a species count; None if it has no plate count."""
        if self.plate_obstacle(species):
            return None
        injection = self.injections[species]
        return injection.start if injection else 0.0

    def plate_obstacle(self, species: int) -> str | None:
        """Why the peak of a species has no plate count; None if it has one."""
        injection = self.injections[species]
        passed = self._time_of_share(species, 1 - _FOOT)
        if self._flow_changes(injection.start if injection else 0.0, passed):
            return "the flow changes before the peak has passed"
        if self.has_gradient(species, passed):
            return "the buffer changes before the peak has passed"
        if injection and injection.pulses > 1:
            return "there are several injections"
        return None

    def flow_changes_in_peak(self, species: int) -> bool:
        """Whether the flow rate changes while a species leaves."""
        arrived, passed = (self._time_of_share(species, share) for share in (_FOOT, 1 - _FOOT))
        return self._flow_changes(arrived, passed)

    def has_gradient(self, species: int, until: float) -> bool:
        """Whether what a species is carried in changes between its injection and a time.

        Another species makes such a gradient if its feed ramps and outlasts the injection, or if it
        modulates the binding and changes at the inlet or the outlet. So does a modifier or a
        competitor that is fed in a step of its own.
        """
        if not (injection := self.injections[species]):
            return False
        times, _ = _knots(self._feed, injection.start, until)
        fed = self._feed(times.ravel()).reshape(*times.shape, len(self.roles))
        flowing = self._feed.flow_rate(times).any(axis=1)
        fed, later = fed[flowing], times[flowing, 0] > injection.end
        knots, values = self._curves.knots
        outlet = values[(injection.start < knots) & (knots < until), :, 0]
        for other, role in enumerate(self.roles):
            feed = fed[..., other]
            if other == species or not feed.size:
                continue
            ramps = np.ptp(feed, axis=1).max() > _UNFED * abs(feed).max()
            if ramps and self._outlasts(other, injection):
                return True
            # Competitors that are injected together are one sample.
            in_sample = role.binds and not feed[later].any()
            changes = _varies(feed) or _varies(outlet[:, other])
            if role.modulates_binding and not in_sample and changes:
                return True
            acts = role.is_modifier or (role.competes and self.roles[species].competes)
            if acts and _varies(feed) and feed[later].any():
                return True
        return False

    def _outlasts(self, species: int, injection: Injection) -> bool:
        """Whether a species is fed for long after an injection, and so is no part of its sample."""
        other = self.injections[species]
        return other is not None and other.end > injection.end + (injection.end - injection.start)

    def _flow_changes(self, t0: float, t1: float) -> bool:
        return self._unsteady or _varies(self._feed.flow_rate(_knots(self._feed, t0, t1)[0]))

    def _time_of_share(self, species: int, share: float) -> float:
        """The time by which a share of the area under a species' curve has passed."""
        times, values = self._curves.knots
        eluted = np.cumsum(self._curves.durations() * np.maximum(values[:, species, 0], 0))
        return float(times[np.searchsorted(eluted, share * eluted[-1])]) if len(times) else 0.0

    def _injection(self, species: int) -> Injection | None:
        times, edges = _knots(self._feed, 0.0, self._curves.edges[-1])
        values = self._feed(times.ravel())[:, species].reshape(times.shape)
        rates = np.maximum(values, 0) * self._feed.flow_rate(times)
        if not rates.sum() > 0:
            return None
        is_fed = rates.max(axis=1) > _UNFED * rates.max()
        masses = rates * np.outer(edges[:, 1] - edges[:, 0], WEIGHTS)
        mean = np.average(times, weights=masses)
        return Injection(
            start=float(edges[is_fed][0, 0]),
            end=float(edges[is_fed][-1, 1]),
            variance=float(np.average((times - mean) ** 2, weights=masses)),
            pulses=int((np.diff(is_fed.astype(int), prepend=0) > 0).sum()),
        )


def _knots(stream: Stream, t0: float, t1: float) -> tuple[Array, Array]:
    """The times of the knots and of the ends of a stream's pieces from t0 to t1, a row for each."""
    cuts = distinct(np.clip(stream.edges, t0, max(t0, t1)))
    edges = np.column_stack([cuts[:-1], cuts[1:]])
    return edges[:, :1] + np.diff(edges) * KNOTS, edges


def _varies(values: Array) -> bool:
    return bool(values.size and np.ptp(values) > _STEADY * abs(values).max())
