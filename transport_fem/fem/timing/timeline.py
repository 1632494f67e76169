"""How a problem's data run in time: where they jump, and where else a step must end."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from transport_fem.base.arrays import Indices, scattered_points
from transport_fem.base.parallel import allreduce_max
from transport_fem.fem.context.form_context import FormContext
from transport_fem.fem.timing.features import FormulaFeaturesInTime, Points, features
from transport_fem.fem.timing.smooth_table import SmoothedBoundaryTable
from transport_fem.fem.timing.time_level import MARGIN
from transport_fem.models.parameters import Parameters
from transport_fem.models.schemes import SchemeFeature, supports
from transport_fem.models.settings import Time
from transport_fem.models.values import formulas
from transport_fem.process.rig import Rig

# A part of a formula that mixes t with the coordinates is followed at these points of a box.
_PLACES = scattered_points(24)
# A fixed step passes over a feature if it misses this much of the data's range.
_MISSED = 0.1


class DataTimeline:
    """The jumps and the features of a run's data in time. It is the same on every rank."""

    def __init__(
        self, parameters: Parameters, time: Time, context: FormContext, rig: Rig | None
    ) -> None:
        self._end, self._rig = parameters.end, rig
        self._jumps = parameters.jumps()
        self.pace = rig.inlet.pace if rig and context.specification.has_flow_schedule else None
        self.seams: list[float] = []
        """Where the data may jump by the tolerance."""
        self.tabulated: dict[str, Callable[[float, int], float]] = {}
        """For each of the problem's feeds with rows, its value for a time and a species."""
        self._features = list(_features(parameters, time.accuracy, context))
        self._tracks: list[tuple[str, FormulaFeaturesInTime | SmoothedBoundaryTable]] = []
        self.warnings: list[str] = []
        # The other schemes take their data exactly as written.
        smooths = supports(time.scheme, SchemeFeature.SMOOTHED_TABLES) and not time.step
        for key, feed in parameters.feeds.items():
            if rig and key in parameters.fed_by_phases:
                self.tabulated[key] = rig.inlet.concentration
                continue
            if feed.rows:
                self.tabulated[key] = feed.tabulated
            if feed.table:
                table = SmoothedBoundaryTable(feed, time.end, min(time.accuracy, 1e-3))
                self._tracks.append((f"{key}table", table))
                if smooths:
                    self.tabulated[key] = table.tabulated
                    self.seams += table.seams
        for key, track in self._features:
            self._tracks.append((key, track))
            if not track.followed:
                self.warnings.append(
                    f"{key} changes too often in time to be followed, so steps may pass over some "
                    "of it. Check its units, or give its mean in its place."
                )
        self.stops = [t for _, track in self._tracks for t in track.stops if 0 < t < time.end]
        """Where adaptive steps must end besides, to miss no feature."""

    @property
    def end(self) -> float:
        """The end of the run, as far as it is known."""
        return self._rig.end if self._rig else self._end

    @property
    def jumps(self) -> list[float]:
        """The times before the end at which any data jump, in order."""
        jumps = sorted({*self._jumps, *self._rig.jumps}) if self._rig else self._jumps
        return [t for t in jumps if t < self.end * (1 - 1e-12)]

    @property
    def inlet_seams(self) -> list[float]:
        """The times at which the pieces of a column's feed meet. Steps end there, so that they take
        in each piece's mass exactly."""
        return self._rig.inlet.seams if self._rig else []

    def extremes(self) -> list[float]:
        """The times at which the parts of the formulas are least and greatest, poles aside."""
        return [
            float(track.times[find(np.nan_to_num(track.values, nan=fill)) % len(track.times)])
            for _, track in self._features
            if not track.singular
            for find, fill in ((np.argmin, np.inf), (np.argmax, -np.inf))
        ]

    def passed_over(self, step: float) -> list[str]:
        """Warnings of the features that fall between the start, middle and end of a fixed step."""
        end, warnings = self._end, {}
        jumps = np.array([0.0, *self.jumps, end])
        for key, track in self._tracks:
            during = (track.times > 0) & (track.times < end) & ~np.isin(track.times, jumps)
            if not (track.stops and during.any()):
                continue
            t, values = track.times[during], track.values[:, during]
            following, on_grid = np.searchsorted(jumps, t), np.floor(t / step) * step
            t0 = np.maximum(on_grid, jumps[following - 1]) * (1 + MARGIN)
            t1 = np.minimum(on_grid + step, jumps[following]) * (1 - MARGIN)
            seen = np.array([track(times) for times in (t0, (t0 + t1) / 2, t1)])
            missed = np.fmax(values - seen.max(axis=0), seen.min(axis=0) - values)
            spread = np.fmax.reduce(track.values, axis=1) - np.fmin.reduce(track.values, axis=1)
            for at in t[(missed > _MISSED * spread[:, None] + 1e-9 * abs(values)).any(axis=0)][:1]:
                warnings[key] = (
                    f"The fixed step of {step:.4g} passes over a feature of {key} near "
                    f"t = {at:.6g}. Shorten time.step, or let the default scheme choose its steps."
                )
        return list(warnings.values())


def _features(
    parameters: Parameters, accuracy: float, context: FormContext
) -> Iterator[tuple[str, FormulaFeaturesInTime]]:
    """The features of each part in t of each formula, after its key."""
    axes = set("xyz"[: context.layout.dimension] + "t")
    tolerance = min(max(accuracy, 1e-5), 1e-3)
    for key, value in parameters.formulas_in_time.items():
        parts = [part for formula in formulas(value) for part in formula.parts_in_time()]
        for part in dict.fromkeys(parts):
            points: Points = ((),)
            if part.variables != {"t"}:
                points = _places(context, context.data_nodes.get(key.removesuffix("value")))
            if part.variables <= axes and points:
                yield key, features(part, points, parameters.end, tolerance)


def _places(context: FormContext, nodes: Indices | None) -> Points:
    """Points spread over the box around some nodes of all ranks, or else around the mesh."""
    layout = context.layout
    low, high = layout.box
    if nodes is not None:
        at_nodes = context.nodes.points[nodes]
        reach = [-at_nodes.min(axis=0, initial=np.inf), at_nodes.max(axis=0, initial=-np.inf)]
        low, high = allreduce_max(layout.comm, np.array(reach)) * [[-1], [1]]
        if (low > high).any():
            return ()
    points = np.vstack([low, high, low + (high - low) * _PLACES[:, : layout.dimension]])
    return tuple(dict.fromkeys(map(tuple, points.tolist())))
