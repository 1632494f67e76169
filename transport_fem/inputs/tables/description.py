"""The sentence that says what was taken from a table."""

from __future__ import annotations

import re
from collections.abc import Sequence

from transport_fem.base.checks import shown
from transport_fem.inputs.tables.cells import Row, Sheet
from transport_fem.inputs.tables.layout import Layout
from transport_fem.inputs.tables.numbers import BLANK, NUMBER


def describe(
    sheet: Sheet, layout: Layout, taken: list[int], rows: list[Row], incomplete: list[Row]
) -> str:
    """Which rows and columns were taken, and which were skipped."""
    titles = [layout.title(column) for column in taken]
    listed = " and ".join(filter(None, [", ".join(titles[:-1]), titles[-1]]))
    text = f"Took {len(rows):,} of rows {rows[0].number} to {rows[-1].number}, {listed}"
    if sheet.name:
        text += f", from sheet {shown(sheet.name)}"
    unused = [k for k in range(layout.width) if k not in taken and layout.holds(k) != BLANK]
    skipped = [
        some_rows(layout.above, "above the data"),
        some_rows(incomplete, "with a missing value"),
        some_rows(list(filter(layout.is_note, layout.body)), "with a note"),
        some_rows(layout.below, "below the data"),
        _some("column", [str(column + 1) for column in unused], ""),
        _some("sheet", [shown(name) for name in sheet.others], ""),
    ]
    return f"{text}; skipped {', '.join(filter(None, skipped))}" if any(skipped) else text


def unapplied_factor(layout: Layout) -> str:
    """A remark on a row above the table by which an instrument scales its values."""
    for row in reversed(layout.above[-12:]):
        if re.search("multiplier", row.text, re.IGNORECASE) and NUMBER in row.kinds:
            return f"did not apply row {row.number} ({row.text})"
    return ""


def some_rows(rows: Sequence[Row], remark: str = "") -> str:
    """Such as "row 3 with a note" or "9 rows with a note (3, 4, 5, ..., 20)"."""
    return _some("row", [str(row.number) for row in rows], remark)


def _some(noun: str, items: list[str], remark: str) -> str:
    if len(items) < 2:
        return f"{noun} {items[0]} {remark}".strip() if items else ""
    few = items if len(items) <= 5 else [*items[:3], "...", items[-1]]
    return f"{len(items):,} {noun}s {remark}".strip() + f" ({', '.join(few)})"
