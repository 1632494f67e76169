"""Whether a solution may have jumps, and the elements that suit it."""

from __future__ import annotations

import numpy as np

from transport_fem.base.checks import listed
from transport_fem.base.formula import parse
from transport_fem.base.parallel import allreduce_max
from transport_fem.fem.context.form_context import can_lump
from transport_fem.meshes.shapes import Grid
from transport_fem.models.equations import Sorption
from transport_fem.models.normalise import NormalisedProblem
from transport_fem.models.schemes import SchemeFeature, supports
from transport_fem.models.settings import Space
from transport_fem.models.values import is_zero
from transport_fem.schemes.discrete import DiscreteProblem
from transport_fem.simulation.resolution.refinement import with_degree

_SMOOTH_DEGREE = {1: 4, 2: 2, 3: 2}
_SPREADING = "dispersion", "dispersivity", "diffusivity", "viscosity"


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
        # Above the lowest degree, a flow in 3D takes far longer than its transport.
        or (problem.specification.has_darcy_flow and grid.dimension == 3)
    ):
        degree = 1
    return with_degree(space, space.degree or degree, scheme, lumpable)


def may_jump(discrete: DiscreteProblem) -> bool:
    """Whether the solution may have a jump or a corner, since nothing spreads one. Collective."""
    materials, specification = discrete.parameters.materials, discrete.specification
    spreading = [getattr(model, key, None) or 0.0 for model in materials for key in _SPREADING]
    if not (is_zero(spreading) or discrete.diffusivity_guard.degenerate):
        return False
    sorbents = [model for model in materials if isinstance(model, Sorption)]
    if any(model.particles or model.kinetics or model.immobile for model in sorbents):
        return False
    if not specification.has_velocity or _has_nonlinear_storage(discrete):
        return True
    return _data_jump(discrete)


def _has_nonlinear_storage(discrete: DiscreteProblem) -> bool:
    """Whether two chords of what a volume stores differ, within the range of the solution."""
    if not discrete.specification.has_storage:
        return False
    medium, ranges = discrete.chemistry.medium, discrete.ranges
    low = np.maximum(ranges.low, 0)[:, None]
    rise = np.maximum(ranges.high[:, None] - low, 1e-3 * np.maximum(ranges.scale[:, None], low))
    chords = [(medium.held(low + up) - medium.held(low)) / up for up in (rise / 10, rise)]
    short_chord, whole_chord = abs(np.nan_to_num(chords))
    return not np.allclose(short_chord, whole_chord, rtol=0.02, atol=0)


def _data_jump(discrete: DiscreteProblem) -> bool:
    """Whether the data jump in time or in space, or start at odds with the initial values."""
    materials, feeds = discrete.parameters.materials, discrete.parameters.feeds
    values = [materials.model.initial, *(feed.value for feed in feeds.values())]
    texts = [entry for value in values for entry in listed(value) if isinstance(entry, str)]
    zoned = any(region.initial is not None for region in materials.regions.values())
    if zoned or discrete.equation.timeline.jumps or any(parse(text).stairs() for text in texts):
        return True
    start, mismatch = 1e-9 * discrete.parameters.end, 0.0
    for data in discrete.data:
        gaps = abs(data(start) - discrete.initial[:, data.nodes])
        mismatch = max(mismatch, (gaps / discrete.ranges.scale[:, None]).max(initial=0.0))
    return bool(allreduce_max(discrete.comm, mismatch) > 1e-2)
