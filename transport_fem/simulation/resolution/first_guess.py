"""The resolution that a search starts from, by rules on a problem's scales and features."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from transport_fem.base.parallel import Comm
from transport_fem.fem.context.form_context import can_lump
from transport_fem.meshes.shapes import Grid
from transport_fem.meshes.spacing import RefinementFocus
from transport_fem.models.normalise import NormalisedProblem
from transport_fem.models.problem import Problem
from transport_fem.models.resolution import Resolution
from transport_fem.models.schemes import SchemeFeature, supports, takes_fixed_steps
from transport_fem.models.settings import Space
from transport_fem.simulation.resolution.applying import resolution_of, with_resolution
from transport_fem.simulation.resolution.axis_features import DataChangesAlongAxis, features_by_axis
from transport_fem.simulation.resolution.refinement import (
    TIGHTEST_TOLERANCE,
    rounded_up,
    with_degree,
)
from transport_fem.simulation.resolution.runs import WORK_LIMIT
from transport_fem.simulation.resolution.transport_scales import (
    UNKNOWN_PECLET,
    TransportScales,
    transport_scales,
)
from transport_fem.simulation.resolution.well_grading import Points, rounded_to_octave, well_foci

# By dimension: the degree for a smooth solution, the Peclet number up to which a front counts as
# smooth, and the most nodes to start with.
_SMOOTH_DEGREE = {1: 4, 2: 2, 3: 2}
_SMOOTH_PECLET = {1: 1e6, 2: 1e4, 3: 1e3}
_MOST_NODES = {1: 2048, 2: 20_000, 3: 10_000}
_MOST_FOCI = 4


def first_guess(
    problem: Problem, accuracy: float, comm: Comm, lowest_degree: bool = False
) -> Resolution:
    """A resolution for a problem on a grid without cells. A degree that is left out is 1 with
    `lowest_degree`. Collective."""
    grid = problem.mesh
    assert isinstance(grid, Grid)
    normalised, stated, output = problem.normalised, resolution_of(problem), problem.output
    axes = features_by_axis(normalised.parameters, grid)
    breaks = {axis.name: places for axis in axes if (places := axis.breaks())}
    fewest = [_fewest_cells(axis, len(breaks.get(axis.name, ()))) for axis in axes]
    is_crowded = math.prod(fewest) * 2**grid.dimension > _MOST_NODES[grid.dimension]
    if is_crowded and normalised.parameters.rasters:
        lowest_degree = True
    fewest[0] = max(fewest[0], rounded_up(4 * comm.size))

    # The scales need the flow, which is solved for on the coarsest grid that has those breaks.
    space = suited_space(normalised, smooth=not lowest_degree)
    pilot = replace(stated, cells=tuple(fewest), breaks=breaks or None, space=space)
    scales = transport_scales(with_resolution(problem, pilot).normalised, comm)
    space = suited_space(normalised, smooth=not lowest_degree and is_smooth(scales))

    degree, focus, cells = space.element_degree or 1, {}, []
    for axis in axes:
        foci, nodes = _foci_and_nodes(scales, axis, output.probes, degree, accuracy)
        if foci:
            focus[axis.name] = tuple(foci)
        cells.append(nodes / degree)
    per_node = normalised.specification.species_count * (1 + stated.most_particle_nodes)
    most_nodes = _affordable_nodes(output.work_limit or WORK_LIMIT, per_node, grid.dimension)
    shrink = max(math.prod(cells) * degree**grid.dimension / most_nodes, 1) ** (1 / grid.dimension)
    counts = [max(rounded_up(n / shrink), least) for n, least in zip(cells, fewest, strict=True)]

    tolerance = stated.tolerance
    if not (stated.step or takes_fixed_steps(problem.time.scheme, problem.model.kind)):
        tolerance = min(_tolerance(scales, accuracy), tolerance or 1.0)
    return replace(
        pilot,
        cells=tuple(counts),
        focus=focus or None,
        space=space,
        particle_nodes=_particle_nodes(stated, scales, accuracy),
        tolerance=tolerance,
    )


def is_smooth(scales: TransportScales) -> bool:
    """Whether a mesh of any usual size can resolve the solution's fronts."""
    return not scales.has_shocks and max(scales.peclet) <= _SMOOTH_PECLET[scales.dimension]


def suited_space(problem: NormalisedProblem, smooth: bool) -> Space:
    """The space of a problem on a grid, with a degree if it has none. That is a high one only if
    the solution is `smooth` and its bounds can hold."""
    grid: Grid = problem.mesh
    space, scheme = problem.numerics.space, problem.numerics.time.scheme
    lumpable = can_lump(grid.cell_type, grid.axisymmetric)
    if space.finite_volume or (space.degree and not lumpable):
        return space
    bounded = problem.numerics.stabilisation == "bounded"
    degree = _SMOOTH_DEGREE[grid.dimension] if supports(scheme, SchemeFeature.LIMITER) else 2
    if (
        not smooth
        or (not lumpable and (bounded or space.lumped))
        or (bounded and space.lumped is False)
        or (problem.specification.has_darcy_flow and grid.dimension == 3)
    ):
        degree = 1
    return with_degree(space, space.degree or degree, scheme, lumpable)


def _fewest_cells(axis: DataChangesAlongAxis, breaks: int) -> int:
    # A raster may ask for so many lines that there is no room for more than two cells between them.
    per_piece = 2 if len(axis.raster_edges) > 8 else 4
    return rounded_up(max(per_piece * (breaks + 1), 4))


def _affordable_nodes(work_limit: float, unknowns_per_node: int, dimension: int) -> float:
    """The most nodes of a first guess. A front takes a few steps for each node that it passes."""
    along_axis = (work_limit / (10 * unknowns_per_node)) ** (1 / (dimension + 1))
    return min(along_axis**dimension, _MOST_NODES[dimension])


def _foci_and_nodes(
    scales: TransportScales,
    axis: DataChangesAlongAxis,
    probes: Points,
    degree: int,
    accuracy: float,
) -> tuple[Sequence[RefinementFocus], float]:
    """Where the cells of an axis crowd, and how many nodes it needs."""
    foci = axis.grid.along_axes("focus")[axis.axis]
    if not foci and axis.grid.along_axes("grading")[axis.axis] == 1:
        if foci := well_foci(axis, probes):
            return foci, _nodes_around_wells(foci, axis, degree, accuracy)
        foci = _front_foci(scales, axis, probes, accuracy)
    return foci, _nodes_for_fronts(scales, axis, degree, accuracy)


def _nodes_for_fronts(
    scales: TransportScales, axis: DataChangesAlongAxis, degree: int, accuracy: float
) -> float:
    """The nodes along an axis. A front is as wide as the length over the root of the Peclet number,
    and its nodes grow as the accuracy's root of the order. The factors are measured."""
    peclet = min(scales.peclet[axis.axis], 1e4 if scales.disperses else UNKNOWN_PECLET)
    per_front = {1: 0.35, 2: 0.6}.get(degree, 1.0) * accuracy ** (-1 / (min(degree, 3) + 1.5))
    # A steep front, or a narrow pulse, is thinner than that for much of its way.
    fronts = math.sqrt(peclet) * (1.8 if scales.sharpens or scales.particles_dominate else 1)
    if scales.has_brief_feed[axis.axis] and not scales.particles_dominate:
        fronts = 2 * math.sqrt(peclet) + (10 if scales.dimension == 1 else 0)
    fewest = 8
    if scales.dimension == 1:
        fewest = 16 if scales.particles_dominate else 32
    return max(per_front * max(fronts, axis.size / axis.shortest_length()), fewest)


def _nodes_around_wells(
    foci: list[RefinementFocus], axis: DataChangesAlongAxis, degree: int, accuracy: float
) -> float:
    """The nodes along an axis with wells. Each doubling of the distance from one needs as many."""
    per_octave = 7 * (1e-2 / accuracy) ** (1 / (min(degree, 2) + 1))
    ends = [axis.low, *((a.at + b.at) / 2 for a, b in pairwise(foci)), axis.low + axis.size]
    octaves = sum(
        math.log2(1 + abs(end - focus.at) / focus.width)
        for focus, both_ends in zip(foci, pairwise(ends), strict=True)
        for end in both_ends
    )
    # Few of many wells need all that, and the search adds what they do.
    return per_octave * octaves / math.sqrt(len(foci))


def _front_foci(
    scales: TransportScales, axis: DataChangesAlongAxis, probes: Points, accuracy: float
) -> list[RefinementFocus]:
    """The foci of an axis without wells: where a front that sharpens itself is read, where a feed
    starts as a thin layer, where the data jump, and at the corners of lenses."""
    k, low, size = axis.axis, axis.low, axis.size
    probed = [point[0] for point in probes] if scales.dimension == 1 else []
    layer = size / max(scales.peclet[k], 1e-9) if scales.disperses else math.inf
    inlets = [low + size * end for end in scales.inlets[k]]
    outlets = [low + size * end for end in scales.outlets[k]]
    if scales.sharpens and len(probed) <= _MOST_FOCI:
        outlets += [x for x in probed if low <= x <= low + size]
    near, brief = scales.reach[k] / 10, scales.has_brief_feed[k]
    # At an inlet itself, the concentration starts as the root of the time.
    at_probes = [abs(x - inlet) + layer / 100 for x in probed for inlet in inlets]
    inlet_width = min(near, (0.5 if brief else 3) * layer, *at_probes)
    wanted = [
        (outlets, 2 * layer, 0.35 if scales.sharpens else 0.1),
        (inlets, inlet_width, 0.3 if brief or near < size / 50 else 0.1),
        (axis.data_jumps(), 0.0, 0.2),
    ]
    taken = sum(share for places, _, share in wanted if places)
    wanted.append((axis.corners(), 0.0, min(0.95 - taken, 0.7)))
    # Finer cells than this change no curve by as much as the accuracy, but cost steps.
    finest = max(min(accuracy / (100 if scales.dimension == 1 else 1), near / size), 1e-9)
    return [
        RefinementFocus(
            x, size * rounded_to_octave(max(width / size, finest)), round(share / len(places), 4)
        )
        for places, width, share in wanted
        if width < size / 15 and len(places) <= 2 * _MOST_FOCI
        for x in places
    ]


def _particle_nodes(stated: Resolution, scales: TransportScales, accuracy: float) -> dict[str, int]:
    """The particles' nodes where none are given. More transfer units give a flatter profile."""
    if not (stated.particle_nodes and scales.particles_dominate):
        return stated.particle_nodes_in_force
    wanted = (20 if scales.nonlinear_storage else 10) / math.sqrt(scales.transfer_units)
    chosen = math.ceil(max(min(wanted, 12) * min(1e-3 / accuracy, 1) ** 0.25, 6))
    return {table: nodes or chosen for table, nodes in stated.particle_nodes.items()}


def _tolerance(scales: TransportScales, accuracy: float) -> float:
    """The tolerance of the steps, whose errors add up in a peak that travels many widths."""
    widths = 1.0
    if not (scales.sharpens or scales.has_shocks):
        widths = max(math.sqrt(min(max(scales.peclet), 1e4)) / 10, 1)
    # Particles damp those errors, and so does a front that sharpens itself under a steady feed.
    steady_front = scales.sharpens and scales.steady_data and not scales.has_shocks
    margin = 20
    if scales.dimension == 1 and (scales.particles_dominate or steady_front):
        # A front that is a third as wide as the bed passes before they can add up.
        margin = 2 if scales.particles_dominate and scales.peclet[0] < 10 else 3
    return max(float(f"{accuracy / margin / widths:.1g}"), TIGHTEST_TOLERANCE)
