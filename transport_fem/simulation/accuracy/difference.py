"""How far two finished runs of one problem are apart, by the measure of `output.accuracy`."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from transport_fem.base.parallel import largest
from transport_fem.discretisation.transfer import values_at
from transport_fem.results.peaks import least_peaks, peaks
from transport_fem.simulation.core import Run

FIELD = "the final field"
# What leaves through an inflow is no curve of the case's own, unless this much of it does.
_STRAY = 0.01


class Difference(NamedTuple):
    """The worst deviation over the peak, and where that is."""

    size: float
    species: str
    place: str


def has_curves(run: Run) -> bool:
    """Whether the run is judged by them, and not by its final field."""
    if len(run.curves.points) or "outflow" in run.discrete.layout.kinds.values():
        return True
    leaving = abs(run.curves.trace().values[..., 0]).max(axis=(0, 1), initial=0.0)
    return bool((leaving > _STRAY * abs(np.array(run.discrete.ranges.seen)).max(axis=0)).any())


def difference(rough: Run, fine: Run, curves: bool) -> Difference:
    """In the `curves` or else in the final field, relative to the finer run. Collective."""
    least, names = least_peaks(fine.discrete.ranges), fine.problem.model.names
    if curves:
        first, second = rough.curves.trace(), fine.curves.trace()
        (early, one), (late, other) = first.knots, second.knots
        gaps = [abs(one - second(early)).max(axis=0), abs(other - first(late)).max(axis=0)]
        errors = np.maximum(*gaps) / peaks(other, least)
        species, curve = np.unravel_index(errors.argmax(), errors.shape)
        place = f"probe {curve}" if curve else "the outlet"
        return Difference(float(errors.max()), names[species], place)
    ours, theirs = rough.scheme.C, fine.scheme.C
    found = values_at(rough.discrete.users_nodes, fine.discrete.users_nodes, theirs)
    sizes = [abs(one).max(axis=1, initial=0.0) for one in (np.nan_to_num(found - ours), theirs)]
    gaps, heights = largest(fine.comm, np.array(sizes))
    errors = gaps / np.maximum(heights, least)
    return Difference(float(errors.max()), names[errors.argmax()], FIELD)
