"""The true curves of a site, and the measure of an error in docs/accuracy.md."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator

from .sites import Site, value_at

SMALLEST_PEAK = 1e-3


@dataclass(frozen=True)
class Curves:
    """The concentrations at a site's probes and pumping wells."""

    site: Site
    t: np.ndarray
    values: np.ndarray
    """As (times, curves), in the order of `site.curve_names`."""
    doubt: float = 0.0
    """How far the curves may be off, over their peaks."""

    def at(self, t: np.ndarray) -> np.ndarray:
        """The values at other times."""
        with np.errstate(all="ignore"):
            return PchipInterpolator(self.t, self.values)(t)

    @property
    def peaks(self) -> np.ndarray:
        """The peak of each curve, which counts as at least 1e-3 of the largest."""
        peaks = np.where(self._is_judged(self.t), abs(self.values), 0.0).max(axis=0)
        return np.maximum(peaks, SMALLEST_PEAK * peaks.max())

    def errors(self, t: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The worst deviation of each of some other curves from these, over the peaks of these."""
        deviations = np.where(self._is_judged(t), abs(values - self.at(t)), 0.0)
        return deviations.max(axis=0) / self.peaks

    def _is_judged(self, t: np.ndarray) -> np.ndarray:
        """A well is left out while it injects, and at the instants when that starts and ends."""
        instant = 1e-9 * self.site.end
        columns = [np.ones(len(t), dtype=bool) for _ in self.site.probes]
        for well in self.site.pumping_wells:
            before, after = value_at(well.rates, t - instant), value_at(well.rates, t + instant)
            columns.append((before <= 0) & (after <= 0))
        return np.transpose(columns)
