"""The cells of an xlsx workbook."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import repeat
from typing import Any

from transport_fem.base.errors import InputError
from transport_fem.inputs.tables import limits
from transport_fem.inputs.tables.cells import Row, Sheet, split_text
from transport_fem.inputs.tables.numbers import UNCALCULATED, Cell
from transport_fem.inputs.tables.options import Wishes

_ZIP = b"PK\x03\x04"
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"


def is_workbook(data: bytes) -> bool:
    """Judged by the content, since instruments often give text files a spreadsheet's ending."""
    return data.startswith((_ZIP, _OLD_OFFICE))


def read_workbook(data: bytes, wishes: Wishes) -> Sheet:
    """The worksheet asked for, or else one with a table: the one left open, or the first."""
    if data.startswith(_OLD_OFFICE):
        raise InputError(
            "this is an old xls workbook, or one with a password. Save it as plain xlsx or as CSV."
        )
    try:
        with warnings.catch_warnings(action="ignore"):
            return _find_sheet(data, wishes)
    except InputError:
        raise
    except Exception as error:
        # The zip, XML and workbook layers each have their own errors for a damaged file.
        raise InputError(
            f"this is not an xlsx workbook, or it is damaged ({type(error).__name__}). "
            "Save it again as xlsx or as CSV."
        ) from None


def _find_sheet(data: bytes, wishes: Wishes) -> Sheet:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = archive.infolist()
        size = sum(part.file_size for part in parts)
        limits.check_size(size, limits.MAX_UNPACKED_BYTES, "bytes in the unpacked workbook")
        has_formulas = any(
            re.search(rb"<(?:\w{1,9}:)?f[ >]", archive.read(part))
            for part in parts
            if "worksheets/" in part.filename
        )
    from openpyxl import load_workbook

    book = load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    formulas = load_workbook(io.BytesIO(data), read_only=True) if has_formulas else None
    visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    found = Sheet([])
    asked = wishes.pick([sheet.title for sheet in visible])
    wishes.check_met()
    candidates = visible if asked is None else [visible[asked]]
    for worksheet in sorted(candidates, key=lambda sheet: sheet is not book.active):
        sheet = _read_sheet(worksheet, formulas[worksheet.title] if formulas else None)
        sheet.name = worksheet.title
        sheet.others = [other.title for other in visible if other is not worksheet]
        numeric = sum(row.is_numeric for row in sheet.rows)
        if numeric >= 2:
            return sheet
        if numeric or not found.rows:
            found = sheet
    return found


def _read_sheet(worksheet: Any, formulas: Any) -> Sheet:
    rows = []
    total = 0
    sources = repeat(()) if formulas is None else _all_rows(formulas)
    for number, (stored, source) in enumerate(zip(_all_rows(worksheet), sources, strict=False), 1):
        total += len(stored)
        limits.check_size(number, limits.MAX_ROWS, "rows")
        limits.check_size(total, limits.MAX_CELLS, "cells")
        cells = [_content(cell.value) for cell in stored]
        for column, cell in enumerate(source):
            if cell.data_type == "f" and cells[column] == "" and stored[column].data_type == "n":
                cells[column] = UNCALCULATED
        while cells and cells[-1] == "":
            cells.pop()
        limits.check_size(len(cells), limits.MAX_COLUMNS, f"columns in row {number}")
        if cells:
            rows.append(Row.of(number, cells))
    if rows and all(len(row.cells) == 1 for row in rows):
        # Text that was pasted into the first column without being split.
        lines = [""] * rows[-1].number
        for row in rows:
            lines[row.number - 1] = "#" * row.comment + " ".join(str(row.cells[0]).splitlines())
        return split_text("\n".join(lines))
    return Sheet(rows)


def _all_rows(worksheet: Any) -> Iterator[Any]:
    # Some programs state a wrong extent, which would cut the table short.
    worksheet.reset_dimensions()
    return worksheet.iter_rows()


def _content(value: Any) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    if isinstance(value, datetime) and value.year == 1900:
        # A duration of more than a day, in a cell that is formatted as a time of day.
        value -= datetime(1899, 12, 31)
    if isinstance(value, timedelta):
        return f"{value.days} d {value - timedelta(days=value.days)}"
    return "" if value is None else str(value).strip()
