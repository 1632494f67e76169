"""What a mesh misses of the regions and rasters, which it knows only at its cells' centres.

No estimate of the error can see that, since the mesh to compare with may miss it too.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import ufl

from transport_fem.base.arrays import Array, scattered_points
from transport_fem.base.parallel import allreduce_sum
from transport_fem.fem.context.form_context import FormContext
from transport_fem.fem.context.layout import BoundariesAndRegions, volume_measure
from transport_fem.fem.context.model_cache import cached_per_model
from transport_fem.fem.context.placeholders import PlaceholderTable
from transport_fem.fem.context.points import place_of
from transport_fem.fem.context.regions import holds
from transport_fem.fem.raster_values import raster_data
from transport_fem.fem.solvers.assembly import VectorAssembler
from transport_fem.fem.solvers.compiler import compile_form
from transport_fem.models.aquifer import PERMEABILITY_CONTRAST, contrasting_regions
from transport_fem.models.materials import keys_given_by
from transport_fem.models.parameters import Parameters

_SAMPLES, _MISMATCH = 6, 0.05
# By dimension. It sets how many points of each cell a zone's size is judged by.
_EXACTNESS = (41, 21, 11)
_CURE = "Give mesh.breaks at its edges, more mesh.cells, or a mesh file that follows it."


def missed_feature_warnings(parameters: Parameters, context: FormContext) -> list[str]:
    """Warnings of a zone whose cells have another size than it has, and of a wall or a channel that
    passes between the centres of two cells. Collective."""
    layout, warnings = context.layout, []
    for name, region in parameters.materials.regions.items():
        if region.where and any(keys_given_by(region)[1:]):
            ratio = _ratio_of_volumes(context, name, region.where)
            if abs(ratio - 1) > _MISMATCH:
                warnings.append(
                    f"The cells of region.{name} have about {ratio:.1f} times the size that its "
                    f"`where` gives, and so has its mass. {_CURE}"
                )
    for key, sizes in _conductivities(parameters):
        if found := next(filter(None, layout.comm.allgather(_passing_between(layout, sizes))), ""):
            warnings.append(
                f"{key} is thinner than the cells in places, as near {found}. The mesh misses it "
                f"there, so the flow may be far off, whatever the estimate of the error. {_CURE}"
            )
    return warnings


@cached_per_model
def _ratio_of_volumes(context: FormContext, name: str, where: str) -> float:
    layout, placeholders = context.layout, PlaceholderTable("where")
    inside = ufl.conditional(ufl.ne(context.make.scalar(name, placeholders.of(where)), 0), 1, 0)
    test = ufl.TestFunction(layout.cell_space)
    dx = volume_measure(layout.domain, _EXACTNESS[layout.dimension - 1])
    forms = (
        compile_form(one * test * dx).given(placeholders.numbers(layout)) for one in (inside, 1)
    )
    true, whole = (VectorAssembler(form, layout.cell_space)() for form in forms)
    cells = holds(name, where, layout.centres()[: len(whole), : layout.dimension])
    return float(np.divide(*allreduce_sum(layout.comm, np.array([whole[cells].sum(), true.sum()]))))


def _conductivities(parameters: Parameters) -> Iterator[tuple[str, Callable[[Array], Array]]]:
    """By key, a function of points that is far larger or smaller inside what must not be missed."""
    for name in contrasting_regions(parameters.materials):
        yield f"region.{name}", partial(_marked, name, parameters.materials.regions[name].where)
    rasters = {
        use.raster: key
        for key, use in parameters.rasters.items()
        if use.path[0] in ("permeability", "thickness")
    }
    for raster, key in rasters.items():
        yield f"Some of the raster in {key}", partial(_mapped, raster_data(raster))


def _marked(name: str, where: Any, points: Array) -> Array:
    return np.where(holds(name, where, points), 2.0 * PERMEABILITY_CONTRAST, 1.0)


def _mapped(found: Any, points: Array) -> Array:
    values, covered = found.at(points[:, :2])
    return np.where(covered, values, np.nan)


def _passing_between(layout: BoundariesAndRegions, sizes: Callable[[Array], Array]) -> str:
    """A place between two neighbours' centres where the size is far from both of theirs."""
    cells = layout.mesh.topology.connectivity(layout.dimension - 1, layout.dimension)
    starts = cells.offsets[:-1][np.diff(cells.offsets) == 2]
    centres = layout.centres()[:, : layout.dimension]
    first, second = cells.array[starts], cells.array[starts + 1]
    ends = sizes(centres)[[first, second]]
    low, high = ends.min(axis=0) / PERMEABILITY_CONTRAST, ends.max(axis=0) * PERMEABILITY_CONTRAST
    # Each pair is sampled elsewhere, so that a long wall is met however thin it is.
    shift = scattered_points(len(starts))[:, 0]
    origin, way = centres[first], centres[second] - centres[first]
    for k in range(_SAMPLES):
        found = sizes(points := origin + way * ((k + shift) / _SAMPLES)[:, None])
        for point in points[(found < low) | (found > high)][:1]:
            return place_of(point, digits=7)
    return ""
