"""A resolution once it is chosen, and holding it for other numbers of the same problem.

It may come from a search, from a checkpoint, or from the Result that a run
goes on from. `at_fixed_resolution` writes any of them into a problem.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from transport_fem.base.errors import InputError
from transport_fem.fem.cellwise_state import CellwiseState
from transport_fem.meshes.shapes import Grid
from transport_fem.meshes.spacing import RefinementFocus, unit_coordinates
from transport_fem.models.problem import Problem
from transport_fem.models.resolution import SITE_FIELDS, Resolution
from transport_fem.models.schemes import Scheme, SchemeFeature, supports, takes_fixed_steps
from transport_fem.models.settings import Space
from transport_fem.models.site import SiteMesh, first_site_mesh
from transport_fem.simulation.resolution.applying import resolution_of, with_resolution
from transport_fem.simulation.resolution.axis_features import (
    DataChangesAlongAxis,
    breaks_by_axis,
    features_by_axis,
)
from transport_fem.simulation.resolution.estimate import ErrorEstimate
from transport_fem.simulation.resolution.refinement import cells_of_candidate, is_spaced
from transport_fem.simulation.resolution.well_grading import Points, graded_towards_wells, well_foci
from transport_fem.simulation.run import Run


class UnmetAccuracyReason(NamedTuple):
    """Why an accuracy is not met, and what would help, as parts of sentences."""

    cause: str
    cure: str = ""


class GridBoxAndWells(NamedTuple):
    """The box of a grid and the positions of its wells, which the spacing of its cells follows."""

    origin: tuple[float, ...]
    size: tuple[float, ...]
    wells: tuple[Any, ...]
    """The place and the screen of each well."""


@dataclass(frozen=True)
class ChosenResolution:
    """A resolution with what it was chosen for. It holds no mesh, so ranks can pass it on."""

    resolution: Resolution
    samples: int | None = None
    """The number of samples of the curves, if that was chosen too."""
    accuracy: float | None = None
    """The error that is to be met, or None if the problem states its resolution."""
    shortfall: UnmetAccuracyReason | None = None
    geometry: GridBoxAndWells | None = None
    """The geometry that the cells are spaced for. Without it, they stay where they are."""


@dataclass(frozen=True)
class ResolvedProblem:
    """A `problem` that holds its `chosen` resolution, and so runs without a search. If choosing
    took a run at that resolution, the finished `run` and its `estimate` come with it."""

    problem: Problem
    chosen: ChosenResolution
    run: Run | None = None
    estimate: ErrorEstimate | None = None


def is_open(problem: Problem) -> bool:
    """Whether a problem leaves its resolution to a search."""
    return lacks_cells(problem) or problem.output.accuracy is not None


def lacks_cells(problem: Problem) -> bool:
    """Whether a problem's mesh is a grid whose cells are left out, or a site with no
    subdivisions."""
    if isinstance(problem.mesh, SiteMesh):
        return problem.mesh.subdivisions is None
    return isinstance(problem.mesh, Grid) and problem.mesh.cells is None


def without_chosen_resolution(problem: Problem) -> Problem:
    """A saved case with its cells, tolerance, particle nodes and samples left open again, if a
    search has fitted its grid. Any other problem is given back as it is."""
    resolution = resolution_of(problem)
    if not cells_of_candidate(resolution):
        return problem
    nodes = dict.fromkeys(resolution.particle_nodes)
    left_open = replace(
        resolution, cells=None, widths=None, breaks=None, tolerance=None, particle_nodes=nodes
    )
    return with_resolution(problem, left_open, replace(problem.output, stated_samples=None))


def accuracy_of(problem: Problem) -> float | None:
    """The error that a problem asks to be met, if any."""
    if lacks_cells(problem):
        is_line = isinstance(problem.mesh, Grid) and problem.mesh.dimension == 1
        return problem.output.accuracy or (1e-3 if is_line else 1e-2)
    return problem.output.accuracy


def geometry_of(problem: Problem) -> GridBoxAndWells | None:
    """What the spacing of a problem's grid follows. That of an earlier Result follows nothing."""
    grid = problem.mesh
    if not isinstance(grid, Grid) or isinstance(problem.model.initial, CellwiseState):
        return None
    wells = tuple((well.at, well.screen) for well in problem.wells.values())
    return GridBoxAndWells(grid.along_axes("origin"), grid.along_axes("size"), wells)


def checkpoint_settings(problem: Problem) -> dict[str, Any]:
    """The dotted settings by which a checkpoint tells the resolution of its run."""
    return resolution_of(problem).as_settings() | {"output.samples": problem.output.samples}


def chosen_in_checkpoint(settings: Mapping[str, Any]) -> ChosenResolution:
    """The resolution that a checkpoint's dotted settings tell."""
    return ChosenResolution(Resolution.from_settings(settings), settings.get("output.samples"))


def at_fixed_resolution(chosen: ChosenResolution, problem: Problem) -> ResolvedProblem:
    """A problem at a resolution that was chosen for it, or for other numbers of it. Only what the
    problem leaves open is filled in, and nothing is run."""
    resolution, output = held_resolution(chosen, problem), problem.output
    if is_open(problem):
        output = replace(output, accuracy=None, work_limit=None)
        if chosen.samples and not output.samples_given:
            output = replace(output, samples=chosen.samples)
    chosen = replace(
        chosen, resolution=resolution, accuracy=accuracy_of(problem), geometry=geometry_of(problem)
    )
    return ResolvedProblem(with_resolution(problem, resolution, output), chosen)


def held_resolution(chosen: ChosenResolution, problem: Problem) -> Resolution:
    """The resolution that `at_fixed_resolution` gives a problem. The numbers of cells stay, and
    their spacing follows the problem's ends, wells, regions and jumps, if those have moved."""
    held, before, now = chosen.resolution, chosen.geometry, geometry_of(problem)
    if held.cells and len(held.cells) == 1 and isinstance(problem.mesh, Grid):
        # A checkpoint may hold one number for all axes.
        held = replace(held, cells=held.cells * problem.mesh.dimension)
    wells_moved = before is not None and now is not None and before.wells != now.wells
    if not is_open(problem):
        return stated_resolution(problem, held if problem.wells and not wells_moved else None)
    if before and now and isinstance(grid := problem.mesh, Grid) and grid.cells is None:
        axes = features_by_axis(problem.normalised.parameters, grid)
        held = _respaced(held, axes, problem.output.probes, before, now)
    return _filled_in(problem, held)


def stated_resolution(problem: Problem, graded: Resolution | None = None) -> Resolution:
    """The resolution that a problem states, completed without a search.

    What is left out comes from the Result that the problem starts from, if any. Otherwise given
    cells are spaced as in a `graded` resolution with as many, or else graded towards the wells.
    """
    resolution, state = resolution_of(problem), problem.model.initial
    if isinstance(mesh := problem.mesh, SiteMesh) and problem.site:
        mesh = first_site_mesh(problem.site, mesh)
        return replace(resolution, subdivisions=mesh.subdivisions, sublayers=mesh.sublayers)
    if not isinstance(state, CellwiseState):
        return _graded(problem, _spaced_as(resolution, graded))
    earlier = state.resolution
    if lacks_cells(problem):
        return _filled_in(problem, earlier)
    earlier_nodes = earlier.particle_nodes
    nodes = {table: n or earlier_nodes.get(table) for table, n in resolution.particle_nodes.items()}
    resolution = replace(resolution, particle_nodes=nodes)
    if earlier.degree > 1 and not (resolution.space.degree or resolution.space.finite_volume):
        space = _filled_in_space(resolution.space, earlier.space, problem.time.scheme)
        resolution = replace(resolution, space=space)
    return _spaced_as(resolution, earlier)


def _graded(problem: Problem, resolution: Resolution) -> Resolution:
    """A resolution graded towards a problem's wells, if it has given cells with no spacing."""
    grid, normalised = problem.mesh, problem.normalised
    if not (problem.wells and resolution.cells) or _has_spacing(resolution):
        return resolution
    if type(grid) is not Grid or normalised.specification.holds_ufl:
        return resolution
    return graded_towards_wells(resolution, normalised.parameters, grid, problem.output.probes)


def _spaced_as(resolution: Resolution, graded: Resolution | None) -> Resolution:
    """Cells with no spacing of their own, spaced as the same cells are in a graded resolution."""
    if graded is None or not _has_spacing(graded) or _has_spacing(resolution):
        return resolution
    if graded.cells != resolution.cells:
        return resolution
    return replace(resolution, focus=graded.focus, breaks=graded.breaks, widths=graded.widths)


def _has_spacing(resolution: Resolution) -> bool:
    return resolution.focus is not None or resolution.widths is not None


def _filled_in(problem: Problem, held: Resolution) -> Resolution:
    """An open problem's resolution, filled in from a held one. The cells and the particles' nodes
    are the held ones, a given degree or stabilisation stays, and the tighter tolerance holds."""
    resolution = resolution_of(problem).with_particle_nodes_of(held)
    if isinstance(problem.mesh, Grid):
        if not held.cells:
            raise InputError(
                "mesh.cells is left out, and the earlier run does not tell them. Give them."
            )
        focus = resolution.focus if held.focus is None else held.focus
        breaks = resolution.breaks if held.breaks is None else held.breaks
        grid, widths = problem.mesh, dict(resolution.widths or {})
        for k, axis in enumerate(grid.axes):
            if held.widths and axis in held.widths and not is_spaced(grid, k):
                widths[axis] = held.widths[axis]
        resolution = replace(
            resolution, cells=held.cells, focus=focus, breaks=breaks, widths=widths or None
        )
    elif isinstance(problem.mesh, SiteMesh):
        resolution = replace(resolution, **{name: getattr(held, name) for name in SITE_FIELDS})
    elif resolution.refinements is not None and held.refinements is not None:
        resolution = replace(resolution, refinements=held.refinements)
    elif resolution.space.degree and held.degree > resolution.degree:
        # On a mesh that cannot be refined, a search raises even a given degree.
        resolution = replace(resolution, space=replace(resolution.space, degree=held.degree))
    scheme, tolerance = problem.time.scheme, resolution.tolerance
    if not resolution.step:
        tolerance = min(filter(None, [tolerance, held.tolerance]), default=None)
        if takes_fixed_steps(scheme, problem.model.kind):
            tolerance = None
    space = _filled_in_space(resolution.space, held.space, scheme)
    return replace(resolution, space=space, tolerance=tolerance)


def _filled_in_space(stated: Space, held: Space, scheme: str | Scheme) -> Space:
    degree = None if stated.finite_volume else stated.degree or held.degree
    stabilisation = stated.stabilisation
    if supports(scheme, SchemeFeature.LIMITER):
        stabilisation = stabilisation or held.stabilisation
    return replace(stated, degree=degree, stabilisation=stabilisation)


def _respaced(
    held: Resolution,
    axes: list[DataChangesAlongAxis],
    probes: Points,
    before: GridBoxAndWells,
    now: GridBoxAndWells,
) -> Resolution:
    """A resolution with its spacing moved along with a grid's box and wells, and with the breaks
    that the features of its axes ask for now."""
    focus, widths = {}, dict(held.widths or {})
    for k, axis in enumerate(axes):
        start, origin = before.origin[k], now.origin[k]
        if axis.name in widths and not is_spaced(axis.grid, k):
            old = [start, *sorted((held.breaks or {}).get(axis.name, ())), start + before.size[k]]
            new = [origin, *sorted(axis.breaks()), origin + now.size[k]]
            widths[axis.name] = _moved_widths(widths[axis.name], old, new)
            continue
        foci = axis.grid.along_axes("focus")[k]
        if not foci and before.wells != now.wells:
            foci = well_foci(axis, probes)
        if not foci:
            foci = (held.focus or {}).get(axis.name, ())
            if (stretch := now.size[k] / before.size[k], start) != (1, origin):
                foci = [
                    RefinementFocus(origin + stretch * (at - start), stretch * width, share)
                    for at, width, share in foci
                ]
        if foci:
            focus[axis.name] = foci
    return replace(held, focus=focus or None, breaks=breaks_by_axis(axes), widths=widths or None)


def _moved_widths(
    widths: tuple[float, ...], old: list[float], new: list[float]
) -> tuple[float, ...]:
    """Widths that are stretched between each two of some ends and breaks, as these have moved."""
    if old == new or len(old) != len(new):
        return widths
    lines = old[0] + (old[-1] - old[0]) * unit_coordinates(widths)
    return tuple(np.diff(np.interp(lines, old, new)).tolist())
