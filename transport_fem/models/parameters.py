"""Every number of a problem, in consistent units and in the words of a mesh."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from transport_fem.base.formula.switches import switches
from transport_fem.base.record import Record
from transport_fem.base.species import each_species
from transport_fem.models.boundaries import FLOW_KEYS, Boundary, BoundaryWithData, Inflow, Value
from transport_fem.models.material_table import MaterialTable
from transport_fem.models.process import ProcessSchedule
from transport_fem.models.raster import RasterUse, rasters_in
from transport_fem.models.schedule import change_times, scheduled_value
from transport_fem.models.values import formulas, varies_in_time
from transport_fem.models.wells import Well

if TYPE_CHECKING:
    from transport_fem.modflow.site import Site


@dataclass(frozen=True)
class Parameters:
    """The numbers that a run reads. Formulas hold no named parameters any more, and a column has
    become a velocity and two boundaries. With phases, the velocity is that of the fastest."""

    materials: MaterialTable
    boundaries: Mapping[str, Boundary]
    wells: Mapping[str, Well]
    process: ProcessSchedule | None
    """The phases, mixers and tubes."""
    end: float
    thickness: float
    """The thickness of a 2D body, if it has only one; otherwise 1."""
    volume_scale: float
    """The factor from the volumes, flow rates and masses on the mesh to those of the results."""
    is_manufactured: bool = False
    """Whether the source is derived from the exact solution. The model's own is then 0."""
    thickness_raster: RasterUse | None = None
    """The thickness of a 2D body, if it is a raster."""

    site: Site | None = None
    """The MODFLOW model that gives the flow, if any."""
    packages: Mapping[str, Boundary] = field(default_factory=dict)
    """What each boundary of such a site brings in. It has no other `boundaries`."""

    def tables(self) -> dict[str, Record]:
        """The model, the flow, and each region, boundary and well, by the key of its table."""
        return tables_of(self.materials, {**self.boundaries, **self.packages}, self.wells)

    @cached_property
    def prescribed(self) -> dict[str, BoundaryWithData]:
        """The boundaries that hold data."""
        named = self.boundaries.items()
        return {
            name: boundary for name, boundary in named if isinstance(boundary, BoundaryWithData)
        }

    @cached_property
    def feeds(self) -> dict[str, BoundaryWithData]:
        """The boundaries, injecting wells, held zones and recharge that have concentrations, by
        what stands before "value" in their keys."""
        materials = self.materials
        feeds = {f"boundary.{name}.": boundary for name, boundary in self.prescribed.items()}
        for name, package in self.packages.items():
            assert isinstance(package, BoundaryWithData)
            feeds[f"boundary.{name}."] = package
        for name, well in self.wells.items():
            if max(self.well_rates(name)) > 0:
                feeds[f"well.{name}."] = well.feed
        for name, region in materials.regions.items():
            if region.value is not None:
                feeds[f"region.{name}."] = Value(region.value)
        for key, (first, *_) in materials.recharged().items():
            value = materials.grounds[first].recharge_value
            feeds[key] = Inflow(each_species(value, materials.species, 0.0))
        return feeds

    @property
    def fed_cells(self) -> list[str]:
        """The keys of the `feeds` that are the packages and wells of a site."""
        return [key for key in self.feeds if self.site and not key.startswith("region.")]

    def well_rates(self, name: str) -> list[float]:
        """The inward flow rate of a well in each period."""
        if self.site:
            return self.site.wells[name].rates[: len(self.periods)].tolist()
        return [scheduled_value(self.wells[name].flow_rate, t) for t in self.periods]

    @property
    def releases(self) -> dict[str, float]:
        """The times at which held zones are let go, by their keys in `feeds`."""
        regions = self.materials.regions.items()
        return {f"region.{name}.": region.until for name, region in regions if region.until}

    @property
    def fed_by_phases(self) -> list[str]:
        """The keys of the `feeds` that the phases supply."""
        return [f"boundary.{name}." for name in self.process.fed] if self.process else []

    @cached_property
    def periods(self) -> tuple[float, ...]:
        """The time at which each period of steady flow starts."""
        if self.site:
            return self.site.starts_before(self.end)
        times = {t for _, value in flow_drivers(self.tables()) for t in change_times(value)}
        starts = [0.0]
        for t in sorted(t for t in times if 0 < t < self.end * (1 - 1e-12)):
            # Of two times that differ by rounding, the later one stays.
            if t - starts[-1] <= 1e-12 * t:
                starts.pop()
            starts.append(t)
        return tuple(starts)

    @cached_property
    def rasters(self) -> dict[str, RasterUse]:
        """The rasters, by their dotted keys."""
        of_mesh = {"mesh.thickness": self.thickness_raster} if self.thickness_raster else {}
        return rasters_by_key(self.tables()) | of_mesh

    @cached_property
    def formulas_in_time(self) -> dict[str, Any]:
        """The values that hold a formula in t, by their dotted keys."""
        values = {f"{key}value": feed.value for key, feed in self.feeds.items()}
        exact = ("exact", "exact_sorbed") if self.is_manufactured else ()
        for key in ("source", "velocity", "flux", "diffusivity", *exact):
            values[f"model.{key}"] = getattr(self.materials.model, key, None)
        for k, material in enumerate(self.materials):
            if kinetics := getattr(material, "kinetics", None):
                values[f"{self.materials.key_of(k, 'kinetics')}.uptake"] = kinetics.uptake
        for name, region in self.materials.regions.items():
            values[f"region.{name}.source"] = region.source
            values[f"region.{name}.diffusivity"] = region.diffusivity
        return {key: value for key, value in values.items() if varies_in_time(value)}

    def jumps(self) -> list[float]:
        """The times at which any data but the phases jump, in order; formulas' up to the end."""
        times = [*self.periods, *self.releases.values()]
        for formula in formulas(list(self.formulas_in_time.values())):
            times += switches(formula, self.end)
        for key, feed in self.feeds.items():
            if key not in self.fed_by_phases:
                times += feed.switches()
        return sorted({t for t in times if t > 0})


def tables_of(
    materials: MaterialTable, boundaries: Mapping[str, Boundary], wells: Mapping[str, Well]
) -> dict[str, Record]:
    """The model, the flow, and each region, boundary and well, by the key of its table."""
    tables: dict[str, Record] = {"model": materials.model}
    if materials.flow:
        tables["flow"] = materials.flow
    for word, named in (("region", materials.regions), ("boundary", boundaries), ("well", wells)):
        tables |= {f"{word}.{name}": record for name, record in named.items()}
    return tables


def flow_drivers(tables: Mapping[str, Record]) -> Iterator[tuple[str, Any]]:
    """Each pressure, flow rate and recharge in some tables, after its dotted key."""
    for table, record in tables.items():
        for name in FLOW_KEYS:
            if (value := getattr(record, name, None)) is not None:
                yield f"{table}.{name}", value


def rasters_by_key(tables: Mapping[str, Record]) -> dict[str, RasterUse]:
    """The rasters in some tables, by their dotted keys."""
    return {
        ".".join([table, *use.path]): use
        for table, record in tables.items()
        for use in rasters_in(record)
    }
