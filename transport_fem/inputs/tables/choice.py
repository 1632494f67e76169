"""Which columns of a table to take."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Sequence
from numbers import Integral

from transport_fem.checks import shown, suggestion
from transport_fem.errors import InputError
from transport_fem.inputs.tables.layout import Layout
from transport_fem.inputs.tables.numbers import BLANK, TEXT

_COUNTERS = ("", "#", "index", "no", "no.", "nr", "nr.", "row", "id", "point", "sample")
_REMARKS = ("", "note", "notes", "remark", "remarks", "comment", "comments")


def named_columns(layout: Layout, columns: Sequence[int | str], count: int | None) -> list[int]:
    """The columns that the user gave by number, counted from 1, or by name."""
    if not columns or count not in (None, len(columns)):
        raise InputError(
            f"columns has {len(columns)} entries. "
            f"Give {count or 'one or more'}, from {_listing(layout)}."
        )
    taken = [_find(layout, column) for column in columns]
    if len(set(taken)) < len(taken):
        raise InputError(f"columns names a column twice. Choose from {_listing(layout)}.")
    return taken


def default_columns(layout: Layout, count: int | None, leading: Collection[str]) -> list[int]:
    """The first `count` columns of numbers, led by the one whose name is in `leading`."""
    numeric = layout.numeric
    if len(numeric) > (count or 2) and _counts_rows(layout, numeric[0]):
        if layout.above and layout.above[-1].kinds == TEXT * (len(numeric) - 1):
            raise InputError(
                f"row {layout.above[-1].number} has one name too few, so the first column may only "
                "number the rows. Name every column, or say by number which to take."
            )
        if layout.headers and _folded(layout.name(numeric[0])) in _COUNTERS:
            numeric = numeric[1:]
    if len(numeric) < (count or 1):
        raise InputError(
            f"{count} columns of numbers are needed, but there are only {_listing(layout)}. "
            "Add the missing ones."
        )
    taken = numeric[:count]
    _check_none_empty(layout, taken)
    wanted = {_folded(name) for name in leading}
    width = len(layout.headers[0]) if layout.headers else 0
    leaders = [column for column in range(width) if _stem(layout.name(column)) in wanted]
    if not leaders or taken[0] in leaders:
        return taken
    if len(leaders) == 1 and leaders[0] in taken and taken == numeric:
        return leaders + [column for column in taken if column not in leaders]
    raise InputError(
        f"{title(layout, leaders[0])} looks like the one to come first, but the first column of "
        f"numbers is {title(layout, taken[0])}. Say which columns to take, from "
        f"{_listing(layout)}, or keep only those in the file."
    )


def in_order_of(species: Sequence[str], layout: Layout, taken: list[int]) -> list[int]:
    """The columns after the first in the order of `species`, if the header names just those."""
    for form in (str, _folded, _stem):
        named = {form(layout.name(column)): column for column in taken[1:]}
        if len(named) == len(taken) - 1 and sorted(named) == sorted(map(form, species)):
            return [taken[0], *(named[form(name)] for name in species)]
    return taken


def title(layout: Layout, column: int) -> str:
    """A column as messages name it."""
    name = layout.name(column)
    return f"column {column + 1} ({shown(name)})" if name else f"column {column + 1}"


def _listing(layout: Layout) -> str:
    titles = [title(layout, column) for column in layout.numeric[:12]]
    return ", ".join(titles) + (", ..." if len(layout.numeric) > 12 else "")


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _stem(name: str) -> str:
    """A name without its unit."""
    return re.split(r" ?[(\[]| / |, ", _folded(name), maxsplit=1)[0]


def _check_none_empty(layout: Layout, taken: list[int]) -> None:
    """Refuse to pass over a named column without values: its neighbour would take its place."""
    for column in range(taken[0], taken[-1]):
        named = _folded(layout.name(column)) not in _REMARKS
        if named and all(row.kind(column) == BLANK for row in layout.body):
            raise InputError(
                f"{title(layout, column)} has no values. Fill it in, delete it, or say which "
                f"columns to take, from {_listing(layout)}."
            )


def _counts_rows(layout: Layout, column: int) -> bool:
    """Whether a column holds the numbers of the rows, as data frames and loggers add them."""
    cells = [str(row.cell(column)).removesuffix(".0") for row in layout.body]
    numbers = sorted(cells, key=lambda cell: (len(cell), cell))
    return any(numbers == list(map(str, range(first, first + len(cells)))) for first in (0, 1))


def _find(layout: Layout, column: int | str) -> int:
    text = str(column).strip()
    whole = isinstance(column, Integral) and not isinstance(column, bool)
    if whole or (text.isdecimal() and len(text) < 10):
        width = max(len(row.cells) for row in layout.body)
        if 1 <= int(text) <= width:
            return int(text) - 1
        if whole or not any(text in names for names in layout.headers):
            raise InputError(
                f"there is no column {text}. Count from 1, and choose from {_listing(layout)}."
            )
    for form, wanted in ((str, text), (_folded, _folded(text)), (_stem, _folded(text))):
        for names in layout.headers:
            matches = [index for index, name in enumerate(names) if name and form(name) == wanted]
            if len(matches) == 1:
                return matches[0]
            if matches:
                raise InputError(
                    f"columns {matches[0] + 1} and {matches[1] + 1} are both named {shown(text)}. "
                    "Give the column's number instead."
                )
    if not layout.headers:
        raise InputError(
            f"no column is named {shown(text)}, as no header was found above row "
            f"{layout.body[0].number}. Give the column's number, counted from 1."
        )
    known = [name.lower() for name in layout.headers[0][:30] if name]
    raise InputError(f"no column is named {shown(text)}. {suggestion(text, known)}")
