"""The ranges of a run's axes and colour scales, chosen so that numerical noise stays flat."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.report.noise import NOISE_SHARE, ChartNoiseThresholds, noise_level
from transport_fem.results.digits import ROUNDING_SHARE
from transport_fem.results.result_data import ResultData


class SpeciesAxisLimits:
    """Chooses axis ranges and noise levels for the species of a run, which go by number."""

    def __init__(self, result: ResultData) -> None:
        self._extremes = result.details.final.seen
        self._accuracy = result.problem.time.accuracy
        self._error = max(result.error_estimate or 0.0, self._accuracy)
        sizes = abs(self._extremes).max(axis=0)
        is_supplied = [bool(b.initial or b.inflow or b.source) for b in result.budgets.values()]
        is_present = (sizes > ROUNDING_SHARE * sizes.max()) | is_supplied
        # A species that is absent has the rounding errors of the others, and so their size.
        self._sizes = np.where(is_present, sizes, sizes.max())

    def noise(self, species: int, values: Array) -> ChartNoiseThresholds:
        """The noise in some values of a species."""
        return noise_level(float(abs(values).max()), float(self._sizes[species]), self._error)

    def limits(self, species: Sequence[int], values: Array) -> tuple[float, float]:
        """The range of some values, or that of the whole run if they differ only by its error."""
        low, high = float(values.min()), float(values.max())
        least, most = self._extremes[0, species].min(), self._extremes[1, species].max()
        if high - low <= self._accuracy * (most - least):
            low, high = min(low, float(least)), max(high, float(most))
        size, species_size = max(abs(low), abs(high)), float(self._sizes[list(species)].min())
        if size <= NOISE_SHARE * species_size:
            return 0.0, species_size or 1.0
        if high - low <= NOISE_SHARE * size:
            return low - 0.05 * size, high + 0.05 * size
        return low, high


def top_without_spikes(corners: Array, values: Array, low: float, high: float) -> float:
    """The top of a colour scale, for values at the corners of triangles.

    The peak at a point source is as high as its cell is small, and must not set the scale.
    """
    areas = abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
    heights = values.max(axis=1)
    weights = areas * (heights - low > 0.01 * (high - low))
    if not weights.any():
        return high
    level = np.quantile(heights, 0.995, weights=weights, method="inverted_cdf")
    return float(level) if level - low < 0.7 * (high - low) else high
