"""Checks that the tables of a problem go together. Each table has checked its own values."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from transport_fem.base.checks import shown
from transport_fem.base.errors import InputError, located
from transport_fem.base.record import Record
from transport_fem.base.species import FrozenDict, check_species
from transport_fem.models.boundaries import Boundary, BoundaryWithData
from transport_fem.models.equations import Advection, EarlierState, Model, Sorption
from transport_fem.models.material_table import MaterialTable
from transport_fem.models.materials import Flow, Region
from transport_fem.models.normalise import NormalisedProblem
from transport_fem.models.parameters import flow_drivers
from transport_fem.models.raster import IN_CHEMISTRY, IN_FORMS, Raster, RasterUse
from transport_fem.models.site import SiteMesh
from transport_fem.models.units import Units
from transport_fem.models.values import has_local_formula
from transport_fem.models.wells import Well


def check_raster(key: str, raster: Raster, use: RasterUse | None) -> None:
    """Refuse a raster at a key that takes none. `use` is None outside the mesh, the model, the
    flow, the regions, the boundaries and the wells."""
    for name, number in (("scale", raster.scale), ("nodata", raster.nodata)):
        if not isinstance(number, float | None):
            raise InputError(
                f"{key}.{name} = {shown(number)} is not allowed here. Give a bare number."
            )
    if use is None or use.path[0] not in IN_FORMS | IN_CHEMISTRY:
        raise InputError(
            f"{key} cannot be a raster, since it is no value of a material. Give a number."
        )
    if raster.nodata is not None:
        name = f"{key}.nodata" if raster.scale == 1 else f"{key}.nodata times the scale"
        use.allowed(name, raster.nodata * raster.scale)


def check_mapped_thickness(normalised: NormalisedProblem) -> None:
    """Refuse a raster of the thickness where the equations cannot count its jumps."""
    if not normalised.parameters.thickness_raster:
        return
    specification = normalised.specification
    obstacles = {
        'space.method = "finite-volume"': normalised.numerics.space.finite_volume,
        'model.source = "manufactured"': specification.is_manufactured,
        'model.kind = "burgers"': specification.kind == "burgers",
        "model.flux": specification.kind == "conservation" and specification.has_flux,
    }
    for obstacle in (obstacle for obstacle, is_given in obstacles.items() if is_given):
        raise InputError(
            f"{obstacle} does not go with a raster in mesh.thickness. Give one thickness, as a "
            "number."
        )


def check_without_site(mesh: Any, regions: Mapping[str, Region], wells: Mapping[str, Well]) -> None:
    """Refuse what only a MODFLOW site can have, and a well that lacks what such a site gives."""
    if isinstance(mesh, SiteMesh):
        raise InputError("A SiteMesh needs flow.modflow. Add that, or give another mesh.")
    for name, region in regions.items():
        if region.layers:
            raise InputError(f"region.{name}.layers needs flow.modflow. Use `where` with z.")
    for name, well in wells.items():
        for key in ("at", "flow_rate"):
            if getattr(well, key) is None:
                raise InputError(f"well.{name}.{key} is missing. Add it.")


def check_earlier_state(model: Model, regions: Mapping[str, Region]) -> None:
    """Refuse a region's initial value, if the model starts from an earlier run."""
    for name, region in regions.items():
        if region.initial is not None and isinstance(model.initial, EarlierState):
            raise InputError(
                f"region.{name}.initial would be ignored: model.initial is a Result, which holds "
                "the whole state. Remove it."
            )


def check_flow_drivers(
    tables: Mapping[str, Record], model: Model, flow: Flow | None, has_phases: bool
) -> None:
    """Refuse wells, recharge and a flow that changes in time, unless the problem can have them."""
    for key, value in flow_drivers(tables):
        if not (isinstance(value, tuple) or key.startswith("well.") or key.endswith(".recharge")):
            continue
        if not flow:
            raise InputError(f"{key} has no effect without [flow]. Add that table.")
        if model.kind != "sorption":
            raise InputError(
                f"{key}: wells, recharge and a flow that changes need model.kind = "
                '"sorption". With porosity = 1 and no dispersion, that is pure advection.'
            )
        if has_phases:
            raise InputError(
                f"{key} and [[phase]] are both given, but wells, recharge and rows of times do "
                "not go with phases. Give the feed as steps, and the flow as rows."
            )
        if key.endswith(".pressure") and value[0][0] > 0:
            raise InputError(f"{key} starts at t = {value[0][0]:g}. Give a row for t = 0.")


def check_boundaries(
    boundaries: Mapping[str, Boundary], model: Model, flow: Flow | None, has_phases: bool
) -> None:
    """Refuse boundaries that do not suit the model, the flow or the species."""
    for name, boundary in boundaries.items():
        with located(f"boundary.{name}."):
            _check_boundary(boundary, model, flow, has_phases)


def _check_boundary(boundary: Boundary, model: Model, flow: Flow | None, has_phases: bool) -> None:
    for key, value in (("pressure", boundary.pressure), ("flow_rate", boundary.flow_rate)):
        if value is None:
            continue
        if not flow:
            raise InputError(f"{key} has no effect without [flow]. Add that table.")
        if boundary.kind == "wall":
            raise InputError(
                f'{key} would drive flow through a wall. Set kind to "inflow" or "outflow".'
            )
    if boundary.kind == "inflow" and not model.has_flux:
        raise InputError('kind = "inflow" needs a flow. For diffusion use "value" or "flux".')
    if isinstance(boundary, BoundaryWithData):
        if not has_phases:
            boundary.check_data()
        boundary.check_species(model.names)


def check_materials(materials: MaterialTable, is_pumped: bool) -> None:
    """Refuse regions that do not suit the model, a velocity that is given twice or not at all, and
    kinetics that have no effect. If the problem `is_pumped`, phases set its velocity."""
    model, flow = materials.models[0], materials.flow
    if not isinstance(model, (Sorption, Advection)):
        if flow:
            raise InputError(f"[flow] has no meaning for the {model.kind} model.")
    elif flow and model.velocity is not None:
        raise InputError("model.velocity and [flow] are both given. Keep one.")
    elif not (flow or is_pumped) and model.velocity is None:
        raise InputError("model.velocity is missing. Give it (0 for no flow), or give [flow].")
    if isinstance(model, Sorption):
        _check_kinetics(materials)
        _check_initial_sorbed(materials)


def _check_kinetics(materials: MaterialTable) -> None:
    """Refuse kinetics that have an effect in none of the materials which they hold for."""
    has_effect: dict[str, bool] = {}
    for k, material in enumerate(materials):
        if kinetics := material.kinetics:
            key = materials.key_of(k, "kinetics")
            sorbs = bool(material.isotherm or not kinetics.expression)
            has_effect[key] = has_effect.get(key) or sorbs
            if has_local_formula(kinetics.uptake) and (material.particles or material.immobile):
                raise InputError(
                    f"{key}.uptake uses x, y, z or t, which does not go with particles or immobile "
                    "water. Use regions, or remove those."
                )
    for key, is_used in has_effect.items():
        if not is_used:
            raise InputError(f"{key} has no effect without an isotherm. Add one.")


def _check_initial_sorbed(materials: MaterialTable) -> None:
    """Refuse an initial q of a species that is at equilibrium wherever that value holds."""
    has_effect: dict[tuple[str, str], bool] = {}
    for k, material in enumerate(materials):
        if (given := material.initial_sorbed) is None:
            continue
        key, by_name = materials.key_of(k, "initial_sorbed"), isinstance(given, FrozenDict)
        for name, is_kinetic in zip(material.names, material.kinetic, strict=True):
            if not by_name or given.get(name):
                place = key, name if by_name else "any species"
                has_effect[place] = has_effect.get(place) or is_kinetic
    for (key, name), is_used in has_effect.items():
        if not is_used:
            raise InputError(
                f"{key} would be ignored: there are no kinetics for {name}, so q starts in "
                "equilibrium with model.initial. Remove it, or add kinetics."
            )


def check_sources(materials: MaterialTable, wells: Mapping[str, Well]) -> None:
    """Refuse the concentrations of wells, held regions and recharge, if they are for other species
    or would have no effect."""
    species = materials.species
    for name, well in wells.items():
        with located(f"well.{name}."):
            well.feed.check_species(species)
        if not (name.isprintable() and name.strip()):
            raise InputError(f"The well {name!r} needs a name of printable characters. Rename it.")
    has_recharge = any(ground.recharge is not None for ground in materials.grounds)

    def check_recharge_value(key: str, value: object) -> None:
        check_species(key, value, species)
        if value is not None and not has_recharge:
            raise InputError(f"{key} has no effect without a recharge. Add one.")

    if materials.flow:
        check_recharge_value("flow.recharge_value", materials.flow.recharge_value)
    for name, region in materials.regions.items():
        check_species(f"region.{name}.value", region.value, species)
        if isinstance(region.value, FrozenDict) and not region.value:
            raise InputError(f"region.{name}.value holds no species. Name one, or remove it.")
        check_recharge_value(f"region.{name}.recharge_value", region.recharge_value)


def check_molar_mass(molar_mass: Any, units: Units | None) -> None:
    """Refuse molar masses in a problem that does not say whether it counts masses or moles."""
    if molar_mass is not None and not (units and units.concentration):
        raise InputError(
            'model.molar_mass would be ignored without units.concentration. Add one such as "g/L".'
        )
