"""Grading a grid towards its wells."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from transport_fem.base.errors import InputError
from transport_fem.fem.raster_values import raster_data
from transport_fem.meshes.shapes import Grid
from transport_fem.meshes.spacing import RefinementFocus
from transport_fem.models.equations import Sorption
from transport_fem.models.parameters import Parameters
from transport_fem.models.resolution import Resolution
from transport_fem.models.schedule import scheduled_value
from transport_fem.models.wells import Well
from transport_fem.simulation.resolution.axis_features import DataChangesAlongAxis, features_by_axis

type Points = Sequence[Sequence[float]]

# The share of an axis' cells that crowd around its wells, and their width as a fraction of the
# distance that matters there. Both are measured.
_SHARE, _WIDTH = 0.95, 1 / 8
# The part of that share which sources get.
_SHARE_OF_SOURCES = 0.35


def graded_towards_wells(
    resolution: Resolution, parameters: Parameters, grid: Grid, probes: Points
) -> Resolution:
    """A resolution with the cells that a grid gives crowded around the wells.

    An axis stays as it is if the user has spaced it, if its lines are those of a raster already, or
    if it has fewer than two cells between each two lines that the wells and regions need.
    """
    focus, breaks = {}, dict(grid.breaks or {})
    for features in features_by_axis(parameters, grid):
        if features.name in breaks or grid.along_axes("grading")[features.axis] != 1:
            continue
        cells = grid.along_axes("cells")[features.axis]
        edges = (np.array(features.raster_edges) - features.low) / features.size * cells
        if len(edges) > cells / 4 and np.allclose(edges, edges.round(), rtol=0, atol=1e-6):
            continue
        wanted = features.breaks(most_raster_edges=cells // 4)
        if 2 * (len(wanted) + 1) > cells:
            continue
        if foci := well_foci(features, probes):
            focus[features.name] = tuple(foci)
        if wanted:
            breaks[features.name] = wanted
    return replace(resolution, focus=focus, breaks=breaks or None)


def well_foci(features: DataChangesAlongAxis, probes: Points) -> list[RefinementFocus]:
    """The foci on an axis: one for each well that does not run along it, and if there is any, one
    for each small source too. Wells that nearly meet share one."""
    parameters, axis, size = features.parameters, features.axis, features.size
    reaches = [
        (well.at[axis], _reach_of(well, parameters, features.grid.dimension, probes))
        for well in parameters.wells.values()
        if axis < (2 if well.screen else len(well.at))
    ]
    wells: list[tuple[float, float]] = []
    for x, reach in sorted(reaches):
        width = size * rounded_to_octave(min(max(_WIDTH * reach / size, 1e-4), 0.25))
        if wells and x - wells[-1][0] < width / 2:
            wells[-1] = wells[-1][0], min(width, wells[-1][1])
        else:
            wells.append((x, width))
    if not wells:
        return []
    sources = [((low + high) / 2, (high - low) / 2) for low, high in features.small_sources()]
    share_of_wells = _SHARE - _SHARE_OF_SOURCES if sources else _SHARE
    return sorted(
        RefinementFocus(x, width, math.floor(1e4 * share / len(places)) / 1e4)
        for places, share in ((wells, share_of_wells), (sources, _SHARE_OF_SOURCES))
        for x, width in places
    )


def rounded_to_octave(fraction: float) -> float:
    """The nearest power of 2. Foci whose widths are such fractions let runs share meshes."""
    return 2.0 ** round(math.log2(fraction))


def _thickness_at(well: Well, parameters: Parameters) -> float:
    """The thickness of a 2D aquifer at a well."""
    if (use := parameters.thickness_raster) and len(well.at) == 2:
        # A raster that cannot serve is refused where it is sampled.
        with suppress(InputError):
            (value,), _ = raster_data(use.raster).at(np.array([well.at]))
            if (thickness := use.raster.scale * value) > 0:
                return float(thickness)
    return parameters.thickness


def _reach_of(well: Well, parameters: Parameters, dimension: int, probes: Points) -> float:
    """How far around a well its curve is decided: to the nearest other well or probe, and no
    further than the water that it injects or pumps reaches."""
    plan, here = min(dimension, 2), np.array(well.at[:2])
    others = [other.at for other in parameters.wells.values()] + list(probes)
    distances = [math.dist(here, x[:plan]) for x in others if len(x) >= plan == len(here)]
    nearest = min(filter(None, distances), default=math.inf)
    durations = np.diff([*parameters.periods, parameters.end])
    volumes = np.cumsum(
        durations * [scheduled_value(well.flow_rate, t) for t in parameters.periods]
    )
    height = abs(np.ptp(well.screen)) if well.screen else _thickness_at(well, parameters)
    model, porosity = parameters.materials.model, 0.3
    if isinstance(model, Sorption) and isinstance(model.porosity, float):
        porosity = model.porosity
    radius = (abs(volumes).max() / (math.pi * height * porosity)) ** (1 / plan)
    if nearest == math.inf:
        return radius or math.inf
    # A well that moves next to no water is a source or a probe in the flow of the others.
    return min(nearest, max(radius, nearest / 4))
