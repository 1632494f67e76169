"""The resolutions of a flow sheet. All its columns have the same cells, relative to their length.

Bands travel through the whole of a column, and jump at its ends whenever a valve switches. So the
cells are not fitted to a solution: they are even, and a little narrower towards both ends.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from transport_fem.models.problem import Problem
from transport_fem.models.resolution import Resolution
from transport_fem.simulation.resolution.applying import grid_of, resolution_of, with_resolution
from transport_fem.simulation.resolution.axis_features import features_by_axis
from transport_fem.simulation.resolution.chosen import ChosenResolution, is_open
from transport_fem.simulation.resolution.first_grid import (
    NODES_ALONG_AN_AXIS,
    first_steps_and_particles,
)
from transport_fem.simulation.resolution.refinement import (
    REFINEMENT,
    STEP_RATIO,
    is_spaced,
    with_particle_nodes,
    with_step_error,
)

_DEGREE, _FEWEST_CELLS = 4, 3


def held_resolution(problem: Problem, chosen: ChosenResolution | None) -> Resolution:
    """The resolution that a sheet states, with its elements. What it leaves open is as `chosen`."""
    stated = resolution_of(problem)
    space = replace(
        stated.space,
        degree=stated.space.degree or _DEGREE,
        stabilisation=stated.space.stabilisation or "bounded",
    )
    stated = replace(stated, space=space)
    if not (chosen and is_open(problem)):
        return stated
    held = chosen.resolution
    tolerance = (
        None if stated.step else min(filter(None, [stated.tolerance, held.tolerance]), default=None)
    )
    stated = replace(stated.with_particle_nodes_of(held), tolerance=tolerance)
    return with_cells(problem, stated, held.cells[0]) if held.cells else stated


def at_resolution(problem: Problem, resolution: Resolution, samples: int | None = None) -> Problem:
    """A sheet that states a resolution, and any `samples` that it has left open."""
    output = replace(problem.output, accuracy=None, work_limit=None)
    if samples and not output.samples_given:
        output = replace(output, samples=samples)
    return with_resolution(problem, resolution, output)


def first_resolution(problem: Problem, accuracy: float) -> Resolution:
    """Where a search starts: two refinements short of the steps and particles that usually meet an
    accuracy, with as many nodes as cost little more than none."""
    assert problem.sheet
    usual = first_steps_and_particles(problem, held_resolution(problem, None), accuracy)
    first = coarser(problem, coarser(problem, usual))
    if not problem.sheet.columns:
        return first
    unknowns = len(problem.sheet.columns) * (1 + first.most_particle_nodes) * first.degree
    (axis,) = features_by_axis(problem.normalised.parameters, grid_of(problem))
    narrowest = axis.widest(first.degree)[1].min()
    wanted = max(NODES_ALONG_AN_AXIS[1] / unknowns, axis.size / narrowest, len(axis.breaks()) + 1)
    fewest = _FEWEST_CELLS if len(problem.sheet.columns) <= 8 else 2
    return with_cells(problem, first, max(round(wanted), fewest))


def coarser(problem: Problem, resolution: Resolution) -> Resolution:
    """The resolution that another one refines."""
    coarse = with_step_error(
        with_particle_nodes(resolution, 1 / REFINEMENT), STEP_RATIO, problem.time
    )
    if not resolution.cells:
        return coarse
    cells = math.floor(resolution.cells[0] / REFINEMENT)
    if cells > len((resolution.breaks or {}).get("x", ())):
        return with_cells(problem, coarse, cells)
    # No cell can be spared, so another degree must tell the error.
    return replace(coarse, space=replace(coarse.space, degree=coarse.degree - 1 or 2))


def finer(
    problem: Problem,
    resolution: Resolution,
    cells: float = REFINEMENT,
    steps: float = STEP_RATIO,
    particle_nodes: float = REFINEMENT,
) -> Resolution:
    """A resolution with its cells and its particles' nodes times these factors, and the error of
    its steps over theirs. No step is shorter than one that the problem states."""
    fine = with_particle_nodes(resolution, particle_nodes)
    if fine.step:
        fine = replace(fine, step=max(fine.step / steps**0.25, problem.time.step or 0.0))
    else:
        fine = with_step_error(fine, 1 / steps, problem.time)
    return with_cells(problem, fine, math.ceil(cells * fine.cells[0])) if fine.cells else fine


def with_cells(problem: Problem, resolution: Resolution, cells: int) -> Resolution:
    """A resolution with some number of cells in each column, spaced as the problem states, if it
    states its cells or their spacing."""
    grid = grid_of(problem)
    if grid.cells or is_spaced(grid, 0):
        return replace(resolution, cells=(cells,))
    even = np.linspace(0.0, 1.0, cells + 1)
    widths = np.diff(even - np.cos(np.pi * even) / 2) / 2
    return replace(
        resolution, cells=(cells,), widths={"x": tuple(float(f"{w:.9g}") for w in widths)}
    )
