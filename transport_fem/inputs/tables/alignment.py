"""Rows with too few or too many cells, whose numbers may have slipped into another column."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import replace

from transport_fem.base.errors import InputError
from transport_fem.inputs.tables.cells import NUMBER, TEXT, CellContent
from transport_fem.inputs.tables.layout import TableLayout
from transport_fem.inputs.tables.options import TableOptions, option
from transport_fem.inputs.tables.spreadsheet import SPACES, WORD, SpreadsheetRow

_WHOLE = re.compile(r"([+-]?\d+([eE][+-]?\d+)?)?")


def join_decimal_commas(
    layout: TableLayout, count: int | None, options: TableOptions
) -> TableLayout:
    """Where commas part both cells and decimals, put the numbers together, if the user says so.

    Such a file holds nothing but whole numbers, and more of them than it has names.
    """
    rows = layout.rows
    name_count = len(_without_blank_end(layout.headers[0])) if layout.headers else 0
    width = name_count or count or 2
    are_whole = (_WHOLE.fullmatch(str(cell)) for row in rows for cell in row.cells)
    if layout.separator != "," or not all(are_whole):
        return layout
    long_rows = [row for row in rows if len(_without_blank_end(row.cells)) > width]
    if not long_rows or options.decimal == ".":
        return layout
    if options.decimal is None:
        # Rows that are longer than their header are refused later, whatever their numbers.
        overlong = name_count and len(layout.headers[0]) == name_count
        if (
            overlong
            or not count
            or options.columns
            or any(len(row.cells) > 2 * width for row in long_rows)
        ):
            return layout
        raise InputError(
            f"row {long_rows[0].number} ({','.join(map(str, long_rows[0].cells))}) may hold "
            f"{len(long_rows[0].cells)} whole numbers, or {width} with decimal commas. "
            f"Give {option('decimal', 'point', 'comma')}, or name the columns in the file."
        )
    lengths = {len(_without_blank_end(row.cells)) for row in long_rows}
    firsts = [row.cells[0] for row in rows]
    # With one comma too few, the first column is the whole one only if it never repeats.
    whole_columns = int(lengths == {2 * width - 1} and len(set(firsts)) == len(firsts))
    for row in long_rows:
        cells = _without_blank_end(row.cells)
        if len(cells) != 2 * width - whole_columns:
            raise InputError(
                f"row {row.number} does not show which of its commas are decimal. "
                "Save the table with semicolons between the columns."
            )
        pairs = zip(cells[whole_columns::2], cells[whole_columns + 1 :: 2], strict=True)
        row.replace_cells(
            [*cells[:whole_columns], *(f"{units},{decimals}" for units, decimals in pairs)]
        )
    return replace(layout, numeric=list(range(width)), remark="joined the cells at decimal commas")


def _without_blank_end[T](cells: list[T]) -> list[T]:
    """The cells of a row without the empty ones at its end."""
    return cells[: max((k for k, cell in enumerate(cells, 1) if cell != ""), default=0)]


def align_rows(layout: TableLayout, taken: list[int]) -> None:
    """Put the cells of short rows in their columns, and refuse rows where that is a guess."""
    rows, separator = layout.rows, layout.separator
    if not separator or not rows:
        return
    width = _full_width(layout)
    for row in rows:
        extra = row.kinds[width:].partition(TEXT)[0]
        if NUMBER in extra and (separator in (",", SPACES) or not row.cell(max(taken))):
            message = (
                f"row {row.number} has {len(row.cells)} cells where {width} are expected, so its "
                "columns are in doubt. Put one separator between cells and none inside a number, "
                "and name every column."
            )
            if separator == ",":
                message += f" For decimal commas, give {option('decimal', 'comma')}."
            raise InputError(message)
    short = [row for row in rows if len(taken) <= len(row.cells) < width]
    if separator == SPACES and short:
        edges = _common_edges([row for row in rows if len(row.cells) >= width], width)
        for row in short:
            row.replace_cells(_cells_in_place(row, width, edges))


def _full_width(layout: TableLayout) -> int:
    """How many cells a full row has."""
    rows, separator = layout.rows, layout.separator
    if separator == SPACES:
        return max(len(rows[0].kinds.rstrip(TEXT)), _commonest_length(rows, TEXT))
    lengths = {len(row.cells) for row in rows}
    named = len(layout.headers[0]) if layout.headers else 0
    # Unquoted decimal commas leave nothing but whole numbers, and more of them than names.
    split = separator == "," and not any("." in str(cell) for row in rows for cell in row.cells)
    if named and (split or named >= min(lengths)):
        return named
    return max(len(rows[0].cells), _commonest_length(rows, ""))


def _commonest_length(rows: list[SpreadsheetRow], ignored: str) -> int:
    return Counter(len(row.kinds.rstrip(ignored)) for row in rows).most_common(1)[0][0]


def _common_edges(rows: list[SpreadsheetRow], width: int) -> dict[tuple[int, int], int]:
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


def _cells_in_place(
    row: SpreadsheetRow, width: int, edges: dict[tuple[int, int], int]
) -> list[CellContent]:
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
