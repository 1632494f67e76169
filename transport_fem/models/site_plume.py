"""What a problem on a MODFLOW site tells of its plume, from which the site's mesh follows."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from transport_fem.base.checks import single_values
from transport_fem.base.formula import NUMPY, parse
from transport_fem.base.species import FrozenDict, each_species
from transport_fem.meshes.rasters import read_raster
from transport_fem.models.equations import Sorption
from transport_fem.models.isotherms import Linear
from transport_fem.models.material_table import MaterialTable
from transport_fem.models.parameters import Parameters
from transport_fem.models.raster import Raster
from transport_fem.models.site import SiteMesh, first_site_mesh
from transport_fem.modflow.footprint import Plume, Spreading
from transport_fem.modflow.mesh_source import SiteMeshSource
from transport_fem.modflow.sources import SoluteSource
from transport_fem.modflow.zones import Zone

_DEFAULT_CUTOFF = 1e-5


class _NotANumberError(Exception):
    """A value is a formula or a function, whose range is not known."""


def on_site_mesh(
    parameters: Parameters, mesh: SiteMesh, observed: Any
) -> tuple[Parameters, SiteMeshSource]:
    """The source of a site's mesh, which has the `observed` points, and the parameters whose
    regions are the groups of that mesh."""
    site, materials = parameters.site, parameters.materials
    assert site
    mesh, cutoff = first_site_mesh(site, mesh), mesh.cutoff
    try:
        spreading = _spreading(materials)
    except _NotANumberError:
        spreading, cutoff = Spreading(1.0, 0.0, 0.0, 0.0, 0.0, 0.0), 0.0
    # A run that ends early has the mesh of the whole time, so that it can be resumed.
    end = max(parameters.end, site.end)
    columns = (site.column_at(point) for point in observed)
    source = SiteMeshSource(
        plume=Plume(site, tuple(dict.fromkeys(_sources(parameters))), spreading, end),
        cutoff=_DEFAULT_CUTOFF if cutoff is None else cutoff,
        subdivisions=mesh.subdivisions or 1,
        sublayers=mesh.sublayers or 1,
        zones=tuple(Zone(name, r.where, r.layers) for name, r in materials.regions.items()),
        observed=tuple(sorted({column for column in columns if column is not None})),
    )
    regions = {name: replace(r, where=None, layers=None) for name, r in materials.regions.items()}
    return replace(parameters, materials=replace(materials, regions=regions)), source


def _sources(parameters: Parameters) -> Iterator[SoluteSource]:
    materials = parameters.materials
    for table in (materials.model, *materials.regions.values()):
        place = SoluteSource(where=getattr(table, "where", None))
        for key in ("initial", "initial_sorbed", "source", "value"):
            yield from _not_zero(getattr(table, key, None), place)
        reactions = getattr(table, "reactions", None)
        if isinstance(reactions, tuple) and not all(map(_needs_solute, reactions)):
            yield place
    if parameters.is_manufactured:
        yield SoluteSource()
    for key, feed in parameters.feeds.items():
        word, _, name = key.removesuffix(".").partition(".")
        if word != "region":
            place = SoluteSource(well=name) if word == "well" else SoluteSource(boundary=name)
            value = float(any(any(row[1:]) for row in feed.rows)) if feed.rows else feed.value
            yield from _not_zero(value, place)


def _not_zero(value: Any, place: SoluteSource) -> Iterator[SoluteSource]:
    """A source in a place for each species whose value is not 0."""
    for entry in _entries(value):
        if isinstance(entry, Raster) and not entry.nodata:
            file = Path(entry.raster)
            yield place._replace(value=file, changed=file.is_file() and file.stat().st_mtime_ns)
        elif isinstance(entry, str) and parse(entry).variables & set("xyz"):
            yield place._replace(value=entry)
        elif not isinstance(entry, float) or entry:
            yield place


def _entries(value: Any) -> list[Any]:
    values = tuple(value.values()) if isinstance(value, FrozenDict) else value
    return [entry for entry in single_values(values) if entry is not None]


def _needs_solute(reaction: Any) -> bool:
    """Whether a reaction stands still in clean water."""
    if not isinstance(reaction.rate, str):
        return bool(isinstance(reaction.rate, float) and reaction.rate == 0)
    rate = parse(reaction.rate)
    with np.errstate(all="ignore"):
        at_zero = rate.of(NUMPY, dict.fromkeys(rate.variables, np.float64(0)))
    return bool(at_zero == 0) and not rate.variables & set("xyzt")


def _spreading(materials: MaterialTable) -> Spreading:
    """The values are rounded, so that the small changes of a fit leave the mesh as it is."""
    capacities, decays = zip(*map(_capacity_and_decay, materials), strict=True)
    lengths = np.zeros(3)
    for material in materials:
        given = [_extreme(length, np.nanmax) for length in material.dispersivity or [0.0]]
        lengths = np.maximum(lengths, (given + given[-1:] * 2)[:3])
    diffusion = max(_extreme(material.dispersion, np.nanmax) for material in materials)
    capacity, decay = (_rounded(min(values), math.floor) for values in (capacities, decays))
    return Spreading(capacity, decay, *(_rounded(x, math.ceil) for x in (*lengths, diffusion)))


def _capacity_and_decay(material: Sorption) -> tuple[float, float]:
    """The `capacity` and the `decay` of a `Spreading` in one material, each the least among its
    species. Only a linear isotherm at equilibrium is sure to add to the capacity."""
    water = _extreme(material.porosity, np.nanmin)
    sorbed = np.zeros(len(material.names))
    lags = material.kinetics or material.particles or material.immobile
    if type(material.isotherm) is Linear and not lags:
        solid = _extreme(material.solid_density, np.nanmin)
        solid *= 1 - _extreme(material.porosity, np.nanmax)
        coefficients = each_species(material.isotherm.coefficient, material.names, 0.0)
        sorbed += [solid * _extreme(value, np.nanmin) for value in coefficients]
    in_water, on_solid = (
        np.array([_extreme(rate, np.nanmin) for rate in rates]) for rates in material.decay_rates()
    )
    decay = 0.0 if material.reactions else (water * in_water + sorbed * on_solid).min()
    return water + sorbed.min(), decay


def _extreme(value: Any, choose: Callable[[Any], Any]) -> float:
    """The least or the greatest of the numbers and rasters in a value."""
    numbers = []
    for entry in _entries(value):
        if isinstance(entry, Raster):
            values = read_raster(Path(entry.raster)).filled(entry.nodata).values
            numbers.append(max(choose(entry.scale * values), 0.0))
        elif isinstance(entry, float):
            numbers.append(entry)
        else:
            raise _NotANumberError
    return float(choose(numbers or [0.0]))


def _rounded(value: float, direction: Callable[[float], int]) -> float:
    """A value rounded to a power of the square root of 2, in a way that no usual number is near."""
    return 2 ** ((direction(2 * math.log2(value) - 0.3) + 0.3) / 2) if value > 0 else 0.0
