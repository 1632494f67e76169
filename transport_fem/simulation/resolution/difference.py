"""How far two finished runs of one problem are apart, by the measure of `output.accuracy`."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.parallel import allreduce_max
from transport_fem.fem.transfer import values_at
from transport_fem.results.peaks import least_peaks, peaks
from transport_fem.simulation.core import Run

FIELD = "the final field"
# What leaves through an inflow is no curve of the case's own, unless this much of it does.
_STRAY = 0.01
# Finding a point in another mesh is slow, and a thin layer shows in a sample of its cells.
_MOST_CELLS = 4000


class Difference(NamedTuple):
    """The worst deviation over the peak, and where that is."""

    size: float
    species: str
    place: str


def has_curves(run: Run) -> bool:
    """Whether the run is judged by them, and not by its final field."""
    flow = run.discrete.flow.darcy
    pumps = flow and (flow.rates <= 0).any()
    return bool(len(run.curves.points) or pumps) or _has_outlet(run)


def _has_outlet(run: Run) -> bool:
    if "outflow" in run.discrete.layout.kinds.values():
        return True
    leaving = abs(run.curves.trace().values[..., 0]).max(axis=(0, 1), initial=0.0)
    return bool((leaving > _STRAY * abs(np.array(run.discrete.ranges.seen)).max(axis=0)).any())


def difference(rough: Run, fine: Run, curves: bool, thorough: bool = True) -> Difference:
    """In the `curves` or else in the final field, relative to the finer run. Collective.

    Fields are compared at the rough run's nodes, and if `thorough`, at the finer one's too.
    """
    least, names = least_peaks(fine.discrete.ranges), fine.problem.model.names
    if curves:
        first, second = rough.curves.trace(), fine.curves.trace()
        (early, one), (late, other) = first.knots, second.knots
        # An `until` ends each run at a time of its own.
        end = min(first.edges[-1], second.edges[-1])
        gaps = [abs(one - second(early))[early <= end], abs(other - first(late))[late <= end]]
        both = [gap.max(axis=0, initial=0.0) for gap in gaps]
        errors = np.maximum(*both) / peaks(other, least)
        errors[:, 0] *= _has_outlet(fine)
        species, curve = np.unravel_index(errors.argmax(), errors.shape)
        return Difference(float(errors.max()), names[species], fine.curves.places[curve])
    apart = _field_gaps(rough, fine)
    if thorough and rough.discrete.nodes.degree:
        apart = np.maximum(apart, _field_gaps(fine, rough, _MOST_CELLS))
    heights = allreduce_max(fine.comm, abs(fine.scheme.C).max(axis=1, initial=0.0))
    errors = apart / np.maximum(heights, least)
    return Difference(float(errors.max()), names[errors.argmax()], FIELD)


def _field_gaps(run: Run, other: Run, most: float = math.inf) -> Array:
    """For each species, the largest difference at the nodes of `run`, in at `most` some cells."""
    found = values_at(
        run.discrete.discretisation.users_nodes,
        other.discrete.discretisation.users_nodes,
        other.scheme.C,
        most,
    )
    return allreduce_max(
        run.comm, abs(np.nan_to_num(found - run.scheme.C)).max(axis=1, initial=0.0)
    )
