"""Where the table lies among titles, headers, notes and footers."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass
from itertools import groupby, pairwise

from transport_fem.errors import InputError
from transport_fem.inputs.tables.cells import SPACES, Row, Sheet
from transport_fem.inputs.tables.numbers import BLANK, NUMBER, TEXT, kind_of

_SUMMARY = re.compile(
    r"((grand )?totals?|sum|summe|count|mean|average|avg|median|std?\.? ?dev|sd"
    r"|min|minimum|max|maximum)\W*",
    re.IGNORECASE,
)
_DECORATED = re.compile(r"[<>~\u2264\u2265\u2248]? ?[+-]?\d[\d.,]* ?(%|\*|[^\W\d][\w/]{0,7})?")
_UNIT = re.compile(
    r"[(\[].*[)\]]|[-%]|(?!C/C)\w{1,5}/\w{1,5}|s|secs?|seconds|mins?|minutes|h|hrs?|hours|d|days"
    r"|[m\u00b5\u03bcu]?[lL]|[m\u00b5\u03bcun]M|m?AU|a\.u\.|pp[mb]|[cm]m|k?Pa|bar"
)
_HEADER_ROWS = 6


@dataclass
class Layout:
    """`body` runs from the first row of data to the last; `numeric` are its columns of numbers."""

    above: list[Row]
    body: list[Row]
    below: list[Row]
    numeric: list[int]
    headers: list[list[str]]
    """The rows that may name the columns, the likeliest first."""

    def name(self, column: int) -> str:
        """A column's name, or "" if it has none."""
        return self.headers[0][column] if self.headers and column < len(self.headers[0]) else ""

    def is_note(self, row: Row) -> bool:
        """Whether a row is a comment, or words without any number."""
        words = TEXT in row.kinds and all(row.kind(column) != NUMBER for column in self.numeric)
        return row.comment or (words and not _is_unsplit(row))


def find_layout(sheet: Sheet) -> Layout:
    """The one table of a sheet."""
    rows = sheet.rows
    numeric = _numeric_columns(rows)
    clean = [
        index
        for index, row in enumerate(rows)
        if row.is_numeric
        and (TEXT not in row.kinds or all(row.kind(column) != TEXT for column in numeric))
    ]
    while len(clean) > 1 and _is_summary(rows[clean[-1]]):
        clean.pop()
    clean = clean or [index for index, row in enumerate(rows) if row.is_numeric]
    first, last = _main_table(rows, clean, numeric)
    width = max(rows[index].kinds.rfind(NUMBER) + 1 for index in (first, last))
    width = max(width, min(len(rows[first].cells), len(rows[last].cells)))
    limit = width if sheet.separator == SPACES else None
    while first > 0 and _continues(rows[first - 1], rows[first], numeric, limit):
        first -= 1
    while last + 1 < len(rows) and _continues(rows[last + 1], rows[last], numeric, limit):
        last += 1
    headers = _headers(rows[max(0, first - _HEADER_ROWS) : first], numeric, limit)
    return Layout(rows[:first], rows[first : last + 1], rows[last + 1 :], numeric, headers)


def _numeric_columns(rows: list[Row]) -> list[int]:
    """The columns of numbers in the longest run of rows that no line of words interrupts."""
    runs = groupby(
        (row for row in rows if not row.comment),
        lambda row: row.is_numeric or TEXT not in row.kinds,
    )
    blocks = [list(run) for numeric, run in runs if numeric]
    block = max(reversed(blocks), key=_weight, default=[])
    if not _weight(block):
        example = f" Row {rows[-1].number} reads: {_quoted(rows[-1])}." if rows else ""
        raise InputError(
            f"no row holds two numbers.{example} Save the data in columns of plain numbers, "
            "without dates or units, separated by commas, semicolons, tabs or spaces."
        )
    numbers: Counter[int] = Counter()
    words: Counter[int] = Counter()
    for kinds, repeats in Counter(row.kinds for row in block).items():
        for column, kind in enumerate(kinds):
            if kind != BLANK:
                (numbers if kind == NUMBER else words)[column] += repeats
    # A column with many bad cells has to be refused for them, not passed over for its neighbour.
    for column in words:
        if any(numbers[earlier] for earlier in range(column)):
            cells = (str(row.cells[column]) for row in block if row.kind(column) == TEXT)
            numbers[column] += sum(bool(_DECORATED.fullmatch(cell)) for cell in cells)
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


def _is_unsplit(row: Row) -> bool:
    """Whether a row holds numbers with another separator than the rest of the table."""
    parts = re.split(r"[;,|\s]+", str(row.cells[0]))
    return len(parts) >= 2 and all(kind_of(part) == NUMBER for part in parts)


def _main_table(rows: list[Row], clean: list[int], numeric: list[int]) -> tuple[int, int]:
    """The first and last of the `clean` rows that stand under the main header."""
    tables = [[clean[0]]]
    header = [row.cells for row in rows[max(0, clean[0] - _HEADER_ROWS) : clean[0]]]
    for before, index in pairwise(clean):
        between = rows[before + 1 : index]
        if between and any(
            _is_heading(row, numeric) and row.cells not in header for row in between
        ):
            tables.append([])
            header = [row.cells for row in between[-_HEADER_ROWS:]]
        tables[-1].append(index)
    main = max(reversed(tables), key=len)
    for other in tables:
        if other is main:
            continue
        upper, lower = sorted((other, main))
        end, start = rows[upper[-1]], rows[lower[0]]
        # A row or two of settings or results may stand apart, or in a shape of their own.
        apart = start.number - end.number > lower[0] - upper[-1] or end.kinds != start.kinds
        if not (apart and len(other) <= 2 and len(other) < len(main)):
            heading = next(row for row in rows[upper[-1] + 1 :] if _is_heading(row, numeric))
            raise InputError(
                f"row {heading.number} ({_quoted(heading)}) has words between rows of numbers, so "
                "there may be two tables. Keep one table in the file, or delete that row."
            )
    return main[0], main[-1]


def _is_heading(row: Row, numeric: list[int]) -> bool:
    kinds = [row.kind(column) for column in numeric]
    return not row.comment and kinds.count(TEXT) >= 2 and NUMBER not in kinds


def _continues(row: Row, neighbour: Row, numeric: list[int], width: int | None) -> bool:
    """Whether a row at the table's edge is data with a gap or a flaw, not a title or footer."""
    if row.comment or _is_summary(row) or (width and TEXT in row.kinds[width:]):
        return False
    kinds = [row.kind(column) for column in numeric]
    if NUMBER not in kinds:
        return _is_unsplit(row)
    if kinds[0] == NUMBER or TEXT not in kinds:
        return True
    adjacent = abs(row.number - neighbour.number) == 1
    lead = str(row.cell(numeric[0]))
    return adjacent and bool(re.search(r"\d|^#|^[+-]?(inf(inity)?|\u221e)$", lead, re.IGNORECASE))


def _headers(rows: list[Row], numeric: list[int], width: int | None) -> list[list[str]]:
    """The names in each row that could be a header. Of equally full rows, units come second."""
    ranked = []
    for position, row in enumerate(rows):
        names = _spaced_names(row, width) if width else [_as_name(cell) for cell in row.cells]
        named = [names[column] for column in numeric if column < len(names) and names[column]]
        words = [name for name in named if re.search(r"[^\W\d]", name)]
        if len(named) >= 2 and words:
            units = sum(bool(_UNIT.fullmatch(name)) for name in named) / len(named)
            labelled = named[0].endswith((":", "="))
            rank = (not labelled, len(named), units < 0.5, len(set(words)), position)
            ranked.append((rank, names))
    return [names for _, names in sorted(ranked, reverse=True)]


def _as_name(cell: str | float) -> str:
    return " ".join(cell.split()) if isinstance(cell, str) else f"{cell:g}"


def _spaced_names(row: Row, width: int) -> list[str]:
    """Names that may themselves hold spaces: only a split that gives one to a column will do."""
    words = [str(cell) for cell in row.cells if cell != ""]
    line = row.line.strip().lstrip("#%/").strip()
    for names in (words, re.split(r"\s{2,}|\t", line), re.split(r"\s+(?![\s(\[])", line)):
        if len(names) == width + 1 and names[0].endswith(":"):
            return names[1:]
        if len(names) == width:
            return names
    return []
