"""From a file to columns of numbers."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from datetime import date
from pathlib import Path

from transport_fem.base.checks import shown
from transport_fem.base.errors import InputError, located
from transport_fem.base.paths import find_file
from transport_fem.base.text import decode, read_bytes
from transport_fem.inputs.tables import names
from transport_fem.inputs.tables.alignment import join_decimal_commas
from transport_fem.inputs.tables.cells import Sheet, split_text
from transport_fem.inputs.tables.extraction import Columns, Extraction
from transport_fem.inputs.tables.limits import MAX_BYTES
from transport_fem.inputs.tables.options import Reading, Wishes
from transport_fem.inputs.tables.roles import Roles
from transport_fem.inputs.tables.sections import find_layout
from transport_fem.inputs.tables.workbook import is_workbook, read_workbook


def read_table(
    path: str | Path,
    columns: Sequence[int | str] | str | None = None,
    *,
    series: str | int | Sequence[str | int] | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    non_detects: str | None = None,
    time_unit: str | None = None,
    time_zero: str | float | date | None = None,
    time_format: str | None = None,
    count: int | None = 2,
    sort: bool = True,
    jumps: bool = True,
    leading: Collection[str] = names.TIME_NAMES,
    species: Sequence[str] = (),
) -> Columns:
    """Read `count` columns of numbers (None: all of them) from a text file or an xlsx workbook.

    `columns` gives them by name or by number, counted from 1. Without it the first ones are taken,
    one with a name from `leading` comes first, and the rest follow the order of `species` if the
    header names them so. `series` chooses one of several curves, and `sheet` a worksheet.

    `decimal` is "point" or "comma". `non_detects` is "zero", "half", "limit" or "skip". Dates
    become days since the first, and times such as 1:30:00 become hours, unless `time_unit` and
    `time_zero` say otherwise. `time_format` is "d/m/y", "m/d/y", "y/m/d", "h:m" or "m:s".

    Values stay in the file's units, which the result has as its `units`.

    `sort` orders the rows by the first column and keeps rows with equal entries there. With
    `jumps` such rows are the two sides of a jump, so a file that leaves their order in doubt is
    refused; without, they are replicates.
    """
    with located(f"{path}: "):
        reading = Reading(
            columns=columns,
            series=series,
            sheet=sheet,
            decimal=decimal,
            non_detects=non_detects,
            time_unit=time_unit,
            time_zero=time_zero,
            time_format=time_format,
        )
    cells = _read_cells(path, reading)
    with located(f"{path}, sheet {shown(cells.name)}: " if cells.name else f"{path}: "):
        wishes = Wishes("series", reading.series)
        layout = join_decimal_commas(find_layout(cells, wishes), count, reading)
        roles = Roles(layout, count, leading, species, feed=jumps)
        return Extraction(roles, reading, wishes).columns(cells, sort, jumps)


def _read_cells(path: str | Path, reading: Reading) -> Sheet:
    data = read_bytes(find_file(path), MAX_BYTES)
    text = None if is_workbook(data) else decode(data, path)
    with located(f"{path}: "):
        if text is None:
            return read_workbook(data, Wishes("sheet", [reading.sheet] if reading.sheet else []))
        if reading.sheet:
            raise InputError("this is a text file, which has no sheets. Leave out sheet.")
        return split_text(text)
