"""A table's columns in the units of a case."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.checks import shown
from transport_fem.base.errors import InputError, located
from transport_fem.inputs.tables import names
from transport_fem.inputs.tables.extraction import Columns
from transport_fem.inputs.tables.names import time_unit
from transport_fem.inputs.tables.options import option
from transport_fem.models.data_units import DataColumn, DataColumnConverter
from transport_fem.models.units import Units


def unit_for_tables(units: Units | None, given: str | None) -> str | None:
    """The `time_unit` of a case's tables: the case's own, or else the one that is `given`."""
    case_unit = time_unit(units.time) if units and units.time else None
    if units and case_unit and given and time_unit(given) != case_unit:
        raise InputError(
            f'{option("time_unit")} = "{given}" is the case\'s unit of time, but units.time is '
            f'"{units.time}". Remove it; a header such as "t ({given})" tells the file\'s own.'
        )
    return case_unit or (given and (time_unit(given) or given))


def check_time_unit_is_known(table: Columns, path: str | Path, time_unit: str | None) -> None:
    """Refuse a table of dates or durations if the case has no unit of time."""
    if table.time_unit and not time_unit:
        raise InputError(
            f"{path}: the column {shown(table.names[0])} holds dates or times, and the case's unit "
            f"of time is unknown. Give it as {option('time_unit', 's', 'min', 'h', 'd')}, or "
            f"choose a column of numbers with {option('columns')}."
        )


def data_columns(table: Columns) -> list[DataColumn]:
    """A table's columns, each with its unit."""
    columns = zip(table.values.T, table.units, table.names, strict=True)
    return [DataColumn(values, unit, f"the column {shown(name)}") for values, unit, name in columns]


def curve_rows(
    table: Columns,
    path: str | Path,
    time_unit: str | None,
    converter: DataColumnConverter,
    species: Sequence[str],
    kind: str = "concentration",
) -> Array:
    """Rows of a time and a value for each species, in the units of the converter's case."""
    check_time_unit_is_known(table, path, time_unit)
    axis, *columns = data_columns(table)
    if time_unit and not axis.unit and names.is_volume(table.names[0]):
        axis = axis._replace(unit="volumes")
    with located(f"{path}: "):
        times = converter.times(axis, time_unit)
        pairs = zip(columns, species, strict=True)
        return np.column_stack([times, *(converter.concentrations(*pair, kind) for pair in pairs)])


def description_with_units(table: Columns, converter: DataColumnConverter) -> str:
    """A table's description, with what was done about its units."""
    return "; ".join([table.description.removesuffix("."), *dict.fromkeys(converter.remarks)]) + "."
