"""The resolution that a problem's physics suggests, for a search to start from."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

from transport_fem.base.parallel import Comm
from transport_fem.fem.context.form_context import can_lump
from transport_fem.meshes.shapes import Grid
from transport_fem.meshes.spacing import Focus
from transport_fem.models.problem import Problem
from transport_fem.models.resolution import Resolution
from transport_fem.models.schemes import SchemeFeature, supports
from transport_fem.models.settings import Space
from transport_fem.simulation.resolution.applying import resolution_of, with_resolution
from transport_fem.simulation.resolution.grading import octaves, well_foci
from transport_fem.simulation.resolution.landmarks import Landmarks
from transport_fem.simulation.resolution.physics import UNKNOWN_PECLET, Physics
from transport_fem.simulation.resolution.refinement import (
    TIGHTEST_TOLERANCE,
    rounded_up,
    takes_fixed_steps,
    with_degree,
)
from transport_fem.simulation.resolution.runs import WORK_LIMIT

# By dimension: the degree for a smooth solution, the Peclet number up to which a front counts as
# smooth, and the most nodes to start with.
_DEGREE, _SMOOTH, _MOST_NODES = (4, 2, 2), (1e6, 1e4, 1e3), (2048, 20_000, 10_000)
_MOST_FOCI = 4


def first_guess(
    problem: Problem, accuracy: float, comm: Comm, lowest_degree: bool = False
) -> Resolution:
    """A resolution for a problem on a grid without cells. Collective."""
    grid: Grid = problem.mesh
    stated = resolution_of(problem)
    marks = [Landmarks(problem, grid, k) for k in range(grid.dimension)]
    breaks = _breaks(grid, marks)
    # A raster may ask for so many lines that there is no room for more than two cells between them.
    least = [
        rounded_up(max((2 if len(one.edges) > 8 else 4) * (len(own) + 1), 4))
        for own, one in zip(breaks, marks, strict=True)
    ]
    crowded = math.prod(least) * 2**grid.dimension > _MOST_NODES[grid.dimension - 1]
    lowest_degree |= crowded and bool(problem.rasters)
    least[0] = max(least[0], rounded_up(4 * comm.size))
    pilot = replace(
        stated,
        cells=tuple(least),
        breaks=_by_axis(grid, breaks),
        space=space_for(problem, grid, smooth=not lowest_degree),
    )
    physics = Physics(with_resolution(problem, pilot), grid, comm)
    space = space_for(problem, grid, smooth=not lowest_degree and is_smooth(physics, grid))

    degree, foci, cells = space.element_degree or 1, [], []
    for k, (own, one) in enumerate(zip(grid.along_axes("focus"), marks, strict=True)):
        graded = own or grid.along_axes("grading")[k] != 1
        if not graded and (at_wells := well_foci(problem, grid, k)):
            foci.append(at_wells)
            cells.append(_nodes_around(at_wells, one, degree, accuracy) / degree)
            continue
        foci.append(own if graded else _foci(physics, one, k, accuracy))
        cells.append(_nodes(physics, one, k, degree, accuracy) / degree)
    excess = math.prod(cells) * degree**grid.dimension / _most_nodes(problem, grid.dimension)
    shrink = max(excess, 1) ** (1 / grid.dimension)
    counts = [max(rounded_up(n / shrink), fewest) for n, fewest in zip(cells, least, strict=True)]
    tolerance = stated.tolerance
    if not (stated.step or takes_fixed_steps(problem.time.scheme, problem.model.kind)):
        tolerance = min(_tolerance(physics, accuracy), tolerance or 1.0)
    return replace(
        pilot,
        cells=tuple(counts),
        focus=_by_axis(grid, foci),
        space=space,
        particle_nodes=_in_particles(stated, physics, accuracy),
        tolerance=tolerance,
    )


def is_smooth(physics: Physics, grid: Grid) -> bool:
    """Whether a mesh of any usual size can resolve the solution's fronts."""
    return not physics.shocks and max(physics.peclet) <= _SMOOTH[grid.dimension - 1]


def space_for(problem: Problem, grid: Grid, smooth: bool) -> Space:
    """The problem's space, with a degree if it has none: a high one only if bounds can hold."""
    space = problem.space
    if space.finite_volume:
        return space
    lumpable = can_lump(grid.cell_type, grid.axisymmetric)
    bounded = problem.stabilisation == "bounded"
    degree = (
        _DEGREE[grid.dimension - 1] if supports(problem.time.scheme, SchemeFeature.LIMITER) else 2
    )
    if (
        not smooth
        or (not lumpable and (bounded or space.lumped))
        or (bounded and space.lumped is False)
        or (problem.flow and grid.dimension == 3)
    ):
        degree = 1
    if space.degree and not lumpable:
        return space
    return with_degree(space, space.degree or degree, problem.time.scheme, lumpable)


def _most_nodes(problem: Problem, dimension: int) -> float:
    """A front takes a few steps for each node that it passes."""
    per_node = len(problem.model.names) * (1 + resolution_of(problem).most_particle_nodes)
    affordable = ((problem.output.work_limit or WORK_LIMIT) / (10 * per_node)) ** (
        1 / (dimension + 1)
    )
    return min(affordable**dimension, _MOST_NODES[dimension - 1])


def _nodes(physics: Physics, marks: Landmarks, axis: int, degree: int, accuracy: float) -> float:
    """Along an axis. A front is as wide as the length over the root of the Peclet number, and the
    nodes that it needs grow as the accuracy's root of the order. The factors are measured."""
    on_a_line = len(physics.peclet) == 1
    peclet = min(physics.peclet[axis], 1e4 if physics.disperses else UNKNOWN_PECLET)
    per_front = {1: 0.35, 2: 0.6}.get(degree, 1.0) * accuracy ** (-1 / (min(degree, 3) + 1.5))
    # A steep front, or a narrow pulse, is thinner than that for much of its way.
    fronts = math.sqrt(peclet) * (1.8 if physics.sharpens or physics.by_particles else 1)
    if physics.is_brief(axis) and not physics.by_particles:
        fronts = 2 * math.sqrt(peclet) + 10 * on_a_line
    fewest = (16 if physics.by_particles else 32) if on_a_line else 8
    return max(per_front * max(fronts, marks.size / marks.finest()), fewest)


def _in_particles(stated: Resolution, physics: Physics, accuracy: float) -> dict[str, int]:
    """Their nodes, where none are given. The more transfer units, the flatter is the profile."""
    if not (stated.particle_nodes and physics.by_particles):
        return stated.particle_nodes_in_force
    wanted = (20 if physics.nonlinear else 10) / math.sqrt(physics.transfer_units)
    chosen = math.ceil(max(min(wanted, 12) * min(1e-3 / accuracy, 1) ** 0.25, 6))
    return {table: nodes or chosen for table, nodes in stated.particle_nodes.items()}


def _nodes_around(wells: list[Focus], marks: Landmarks, degree: int, accuracy: float) -> float:
    """The same around wells, where each doubling of the distance needs as many."""
    per_octave = 7 * (1e-2 / accuracy) ** (1 / (min(degree, 2) + 1))
    # Few of many wells need all that, and the search adds what they do.
    return per_octave * octaves(wells, marks.low, marks.low + marks.size) / math.sqrt(len(wells))


def _foci(physics: Physics, marks: Landmarks, axis: int, accuracy: float) -> list[Focus]:
    """Cells crowd where a front that sharpens itself is read, where a feed starts as a thin layer,
    and where the data jump. Widths are the size over a power of 2, so that runs share meshes."""
    low, size, on_a_line = marks.low, marks.size, len(physics.peclet) == 1
    layer = size / max(physics.peclet[axis], 1e-9) if physics.disperses else math.inf
    inlets = [low + size * end for end in physics.inlets[axis]]
    outlets = [low + size * end for end in physics.outlets[axis]]
    if physics.sharpens and len(physics.probes) <= _MOST_FOCI:
        outlets += [x for x in physics.probes if low <= x <= low + size]
    near, brief = physics.reach[axis] / 10, physics.is_brief(axis)
    at_inlet = min(near, (0.5 if brief else 3) * layer)
    # At an inlet itself, the concentration starts as the root of the time.
    at_inlet = min(
        [at_inlet, *(abs(x - end) + layer / 100 for x in physics.probes for end in inlets)]
    )
    wanted = [
        (outlets, 2 * layer, 0.35 if physics.sharpens else 0.1),
        (inlets, at_inlet, 0.3 if brief or near < size / 50 else 0.1),
        (marks.jumps(), 0.0, 0.2),
    ]
    taken = sum(share for places, _, share in wanted if places)
    wanted.append((marks.corners(), 0.0, min(0.95 - taken, 0.7)))
    # Finer cells than this change no curve by as much as the accuracy, but cost steps.
    finest = max(min(accuracy / (100 if on_a_line else 1), near / size), 1e-9)
    return [
        Focus(
            x,
            size * 2.0 ** round(math.log2(max(width / size, finest))),
            round(share / len(places), 4),
        )
        for places, width, share in wanted
        if width < size / 15 and len(places) <= 2 * _MOST_FOCI
        for x in places
    ]


def _tolerance(physics: Physics, accuracy: float) -> float:
    """The errors of the steps add up in a peak that travels many times its width."""
    widths = (
        1.0 if physics.sharpens or physics.shocks else math.sqrt(min(max(physics.peclet), 1e4)) / 10
    )
    # Particles damp them, and so does a front that sharpens itself under a steady feed.
    damped = physics.by_particles or (physics.sharpens and physics.steady and not physics.shocks)
    share = 20
    if damped and len(physics.peclet) == 1:
        # A front that is a third as wide as the bed passes before they can add up.
        share = 2 if physics.by_particles and physics.peclet[0] < 10 else 3
    return max(float(f"{accuracy / share / max(widths, 1):.1g}"), TIGHTEST_TOLERANCE)


def _breaks(grid: Grid, marks: list[Landmarks]) -> list[list[float]]:
    """Along each axis, the user's and those that the formulas ask for."""
    return list(map(Landmarks.breaks_beside, marks, grid.along_axes("breaks")))


def _by_axis(grid: Grid, rows: list[Any]) -> dict[str, Any] | None:
    return {axis: row for axis, row in zip(grid.axes, rows, strict=True) if row} or None
