"""Taking the numbers out of a problem's values, so that what is left compares equal."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.formula.names import separate_numbers
from transport_fem.fem.context.alike import groups, merged
from transport_fem.fem.context.layout import BoundariesAndRegions
from transport_fem.fem.solvers.binding import number
from transport_fem.models.raster import Raster


@dataclass(frozen=True)
class NumberPlaceholder:
    """Stands for a number."""

    key: Hashable


@dataclass(frozen=True)
class FormulaPlaceholder:
    """Stands for a formula: its text with 1 for each number, and their keys in the order of use."""

    text: str
    keys: tuple[Hashable, ...]


@dataclass(frozen=True)
class CellwisePlaceholder:
    """Stands for a number that differs between materials, or for a raster."""

    key: Hashable


@dataclass(frozen=True)
class MaterialPlaceholders:
    """Stands for a value of each material. Those that differ only in numbers are one group."""

    values: tuple[Any, ...]
    """One value for each group."""
    firsts: tuple[int, ...] = (0,)
    """The first material of each group."""
    group: CellwisePlaceholder | None = None
    """Each cell's group; None if there are no regions."""


class PlaceholderTable:
    """Takes the numbers out of values, and keeps them under keys that start with `name`."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._numbers: dict[Hashable, float] = {}
        self._tables: dict[Hashable, Array] = {}
        self._rasters: dict[Hashable, Raster] = {}

    def of(self, value: Any) -> Any:
        """A number, a formula, a raster or nested tuples of them. Anything else stays as it is."""
        if isinstance(value, float):
            return NumberPlaceholder(self._key(value))
        if isinstance(value, str):
            text, numbers = separate_numbers(value)
            return FormulaPlaceholder(text, tuple(map(self._key, numbers)))
        if isinstance(value, Raster):
            self._rasters[key := (self._name, "raster", len(self._rasters))] = value
            return CellwisePlaceholder(key)
        return tuple(map(self.of, value)) if isinstance(value, tuple) else value

    def of_materials(self, values: Sequence[Any]) -> MaterialPlaceholders:
        """The placeholders of a value that is given for each material."""
        if len(values) == 1:
            return MaterialPlaceholders((self.of(values[0]),))
        alike, by_cell = groups(values), partial(self._by_cell, len(values))
        each = [merged([values[k] for k in group], partial(by_cell, group)) for group in alike]
        places = [place for place, group in enumerate(alike) for _ in group]
        which = by_cell([k for group in alike for k in group], places)
        return MaterialPlaceholders(self.of(tuple(each)), tuple(group[0] for group in alike), which)

    def of_unless_alike(self, values: Sequence[Any]) -> MaterialPlaceholders:
        """As `of_materials`, but as for one material if all have the same value."""
        alike = all(
            v is values[0] or (isinstance(v, float | str) and v == values[0]) for v in values
        )
        return self.of_materials(values[:1] if alike else values)

    def numbers(
        self, layout: BoundariesAndRegions, maps: Mapping[Raster, Array] = {}
    ) -> dict[Hashable, Any]:
        """What fills the placeholders, newly made. `maps` has the cells' values for any raster."""
        numbers = {key: number(value) for key, value in self._numbers.items()}
        for key, table in self._tables.items():
            numbers[key] = layout.cell_function(table[layout.material_of_cells()])
        return numbers | {key: layout.cell_function(maps[r]) for key, r in self._rasters.items()}

    def _key(self, value: float) -> Hashable:
        key = self._name, len(self._numbers)
        self._numbers[key] = value
        return key

    def _by_cell(
        self, count: int, materials: Sequence[int], numbers: Sequence[float]
    ) -> CellwisePlaceholder:
        """A number for each of some `materials`. The rest of the `count` get the first."""
        key = self._name, "by cell", len(self._tables)
        self._tables[key] = np.full(count, numbers[0], dtype=float)
        self._tables[key][materials] = numbers
        return CellwisePlaceholder(key)


def keys_in(value: Any) -> list[Hashable]:
    """The keys of the numbers that `PlaceholderTable.of` took out of a value."""
    if isinstance(value, tuple):
        return [key for entry in value for key in keys_in(entry)]
    if isinstance(value, FormulaPlaceholder):
        return list(value.keys)
    return [value.key] if isinstance(value, NumberPlaceholder) else []
