"""How far two finished runs of one problem are apart, by the measure of `output.accuracy`."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.parallel import allreduce_max
from transport_fem.fem.boundary_fluxes import OPENING_OUTFLOWS
from transport_fem.fem.transfer import values_at
from transport_fem.results.peaks import noise_floor, reference_heights
from transport_fem.simulation.budgets import largest_masses, moved_masses
from transport_fem.simulation.plan_observer import area_times
from transport_fem.simulation.run import Run

# What leaves through an inflow is an outlet curve only above this share of the largest value.
_LEAST_BACKFLOW = 0.01
# The mass that leaves by a package counts as at least this share of its species' largest mass.
_LEAST_MASS = 0.1
# Finding a point in another mesh is slow, and a thin layer shows in a sample of its cells.
_MOST_CELLS = 4000


class RunDifference(NamedTuple):
    """The largest deviation between two runs, as a fraction of the peak, and where it is."""

    size: float
    species: str
    curve: str | None
    """Where the curve is taken, in words, or None if the final fields were compared."""


def has_curves(run: Run) -> bool:
    """Whether a run has an outlet, a probe or a well that does not only inject."""
    flow = run.discrete.flow.darcy
    pumps = flow and (flow.rates <= 0).any()
    return bool(len(run.curves.points) or pumps) or _has_outlet(run)


def _has_outlet(run: Run) -> bool:
    if "outflow" in run.discrete.layout.kinds.values():
        return True
    leaving = abs(run.curves.trace().values[..., 0]).max(axis=(0, 1), initial=0.0)
    largest = abs(np.array(run.discrete.ranges.seen)).max(axis=0)
    return bool((leaving > _LEAST_BACKFLOW * largest).any())


def judged_heights(run: Run) -> Array:
    """What the errors of the curves are relative to, as (species, curves). It is infinite for a
    species that reaches no curve, and for an outlet that is not judged."""
    values, floor = run.curves.trace().knots[1], noise_floor(run.discrete.ranges)
    heights = _heights(run)
    peaks = abs(values).max(axis=0, initial=0.0) * np.isfinite(heights)
    heights[(peaks.max(axis=1) <= floor) | (not has_curves(run))] = np.inf
    return heights


def peak_areas(run: Run) -> dict[str, float]:
    """What the errors of the areas are relative to, for each species that has passed its limit."""
    if not (run.plan and run.plan.limits):
        return {}
    peaks = run.plan.areas().areas.max(axis=0).tolist()
    return {name: peak for name, peak in zip(run.plan.limits, peaks, strict=True) if peak}


def field_heights(run: Run) -> Array:
    """What the errors of each species' final field are relative to. Collective."""
    heights = allreduce_max(run.comm, abs(run.scheme.C).max(axis=1, initial=0.0))
    return np.maximum(heights, noise_floor(run.discrete.ranges))


def run_difference(coarse: Run, fine: Run, both_ways: bool = True) -> RunDifference:
    """The difference in the curves, the areas above the limits and the masses that a site's
    packages take; or in the final fields, if all of those are empty. Collective."""
    differences = _area_differences(coarse, fine)
    if np.isfinite(judged_heights(fine)).any():
        differences.append(_curve_difference(coarse, fine))
    if fine.discrete.specification.packages:
        differences += _package_differences(coarse, fine)
    differences = differences or [_field_difference(coarse, fine, both_ways)]
    return max(differences, key=lambda difference: difference.size)


def _heights(run: Run) -> Array:
    heights = reference_heights(run.curves.trace().knots[1], noise_floor(run.discrete.ranges))
    if not _has_outlet(run):
        heights[:, 0] = np.inf
    return heights


def _curve_difference(coarse: Run, fine: Run) -> RunDifference:
    """The difference in the curves, between the samples too, over the finer run's peaks."""
    coarse_trace, fine_trace = coarse.curves.trace(), fine.curves.trace()
    coarse_times, coarse_values = coarse_trace.knots
    fine_times, fine_values = fine_trace.knots
    # An `until` ends each run at a time of its own.
    end = min(coarse_trace.edges[-1], fine_trace.edges[-1])
    at_coarse = abs(coarse_values - fine_trace(coarse_times))[coarse_times <= end]
    at_fine = abs(fine_values - coarse_trace(fine_times))[fine_times <= end]
    gaps = np.maximum(at_coarse.max(axis=0, initial=0.0), at_fine.max(axis=0, initial=0.0))
    errors = gaps / _heights(fine)
    species, curve = np.unravel_index(errors.argmax(), errors.shape)
    name = fine.problem.model.names[species]
    return RunDifference(float(errors.max()), name, fine.curves.places[curve])


def _area_differences(coarse: Run, fine: Run) -> list[RunDifference]:
    """The difference in each area that is not empty in the finer run, over its peak there."""
    if not (coarse.plan and fine.plan and (peaks := peak_areas(fine))):
        return []
    times = area_times(fine.problem.time.end)
    times = np.minimum(times, min(coarse.stepper.t, fine.stepper.t))
    gaps = abs(coarse.plan.areas()(times) - fine.plan.areas()(times)).max(axis=0).tolist()
    return [
        RunDifference(gap / peaks[name], name, "the area above its limit")
        for name, gap in zip(fine.plan.limits, gaps, strict=True)
        if name in peaks
    ]


def _package_differences(coarse: Run, fine: Run) -> list[RunDifference]:
    """The largest difference in the mass that leaves by a package of a site, over that in the finer
    run; none if hardly any leaves. Collective."""
    rough, moved = moved_masses(coarse), moved_masses(fine)
    least = _LEAST_MASS * largest_masses(fine, moved)[:, None] + 1e-300
    if (moved[:, OPENING_OUTFLOWS] < _LEAST_MASS * least).all():
        return []
    sizes = np.maximum(moved[:, OPENING_OUTFLOWS], least)
    errors = abs(rough - moved)[:, OPENING_OUTFLOWS] / sizes
    species, package = np.unravel_index(errors.argmax(), errors.shape)
    place = f"boundary {fine.discrete.specification.openings[package]}"
    return [RunDifference(float(errors.max()), fine.problem.model.names[species], place)]


def _field_difference(coarse: Run, fine: Run, both_ways: bool) -> RunDifference:
    """The difference in the final fields, over the finer run's largest values. It is taken at the
    coarser run's nodes, and with `both_ways` at the finer run's too. Collective."""
    gaps = _gaps_at_nodes(coarse, fine)
    if both_ways and coarse.discrete.nodes.degree:
        gaps = np.maximum(gaps, _gaps_at_nodes(fine, coarse, _MOST_CELLS))
    errors = gaps / field_heights(fine)
    return RunDifference(float(errors.max()), fine.problem.model.names[errors.argmax()], None)


def _gaps_at_nodes(run: Run, other: Run, most_cells: float = math.inf) -> Array:
    """For each species, the largest difference from another run at a run's own nodes."""
    nodes = run.discrete.discretisation.users_nodes
    other_nodes = other.discrete.discretisation.users_nodes
    values = values_at(nodes, other_nodes, other.scheme.C, most_cells)
    gaps = abs(np.nan_to_num(values - run.scheme.C))
    return allreduce_max(run.comm, gaps.max(axis=1, initial=0.0))
