"""The measurements in the files that the command line names."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Sequence
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.errors import InputError
from transport_fem.base.unit_registry import conversion_factor
from transport_fem.inputs.tables.extraction import Columns
from transport_fem.inputs.tables.for_case import curve_rows, description_with_units, unit_for_tables
from transport_fem.inputs.tables.names import CONCENTRATION_NAMES, is_time, is_volume
from transport_fem.inputs.tables.options import READING_KEYS, option
from transport_fem.inputs.tables.reader import read_table
from transport_fem.models.data_units import DataColumnConverter
from transport_fem.models.units import Units


def curve_data(
    options: Namespace, units: Units | None, species: Sequence[str], places: Sequence[str]
) -> tuple[Array, list[str]]:
    """Rows of a time and a value for each species, from all the files, in the case's units; and
    warnings on the files' units. `units` has the concentrations by name. `places` is as for
    `read_table`.
    """
    options.time_unit = unit_for_tables(units, options.time_unit)
    tables = {
        path: _read(path, options, count=1 + len(species), species=species, places=places)
        for path in options.data
    }
    rows = []
    warnings = [] if units else _mixed_unit_warnings(tables)
    for path, table in tables.items():
        if units and is_volume(table.names[0]) and not is_time(table.names[0]):
            raise InputError(
                f'{path}: the column "{table.names[0]}" holds a volume, and --data takes times. '
                'List the file in a study, as an [[experiment]] with axis = "volume".'
            )
        converter = DataColumnConverter(units, species)
        rows.append(curve_rows(table, path, options.time_unit, converter, species))
        warnings += [f"{path}: {text}" for text in converter.warnings]
        print(f"{path}: {description_with_units(table, converter)}")
    starts = {table.time_zero: path for path, table in tables.items() if table.time_zero}
    if len(starts) > 1 and not options.time_zero:
        listing = " and ".join(f"{path} at {start}" for start, path in starts.items())
        raise InputError(
            f"the files start at different times: {listing}. Give the start that they share as "
            f'{option("time_zero")}, or "first" if each is a run from its own first row.'
        )
    joined = np.vstack(rows)
    return joined[np.argsort(joined[:, 0], kind="stable")], warnings


def _mixed_unit_warnings(tables: dict[str, Columns]) -> list[str]:
    """Warnings on files that differ in a unit, for a case that has none to convert them into."""
    warnings = []
    for of_column in zip(*(table.units for table in tables.values()), strict=True):
        stated = {unit: path for unit, path in zip(of_column, tables, strict=True) if unit}
        if any(conversion_factor(unit, next(iter(stated))) != 1 for unit in stated):
            listing = " and ".join(f'{path} in "{unit}"' for unit, path in stated.items())
            warnings.append(
                f"The files have one column in different units: {listing}. Their numbers are taken "
                "as they stand. Give the case [units], to have them converted."
            )
    return warnings


def batch_data(options: Namespace) -> Columns:
    """The columns of a concentration and a sorbed amount."""
    table = _read(options.file, options, leading=CONCENTRATION_NAMES)
    print(f"{options.file}: {table.description}")
    return table


def _read(path: str, options: Namespace, **purpose: Any) -> Columns:
    reading: dict[str, Any] = {name: getattr(options, name, None) for name in READING_KEYS}
    return read_table(path, jumps=False, **reading, **purpose)
