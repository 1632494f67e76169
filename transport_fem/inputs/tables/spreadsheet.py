"""A file as rows of cells: text, split at whichever separator it uses, or an xlsx workbook."""

from __future__ import annotations

import csv
import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import cache
from itertools import repeat
from pathlib import Path
from typing import Any

from transport_fem.base.errors import InputError, located
from transport_fem.base.paths import find_file
from transport_fem.base.text import decode, read_bytes
from transport_fem.inputs.tables.cells import (
    BLANK,
    DATE_TIME,
    NAMED_DATE,
    NON_DETECT,
    NUMBER,
    QUANTITY,
    TEXT,
    UNCALCULATED,
    CellContent,
    kind_of,
)
from transport_fem.inputs.tables.options import SeriesOrSheetSelector

MAX_BYTES = 50_000_000
MAX_UNPACKED_BYTES = 100_000_000
"""The limit for all the parts of an xlsx workbook together."""
MAX_ROWS = 1_100_000
MAX_COLUMNS = 1_000
MAX_CELLS = 5_000_000
MAX_LINE_LENGTH = 100_000

SPACES = " "
# In order of preference: with decimal commas, a line may split into numbers at commas too.
_SEPARATORS = ("\t", ";", "|", SPACES, ",")
# Some cells have spaces within: 1 Mar 2024, 9:30 AM, < 0.1, and a value with its error.
WORD = re.compile(
    rf'"[^"]*"|(?:{NAMED_DATE})(?!\S)|[\d:.]+ [AP]M(?!\S)'
    r"|(?:< (?=\d|[A-Z]{2,4}\b)|not (?=detected))?[^ \t]+(?: (?:\u00b1|\+/-) \d\S*)?",
    re.IGNORECASE,
)
_COMMENT = re.compile(r"(?:#(?!N/A|NV|[A-Z/0]+[!?]|#+$)|%|//)[#%/ ]*")
_SAMPLE_LINES = 300
_SAMPLE_LENGTH = 1000

_ZIP = b"PK\x03\x04"
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"


@dataclass(slots=True)
class SpreadsheetRow:
    """A row of a file that is not empty. `kinds` has a letter for the kind of each cell."""

    number: int
    cells: list[CellContent]
    kinds: str
    comment: bool = False
    line: str = ""

    @classmethod
    def of(cls, number: int, cells: list[CellContent], line: str = "") -> SpreadsheetRow:
        """The row of these cells. A comment loses its sign, as it may be the header."""
        first = cells[0]
        sign = _COMMENT.match(first) if isinstance(first, str) else None
        if sign:
            cells = [str(first)[sign.end() :], *cells[1:]]
        return cls(number, cells, "".join(map(kind_of, cells)), bool(sign), line)

    def cell(self, column: int) -> CellContent:
        return self.cells[column] if column < len(self.cells) else ""

    def kind(self, column: int) -> str:
        return self.kinds[column : column + 1] or BLANK

    def replace_cells(self, cells: list[CellContent]) -> None:
        """Give a row of the table other cells."""
        kinds = map(kind_of, cells)
        self.cells = cells
        self.kinds = "".join(kind if kind in (TEXT, BLANK) else NUMBER for kind in kinds)

    @property
    def text(self) -> str:
        """The cells that are filled, as one phrase."""
        return " ".join(str(cell) for cell in self.cells if cell != "")

    @property
    def is_numeric(self) -> bool:
        """Whether the row has two numbers or more, and so could belong to a table."""
        return not self.comment and self.kinds.count(NUMBER) >= 2


@dataclass
class RawTable:
    """The rows of a text file, or of one worksheet, which has a name and no separator."""

    rows: list[SpreadsheetRow]
    separator: str = ""
    name: str = ""
    other_sheets: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        """Count dates and quantities as numbers where they fill a column, and else as words."""
        shapes = Counter(row.kinds for row in self.rows if not row.comment)
        votes: Counter[tuple[int, str]] = Counter()
        for kinds, repeats in shapes.items():
            if _count_values(kinds):
                votes.update(dict.fromkeys(enumerate(kinds), repeats))
        # Beside rows of plain numbers, a single date is a title's and not a column's.
        least_votes = 2 if any(kinds.count(NUMBER) >= 2 for kinds in shapes) else 1

        @cache
        def settled(kinds: str) -> str:
            letters = list(kinds)
            for column, kind in enumerate(kinds):
                if kind in (DATE_TIME, QUANTITY):
                    letters[column] = NUMBER if votes[column, kind] >= least_votes else TEXT
            return "".join(letters).replace(NON_DETECT, NUMBER if NUMBER in letters else TEXT)

        for row in self.rows:
            row.kinds = settled(row.kinds)


def _check_size(amount: int, limit: int, things: str) -> None:
    """Refuse more than `limit` of `things`."""
    if amount > limit:
        raise InputError(
            f"there are more than {limit:,} {things}, which is the limit. "
            "Save only the rows and columns that you need."
        )


def _count_values(kinds: str) -> int:
    """How many cells of a row hold a value, or 0 if those are no more than one, or only dates."""
    values = len(kinds) - kinds.count(TEXT) - kinds.count(BLANK)
    return values if values >= 2 and values > kinds.count(DATE_TIME) else 0


def read_spreadsheet(path: str | Path, sheet: str | None) -> RawTable:
    """The cells of a text file, or of a worksheet of an xlsx workbook."""
    data = read_bytes(find_file(path), MAX_BYTES)
    if _is_workbook(data):
        with located(f"{path}: "):
            return _read_workbook(data, SeriesOrSheetSelector("sheet", [sheet] if sheet else []))
    text = decode(data, path)
    with located(f"{path}: "):
        if sheet:
            raise InputError("this is a text file, which has no sheets. Leave out sheet.")
        return _split_text(text)


def _split_text(text: str) -> RawTable:
    """The cells of a text. Rows are numbered as an editor numbers the lines."""
    _check_size(text.count("\n"), MAX_ROWS, "rows")
    lines = text.split("\n")
    _check_size(max(map(len, lines)), MAX_LINE_LENGTH, "characters in a line")
    separator = _find_separator([line for line in lines if line.strip()])
    gaps = _count_words(lines) if separator == SPACES else text.count(separator) + len(lines)
    _check_size(gaps, MAX_CELLS, "cells")
    rows = []
    index = 0
    while index < len(lines):
        end = _end_of_row(lines, index, separator)
        line = " ".join(lines[index:end])
        cells = _split(line, separator)
        if any(cells):
            row = SpreadsheetRow.of(index + 1, cells, line if separator == SPACES else "")
            if row.is_numeric:
                _check_size(len(cells), MAX_COLUMNS, f"columns in row {index + 1}")
            rows.append(row)
        index = end
    return RawTable(rows, separator)


def _count_words(lines: list[str]) -> int:
    return sum(len(line.split()) for line in lines)


def _end_of_row(lines: list[str], start: int, separator: str) -> int:
    """One past the row's last line: a quoted cell may hold a few line breaks."""
    line = lines[start]
    if line.count('"') % 2 and line.rpartition('"')[0].rstrip(" ")[-1:] in ("", separator):
        for end in range(start + 1, min(start + 6, len(lines))):
            inside, quote, rest = lines[end].partition('"')
            if _score(inside[:_SAMPLE_LENGTH], separator):
                break  # A stray quote must not swallow rows of data.
            if quote and rest[:1] in ("", separator):
                return end + 1
    return start + 1


def _split(line: str, separator: str) -> list[CellContent]:
    if separator == SPACES:
        return [word.strip('"').strip() for word in WORD.findall(line)]
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    reader = csv.reader(
        [line[: csv.field_size_limit()]], delimiter=separator, skipinitialspace=True
    )
    return [cell.strip() for cell in next(reader)]


def _score(line: str, separator: str) -> float:
    """The share of numbers among a line's cells, if it has at least two."""
    if separator == SPACES and '",' in line:
        return 0.0
    kinds = "".join(kind_of(cell) for cell in _split(line, separator) if cell)
    return _count_values(kinds) / max(1, len(kinds))


def spread_sample[T](items: list[T], count: int) -> list[T]:
    """The first `count` items, and about as many more from all over the rest."""
    return items[:count] + items[count :: max(1, len(items) // count)]


def _find_separator(lines: list[str]) -> str:
    """The separator that makes the most lines look like rows of numbers."""
    sample = [line[:_SAMPLE_LENGTH] for line in spread_sample(lines, _SAMPLE_LINES)]
    scores = {
        separator: sum(_score(line, separator) for line in sample) for separator in _SEPARATORS
    }
    # Tabs, semicolons and bars keep blank cells and phrases in place, so they need not score best.
    best = max(scores.values())
    for separator in _SEPARATORS[:3]:
        spaced_lines = [
            line for line in sample if separator not in line and _score(line, SPACES) == 1
        ]
        if scores[separator] > 0.5 * best and not (
            separator == "\t" and scores[SPACES] == best and spaced_lines
        ):
            return separator
    return max(_SEPARATORS, key=scores.__getitem__) if best else ","


def _is_workbook(data: bytes) -> bool:
    """Whether a file is a workbook, by its content: instruments often call text files .xls."""
    return data.startswith((_ZIP, _OLD_OFFICE))


def _read_workbook(data: bytes, selector: SeriesOrSheetSelector) -> RawTable:
    """The worksheet asked for, or else one with a table: the one left open, or the first."""
    if data.startswith(_OLD_OFFICE):
        raise InputError(
            "this is an old xls workbook, or one with a password. Save it as plain xlsx or as CSV."
        )
    try:
        with warnings.catch_warnings(action="ignore"):
            return _find_sheet(data, selector)
    except InputError:
        raise
    except Exception as error:
        # The zip, XML and workbook layers each have their own errors for a damaged file.
        raise InputError(
            f"this is not an xlsx workbook, or it is damaged ({type(error).__name__}). "
            "Save it again as xlsx or as CSV."
        ) from None


def _find_sheet(data: bytes, selector: SeriesOrSheetSelector) -> RawTable:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = archive.infolist()
        size = sum(part.file_size for part in parts)
        _check_size(size, MAX_UNPACKED_BYTES, "bytes in the unpacked workbook")
        has_formulas = any(
            re.search(rb"<(?:\w{1,9}:)?f[ >]", archive.read(part))
            for part in parts
            if "worksheets/" in part.filename
        )
    from openpyxl import load_workbook

    book = load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    formulas = load_workbook(io.BytesIO(data), read_only=True) if has_formulas else None
    visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    fallback = RawTable([])
    asked = selector.pick([sheet.title for sheet in visible])
    selector.check_all_matched()
    candidates = visible if asked is None else [visible[asked]]
    for worksheet in sorted(candidates, key=lambda sheet: sheet is not book.active):
        sheet = _read_sheet(worksheet, formulas[worksheet.title] if formulas else None)
        sheet.name = worksheet.title
        sheet.other_sheets = [other.title for other in visible if other is not worksheet]
        numeric_rows = sum(row.is_numeric for row in sheet.rows)
        if numeric_rows >= 2:
            return sheet
        if numeric_rows or not fallback.rows:
            fallback = sheet
    return fallback


def _read_sheet(worksheet: Any, formulas: Any) -> RawTable:
    rows = []
    total = 0
    sources = repeat(()) if formulas is None else _all_rows(formulas)
    for number, (stored, source) in enumerate(zip(_all_rows(worksheet), sources, strict=False), 1):
        total += len(stored)
        _check_size(number, MAX_ROWS, "rows")
        _check_size(total, MAX_CELLS, "cells")
        cells = [_content(cell.value) for cell in stored]
        for column, cell in enumerate(source):
            if cell.data_type == "f" and cells[column] == "" and stored[column].data_type == "n":
                cells[column] = UNCALCULATED
        while cells and cells[-1] == "":
            cells.pop()
        _check_size(len(cells), MAX_COLUMNS, f"columns in row {number}")
        if cells:
            rows.append(SpreadsheetRow.of(number, cells))
    if rows and all(len(row.cells) == 1 for row in rows):
        # Text that was pasted into the first column without being split.
        lines = [""] * rows[-1].number
        for row in rows:
            line = " ".join(str(row.cells[0]).splitlines())
            lines[row.number - 1] = f"#{line}" if row.comment else line
        return _split_text("\n".join(lines))
    return RawTable(rows)


def _all_rows(worksheet: Any) -> Iterator[Any]:
    # Some programs state a wrong extent, which would cut the table short.
    worksheet.reset_dimensions()
    return worksheet.iter_rows()


def _content(value: Any) -> CellContent:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    if isinstance(value, datetime) and value.year == 1900:
        # A duration of more than a day, in a cell that is formatted as a time of day.
        value -= datetime(1899, 12, 31)
    if isinstance(value, timedelta):
        return f"{value.days} d {value - timedelta(days=value.days)}"
    return "" if value is None else str(value).strip()
