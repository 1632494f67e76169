"""The settings that make up a resolution, and a problem with some of them coarser or finer.

A knob is an axis of a grid, the halving of a mesh file's cells, the degree on a mesh that must stay
as it is, the nodes in a particle, or the steps.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from transport_fem.base.arrays import distinct
from transport_fem.fem.context.form_context import can_lump
from transport_fem.meshes.files import MeshFile
from transport_fem.meshes.shapes import Grid, Lines
from transport_fem.meshes.spacing import SIDES
from transport_fem.models.keys import changed
from transport_fem.models.problem import Problem
from transport_fem.models.settings import Space
from transport_fem.models.stagnant import MOST_NODES, Particles
from transport_fem.schemes.table import SCHEMES
from transport_fem.simulation.core import Run
from transport_fem.simulation.resolution.landmarks import Landmarks

MESH, DEGREE, NODES, TIME = "mesh", "degree", "nodes", "time"
TIGHTEST = 1e-12
# Above this tolerance, the error of the steps no longer follows it.
_LOOSEST = 1e-2
_SIDES = dict(zip("xyz", SIDES, strict=True))


def rounded_up(count: float) -> int:
    """The next of 2, 3, 4, 6, 8, 12, ...: few enough numbers that runs can share their set-up."""
    power = 2 ** math.ceil(math.log2(max(count, 2)) - 1e-9)
    return 3 * power // 4 if power > 2 and count <= 0.75 * power else power


def particle_nodes(problem: Problem) -> dict[str, int]:
    """Those in force, by key, where particles are not well mixed."""
    parts = {"model": problem.model} | {f"region.{n}": r for n, r in problem.regions.items()}
    found = {key: getattr(part, "particles", None) for key, part in parts.items()}
    return {
        f"{key}.particles.nodes": one.points
        for key, one in found.items()
        if isinstance(one, Particles) and one.points > 1
    }


def in_space(run: Run) -> list[str]:
    """The knobs of a run's mesh."""
    mesh = run.problem.mesh
    if (
        type(mesh) not in (Grid, MeshFile)
        or run.problem.holds_ufl()
        or run.discrete.discretisation.mesh_handle.altered()
    ):
        return [DEGREE]
    return list(mesh.axes) if isinstance(mesh, Grid) else [MESH]


def others(problem: Problem) -> list[str]:
    """The knobs that any mesh has."""
    return [NODES] * bool(particle_nodes(problem)) + [TIME]


def can_coarsen(run: Run, knobs: Collection[str]) -> bool:
    """Whether there is anything coarser to tell the error by."""
    problem, degree = run.problem, run.discrete.nodes.degree
    if run.stepper.fixed and run.stepper.steps < 8:
        return False
    if DEGREE in knobs or MESH in knobs:
        return degree > 1 if DEGREE in knobs else problem.mesh.refinements > 0
    return max(problem.mesh.along_axes("cells")) * degree >= 8 or problem.mesh.cell_count >= 8


def coarser(run: Run, knobs: Collection[str], ratio: float) -> Problem:
    """A run's problem with some knobs turned down. The steps then err `ratio` times as much."""
    problem = run.problem
    new: dict[str, Any] = {}
    if NODES in knobs:
        new |= {key: max(round(2 * n / 3), 2) for key, n in particle_nodes(problem).items()}
    if TIME in knobs:
        new |= _steps(run, ratio)
    if MESH in knobs:
        new["mesh.refinements"] = problem.mesh.refinements - 1
    if DEGREE in knobs:
        new["space.degree"] = problem.space.element_degree - 1
    if axes := _SIDES.keys() & knobs:
        new["mesh"] = _thinned(problem, axes)
    return changed(problem, new)


def finer(run: Run, factors: Mapping[str, float], rounded: bool = False) -> Problem:
    """A run's problem with its cells and nodes times their factors, which may be `rounded` up, and
    the error of its steps over that of TIME."""
    problem = run.problem
    new: dict[str, Any] = {}
    whole = rounded_up if rounded else math.ceil
    if NODES in factors:
        nodes = particle_nodes(problem).items()
        new |= {key: min(whole(n * factors[NODES]), MOST_NODES) for key, n in nodes}
    if TIME in factors:
        new |= _steps(run, 1 / factors[TIME])
    if MESH in factors:
        new["mesh"] = problem.mesh.refined()
    if DEGREE in factors:
        new["space"] = with_degree(
            problem,
            max(problem.space.element_degree + 1, 2),
            run.discrete.layout.cell,
            run.discrete.discretisation.domain.axisymmetric,
        )
    if _SIDES.keys() & factors:
        counts = zip(problem.mesh.axes, problem.mesh.along_axes("cells"), strict=True)
        new["mesh.cells"] = [whole(n * factors[a]) if a in factors else n for a, n in counts]
    return changed(problem, new)


def with_degree(problem: Problem, degree: int, cell: str, axisymmetric: bool) -> Space:
    """The problem's space at another degree, bounded if it can be and nothing else is given."""
    space = Space() if problem.space.finite_volume else problem.space
    if degree > 1 and not can_lump(cell, axisymmetric):
        kept = None if space.stabilisation == "bounded" else space.stabilisation
        return replace(space, degree=degree, stabilisation=kept, lumped=space.lumped and None)
    if degree > 1 and problem.time.scheme == "conservative" and space.lumped is not False:
        space = replace(space, stabilisation=space.stabilisation or "bounded")
    return replace(space, degree=degree)


def _steps(run: Run, ratio: float) -> dict[str, Any]:
    """The setting under which the steps err about `ratio` times as much."""
    time, step = run.problem.time, run.stepper.fixed
    order = SCHEMES[time.scheme].order
    if step:
        # Halved cells need halved steps, if those are explicit.
        factor = ratio ** (1 / order)
        return {"time.step": min(step, time.end) * (factor if ratio > 1 else min(factor, 0.5))}
    if time.accuracy > _LOOSEST:
        return {"time.tolerance": _LOOSEST / 10}
    # The default scheme controls an estimate that is one order short of its own.
    power = 1 if time.scheme == "conservative" else 1 + 1 / order
    tolerance = float(f"{time.accuracy * ratio**power:.2g}")
    return {"time.tolerance": min(max(tolerance, min(TIGHTEST, time.accuracy)), 10 * _LOOSEST)}


def _thinned(problem: Problem, axes: Collection[str]) -> Lines:
    """Every other line of a grid along some axes, and those at which a region or the data jump."""
    grid, kept = problem.mesh, []
    for k, (axis, x) in enumerate(zip(grid.axes, grid.lines(), strict=True)):
        marks = Landmarks(problem, grid, k)
        if axis in axes and len(x) > 2:
            planes = [*marks.planes(), *grid.along_axes("breaks")[k]]
            anchors = distinct([0, *np.searchsorted((x[1:] + x[:-1]) / 2, planes), len(x) - 1])
            spans = (np.linspace(a, b, (b - a + 1) // 2 + 1) for a, b in pairwise(anchors))
            x = x[distinct(np.rint(np.concatenate(list(spans)))).astype(int)]
        elif axis in axes and (marks.varies or problem.boundaries.keys() & {"all", *_SIDES[axis]}):
            # Only a second cell can tell what a single one misses.
            x = np.linspace(x[0], x[1], 3)
        kept.append(tuple(x.tolist()))
    return Lines(tuple(kept), grid.cell_type, grid.axisymmetric, grid.thickness)
