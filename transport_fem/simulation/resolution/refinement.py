"""Making a Resolution coarser or finer, in some of its parameters at a time."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from enum import StrEnum
from itertools import pairwise

import numpy as np

from transport_fem.base.arrays import Array, distinct
from transport_fem.fem.context.form_context import can_lump
from transport_fem.meshes.files import MeshFile
from transport_fem.meshes.shapes import Grid
from transport_fem.meshes.spacing import SIDES
from transport_fem.models.problem import Problem
from transport_fem.models.resolution import Resolution
from transport_fem.models.schemes import (
    Scheme,
    SchemeFeature,
    declaration_of,
    supports,
    takes_fixed_steps,
)
from transport_fem.models.settings import Space, Time
from transport_fem.models.stagnant import MOST_NODES
from transport_fem.simulation.resolution.applying import grid_of, mesh_at
from transport_fem.simulation.resolution.axis_features import DataChangesAlongAxis
from transport_fem.simulation.run import Run

TIGHTEST_TOLERANCE = 1e-12
REFINEMENT = 1.5
"""A chosen grid has this many times the cells of the candidate that it is compared with."""
STEP_RATIO = 4.0
"""The steps of that candidate err this many times as much."""
# Above this tolerance, the error of the steps no longer follows it.
_LOOSEST_TOLERANCE = 1e-2


class ResolutionParameter(StrEnum):
    """A part of a resolution that can be made finer while the others stay."""

    CELLS_X = "x"
    CELLS_Y = "y"
    CELLS_Z = "z"
    REFINEMENTS = "refinements"
    """The halvings of a mesh file's cells."""
    SUBDIVISIONS = "subdivisions"
    SUBLAYERS = "sublayers"
    """With SUBDIVISIONS, the parts into which the cells of a MODFLOW model are cut."""
    DEGREE = "degree"
    """The elements' degree, on a mesh that must stay as it is."""
    PARTICLE_NODES = "particle nodes"
    TIME_STEPS = "time steps"


CELLS_X, CELLS_Y, CELLS_Z, REFINEMENTS, SUBDIVISIONS, SUBLAYERS = list(ResolutionParameter)[:6]
DEGREE, PARTICLE_NODES, TIME_STEPS = list(ResolutionParameter)[6:]
_CELLS_BY_AXIS = (CELLS_X, CELLS_Y, CELLS_Z)


class ResolutionRefiner:
    """Gives coarser and finer resolutions that suit the mesh and the scheme of a run."""

    def __init__(self, run: Run) -> None:
        self._run, self._scheme = run, run.problem.time.scheme
        mesh = run.problem.mesh
        self.mesh_parameters: list[ResolutionParameter]
        """The parameters that make the solution finer on the run's mesh."""
        if site := run.problem.site:
            self.mesh_parameters = [SUBDIVISIONS, SUBLAYERS][: site.dimension - 1]
        elif (
            type(mesh) not in (Grid, MeshFile)
            or run.problem.holds_ufl()
            or run.discrete.discretisation.mesh_handle.nodes_have_moved()
        ):
            self.mesh_parameters = [DEGREE]
        elif isinstance(mesh, Grid):
            self.mesh_parameters = list(_CELLS_BY_AXIS[: mesh.dimension])
        else:
            self.mesh_parameters = [REFINEMENTS]

    def parameters(self, resolution: Resolution) -> list[ResolutionParameter]:
        """All parameters that bear on the error: of the mesh, of any particles and of the steps."""
        if resolution.particle_nodes:
            return [*self.mesh_parameters, PARTICLE_NODES, TIME_STEPS]
        return [*self.mesh_parameters, TIME_STEPS]

    def can_coarsen(self, resolution: Resolution) -> bool:
        """Whether a coarser resolution is left that could tell the error."""
        stepper = self._run.stepper
        if stepper.fixed and stepper.steps < 8:
            return False
        if DEGREE in self.mesh_parameters:
            return resolution.degree > 1
        if site := self._run.problem.site:
            fewest = 0.5 if site.grid.row_length else 1
            return (resolution.subdivisions or 0) > fewest and resolution.sublayers != 1
        if resolution.cells is None:
            return bool(resolution.refinements)
        grid = mesh_at(self._run.problem.mesh, resolution)
        return max(resolution.cells) * resolution.degree >= 8 or grid.cell_count >= 8

    def coarser(
        self, resolution: Resolution, parameters: Collection[ResolutionParameter], ratio: float
    ) -> Resolution:
        """A resolution with some parameters coarser: half the cells, one degree less, two thirds
        of the particles' nodes, and steps that err `ratio` times as much."""
        if PARTICLE_NODES in parameters:
            resolution = with_particle_nodes(resolution, 1 / REFINEMENT)
        if TIME_STEPS in parameters:
            resolution = self._with_step_error(resolution, ratio)
        if REFINEMENTS in parameters and resolution.refinements:
            resolution = replace(resolution, refinements=resolution.refinements - 1)
        if SUBDIVISIONS in parameters and (parts := resolution.subdivisions):
            resolution = replace(resolution, subdivisions=parts // 2 or 0.5)
        if SUBLAYERS in parameters and resolution.sublayers:
            resolution = replace(resolution, sublayers=resolution.sublayers // 2)
        if DEGREE in parameters:
            space = replace(resolution.space, degree=resolution.degree - 1)
            resolution = replace(resolution, space=space)
        axes = [axis for axis, cells in enumerate(_CELLS_BY_AXIS) if cells in parameters]
        if resolution.cells and (fewer_cells := cells_of_candidate(resolution)):
            cells = (fewer_cells[k] if k in axes else n for k, n in enumerate(resolution.cells))
            resolution = replace(resolution, cells=tuple(cells))
        elif axes:
            lines = self._thinned_lines(mesh_at(self._run.problem.mesh, resolution), axes)
            resolution = replace(
                resolution, cells=None, focus=None, breaks=None, widths=None, lines=lines
            )
        return resolution

    def finer(
        self,
        resolution: Resolution,
        factors: Mapping[ResolutionParameter, float],
    ) -> Resolution:
        """A resolution with its cells and nodes times their factors, and the error of its steps
        over theirs. A degree or a mesh file's refinements rise by one, whatever their factor."""
        if PARTICLE_NODES in factors:
            resolution = with_particle_nodes(resolution, factors[PARTICLE_NODES])
        if TIME_STEPS in factors:
            resolution = self._with_step_error(resolution, 1 / factors[TIME_STEPS])
        if REFINEMENTS in factors:
            resolution = replace(resolution, refinements=(resolution.refinements or 0) + 1)
        if SUBDIVISIONS in factors and resolution.subdivisions:
            parts = _more_parts(resolution.subdivisions, factors[SUBDIVISIONS])
            resolution = replace(resolution, subdivisions=parts)
        if SUBLAYERS in factors and resolution.sublayers:
            resolution = replace(
                resolution, sublayers=_more_parts(resolution.sublayers, factors[SUBLAYERS])
            )
        if DEGREE in factors:
            discrete = self._run.discrete
            lumpable = can_lump(discrete.layout.cell, discrete.discretisation.domain.axisymmetric)
            degree = max(resolution.degree + 1, 2)
            space = with_degree(resolution.space, degree, self._scheme, lumpable)
            resolution = replace(resolution, space=space)
        if resolution.cells:
            cells = tuple(
                math.ceil(count * factors[axis]) if axis in factors else count
                for axis, count in zip(_CELLS_BY_AXIS, resolution.cells, strict=False)
            )
            resolution = replace(resolution, cells=cells)
        return resolution

    def _with_step_error(self, resolution: Resolution, ratio: float) -> Resolution:
        return with_step_error(resolution, ratio, self._run.problem.time, self._run.stepper.fixed)

    def _thinned_lines(self, grid: Grid, axes: Collection[int]) -> tuple[tuple[float, ...], ...]:
        """The lines of a grid, with about half of them left along some axes."""
        parameters, lines = self._run.problem.normalised.parameters, grid.lines()
        for axis in axes:
            x, features = lines[axis], DataChangesAlongAxis(parameters, grid, axis)
            if len(x) > 2:
                planes = [*features.planes(), *grid.along_axes("breaks")[axis]]
                lines[axis] = _every_other_line(x, planes)
            elif features.varies or self._run.problem.boundaries.keys() & {"all", *SIDES[axis]}:
                # Only a second cell can tell what a single one misses.
                lines[axis] = np.linspace(x[0], x[1], 3)
        return tuple(tuple(x.tolist()) for x in lines)


def _more_parts(parts: float, factor: float) -> int:
    """About `factor` times some parts of a cell, and more than those, in a number that can be
    halved."""
    return 1 if parts < 1 else 2 * max(round(parts * factor / 2), int(parts) // 2 + 1)


def _every_other_line(x: Array, planes: list[float]) -> Array:
    """Half of the lines x, among which are the nearest to some planes."""
    anchors = distinct([0, *np.searchsorted((x[1:] + x[:-1]) / 2, planes), len(x) - 1])
    spans = [np.linspace(a, b, (b - a + 1) // 2 + 1) for a, b in pairwise(anchors)]
    return x[distinct(np.rint(np.concatenate(spans))).astype(int)]


def with_particle_nodes(resolution: Resolution, factor: float) -> Resolution:
    """A resolution with the nodes of its particles times a factor."""
    whole = math.ceil if factor > 1 else round
    nodes = {
        table: min(max(whole(count * factor), 2), MOST_NODES)
        for table, count in resolution.particle_nodes_in_force.items()
    }
    return replace(resolution, particle_nodes=nodes)


def with_step_error(
    resolution: Resolution, ratio: float, time: Time, own_step: float | None = None
) -> Resolution:
    """A resolution whose steps err about `ratio` times as much. The scheme may have its
    `own_step`."""
    order = declaration_of(time.scheme).order
    if step := resolution.step or own_step:
        factor = ratio ** (1 / order)
        if ratio <= 1:
            # Halved cells need halved steps, if those are explicit.
            factor = min(factor, 0.5)
        return replace(resolution, step=min(step, time.end) * factor)
    tolerance = resolution.tolerance_in_force
    if tolerance > _LOOSEST_TOLERANCE:
        return replace(resolution, tolerance=_LOOSEST_TOLERANCE / 10)
    # An embedded estimate is one order short of its scheme, so the error follows the tolerance.
    power = 1 if supports(time.scheme, SchemeFeature.EMBEDDED_ERROR_ESTIMATE) else 1 + 1 / order
    scaled = float(f"{tolerance * ratio**power:.2g}")
    least = min(TIGHTEST_TOLERANCE, tolerance)
    return replace(resolution, tolerance=min(max(scaled, least), 10 * _LOOSEST_TOLERANCE))


def with_lines(resolution: Resolution, problem: Problem, lines: Sequence[Array]) -> Resolution:
    """A resolution with the cells between some lines. An axis that the user has spaced takes only
    their number, and so do all axes if the steps are explicit, which a thin cell would shorten."""
    grid = grid_of(problem)
    widths = dict(grid.widths or {})
    for k, (axis, x) in enumerate(zip(grid.axes, lines, strict=True)):
        if lines_may_move(problem, k):
            widths[axis] = tuple(float(f"{width:.9g}") for width in np.diff(x))
    return replace(resolution, cells=tuple(len(x) - 1 for x in lines), widths=widths or None)


def lines_may_move(problem: Problem, axis: int) -> bool:
    """Whether a search may move the lines along an axis of a problem's grid."""
    is_explicit = takes_fixed_steps(problem.time.scheme, problem.model.kind)
    return not (is_explicit or is_spaced(grid_of(problem), axis))


def is_spaced(grid: Grid, axis: int) -> bool:
    """Whether a grid states how the cells along an axis are spaced."""
    focus, widths, grading = (grid.along_axes(key)[axis] for key in ("focus", "widths", "grading"))
    return bool(focus or widths or grading != 1)


def cells_of_candidate(resolution: Resolution) -> tuple[int, ...] | None:
    """The cells without the factor REFINEMENT, if they are that many times their widths. A saved
    case tells in no other way which run its error was estimated by."""
    if not (resolution.widths and resolution.cells):
        return None
    cells = []
    for axis, count in zip("xyz", resolution.cells, strict=False):
        widths, breaks = resolution.widths.get(axis), (resolution.breaks or {}).get(axis, ())
        if widths and count != math.ceil(REFINEMENT * len(widths)):
            return None
        cells.append(max(math.floor(count / REFINEMENT), len(breaks) + 1))
    return tuple(cells)


def with_degree(space: Space, degree: int, scheme: str | Scheme, lumpable: bool) -> Space:
    """Elements of another degree. They are bounded if the scheme has a limiter, the mass of such
    cells is `lumpable`, and no other stabilisation is given."""
    if space.finite_volume:
        space = Space()
    if degree > 1 and not lumpable:
        stabilisation = None if space.stabilisation == "bounded" else space.stabilisation
        lumped = False if space.lumped is False else None
        return replace(space, degree=degree, stabilisation=stabilisation, lumped=lumped)
    if degree > 1 and supports(scheme, SchemeFeature.LIMITER) and space.lumped is not False:
        return replace(space, degree=degree, stabilisation=space.stabilisation or "bounded")
    return replace(space, degree=degree)
