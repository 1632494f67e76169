"""Finding a table and its header among a file's titles, notes, footers and other tables."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import replace
from itertools import groupby, pairwise, takewhile

from transport_fem.base.errors import InputError
from transport_fem.base.file_formats import as_typed
from transport_fem.inputs.tables import names
from transport_fem.inputs.tables.cells import BLANK, NUMBER, TEXT, kind_of
from transport_fem.inputs.tables.layout import UNIT_CELL, TableLayout, header_text, is_unsplit
from transport_fem.inputs.tables.options import (
    SeriesOrSheetSelector,
    choice_remark,
    numbered_list,
    option,
)
from transport_fem.inputs.tables.spreadsheet import SPACES, RawTable, SpreadsheetRow

_HEADER_ROWS = 6
_SUMMARY = re.compile(
    r"((grand )?totals?|sum|summe|count|mean|average|avg|median|std?\.? ?dev|sd"
    r"|min|minimum|max|maximum)\W*",
    re.IGNORECASE,
)
_SECTION = re.compile(r"\[([^\[\]]+)\]")
# What an instrument works out from a curve, and exports with it.
_DERIVED = re.compile(
    r"peak (table|list)|peaks|(compound|group|integration) results|calibration curve", re.IGNORECASE
)
_PEAKS = re.compile(r"peak|\barea\b", re.IGNORECASE)


def find_layout(sheet: RawTable, selector: SeriesOrSheetSelector) -> TableLayout:
    """The table that is asked for, or else the only one that is a curve."""
    rows = sheet.rows
    starts = [
        k for k, row in enumerate(rows[:-1]) if _section_name(row) and not rows[k + 1].is_numeric
    ]
    tables = [
        table
        for start, end in pairwise([0, *starts, len(rows)])
        for table in _tables_between(sheet, start, end)
    ]
    if not tables:
        example = f" Row {rows[-1].number} reads: {_quoted(rows[-1])}." if rows else ""
        raise InputError(
            f"no row holds two numbers.{example} Save the data in at least two columns, "
            "separated by commas, semicolons, tabs or spaces."
        )
    if len(tables) == 1:
        return tables[0]
    titles = [
        table.caption or " ".join(filter(None, map(table.name, table.numeric))) for table in tables
    ]
    place = selector.pick(titles)
    if place is None:
        curves = [k for k, table in enumerate(tables) if not _is_derived(table)]
        main = max((tables[k] for k in curves), key=lambda table: len(table.body), default=None)
        curves = [k for k in curves if not (starts and main and _is_settings(tables[k], main))]
        if len(curves) != 1:
            selector.check_all_matched()
            heading = tables[curves[1] if curves else 1].above[-1]
            raise InputError(
                f"row {heading.number} ({_quoted(heading)}) has words between rows of numbers, so "
                f"there are at least two tables: {numbered_list(titles)}. Choose one with "
                f"{option('series')}, or delete that row to join them."
            )
        place = curves[0]
    return replace(tables[place], remark=choice_remark("table", place, titles))


def _section_name(row: SpreadsheetRow) -> str:
    """The name in a row such as [Chromatogram]."""
    match = str(row.cells[0]).startswith("[") and _SECTION.fullmatch(row.text)
    return match[1] if match and not names.UNIT.fullmatch(match[1]) else ""


def _is_derived(table: TableLayout) -> bool:
    """Whether a table lists peaks or the like. Two columns, a time and an area, are a curve."""
    section = next(filter(None, map(_section_name, reversed(table.above))), table.caption)
    header = [table.name(column) for column in table.numeric]
    peaks = _PEAKS.search(" ".join(header if len(header) > 2 else header[:1]))
    return bool(peaks or _DERIVED.search(section))


def _is_settings(table: TableLayout, main: TableLayout) -> bool:
    """Whether a section has just a row or two of numbers, and not under the main header."""
    return len(table.body) < min(3, len(main.body)) and table.headers[:1] != main.headers[:1]


def _tables_between(sheet: RawTable, start: int, end: int) -> list[TableLayout]:
    """The tables in a range of the rows."""
    rows = sheet.rows[start:end]
    numeric = _numeric_columns(_longest_run(rows))
    data_rows = [
        index
        for index, row in enumerate(rows)
        if row.is_numeric
        and (TEXT not in row.kinds or all(row.kind(column) != TEXT for column in numeric))
    ]
    data_rows = data_rows or [index for index, row in enumerate(rows) if row.is_numeric]
    groups = _group_by_header(rows, data_rows, numeric) if data_rows else []
    return [
        _table_around(sheet, [start + index for index in group], start, end) for group in groups
    ]


def _table_around(sheet: RawTable, data_rows: list[int], start: int, end: int) -> TableLayout:
    """The table around rows that are surely data."""
    rows, spaced = sheet.rows, sheet.separator == SPACES
    while len(data_rows) > 1 and _is_summary(rows[data_rows[-1]]):
        data_rows.pop()
    first, last = data_rows[0], data_rows[-1]
    numeric = _numeric_columns(_longest_run(rows[first : last + 1]))
    width = max(rows[index].kinds.rfind(NUMBER) + 1 for index in (first, last))
    width = max(width, min(len(rows[first].cells), len(rows[last].cells)))
    limit = width if spaced else None
    while first > start and _continues(rows[first - 1], rows[first], numeric, limit):
        first -= 1
    while last + 1 < end and _continues(rows[last + 1], rows[last], numeric, limit):
        last += 1
    body = rows[first : last + 1]
    numeric = sorted({*numeric, *_numeric_columns([row for row in body if row.is_numeric])})
    top = first
    while top > start and not (rows[top - 1].is_numeric and TEXT not in rows[top - 1].kinds):
        top -= 1
    near = rows[max(start, first - _HEADER_ROWS) : first]
    headers = _find_headers(near, numeric, width if spaced else max(width, numeric[-1] + 1), spaced)
    caption = _caption(rows[top:first], headers)
    return TableLayout(
        rows[:first], body, rows[last + 1 :], numeric, headers, sheet.separator, caption
    )


def _caption(rows: list[SpreadsheetRow], headers: list[list[str]]) -> str:
    """The name of the section, or else the last line above the header."""
    header = header_text(headers)
    lines = takewhile(lambda line: line != header, (row.text for row in rows))
    titles = [*filter(None, map(_section_name, rows))] or list(lines)
    return titles[-1] if titles else ""


def _longest_run(rows: list[SpreadsheetRow]) -> list[SpreadsheetRow]:
    """The longest run of rows that no line of words interrupts."""
    runs = groupby(
        (row for row in rows if not row.comment),
        lambda row: row.is_numeric or TEXT not in row.kinds,
    )
    blocks = [list(run) for numeric, run in runs if numeric]
    return max(reversed(blocks), key=_numeric_weight, default=[])


def _numeric_columns(block: list[SpreadsheetRow]) -> list[int]:
    """The columns in which at least a third of the filled cells are numbers."""
    numbers: Counter[int] = Counter()
    words: Counter[int] = Counter()
    for kinds, repeats in Counter(row.kinds for row in block).items():
        for column, kind in enumerate(kinds):
            if kind != BLANK:
                (numbers if kind == NUMBER else words)[column] += repeats
    return sorted(column for column in numbers if 2 * numbers[column] >= max(1, words[column]))


def _numeric_weight(block: list[SpreadsheetRow]) -> float:
    """The number of numeric rows, each counted by the share of numbers among its cells."""
    shapes = Counter(row.kinds for row in block if row.is_numeric)
    return sum(
        repeats * kinds.count(NUMBER) / (len(kinds) - kinds.count(BLANK))
        for kinds, repeats in shapes.items()
    )


def _quoted(row: SpreadsheetRow) -> str:
    text = " | ".join(str(cell) for cell in row.cells[:8])
    return text if len(text) <= 70 else f"{text[:66]} ..."


def _is_summary(row: SpreadsheetRow) -> bool:
    label = next((cell for cell in row.cells if cell != ""), "")
    return isinstance(label, str) and bool(_SUMMARY.fullmatch(label))


def _group_by_header(
    rows: list[SpreadsheetRow], data_rows: list[int], numeric: list[int]
) -> list[list[int]]:
    """The indices in `data_rows`, divided into tables wherever another header comes."""
    tables = [[data_rows[0]]]
    header = [row.cells for row in rows[max(0, data_rows[0] - _HEADER_ROWS) : data_rows[0]]]
    for before, index in pairwise(data_rows):
        between = rows[before + 1 : index]
        if between and any(
            _is_heading(row, numeric) and row.cells not in header for row in between
        ):
            tables.append([])
            header = [row.cells for row in between[-_HEADER_ROWS:]]
        tables[-1].append(index)
    main = max(reversed(tables), key=len)

    def stands_apart(other: list[int]) -> bool:
        """Whether a table is a row or two of settings or results, apart or of another shape."""
        upper, lower = sorted((other, main))
        end, start = rows[upper[-1]], rows[lower[0]]
        apart = start.number - end.number > lower[0] - upper[-1] or end.kinds != start.kinds
        return apart and len(other) <= 2 and len(other) < len(main)

    return [table for table in tables if not stands_apart(table)]


def _is_heading(row: SpreadsheetRow, numeric: list[int]) -> bool:
    kinds = [row.kind(column) for column in numeric]
    return not row.comment and kinds.count(TEXT) >= 2 and NUMBER not in kinds


def _continues(
    row: SpreadsheetRow, neighbour: SpreadsheetRow, numeric: list[int], width: int | None
) -> bool:
    """Whether a row at the table's edge is data with a gap or a flaw, not a title or footer."""
    if row.comment or _is_summary(row) or (width and TEXT in row.kinds[width:]):
        return False
    kinds = [row.kind(column) for column in numeric]
    if NUMBER not in kinds:
        return is_unsplit(row)
    if kinds[0] == NUMBER or TEXT not in kinds:
        return True
    adjacent = abs(row.number - neighbour.number) == 1
    lead = str(row.cell(numeric[0]))
    return adjacent and bool(re.search(r"\d|^#|^[+-]?(inf(inity)?|\u221e)$", lead, re.IGNORECASE))


def _find_headers(
    rows: list[SpreadsheetRow], numeric: list[int], width: int, spaced: bool
) -> list[list[str]]:
    """The names in each row that could be a header. Of equally full rows, units come second."""
    ranked = []
    for position, row in enumerate(rows):
        header = _spaced_names(row, width) if spaced else [_as_name(cell) for cell in row.cells]
        named = [header[column] for column in numeric if column < len(header) and header[column]]
        words = [name for name in named if re.search(r"[^\W\d]", name)]
        if len(named) >= 2 and words and not _is_title(header, width):
            units = sum(bool(UNIT_CELL.fullmatch(name)) for name in named) / len(named)
            # A Campbell logger gives these as the units of its time stamp and its record's number.
            units += named[:2] == ["TS", "RN"]
            labelled = named[0].endswith((":", "="))
            rank = (not labelled, len(named), units < 0.5, len(set(words)), position)
            ranked.append((rank, header))
    return [header for _, header in sorted(ranked, reverse=True)]


def _is_title(cells: list[str], width: int) -> bool:
    """Whether a row gives settings, as "Run 3 Flow 25" does, and not names, as "time 280 260"."""
    kinds = "".join(map(kind_of, cells)).rstrip(BLANK)
    if names.is_axis(cells[0]) or names.is_concentration(cells[0]) or cells[0].lower() == "x":
        return NUMBER in kinds[width:]
    wider = NUMBER in kinds and len(kinds) > width
    return wider or bool(re.fullmatch(f"({TEXT}[^{TEXT}{BLANK}])+", kinds))


def _as_name(cell: str | float) -> str:
    return " ".join(as_typed(cell).split()) if isinstance(cell, str) else f"{cell:g}"


def _spaced_names(row: SpreadsheetRow, width: int) -> list[str]:
    """Names that may themselves hold spaces: only a split that gives one to a column will do."""
    words = [str(cell) for cell in row.cells if cell != ""]
    line = row.line.strip().lstrip("#%/").strip()
    for split in (words, re.split(r"\s{2,}|\t", line), re.split(r"\s+(?![\s(\[])", line)):
        if len(split) == width + 1 and split[0].endswith(":"):
            return split[1:]
        if len(split) == width:
            return split
    return []
