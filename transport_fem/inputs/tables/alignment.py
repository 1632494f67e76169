"""Rows with too few or too many cells, whose numbers may have slipped into another column."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import replace

from transport_fem.base.errors import InputError
from transport_fem.inputs.tables.cells import SPACES, WORD, Row
from transport_fem.inputs.tables.layout import Layout
from transport_fem.inputs.tables.numbers import NUMBER, TEXT, Cell
from transport_fem.inputs.tables.options import Reading, option

_WHOLE = re.compile(r"([+-]?\d+([eE][+-]?\d+)?)?")


def join_decimal_commas(layout: Layout, count: int | None, reading: Reading) -> Layout:
    """Where commas part both cells and decimals, put the numbers together, if the user says so.

    Such a file holds nothing but whole numbers, and more of them than it has names.
    """
    rows = layout.rows
    named = len(_filled(layout.headers[0])) if layout.headers else 0
    width = named or count or 2
    whole = (_WHOLE.fullmatch(str(cell)) for row in rows for cell in row.cells)
    if layout.separator != "," or not all(whole):
        return layout
    long = [row for row in rows if len(_filled(row.cells)) > width]
    if not long or reading.decimal == ".":
        return layout
    if reading.decimal is None:
        # Rows that are longer than their header are refused later, whatever their numbers.
        overlong = named and len(layout.headers[0]) == named
        if (
            overlong
            or not count
            or reading.columns
            or any(len(row.cells) > 2 * width for row in long)
        ):
            return layout
        raise InputError(
            f"row {long[0].number} ({','.join(map(str, long[0].cells))}) may hold "
            f"{len(long[0].cells)} whole numbers, or {width} with decimal commas. "
            f"Give {option('decimal', 'point', 'comma')}, or name the columns in the file."
        )
    lengths = {len(_filled(row.cells)) for row in long}
    firsts = [row.cells[0] for row in rows]
    # With one comma too few, the first column is the whole one only if it never repeats.
    kept = int(lengths == {2 * width - 1} and len(set(firsts)) == len(firsts))
    for row in long:
        cells = _filled(row.cells)
        if len(cells) != 2 * width - kept:
            raise InputError(
                f"row {row.number} does not show which of its commas are decimal. "
                "Save the table with semicolons between the columns."
            )
        pairs = zip(cells[kept::2], cells[kept + 1 :: 2], strict=True)
        row.refill([*cells[:kept], *(f"{units},{decimals}" for units, decimals in pairs)])
    return replace(layout, numeric=list(range(width)), remark="joined the cells at decimal commas")


def _filled[T](cells: list[T]) -> list[T]:
    """Without the empty cells at the end."""
    return cells[: max((k for k, cell in enumerate(cells, 1) if cell != ""), default=0)]


def align(layout: Layout, taken: list[int]) -> None:
    """Put the cells of short rows in their columns, and refuse rows where that is a guess."""
    rows, separator = layout.rows, layout.separator
    if not separator or not rows:
        return
    width = _width(rows, layout, separator)
    for row in rows:
        extra = row.kinds[width:].partition(TEXT)[0]
        if NUMBER in extra and (separator in (",", SPACES) or not row.cell(max(taken))):
            raise InputError(
                f"row {row.number} has {len(row.cells)} cells where {width} are expected, so its "
                "columns are in doubt. Put one separator between cells and none inside a number, "
                "and name every column."
                + (f" For decimal commas, give {option('decimal', 'comma')}." * (separator == ","))
            )
    short = [row for row in rows if len(taken) <= len(row.cells) < width]
    if separator == SPACES and short:
        edges = _common_edges([row for row in rows if len(row.cells) >= width], width)
        for row in short:
            row.refill(_placed(row, width, edges))


def _width(rows: list[Row], layout: Layout, separator: str) -> int:
    """How many cells a full row has."""
    if separator == SPACES:
        return max(len(rows[0].kinds.rstrip(TEXT)), _commonest(rows, TEXT))
    lengths = {len(row.cells) for row in rows}
    named = len(layout.headers[0]) if layout.headers else 0
    # Unquoted decimal commas leave nothing but whole numbers, and more of them than names.
    split = separator == "," and not any("." in str(cell) for row in rows for cell in row.cells)
    if named and (split or named >= min(lengths)):
        return named
    return max(len(rows[0].cells), _commonest(rows, ""))


def _commonest(rows: list[Row], ignored: str) -> int:
    return Counter(len(row.kinds.rstrip(ignored)) for row in rows).most_common(1)[0][0]


def _common_edges(rows: list[Row], width: int) -> dict[tuple[int, int], int]:
    """In a table of fixed widths, the column for each (side, offset) that all its cells share."""
    if not any("  " in row.line.strip() for row in rows):
        return {}
    spans = [[word.span() for word in WORD.finditer(row.line)] for row in rows]
    edges = {}
    for column in range(width):
        for side in (0, 1):
            offsets = {span[column][side] for span in spans}
            if len(offsets) == 1:
                edges[side, offsets.pop()] = column
    return edges if len(set(edges.values())) == width else {}


def _placed(row: Row, width: int, edges: dict[tuple[int, int], int]) -> list[Cell]:
    """The cells of a short row of a table with spaces, with blanks where cells are missing."""
    columns = [
        edges.get((0, word.start()), edges.get((1, word.end()), -1))
        for word in WORD.finditer(row.line)
    ]
    if -1 not in columns and len(set(columns)) == len(columns):
        cells = dict(zip(columns, row.cells, strict=True))
        return [cells.get(column, "") for column in range(width)]
    if not edges and row.line.count(" ") == width - 1:
        return list(row.line.split(" "))
    raise InputError(
        f"row {row.number} has {len(row.cells)} cells where others have {width}, and spaces do not "
        'show which are missing. Write "NA" in each gap, or save the table as CSV.'
    )
