"""Rasters, which give a value for each place, and finding them in a record."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from transport_fem.base.checks import Range, RasterBase, finite, shown
from transport_fem.base.errors import InputError
from transport_fem.base.hints import OrQuantity
from transport_fem.base.old_pickles import retired_classes
from transport_fem.base.paths import find_file
from transport_fem.base.record import Record, checked
from transport_fem.models.walk import KeyedValue, map_values, rebuild, walk

__getattr__ = retired_classes(__name__)

IN_FORMS = frozenset([
    "permeability", "recharge", "recharge_value", "dispersion", "dispersivity", "diffusivity",
    "source", "initial", "thickness", "pressure",
])  # fmt: skip
"""The keys whose rasters become coefficients of the forms."""
IN_CHEMISTRY = frozenset([
    "porosity", "solid_density", "decay", "sorbed_decay", "isotherm", "kinetics", "reactions",
    "products", "particles", "immobile", "initial_sorbed",
])  # fmt: skip
"""The keys whose rasters make the chemistry differ from node to node."""


@dataclass(frozen=True)
class Raster(Record, RasterBase):
    """The values in an ESRI ASCII grid or a GeoTIFF file, times `scale`.

    Each cell of the mesh takes the value at the x and y of its centre, and a boundary's pressure
    is interpolated. The values are in the problem's units, unless `scale` is a quantity such as
    "1 mm/year". Cells with no data count as if the file held `nodata` there, before the scale.
    """

    raster: str | Path
    scale: OrQuantity[float] = checked(finite, 1.0, "any")
    nodata: float | None = checked(finite, None)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.raster, str | PathLike) or self.raster == "":
            raise InputError(
                f"raster = {shown(self.raster)} is not a path. Give an .asc or a .tif file."
            )
        object.__setattr__(self, "raster", find_file(self.raster))

    def __str__(self) -> str:
        return f'{{ raster = "{self.raster}" }}'


class RasterUse(NamedTuple):
    """A raster, with its place in a record and the numbers that are allowed there."""

    raster: Raster
    path: tuple[str, ...]
    """The words of its key, from the record's own field on."""
    allowed: Range


def rasters_in(record: Record) -> Iterator[RasterUse]:
    """Every raster that a record holds, however deep."""
    for key, _, field, value in walk(record, only=Raster):
        yield RasterUse(value, tuple(key.split(".")), field.numbers or Range())


def with_rasters_replaced[R: Record](record: R, number_of: Callable[[Raster], float]) -> R:
    """A material or a region with a number in the place of each raster in its chemistry."""

    def number(_: str, value: Any) -> Any:
        return number_of(value) if isinstance(value, Raster) else value

    def change(given: KeyedValue) -> Any:
        in_chemistry = given.key.partition(".")[0] in IN_CHEMISTRY
        return map_values(given.key, given.value, number) if in_chemistry else given.value

    return rebuild(record, change)
