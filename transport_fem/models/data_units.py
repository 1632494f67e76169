"""Converting columns of data, from a table file or from Python, into the units of a case."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.checks import is_list, listed, shown
from transport_fem.base.errors import InputError
from transport_fem.base.quantities import is_column_volume, is_pint, parse_quantity, split_pint
from transport_fem.base.unit_registry import (
    ambiguity,
    conversion_factor,
    needs_molar_mass,
    rounded,
    spellings,
)
from transport_fem.models.conversion import UnitConverter
from transport_fem.models.units import Units, is_no_concentration


class DataColumn(NamedTuple):
    """Numbers with the unit that is stated for them, or "", and a title for messages."""

    values: Array
    unit: str
    title: str
    from_python: bool = False
    """Whether the numbers were given in Python, and not in a table."""


class DataColumnConverter:
    """Converts columns into a case's units, and keeps a record of what it did.

    A stated unit that cannot be converted leaves its numbers as they are, with a warning. A case
    without [units] is in any consistent units, so there a table's unit gets only a remark.
    """

    def __init__(self, units: Units | None, species: Sequence[str]) -> None:
        self._units = units
        self._conversion = UnitConverter(units, species)
        self.remarks: list[str] = []
        """What was done, as parts of a sentence."""
        self.warnings: list[str] = []
        """What could not be done, as sentences."""

    def times(self, column: DataColumn, wanted: str | None = None) -> Array:
        """Times in the case's unit, or in the one `wanted` by a case that has none."""
        wanted = self._conversion.unit_of("time") or wanted
        if not column.unit:
            return column.values
        if not wanted:
            return self._without_unit(column, "units.time")
        if factor := conversion_factor(column.unit, wanted):
            return self._converted(column, factor, wanted)
        return self._unconverted(column, wanted, "which is not a known unit of time")

    def volumes(self, column: DataColumn, column_volume: Callable[[], float]) -> Array:
        """Volumes in the case's unit. `column_volume` gives the volume of 1 CV."""
        wanted = self._conversion.unit_of("volume")
        if not column.unit:
            return column.values
        if is_column_volume(column.unit):
            return self._converted(column, column_volume(), wanted or "the case's unit")
        if not wanted:
            return self._without_unit(column, "units.length")
        if factor := _column_factor(column, lambda unit: conversion_factor(unit, wanted)):
            return self._converted(column, factor, wanted)
        raise InputError(
            f"{column.title} is in {shown(column.unit)}, which is not a known unit of volume. "
            'Give the volumes in one such as "mL" or "CV".'
        )

    def concentrations(
        self, column: DataColumn, species: str, kind: str = "concentration"
    ) -> Array:
        """The values of one species in the case's unit. Their `kind` may be "flux" too."""
        wanted = self._conversion.unit_of(kind, species)
        if not column.unit or column.unit == wanted:
            return column.values
        if reason := ambiguity(column.unit):
            return self._ambiguous(column, wanted, reason)
        if is_no_concentration(column.unit):
            return self._unconverted(column, wanted, f"which is not a {kind}")
        if not wanted:
            return self._without_unit(column, f"unit of {kind} for {species}")
        if factor := _column_factor(
            column, lambda unit: self._conversion.factor_to_case(unit, kind, species)
        ):
            return self._converted(column, factor, wanted)
        if needs_molar_mass(column.unit, ((wanted, 1),)):
            return self._unconverted(column, wanted, f"and no molar mass of {species} is known")
        return self._unconverted(column, wanted, "which cannot be converted")

    def signal(self, column: DataColumn, wanted: str | None) -> Array:
        """The values of a detector in its unit, if it states one."""
        if not (column.unit and wanted):
            return column.values
        if factor := conversion_factor(column.unit, wanted):
            return self._converted(column, factor, wanted)
        return self._unconverted(column, wanted, "which cannot be converted")

    def _converted(self, column: DataColumn, factor: float, wanted: str) -> Array:
        if factor == 1:
            return column.values
        self.remarks.append(f"converted {column.title} from {column.unit} into {wanted}")
        return column.values * factor

    def _unconverted(self, column: DataColumn, wanted: str | None, cause: str) -> Array:
        taken = f'as if they were in "{wanted}"' if wanted else "as they stand"
        self.warnings.append(
            f"{column.title} is in {shown(column.unit)}, {cause}. Its numbers are taken {taken}. "
            "Convert them, or take another column."
        )
        return column.values

    def _without_unit(self, column: DataColumn, missing: str) -> Array:
        if self._units or column.from_python:
            self.warnings.append(
                f"{column.title} is in {shown(column.unit)}, but the case has no {missing}, so its "
                "numbers are taken as they stand. State that unit in [units]."
            )
        else:
            self.remarks.append(f"took {column.unit} as the case's unit, since it has no [units]")
        return column.values

    def _ambiguous(self, column: DataColumn, wanted: str | None, reason: str) -> Array:
        """A column in ppt is let pass only where the case's own unit may be what it means."""
        message = f"{column.title} is in {shown(column.unit)}: {reason}"
        if wanted and 1 not in (
            conversion_factor("g/L", wanted),
            conversion_factor("ng/L", wanted),
        ):
            raise InputError(message)
        self.warnings.append(f"{message} Its numbers are taken as they stand.")
        return column.values


def _column_factor(column: DataColumn, factor_of: Callable[[str], float | None]) -> float | None:
    """The factor from a column's unit. In a header, a capital may stand for a small letter."""
    unit = column.unit
    meanings = {unit} if column.from_python else spellings(unit)
    factors = {rounded(factor) for meaning in meanings if (factor := factor_of(meaning))}
    if len(factors) > 1 and 1 not in factors:
        raise InputError(
            f"{column.title} is in {shown(unit)}, whose capital may be meant as a small letter. "
            f'Write "{unit.lower()}", or spell the prefix out.'
        )
    return 1.0 if 1 in factors else next(iter(factors), None)


def columns_of(name: str, data: Any) -> list[DataColumn] | None:
    """The columns of an argument that holds quantities or durations; None if it holds none.

    It may be one quantity with an array in it, a list of quantities, or a list of rows of them.
    """
    title = f"the argument {name}"
    if is_pint(data):
        magnitudes, unit = split_pint(data)
        array = np.atleast_1d(np.asarray(magnitudes, dtype=float))
        return [DataColumn(values, unit, title, True) for values in array.reshape(len(array), -1).T]
    if getattr(getattr(data, "dtype", None), "kind", "") == "m":
        return [DataColumn(np.asarray(data) / np.timedelta64(1, "s"), "s", title, True)]
    if not isinstance(data, list | tuple) and getattr(data, "dtype", None) != np.dtype(object):
        return None
    rows = list(map(listed, data)) if is_list(data) else []
    if not any(is_pint(entry) or parse_quantity(entry) for row in rows for entry in row):
        return None
    if len(set(map(len, rows))) > 1:
        raise InputError(f"{name} has rows of different lengths. Give each the same columns.")
    return [_in_one_unit(entries, title) for entries in zip(*rows, strict=True)]


def stacked(columns: Sequence[Array]) -> Array:
    """Columns side by side. A single one stays a plain list of numbers."""
    return columns[0] if len(columns) == 1 else np.column_stack(columns)


def _in_one_unit(entries: Sequence[Any], title: str) -> DataColumn:
    quantities = list(map(parse_quantity, entries))
    if not any(quantities):
        return DataColumn(np.array(entries), "", title)
    unit = next(quantity.unit for quantity in quantities if quantity)
    values = []
    for entry, quantity in zip(entries, quantities, strict=True):
        if not (quantity and (factor := conversion_factor(quantity.unit, unit))):
            raise InputError(
                f"{title} holds {shown(entry)} among quantities in {unit}. Give all of a column in "
                "units of one kind."
            )
        values.append(quantity.number * factor)
    return DataColumn(np.array(values), unit, title, True)
