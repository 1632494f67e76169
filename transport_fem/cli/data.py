"""The measurements in the files that the command line names."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Sequence
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.errors import InputError
from transport_fem.inputs.tables.extraction import Columns
from transport_fem.inputs.tables.names import CONCENTRATION_NAMES, is_time, is_volume
from transport_fem.inputs.tables.options import READING_KEYS, option
from transport_fem.inputs.tables.reader import in_time_of_case, read_table, unit_for_tables
from transport_fem.models.units import Units


def curve_data(options: Namespace, units: Units | None, species: Sequence[str]) -> Array:
    """Rows of a time and a value for each species, from all the files."""
    options.time_unit = unit_for_tables(units, options.time_unit)
    tables = {
        path: _read(path, options, count=1 + len(species), species=species) for path in options.data
    }
    for path, table in tables.items():
        if units and is_volume(table.names[0]) and not is_time(table.names[0]):
            raise InputError(
                f'{path}: the column "{table.names[0]}" holds a volume, and --data takes times. '
                'List the file in a study, as an [[experiment]] with axis = "volume".'
            )
    rows = [in_time_of_case(table, path, options.time_unit) for path, table in tables.items()]
    starts = {table.time_zero: path for path, table in tables.items() if table.time_zero}
    if len(starts) > 1 and not options.time_zero:
        found = " and ".join(f"{path} at {start}" for start, path in starts.items())
        raise InputError(
            f"the files start at different times: {found}. Give the start that they share as "
            f'{option("time_zero")}, or "first" if each is a run from its own first row.'
        )
    joined = np.vstack(rows)
    return joined[np.argsort(joined[:, 0], kind="stable")]


def batch_data(options: Namespace) -> Array:
    """Rows of a concentration and a sorbed amount."""
    return _read(options.file, options, leading=CONCENTRATION_NAMES).values


def _read(path: str, options: Namespace, **purpose: Any) -> Columns:
    reading: dict[str, Any] = {name: getattr(options, name, None) for name in READING_KEYS}
    table = read_table(path, jumps=False, **reading, **purpose)
    print(f"{path}: {table.description}")
    return table
