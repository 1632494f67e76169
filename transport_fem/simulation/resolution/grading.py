"""Grading a grid towards its wells."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from transport_fem.meshes.shapes import Grid
from transport_fem.meshes.spacing import Focus
from transport_fem.models.parameters import Parameters
from transport_fem.models.problem import Problem
from transport_fem.models.resolution import Resolution
from transport_fem.models.schedule import in_force
from transport_fem.models.wells import Well
from transport_fem.simulation.resolution.landmarks import Landmarks

# The share of an axis' cells that crowd around its wells, and their width as a fraction of the
# distance that matters there. Both are measured.
_SHARE, _WIDTH = 0.95, 1 / 8
# The part of that share which sources get.
_OF_SOURCES = 0.35


def well_foci(problem: Problem, grid: Grid, axis: int) -> list[Focus]:
    """On an axis, one for each well that does not run along it, and if there is any, for each small
    source too. Wells that nearly meet are one."""
    size = grid.along_axes("size")[axis]
    wells = [
        one
        for one in problem.normalised.parameters.wells.values()
        if axis < (2 if one.screen else len(one.at))
    ]
    found: list[tuple[float, float]] = []
    for x, length in sorted(
        (well.at[axis], _length(problem.normalised.parameters, problem.output.probes, grid, well))
        for well in wells
    ):
        # Widths are the size over a power of 2, so that runs share meshes.
        width = size * 2.0 ** round(math.log2(min(max(_WIDTH * length / size, 1e-4), 0.25)))
        if found and x - found[-1][0] < width / 2:
            found[-1] = found[-1][0], min(width, found[-1][1])
        else:
            found.append((x, width))
    spans = Landmarks(problem, grid, axis).sources() if found else []
    sources = [((low + high) / 2, (high - low) / 2) for low, high in spans]
    shares = (found, _SHARE - _OF_SOURCES * bool(sources)), (sources, _OF_SOURCES)
    return sorted(
        Focus(x, width, math.floor(1e4 * share / len(places)) / 1e4)
        for places, share in shares
        for x, width in places
    )


def octaves(foci: Sequence[Focus], low: float, high: float) -> float:
    """How often the cells' size doubles or halves along an axis with such foci."""
    ends = [low, *((a.at + b.at) / 2 for a, b in pairwise(foci)), high]
    sides = ((one, end) for one, pair in zip(foci, pairwise(ends), strict=True) for end in pair)
    return sum(math.log2(1 + abs(end - one.at) / one.width) for one, end in sides)


def _length(
    parameters: Parameters, probes: Sequence[Sequence[float]], grid: Grid, well: Well
) -> float:
    """How far around a well its curve is decided: to the nearest other well or probe, and no
    further than the water that it injects or pumps reaches."""
    plan, here = min(grid.dimension, 2), np.array(well.at[:2])
    others = [one.at for one in parameters.wells.values()] + list(probes)
    distances = [math.dist(here, x[:plan]) for x in others if len(x) >= plan == len(here)]
    nearest = min(filter(None, distances), default=math.inf)
    spans = np.diff([*parameters.periods, parameters.end])
    moved = np.cumsum(spans * [in_force(well.flow_rate, t) for t in parameters.periods])
    height = abs(np.ptp(well.screen)) if well.screen else parameters.thickness
    given = getattr(parameters.materials.model, "porosity", None)
    porosity = given if isinstance(given, float) else 0.3
    radius = (abs(moved).max() / (math.pi * height * porosity)) ** (1 / plan)
    # A well that moves next to no water is a source or a probe in the flow of the others.
    return min(nearest, max(radius, nearest / 4 if nearest < math.inf else 0) or math.inf)


def graded_towards_wells(problem: Problem, resolution: Resolution) -> Resolution:
    """A resolution whose cells are given, with them crowded around a problem's wells.

    An axis stays as it is if the user has spaced it, if its lines are those of a raster already, or
    if it has fewer than two cells between each two lines that the wells and regions need.
    """
    grid = problem.mesh
    free = type(grid) is Grid and resolution.cells is not None and resolution.focus is None
    if not (problem.wells and free) or problem.holds_ufl():
        return resolution
    foci, breaks = dict[str, list[Focus]](), dict(grid.breaks or {})
    for k, (axis, cells) in enumerate(zip(grid.axes, grid.along_axes("cells"), strict=True)):
        marks = Landmarks(problem, grid, k)
        places = (np.array(marks.edges) - marks.low) / marks.size * cells
        aligned = len(places) > cells / 4 and np.allclose(places, places.round(), rtol=0, atol=1e-6)
        wanted = marks.breaks_beside((), most_edges=cells // 4)
        spaced = axis in breaks or grid.along_axes("grading")[k] != 1
        if not (spaced or aligned or 2 * (len(wanted) + 1) > cells):
            foci |= {axis: own} if (own := well_foci(problem, grid, k)) else {}
            breaks |= {axis: wanted} if wanted else {}
    return replace(resolution, focus=foci, breaks=breaks or None)
