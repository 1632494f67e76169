"""Rows with too few or too many cells, whose numbers may have slipped into another column."""

from __future__ import annotations

from collections import Counter

from transport_fem.errors import InputError
from transport_fem.inputs.tables.cells import SPACES, WORD, Row
from transport_fem.inputs.tables.layout import Layout
from transport_fem.inputs.tables.numbers import NUMBER, TEXT, Cell, kind_of


def align(layout: Layout, separator: str, taken: list[int]) -> None:
    """Put the cells of short rows in their columns, and refuse rows where that is a guess."""
    rows = [row for row in layout.body if not layout.is_note(row)]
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
            )
    short = [row for row in rows if len(taken) <= len(row.cells) < width]
    if separator == SPACES and short:
        edges = _common_edges([row for row in rows if len(row.cells) >= width], width)
        for row in short:
            row.cells = _placed(row, width, edges)
            row.kinds = "".join(map(kind_of, row.cells))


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
