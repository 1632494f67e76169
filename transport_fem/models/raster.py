"""Material values that a map gives, and finding them in a problem's records."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from transport_fem.base.checks import Mapped, Range, finite, shown
from transport_fem.base.errors import InputError
from transport_fem.base.old_pickles import retired_classes
from transport_fem.base.paths import find_file
from transport_fem.base.record import Record, checked, checks_of
from transport_fem.base.species import Table

__getattr__ = retired_classes(__name__)

IN_FORMS = frozenset([
    "permeability", "recharge", "recharge_value", "dispersion", "dispersivity", "diffusivity",
    "source", "initial",
])  # fmt: skip
"""The keys whose rasters are read cell by cell."""
IN_CHEMISTRY = frozenset([
    "porosity", "solid_density", "decay", "sorbed_decay", "isotherm", "kinetics", "reactions",
    "products", "particles", "immobile", "initial_sorbed",
])  # fmt: skip
"""Those whose rasters make a mixture of materials."""
_LEAVES = (float, str, int, bool, type(None))


@dataclass(frozen=True, eq=False, repr=False)
class Raster(Record, Mapped):
    """The values in an ESRI ASCII grid or a GeoTIFF file, times `scale`.

    Each cell of the mesh takes the value at the x and y of its centre. The values are in the
    problem's units, unless `scale` is a quantity such as "1 mm/year".
    """

    raster: str | Path
    scale: float = checked(finite, 1.0, "any")

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.raster, str | PathLike) or self.raster == "":
            raise InputError(
                f"raster = {shown(self.raster)} is not a path. Give an .asc or a .tif file."
            )
        object.__setattr__(self, "raster", find_file(self.raster))

    def __str__(self) -> str:
        return f'{{ raster = "{self.raster}" }}'


class Found(NamedTuple):
    """A raster in a record."""

    raster: Raster
    path: tuple[str, ...]
    """The words of its key, from the record's own field on."""
    allowed: Range


def rasters_in(record: Any) -> Iterator[Found]:
    """All that a record holds, however deep."""
    for name in _searched(type(record)):  # type: ignore[arg-type]
        if type(value := getattr(record, name)) not in _LEAVES:
            yield from _within(value, (name,), record)


@cache
def _searched(kind: type) -> list[str]:
    """The fields that can hold one. Rows may be very many."""
    names = checks_of(kind) if issubclass(kind, Record) else ()
    return [name for name in names if name not in ("steps", "table")]


def _within(value: Any, path: tuple[str, ...], record: Record) -> Iterator[Found]:
    if isinstance(value, Raster):
        yield Found(value, path, record.range_of(path[0]))
    elif isinstance(value, Record):
        yield from (one._replace(path=path + one.path) for one in rasters_in(value))
    elif isinstance(value, Table | tuple):
        for word, entry in value.items() if isinstance(value, Table) else enumerate(value, 1):
            if type(entry) not in _LEAVES:
                yield from _within(entry, (*path, str(word)), record)


def in_numbers[R](record: R, numbers: Callable[[Raster], float]) -> R:
    """A material or a region with numbers in the place of the rasters in its chemistry."""
    names = {one.path[0] for one in rasters_in(record)} & IN_CHEMISTRY
    new = {name: _replaced(getattr(record, name), numbers) for name in names}
    return dataclasses.replace(record, **new) if new else record  # type: ignore[type-var]


def _replaced(value: Any, numbers: Callable[[Raster], float]) -> Any:
    if isinstance(value, Raster):
        return numbers(value)
    if isinstance(value, Record):
        names = {one.path[0] for one in rasters_in(value)}
        new = {name: _replaced(getattr(value, name), numbers) for name in names}
        return dataclasses.replace(value, **new)  # type: ignore[type-var]
    if isinstance(value, Mapping):
        return {name: _replaced(entry, numbers) for name, entry in value.items()}
    return tuple(_replaced(one, numbers) for one in value) if isinstance(value, tuple) else value
