"""What in the statement of an aquifer calls for care: sharp contrasts, and keys with no effect."""

from __future__ import annotations

from transport_fem.base.checks import listed
from transport_fem.meshes.shapes import Grid, RectilinearGrid
from transport_fem.models.boundaries import Inflow
from transport_fem.models.equations import Sorption
from transport_fem.models.material_table import MaterialTable
from transport_fem.models.parameters import Parameters, flow_drivers
from transport_fem.models.schedule import change_times

PERMEABILITY_CONTRAST = 10
"""A permeability this many times another is far from it."""


def contrasting_regions(materials: MaterialTable) -> list[str]:
    """The names of the regions with a `where` whose permeability is far from that of the rest."""
    if not materials.flow:
        return []
    outside = listed(materials.flow.permeability)[0]
    names = []
    for name, region in materials.regions.items():
        pair = listed(region.permeability)[0], outside
        in_numbers = all(isinstance(permeability, float) for permeability in pair)
        if region.where and in_numbers and max(pair) >= PERMEABILITY_CONTRAST * min(pair):
            names.append(name)
    return names


def unused_key_warnings(parameters: Parameters, mesh: object, dimension: int) -> list[str]:
    """Warnings of values that a run on a mesh has no use for, or that seem meant otherwise."""
    cure = "Remove it." if parameters.site else "A positive flow_rate does."
    warnings = [
        f"well.{name} never injects, so its concentration has no effect. {cure}"
        for name, well in parameters.wells.items()
        if well.has_data and f"well.{name}." not in parameters.feeds
    ]
    for key, value in flow_drivers(parameters.tables()):
        if (first := next(iter(change_times(value)), 0.0)) >= parameters.end:
            warnings.append(f"{key} starts at t = {first:g}, which this run does not reach.")
    has_thickness = parameters.thickness != 1 or parameters.thickness_raster
    in_plan = dimension == 3 or (parameters.wells and has_thickness)
    top = parameters.boundaries.get("top")
    if (
        in_plan
        and isinstance(mesh, Grid | RectilinearGrid)
        and isinstance(top, Inflow)
        and top.recharge
    ):
        ground = "boundary.back" if dimension == 3 else "flow.recharge"
        warnings.append(
            f"boundary.top is the side at the greatest y. For rain on the ground, use {ground}."
        )
    for k, material in enumerate(parameters.materials if dimension == 2 else ()):
        if isinstance(material, Sorption) and len(material.dispersivity or ()) == 3:
            warnings.append(
                f"{parameters.materials.key_of(k, 'dispersivity')} has three entries on a 2D mesh, "
                "so that is taken for a vertical section, and the second has no effect. For an "
                "aquifer seen from above, give only the first two."
            )
    return warnings
