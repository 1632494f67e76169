"""The tables of a problem whose flow is that of a MODFLOW model, checked against that model."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from transport_fem.base.checks import Range, shown, whole
from transport_fem.base.errors import InputError, located, suggestion
from transport_fem.base.record import Record, checked
from transport_fem.base.unit_registry import conversion_factor
from transport_fem.models.boundaries import DATA_KEYS, FLOW_KEYS, Boundary, Inflow
from transport_fem.models.equations import EarlierState, Sorption
from transport_fem.models.material_table import MaterialTable
from transport_fem.models.materials import Flow
from transport_fem.models.units import Units
from transport_fem.models.values import formulas, functions_in, holds_ufl
from transport_fem.models.wells import Well

if TYPE_CHECKING:
    from transport_fem.modflow.site import Site

_MOST_SUBDIVISIONS = 1000


def _subdivisions(name: str, value: Any) -> float:
    return 0.5 if value == 0.5 else whole(name, value, most=_MOST_SUBDIVISIONS)


@dataclass(frozen=True, kw_only=True)
class SiteMesh(Record):
    """How the cells of a MODFLOW model become a mesh. Without `subdivisions`, a run chooses.

    Where the plume is, each cell is cut into `subdivisions` parts along each side, and into
    `sublayers`. 0.5 joins the cells of a DIS grid two by two. The cells in which the solute stays
    below `cutoff` times its sources are left out; 0 keeps them all.
    """

    subdivisions: float | None = checked(_subdivisions, None)
    sublayers: int | None = checked(partial(whole, most=_MOST_SUBDIVISIONS), None)
    cutoff: float | None = checked(Range(0.0, 0.01), None)


def first_site_mesh(site: Site, mesh: SiteMesh) -> SiteMesh:
    """A site's mesh with the settings that it leaves out at their first values. Those leave room
    for a coarser mesh, by which the error is estimated."""
    sublayers = mesh.sublayers or (2 if site.dimension == 3 else None)
    subdivisions = mesh.subdivisions or (1 if site.grid.row_length else 2)
    return replace(mesh, subdivisions=subdivisions, sublayers=sublayers)


def read_site(flow: Flow, units: Units | None) -> tuple[Site, Units | None]:
    """The site that a flow names, and the problem's units, completed by the model's own. A window
    that is a quantity must wait for those units: until then, the site is the whole model."""
    from transport_fem.modflow.flow_model import read_model
    from transport_fem.modflow.site import site_of

    assert flow.modflow
    with located("flow.modflow: "):
        model = read_model(Path(flow.modflow), flow.model)
    length, time = model.input.length_unit, model.input.time_unit
    if length or time:
        units = units or Units()
        units = replace(units, length=units.length or length, time=units.time or time)
    if units and length and abs((conversion_factor(units.length, length) or 0.0) - 1) > 1e-9:
        raise InputError(
            f"units.length = {shown(units.length)}, but the MODFLOW model and its coordinates "
            f'are in "{length}". Leave it out, and give any value in other units as a quantity.'
        )
    factor = conversion_factor(time, units.time) if units and time else None
    is_bare = all(isinstance(x, float) for span in flow.window or () for x in span)
    return site_of(model, flow.window if is_bare else None, factor or 1.0), units


def check_site_tables(site: Site, mesh: Any, materials: MaterialTable, has_process: bool) -> None:
    """Refuse the tables that a MODFLOW model stands for, and those that do not suit it."""
    if not isinstance(mesh, SiteMesh | None):
        raise InputError("[mesh] would be ignored: flow.modflow gives the cells. Remove it.")
    if mesh and mesh.sublayers and site.dimension == 2:
        raise InputError("mesh.sublayers would be ignored: the model has one layer. Remove it.")
    if has_process:
        raise InputError("flow.modflow does not go with a column, parts or phases. Remove those.")
    if not isinstance(materials.model, Sorption):
        raise InputError(
            'flow.modflow needs model.kind = "sorption". With porosity = 1 and no dispersion, that '
            "is pure advection."
        )
    if isinstance(materials.model.initial, EarlierState):
        raise InputError(
            "model.initial cannot be a Result with flow.modflow, whose flow would start again. "
            "Run from the start, or go on from a checkpoint."
        )
    for name, region in materials.regions.items():
        with located(f"region.{name}."):
            _check_left_out(region, ("permeability", "recharge", "recharge_value"))
            if region.where is None and not region.layers:
                raise InputError("where is missing. Give it, or `layers`, or both.")
            if max(region.layers or [1]) > site.grid.layers:
                raise InputError(
                    f"layers = {shown(region.layers)}, but the model has {site.grid.layers} "
                    "layer(s). Give MODFLOW's own numbers, from 1."
                )
            _check_axes(site, "where", region.where)


def _check_left_out(record: Record, keys: Iterable[str]) -> None:
    for key in keys:
        if getattr(record, key, None) is not None:
            raise InputError(f"{key} would be ignored: flow.modflow gives the flow. Remove it.")


def _check_axes(site: Site, key: str, value: Any) -> None:
    if site.dimension == 2 and any("z" in formula.variables for formula in formulas(value)):
        raise InputError(f"{key} uses z, but the model has one layer, seen from above. Remove z.")


def site_boundaries(site: Site, given: Mapping[str, Boundary]) -> dict[str, Boundary]:
    """The boundaries that are given for a site, under the names of its packages."""
    boundaries = _in_lower_case("boundary", given)
    for name, boundary in boundaries.items():
        if name not in (known := [*site.boundaries, "all"]):
            cure = f"Write it as [well.{name}]." if name in site.wells else suggestion(name, known)
            raise InputError(f'boundary.{name}: the MODFLOW model has no package "{name}". {cure}')
        with located(f"boundary.{name}."):
            if not isinstance(boundary, Inflow):
                raise InputError(
                    f'kind = "{boundary.kind}" does not suit a package, whose water brings its '
                    "value in. Leave it out; to hold cells at a value, use a region."
                )
            _check_left_out(boundary, FLOW_KEYS)
            _check_axes(site, "value", boundary.value)
            if holds_ufl(boundary.value) or functions_in(boundary.value):
                raise InputError("value must be a number or a formula with flow.modflow.")
    return boundaries


def site_wells(site: Site, given: Mapping[str, Well]) -> dict[str, Well]:
    """Every well of a site, with whatever is given for it."""
    wells = _in_lower_case("well", given)
    for name, well in wells.items():
        with located(f"well.{name}."):
            _check_left_out(well, ("at", "flow_rate", "screen"))
        if name not in site.wells and well.has_data:
            cure = suggestion(name, site.wells) if site.wells else "Give its wells BOUNDNAMES."
            if name in site.boundaries:
                cure = f"For the whole package, write it as [boundary.{name}]."
            within = " within flow.window" if site.window else ""
            raise InputError(f'well.{name}: the MODFLOW model has no well "{name}"{within}. {cure}')
    return {name: wells.get(name, _CLEAN_WELL) for name in site.wells}


_CLEAN_WELL, _CLEAN_WATER = Well(), Inflow(0.0)


def _in_lower_case[R](word: str, named: Mapping[str, R]) -> dict[str, R]:
    records: dict[str, R] = {}
    for name, record in named.items():
        # A problem holds an empty table for each well, which a changed one may name in any case.
        if (earlier := records.get(name.lower(), _CLEAN_WELL)) == _CLEAN_WELL:
            records[name.lower()] = record
        elif record not in (earlier, _CLEAN_WELL):
            raise InputError(f"{word}.{name.lower()} is given twice, in other capitals. Keep one.")
    return records


def check_site_run(site: Site, end: float, probes: Any) -> None:
    """Refuse an end that the model's flow does not reach, and probes outside its active cells."""
    from transport_fem.modflow.flow_model import has_storage

    if end > site.end * (1 + 1e-9) and has_storage(site.model.steps[-1]):
        raise InputError(
            f"time.end = {end:g} is beyond the MODFLOW model's end at {site.end:g}, and its last "
            "period is transient. Leave it out, or add a stress period to the model."
        )
    for point in probes:
        if site.cell_at(point) is None:
            within = " within flow.window" if site.window else ""
            raise InputError(
                f"output.probes: the point {list(point)} is in no active cell{within}. "
                f"{site.extent(point)} Move it there."
            )


def site_feeds(
    site: Site, boundaries: Mapping[str, Boundary], wells: Mapping[str, Well]
) -> tuple[dict[str, Boundary], dict[str, Well]]:
    """What each boundary and each well of a site brings in. The boundary `all` stands for the
    packages that are not named, and an injecting well with no data has those of its package."""
    others = boundaries.get("all", _CLEAN_WATER)
    packages = {
        name: boundaries.get(name, others if name in site.model.packages else _CLEAN_WATER)
        for name in site.boundaries
    }
    fed = dict(wells)
    for name, well in wells.items():
        if not well.has_data and site.wells[name].rates.max() > 0:
            package = site.wells[name].package
            with located(f"boundary.{package}."):
                fed[name] = Well(**{key: getattr(packages[package], key) for key in DATA_KEYS})
    return packages, fed
