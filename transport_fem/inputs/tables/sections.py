"""Where the tables lie among a file's titles, headers, notes and footers."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import replace
from itertools import groupby, pairwise, takewhile

from transport_fem.base.errors import InputError
from transport_fem.inputs.tables import names
from transport_fem.inputs.tables.cells import SPACES, Row, Sheet
from transport_fem.inputs.tables.layout import HEADER_ROWS, Layout, find_headers, is_unsplit
from transport_fem.inputs.tables.numbers import BLANK, NUMBER, TEXT
from transport_fem.inputs.tables.options import Wishes, chosen, listing, option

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


def find_layout(sheet: Sheet, wishes: Wishes) -> Layout:
    """The table that is asked for, or else the only one that is a curve."""
    rows = sheet.rows
    starts = [k for k, row in enumerate(rows[:-1]) if _section(row) and not rows[k + 1].is_numeric]
    tables = [
        table
        for start, end in pairwise([0, *starts, len(rows)])
        for table in _tables(sheet, start, end)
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
    place = wishes.pick(titles)
    if place is None:
        curves = [k for k, table in enumerate(tables) if not _is_derived(table)]
        main = max((tables[k] for k in curves), key=lambda table: len(table.body), default=None)
        curves = [k for k in curves if not (starts and main and _is_settings(tables[k], main))]
        if len(curves) != 1:
            wishes.check_met()
            heading = tables[curves[1] if curves else 1].above[-1]
            raise InputError(
                f"row {heading.number} ({_quoted(heading)}) has words between rows of numbers, so "
                f"there are at least two tables: {listing(titles)}. Choose one with "
                f"{option('series')}, or delete that row to join them."
            )
        place = curves[0]
    return replace(tables[place], remark=chosen("table", place, titles))


def _section(row: Row) -> str:
    """The name in a row such as [Chromatogram]."""
    found = str(row.cells[0]).startswith("[") and _SECTION.fullmatch(row.text)
    return found[1] if found and not names.UNIT.fullmatch(found[1]) else ""


def _is_derived(table: Layout) -> bool:
    """Whether a table lists peaks or the like. Two columns, a time and an area, are a curve."""
    section = next(filter(None, map(_section, reversed(table.above))), table.caption)
    header = [table.name(column) for column in table.numeric]
    peaks = _PEAKS.search(" ".join(header if len(header) > 2 else header[:1]))
    return bool(peaks or _DERIVED.search(section))


def _is_settings(table: Layout, main: Layout) -> bool:
    """Whether a section has just a row or two of numbers, and not under the main header."""
    return len(table.body) < min(3, len(main.body)) and table.headers[:1] != main.headers[:1]


def _tables(sheet: Sheet, start: int, end: int) -> list[Layout]:
    """The tables in a range of the rows."""
    rows = sheet.rows[start:end]
    numeric = _numeric_columns(_longest_run(rows))
    clean = [
        index
        for index, row in enumerate(rows)
        if row.is_numeric
        and (TEXT not in row.kinds or all(row.kind(column) != TEXT for column in numeric))
    ]
    clean = clean or [index for index, row in enumerate(rows) if row.is_numeric]
    groups = _under_one_header(rows, clean, numeric) if clean else []
    return [_laid_out(sheet, [start + index for index in group], start, end) for group in groups]


def _laid_out(sheet: Sheet, clean: list[int], start: int, end: int) -> Layout:
    """The table around rows that are surely data."""
    rows, spaced = sheet.rows, sheet.separator == SPACES
    while len(clean) > 1 and _is_summary(rows[clean[-1]]):
        clean.pop()
    first, last = clean[0], clean[-1]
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
    near = rows[max(start, first - HEADER_ROWS) : first]
    headers = find_headers(near, numeric, width if spaced else max(width, numeric[-1] + 1), spaced)
    caption = _caption(rows[top:first], headers)
    return Layout(rows[:first], body, rows[last + 1 :], numeric, headers, sheet.separator, caption)


def _caption(rows: list[Row], headers: list[list[str]]) -> str:
    """The name of the section, or else the last line above the header."""
    header = " ".join(filter(None, headers[0])) if headers else ""
    lines = takewhile(lambda line: line != header, (row.text for row in rows))
    titles = [*filter(None, map(_section, rows))] or list(lines)
    return titles[-1] if titles else ""


def _longest_run(rows: list[Row]) -> list[Row]:
    """The longest run of rows that no line of words interrupts."""
    runs = groupby(
        (row for row in rows if not row.comment),
        lambda row: row.is_numeric or TEXT not in row.kinds,
    )
    blocks = [list(run) for numeric, run in runs if numeric]
    return max(reversed(blocks), key=_weight, default=[])


def _numeric_columns(block: list[Row]) -> list[int]:
    """The columns in which at least a third of the filled cells are numbers."""
    numbers: Counter[int] = Counter()
    words: Counter[int] = Counter()
    for kinds, repeats in Counter(row.kinds for row in block).items():
        for column, kind in enumerate(kinds):
            if kind != BLANK:
                (numbers if kind == NUMBER else words)[column] += repeats
    return sorted(column for column in numbers if 2 * numbers[column] >= max(1, words[column]))


def _weight(block: list[Row]) -> float:
    shapes = Counter(row.kinds for row in block if row.is_numeric)
    return sum(
        repeats * kinds.count(NUMBER) / (len(kinds) - kinds.count(BLANK))
        for kinds, repeats in shapes.items()
    )


def _quoted(row: Row) -> str:
    text = " | ".join(str(cell) for cell in row.cells[:8])
    return text if len(text) <= 70 else f"{text[:66]} ..."


def _is_summary(row: Row) -> bool:
    label = next((cell for cell in row.cells if cell != ""), "")
    return isinstance(label, str) and bool(_SUMMARY.fullmatch(label))


def _under_one_header(rows: list[Row], clean: list[int], numeric: list[int]) -> list[list[int]]:
    """The `clean` rows of each table."""
    tables = [[clean[0]]]
    header = [row.cells for row in rows[max(0, clean[0] - HEADER_ROWS) : clean[0]]]
    for before, index in pairwise(clean):
        between = rows[before + 1 : index]
        if between and any(
            _is_heading(row, numeric) and row.cells not in header for row in between
        ):
            tables.append([])
            header = [row.cells for row in between[-HEADER_ROWS:]]
        tables[-1].append(index)
    main = max(reversed(tables), key=len)

    def is_aside(other: list[int]) -> bool:
        """A row or two of settings or results may stand apart, or in a shape of their own."""
        upper, lower = sorted((other, main))
        end, start = rows[upper[-1]], rows[lower[0]]
        apart = start.number - end.number > lower[0] - upper[-1] or end.kinds != start.kinds
        return apart and len(other) <= 2 and len(other) < len(main)

    return [table for table in tables if not is_aside(table)]


def _is_heading(row: Row, numeric: list[int]) -> bool:
    kinds = [row.kind(column) for column in numeric]
    return not row.comment and kinds.count(TEXT) >= 2 and NUMBER not in kinds


def _continues(row: Row, neighbour: Row, numeric: list[int], width: int | None) -> bool:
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
