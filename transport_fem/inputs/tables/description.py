"""The sentence that says what was taken from a table."""

from __future__ import annotations

import re
from collections.abc import Sequence

from transport_fem.base.checks import shown
from transport_fem.inputs.tables.cells import BLANK, NUMBER
from transport_fem.inputs.tables.layout import TableLayout
from transport_fem.inputs.tables.spreadsheet import RawTable, SpreadsheetRow


def describe(
    sheet: RawTable,
    layout: TableLayout,
    taken: list[int],
    rows: list[SpreadsheetRow],
    incomplete: list[SpreadsheetRow],
) -> str:
    """The start of a table's description: which rows and columns were taken, and which skipped."""
    titles = [layout.title(column) for column in taken]
    listed = " and ".join(filter(None, [", ".join(titles[:-1]), titles[-1]]))
    text = f"Took {len(rows):,} of rows {rows[0].number} to {rows[-1].number}, {listed}"
    if sheet.name:
        text += f", from sheet {shown(sheet.name)}"
    unused = [k for k in range(layout.width) if k not in taken and layout.column_kind(k) != BLANK]
    skipped = [
        row_list(layout.above, "above the data"),
        row_list(incomplete, "with a missing value"),
        row_list(list(filter(layout.is_note, layout.body)), "with a note"),
        row_list(layout.below, "below the data"),
        _counted_list("column", [str(column + 1) for column in unused], ""),
        _counted_list("sheet", [shown(name) for name in sheet.other_sheets], ""),
    ]
    return f"{text}; skipped {', '.join(filter(None, skipped))}" if any(skipped) else text


def unapplied_factor(layout: TableLayout) -> str:
    """A remark on a row above the table by which an instrument scales its values."""
    for row in reversed(layout.above[-12:]):
        if re.search("multiplier", row.text, re.IGNORECASE) and NUMBER in row.kinds:
            return f"did not apply row {row.number} ({row.text})"
    return ""


def row_list(rows: Sequence[SpreadsheetRow], remark: str = "") -> str:
    """Rows as a description lists them: "row 3" or "9 rows (3, 4, 5, ..., 20)"."""
    return _counted_list("row", [str(row.number) for row in rows], remark)


def _counted_list(noun: str, items: list[str], remark: str) -> str:
    if len(items) < 2:
        return f"{noun} {items[0]} {remark}".strip() if items else ""
    few = items if len(items) <= 5 else [*items[:3], "...", items[-1]]
    return f"{len(items):,} {noun}s {remark}".strip() + f" ({', '.join(few)})"
