"""The files that the command line names, and the measurements in them."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.checks import texts_in
from transport_fem.base.errors import InputError
from transport_fem.base.paths import find_file
from transport_fem.base.text import parse_toml, read_text
from transport_fem.inputs.case import MAX_BYTES
from transport_fem.inputs.overrides import parse_overrides
from transport_fem.inputs.tables import (
    CONCENTRATION_NAMES,
    READING_KEYS,
    Columns,
    in_time_of_case,
    read_table,
    unit_for_tables,
)
from transport_fem.inputs.tables.names import is_time, is_volume
from transport_fem.inputs.tables.options import option
from transport_fem.models.units import Units


def files_read(options: Namespace) -> list[Path]:
    """The files that a command is given, and whatever its case may name as one."""
    given = [getattr(options, name, None) for name in ("case", "data", "file")]
    files = [Path(word) for word in texts_in(given)]
    if case := given[0]:
        files += named_in(Path(case), parse_overrides(options.set))
    return files


def named_in(case: Path, overrides: dict[str, Any] | None = None) -> list[Path]:
    """Whatever a case may name as a file."""
    named: list[Any] = [overrides]
    # A pipe can be read only once.
    if case.is_file():
        with suppress(ValueError):
            named.append(parse_toml(read_text(case, MAX_BYTES)))
    return [find_file(word, case.parent) for word in texts_in(named) if "\0" not in word]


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
