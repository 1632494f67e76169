"""What a run has recorded on the map: areas above limits, maps, and mass rates across lines."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.fem.plan.mesh import PlanField, PlanMesh
from transport_fem.results.dense_curves import DenseCurves


class AreaCurves(NamedTuple):
    """The plan areas above the limits at rising times, as (times, species that have a limit)."""

    times: Array
    areas: Array

    def __call__(self, times: Array) -> Array:
        """The areas at any times. They are linear between the recorded ones."""
        return np.column_stack([np.interp(times, self.times, area) for area in self.areas.T])


class PlanHistory(NamedTuple):
    """All that a run has recorded on the map up to some time. Every rank has the whole of it."""

    areas: AreaCurves
    maps: Mapping[float, PlanField]
    """By their times."""
    line_rates: DenseCurves
    """As (times, species, lines)."""


@dataclass(frozen=True, eq=False)
class PlanResults:
    """The part of a Result that lies on the map."""

    mesh: PlanMesh
    final: PlanField
    history: PlanHistory
    """What the run has recorded on the map. The last areas are those at the time reached."""
    species: Sequence[str]
    limits: Mapping[str, float]
    """By the name of each species that has one."""
    line_names: Sequence[str]

    def areas(self, times: Array) -> dict[str, Array]:
        """By species, the area above its limit at some times."""
        if not self.limits:
            return {}
        return dict(zip(self.limits, self.history.areas(times).T, strict=True))

    def line_rates(self, times: Array) -> dict[str, Array]:
        """By line, the mass rates at some times, as (times, species). Before the first step they
        are not known."""
        if not len((curves := self.history.line_rates).values):
            return dict.fromkeys(self.line_names, np.full((len(times), len(self.species)), np.nan))
        return dict(zip(self.line_names, np.moveaxis(curves(times), -1, 0), strict=True))

    def summary(self) -> dict[str, Any]:
        """The entries `areas` and `lines` of the summary."""
        times, areas = self.history.areas
        entries = {
            "areas": {
                name: {"limit": limit, "final": float(area[-1])} | _peak(times, area, "peak")
                for (name, limit), area in zip(self.limits.items(), areas.T, strict=True)
            },
            "lines": {name: self._line_totals(k) for k, name in enumerate(self.line_names)},
        }
        return {key: entry for key, entry in entries.items() if entry}

    def _line_totals(self, line: int) -> dict[str, dict[str, float | None]]:
        curves = self.history.line_rates
        times, rates = curves.knots
        masses = curves.durations() @ rates[..., line]
        if len(times):
            times = np.append(times, curves.edges[-1])
            rates = np.concatenate([rates, curves(times[-1:])])
        return {
            name: {"mass": float(masses[k])} | _peak(times, rates[:, k, line], "peak_rate")
            for k, name in enumerate(self.species)
        }


def _peak(times: Array, values: Array, key: str) -> dict[str, float | None]:
    """The value that is furthest from 0, under a key, and the `peak_time` at which it is first
    reached. A curve that is 0 throughout has no such time."""
    if not values.any():
        return {key: 0.0, "peak_time": None}
    k = abs(values).argmax()
    return {key: float(values[k]), "peak_time": float(times[k])}
