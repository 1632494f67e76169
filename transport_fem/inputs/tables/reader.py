"""The one reader of feed tables, measured curves and isotherm data."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from transport_fem.arrays import Array
from transport_fem.checks import shown
from transport_fem.errors import InputError, located
from transport_fem.inputs.tables.alignment import align
from transport_fem.inputs.tables.cells import Row, Sheet, split_text
from transport_fem.inputs.tables.choice import default_columns, in_order_of, named_columns, title
from transport_fem.inputs.tables.layout import Layout, find_layout
from transport_fem.inputs.tables.limits import MAX_BYTES
from transport_fem.inputs.tables.numbers import BLANK, TEXT, decimal_marks, value_of
from transport_fem.inputs.tables.workbook import is_workbook, read_workbook
from transport_fem.inputs.text import decode, read_bytes

TIME_NAMES = ("t", "time", "elapsed time", "zeit", "temps", "tiempo", "tempo")
CONCENTRATION_NAMES = ("C", "Ce", "Ceq", "C_e", "C_eq", "conc", "concentration")


@dataclass(frozen=True, eq=False)
class Columns:
    """Numbers from a table, with a column of `values` for each of `names`."""

    values: Array
    names: tuple[str, ...]
    description: str
    """One sentence on which rows and columns were taken, and what was skipped."""
    incomplete: tuple[int, ...] = ()
    """The rows of the file that were skipped because only some of the columns had a value."""


def read_table(
    path: str | Path,
    columns: Sequence[int | str] | None = None,
    *,
    count: int | None = 2,
    sort: bool = True,
    jumps: bool = True,
    leading: Collection[str] = TIME_NAMES,
    species: Sequence[str] = (),
) -> Columns:
    """Read `count` columns of numbers (None: all of them) from a text file or an xlsx workbook.

    `columns` gives them by name or by number, counted from 1. Without it the first ones are taken,
    one with a name from `leading` comes first, and the rest follow the order of `species` if the
    header names them so.

    `sort` orders the rows by the first column and keeps rows with equal entries there. With
    `jumps` such rows are the two sides of a jump, so a file that leaves their order in doubt is
    refused; without, they are replicates.
    """
    data = read_bytes(path, MAX_BYTES)
    text = None if is_workbook(data) else decode(data, path)
    with located(f"{path}: "):
        sheet = read_workbook(data) if text is None else split_text(text)
    with located(f"{path}, sheet {shown(sheet.name)}: " if sheet.name else f"{path}: "):
        layout = find_layout(sheet)
        if columns is None:
            taken = in_order_of(species, layout, default_columns(layout, count, leading))
        else:
            taken = named_columns(layout, columns, count)
        align(layout, sheet.separator, taken)
        rows, incomplete, notes = _sift(layout, taken)
        values = np.column_stack([_numbers(sheet, layout, rows, column) for column in taken])
        description = _describe(sheet, layout, taken, rows, incomplete, notes)
        if np.any(np.diff(values[:, 0]) < 0):
            _check_one_run(values[:, 0], rows, notes)
            if sort:
                values = _sorted(values, rows, jumps)
                description += f"; sorted by column {taken[0] + 1}"
    names = tuple(layout.name(column) or f"column {column + 1}" for column in taken)
    return Columns(values, names, f"{description}.", tuple(row.number for row in incomplete))


def _sift(layout: Layout, taken: list[int]) -> tuple[list[Row], list[Row], list[Row]]:
    """The rows that fill the columns taken, those that fill only some, and the notes between."""
    full, incomplete, notes = [], [], []
    for row in layout.body:
        blanks = sum(row.kind(column) == BLANK for column in taken)
        if layout.is_note(row):
            notes.append(row)
        elif not blanks or row.kinds == TEXT:
            full.append(row)
        elif blanks < len(taken):
            incomplete.append(row)
    if not full:
        titles = " and ".join(title(layout, column) for column in taken)
        raise InputError(
            f"none of rows {layout.body[0].number} to {layout.body[-1].number} has a value in "
            f"each of {titles}. Choose other columns, or fill them in."
        )
    return full, incomplete, notes


def _numbers(sheet: Sheet, layout: Layout, rows: list[Row], column: int) -> list[float]:
    """A column's values. Its own cells settle the decimal mark, or else those of the others."""
    cells = [row.cell(column) for row in rows]
    marks = decimal_marks(cells) or decimal_marks(
        row.cell(other) for row in layout.body if not row.comment for other in layout.numeric
    )
    mark = marks.pop() if len(marks) == 1 else None
    values: list[float] = []
    try:
        for cell in cells:
            values.append(value_of(cell, mark, sheet.separator))
    except InputError as error:
        place = f"row {rows[len(values)].number}, {title(layout, column)}"
        raise InputError(f"{place}: {error}") from None
    return values


def _check_one_run(first: Array, rows: list[Row], notes: list[Row]) -> None:
    """Refuse a table that starts over after a note or a repeated header."""
    if np.all(np.diff(first) <= 0):
        return
    numbers = np.array([row.number for row in rows])
    for note in notes:
        after = int(np.searchsorted(numbers, note.number))
        if not note.comment and 0 < after < len(rows) and first[after] < first[after - 1]:
            raise InputError(
                f"the first column starts over after the words in row {note.number}, so there may "
                "be two tables. Keep one table in the file, or delete that row to join them."
            )


def _sorted(values: Array, rows: list[Row], jumps: bool) -> Array:
    order = np.argsort(values[:, 0], kind="stable")
    changes = np.diff(values[order], axis=0) != 0
    doubtful = ~changes[:, 0] & changes.any(axis=1)
    # Reversing a table swaps the sides of a jump, and sorting it downwards does not.
    if not np.all(np.diff(values[:, 0]) <= 0):
        doubtful &= _out_of_place(values[:, 0])[order[:-1]] | (np.diff(order) != 1)
    if jumps and doubtful.any():
        one, other = order[np.argmax(doubtful) :][:2]
        raise InputError(
            f"rows {rows[one].number} and {rows[other].number} give different values at "
            f"{values[one, 0]:g}, and as the rows are not in rising order it is unclear which "
            "holds first. Put the rows in rising order."
        )
    return values[order]


def _out_of_place(first: Array) -> NDArray[np.bool_]:
    """Whether each row has a larger one before it or a smaller one after it."""
    return (np.maximum.accumulate(first) > first) | (
        np.minimum.accumulate(first[::-1])[::-1] < first
    )


def _describe(
    sheet: Sheet,
    layout: Layout,
    taken: list[int],
    rows: list[Row],
    incomplete: list[Row],
    notes: list[Row],
) -> str:
    titles = [title(layout, column) for column in taken]
    listed = " and ".join(filter(None, [", ".join(titles[:-1]), titles[-1]]))
    text = f"Took {len(rows):,} of rows {rows[0].number} to {rows[-1].number}, {listed}"
    if sheet.name:
        text += f", from sheet {shown(sheet.name)}"
    unused = [str(column + 1) for column in layout.numeric if column not in taken]
    skipped = [
        _some("row", [str(row.number) for row in layout.above], "above the data"),
        _some("row", [str(row.number) for row in incomplete], "with a missing value"),
        _some("row", [str(row.number) for row in notes], "with a note"),
        _some("row", [str(row.number) for row in layout.below], "below the data"),
        _some("column", unused, ""),
        _some("sheet", [shown(name) for name in sheet.others], ""),
    ]
    return f"{text}; skipped {', '.join(filter(None, skipped))}" if any(skipped) else text


def _some(noun: str, items: list[str], remark: str) -> str:
    """Such as "row 3 with a note" or "9 rows with a note (3, 4, 5, ..., 20)"."""
    if len(items) < 2:
        return f"{noun} {items[0]} {remark}".strip() if items else ""
    few = items if len(items) <= 5 else [*items[:3], "...", items[-1]]
    return f"{len(items):,} {noun}s {remark}".strip() + f" ({', '.join(few)})"
