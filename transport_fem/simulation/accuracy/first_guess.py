"""The resolution that a problem's physics suggests, for a search to start from."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

from transport_fem.base.parallel import Comm
from transport_fem.meshes.shapes import Grid
from transport_fem.meshes.spacing import Focus
from transport_fem.models.keys import changed
from transport_fem.models.problem import Problem
from transport_fem.models.settings import Space
from transport_fem.schemes.support import ignored_keys
from transport_fem.simulation.accuracy.knobs import (
    TIGHTEST,
    particle_nodes,
    rounded_up,
    with_degree,
)
from transport_fem.simulation.accuracy.landmarks import Landmarks
from transport_fem.simulation.accuracy.physics import Physics

# By dimension: the degree for a smooth solution, the Peclet number up to which a front counts as
# smooth, and the most nodes to start with.
_DEGREE, _SMOOTH, _MOST_NODES = (4, 2, 2), (1e6, 1e4, 1e3), (2048, 20_000, 30_000)
_PROBES_IN_FOCUS = 4


def first_guess(problem: Problem, accuracy: float, comm: Comm, rough: bool = False) -> Problem:
    """A problem on a grid without cells, made ready to run; at degree 1 if `rough`. Collective."""
    grid: Grid = problem.mesh
    marks = [Landmarks(problem, grid, k) for k in range(grid.dimension)]
    given = grid.along_axes("breaks")
    breaks = [_joined(own, one.breaks(), one.size) for own, one in zip(given, marks, strict=True)]
    least = [rounded_up(2 * len(own) + 2) for own in breaks]
    least[0] = max(least[0], rounded_up(4 * comm.size))
    grid = replace(grid, breaks=_by_axis(grid, breaks), cells=[max(n, 4) for n in least])
    pilot = replace(problem, mesh=grid, space=space_for(problem, grid, smooth=not rough))
    physics = Physics(pilot, grid, comm)
    space = space_for(problem, grid, smooth=not rough and is_smooth(physics, grid))

    degree, foci, cells = space.element_degree or 1, [], []
    for k, (own, one) in enumerate(zip(grid.along_axes("focus"), marks, strict=True)):
        graded = own or grid.along_axes("grading")[k] != 1
        foci.append(own if graded else _foci(physics, one, k, accuracy))
        cells.append(_nodes(physics, one, k, degree, accuracy) / degree)
    excess = math.prod(cells) * degree**grid.dimension / _MOST_NODES[grid.dimension - 1]
    shrink = max(excess, 1) ** (1 / grid.dimension)
    counts = [max(rounded_up(n / shrink), fewest) for n, fewest in zip(cells, least, strict=True)]
    grid = replace(grid, cells=counts, focus=_by_axis(grid, foci))
    return _with_steps_and_nodes(replace(problem, mesh=grid, space=space), accuracy)


def is_smooth(physics: Physics, grid: Grid) -> bool:
    """Whether a mesh of any usual size can resolve the solution's fronts."""
    return not physics.shocks and max(physics.peclet) <= _SMOOTH[grid.dimension - 1]


def space_for(problem: Problem, grid: Grid, smooth: bool) -> Space:
    """The problem's space, with a degree if it has none: a high one only if bounds can hold."""
    space = problem.space
    if space.finite_volume:
        return space
    lumpable = not grid.axisymmetric and grid.cell_type not in ("triangle", "tetrahedron")
    bounded = problem.stabilisation == "bounded"
    degree = _DEGREE[grid.dimension - 1] if problem.time.scheme == "conservative" else 2
    if (
        not smooth
        or (not lumpable and (bounded or space.lumped))
        or (bounded and space.lumped is False)
        or (problem.flow and grid.dimension == 3)
    ):
        degree = 1
    if space.degree and not lumpable:
        return space
    return with_degree(problem, space.degree or degree, grid.cell_type, grid.axisymmetric)


def _nodes(physics: Physics, marks: Landmarks, axis: int, degree: int, accuracy: float) -> float:
    """Along an axis. A front is as wide as the length over the root of the Peclet number."""
    dimension, peclet = len(physics.peclet), physics.peclet[axis]
    order = min(degree, 3) + 1
    per_front = (1.0 if degree > 2 else 0.6 if degree == 2 else 0.35) * accuracy ** (
        -1 / (order + 0.5)
    )
    fronts = math.sqrt(min(peclet, 1e4 if physics.disperses else 400))
    nodes = per_front * max(
        fronts * (1.5 if physics.sharpens else 1), 2 * marks.size / marks.finest()
    )
    return max(nodes, (32, 8, 8)[dimension - 1])


def _foci(physics: Physics, marks: Landmarks, axis: int, accuracy: float) -> list[Focus]:
    """Cells crowd where a front that sharpens itself is read, where a feed starts as a thin layer,
    and where the data jump."""
    low, size, on_a_line = marks.low, marks.size, len(physics.peclet) == 1
    layer = size / max(physics.peclet[axis], 1e-9) if physics.disperses else math.inf
    # Finer cells than this change no curve by as much as the accuracy, but cost steps.
    finest = size * accuracy / (100 if on_a_line else 1)
    inlets, outlets = (
        [low + size * end for end in ends[axis]] for ends in (physics.inlets, physics.outlets)
    )
    read = outlets + physics.probes * (len(physics.probes) <= _PROBES_IN_FOCUS)
    near = physics.reach[axis] / 10
    wanted: list[tuple[Any, float, float]] = [
        (read if physics.sharpens else outlets, layer, 0.35 if physics.sharpens else 0.1),
        (
            inlets,
            min(3 * layer, near),
            0.3 if near < size / 50 else 0.2 if physics.briefest[axis] < size / 10 else 0.1,
        ),
        (marks.jumps(), size * accuracy, 0.2),
    ]
    return [
        Focus(
            x,
            size * 2.0 ** round(math.log2(max(width, finest) / size)),
            round(share / len(places), 4),
        )
        for places, width, share in wanted
        if width < size / 20 and len(places) <= 8
        for x in places
        if low <= x <= low + size
    ]


def _with_steps_and_nodes(problem: Problem, accuracy: float) -> Problem:
    new: dict[str, Any] = dict(particle_nodes(problem))
    if not (problem.time.step or problem.time.tolerance):
        new["time.tolerance"] = max(float(f"{accuracy / 20:.2g}"), TIGHTEST)
    problem = changed(problem, new)
    return changed(problem, dict.fromkeys(ignored_keys(problem).keys() & new))


def _joined(given: Any, found: list[float], size: float) -> list[float]:
    return [*given, *(x for x in found if all(abs(x - own) > 1e-9 * size for own in given))]


def _by_axis(grid: Grid, rows: list[Any]) -> dict[str, Any] | None:
    return {axis: row for axis, row in zip(grid.axes, rows, strict=True) if row} or None
