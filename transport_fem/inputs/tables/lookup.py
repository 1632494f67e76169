"""The columns that a user names."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Integral

from transport_fem.base.checks import shown
from transport_fem.base.errors import InputError, suggestion
from transport_fem.inputs.tables.choice import find_axis, without_labels
from transport_fem.inputs.tables.layout import Layout
from transport_fem.inputs.tables.options import matches
from transport_fem.inputs.tables.pairs import Curve
from transport_fem.inputs.tables.roles import Roles


def named_columns(roles: Roles, curves: list[Curve], columns: Sequence[int | str]) -> list[int]:
    """The columns given by number, counted from 1, or by name. Names may leave out the time."""
    layout, count = roles.layout, roles.count
    taken: list[int] = []
    if columns and count == len(columns) + 1 and not any(str(word).isdecimal() for word in columns):
        taken = [_find(layout, curves, column, False) for column in columns]
        others = without_labels(roles, [k for k in layout.numeric if k not in taken] or taken)
        axis = curves[0].axis if curves else find_axis(roles, others)
        taken = [axis, *taken] if curves or (roles.is_axis(axis) and axis not in taken) else []
    elif count in (None, len(columns)):
        taken = [_find(layout, curves, column, k == 0) for k, column in enumerate(columns)]
    if not taken:
        raise InputError(
            f"columns has {len(columns)} entries. "
            f"Give {count or 'one or more'}, from {layout.listing()}."
        )
    if len(set(taken)) < len(taken):
        raise InputError(f"columns names a column twice. Choose from {layout.listing()}.")
    return taken


def _find(layout: Layout, curves: list[Curve], column: int | str, first: bool) -> int:
    text = str(column).strip()
    whole = isinstance(column, Integral) and not isinstance(column, bool)
    if whole or (text.isdecimal() and len(text) < 10):
        if 1 <= int(text) <= layout.width:
            return int(text) - 1
        if whole or not any(text in names for names in layout.headers):
            raise InputError(
                f"there is no column {text}. Count from 1, and choose from {layout.listing()}."
            )
    titles = [curve.name for curve in curves]
    for partly in (False, True):
        if len(hits := matches(text, titles, partly=partly)) == 1:
            return curves[hits[0]].axis if first else curves[hits[0]].values[0]
        for header in layout.headers:
            found = matches(text, header)
            # Any of the curves' axes will do: each curve is read against its own.
            if len(found) == 1 or (found and first and set(found) & {c.axis for c in curves}):
                return found[0]
            if found:
                raise InputError(
                    f"columns {found[0] + 1} and {found[1] + 1} are both named {shown(text)}. "
                    "Give the column's number instead."
                )
    if not layout.headers:
        raise InputError(
            f"no column is named {shown(text)}, as no header was found above row "
            f"{layout.body[0].number}. Give the column's number, counted from 1."
        )
    known = dict.fromkeys(name.lower() for name in [*titles, *layout.headers[0]][:30] if name)
    raise InputError(f"no column is named {shown(text)}. {suggestion(text, known)}")
