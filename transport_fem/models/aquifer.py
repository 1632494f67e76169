"""A problem's wells, recharge, periods, zones and rasters, checked against the rest of it."""

from __future__ import annotations

from typing import Any

from transport_fem.base.checks import listed, shown
from transport_fem.base.errors import InputError, located
from transport_fem.base.record import Record
from transport_fem.base.species import Table, check_species
from transport_fem.models.equations import EarlierState
from transport_fem.models.material_table import MaterialTable
from transport_fem.models.parameters import flow_drivers
from transport_fem.models.raster import IN_CHEMISTRY, IN_FORMS, rasters_in
from transport_fem.models.schedule import changes

CONTRAST = 10
"""A permeability this many times another is far from it."""


def contrasts(materials: MaterialTable) -> list[str]:
    """The regions with a `where` whose permeability is far from that of the rest."""
    found = []
    for name, region in materials.regions.items():
        pair = region.permeability, materials.flow and materials.flow.permeability
        numbers = [x for one in pair for x in listed(one)[:1] if isinstance(x, float)]
        if region.where and len(numbers) == 2 and max(numbers) >= CONTRAST * min(numbers):
            found.append(name)
    return found


def check_placement(problem: Any) -> None:
    """Refuse what the rest of a Problem cannot be worked out with."""
    parts = problem.parts()
    settings = {name: getattr(problem, name) for name in ("mesh", "time", "output", "column")}
    settings |= {f"phase.{k}": phase for k, phase in enumerate(problem.phases, 1)}
    for table, part in (parts | settings).items():
        for raster, path, _ in rasters_in(part) if isinstance(part, Record) else ():
            if not isinstance(raster.scale, float):
                raise InputError(
                    f"{table}.{'.'.join(path)}.scale = {shown(raster.scale)} is not allowed here. "
                    "Give a bare number."
                )
            if path[0] not in IN_FORMS | IN_CHEMISTRY:
                raise InputError(
                    f"{table}.{'.'.join(path)} cannot be a raster, since it is no value of a "
                    "material. Give a number."
                )
    for name, region in problem.regions.items():
        if region.initial is not None and isinstance(problem.model.initial, EarlierState):
            raise InputError(
                f"region.{name}.initial would be ignored: model.initial is a Result, which holds "
                "the whole state. Remove it."
            )
    for key, value in flow_drivers(problem.parts()):
        if not (isinstance(value, tuple) or key.startswith("well.") or key.endswith(".recharge")):
            continue
        if not problem.flow:
            raise InputError(f"{key} has no effect without [flow]. Add that table.")
        if problem.model.kind != "sorption":
            raise InputError(
                f"{key}: wells, recharge and a flow that changes need model.kind = "
                '"sorption". With porosity = 1 and no dispersion, that is pure advection.'
            )
        if problem.phases:
            raise InputError(
                f"{key} and [[phase]] are both given, but wells, recharge and rows of times do "
                "not go with phases. Give the feed as steps, and the flow as rows."
            )
        if key.endswith(".pressure") and value[0][0] > 0:
            raise InputError(f"{key} starts at t = {value[0][0]:g}. Give a row for t = 0.")


def check_aquifer(problem: Any) -> None:
    """Refuse values for other species, and keys that would have no effect."""
    names = problem.model.names
    for name, well in problem.wells.items():
        with located(f"well.{name}."):
            well.feed.check_species(names)
        if not (name.isprintable() and name.strip()):
            raise InputError(f"The well {name!r} needs a name of printable characters. Rename it.")
    rains = any(ground.recharge is not None for ground in problem.materials.grounds)
    for table, part in problem.parts().items():
        if table.startswith("region."):
            check_species(f"{table}.value", part.value, names)
            if isinstance(part.value, Table) and not part.value:
                raise InputError(f"{table}.value holds no species. Name one, or remove it.")
        if (value := getattr(part, "recharge_value", None)) is None:
            continue
        check_species(key := f"{table}.recharge_value", value, names)
        if not rains:
            raise InputError(f"{key} has no effect without a recharge. Add one.")


def idle_keys(problem: Any, dimension: int) -> list[str]:
    """Warnings of values that this run has no use for, or that seem meant otherwise."""
    warnings = [
        f"well.{name} never injects, so its concentration has no effect. A positive flow_rate does."
        for name, well in problem.wells.items()
        if well.has_data and f"well.{name}." not in problem.normalised.parameters.feeds
    ]
    for key, value in flow_drivers(problem.parts()):
        if (first := next(iter(changes(value)), 0.0)) >= problem.time.end:
            warnings.append(f"{key} starts at t = {first:g}, which this run does not reach.")
    in_plan = dimension == 3 or (problem.wells and problem.thickness != 1)
    built_in, top = hasattr(problem.mesh, "cell_type"), problem.boundaries.get("top")
    if in_plan and built_in and getattr(top, "recharge", None):
        ground = "boundary.back" if dimension == 3 else "flow.recharge"
        warnings.append(
            f"boundary.top is the side at the greatest y. For rain on the ground, use {ground}."
        )
    for k, material in enumerate(problem.materials if dimension == 2 else ()):
        if len(getattr(material, "dispersivity", None) or ()) == 3:
            warnings.append(
                f"{problem.materials.key_of(k, 'dispersivity')} has three entries on a 2D mesh, "
                "so that is taken for a vertical section, and the second has no effect. For an "
                "aquifer seen from above, give only the first two."
            )
    return warnings
