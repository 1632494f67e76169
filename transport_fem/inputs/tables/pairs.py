"""Tables in which each curve has an axis of its own, as chromatography systems export them."""

from __future__ import annotations

import re
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from transport_fem.base.errors import InputError
from transport_fem.inputs.tables import names
from transport_fem.inputs.tables.choice import default_columns
from transport_fem.inputs.tables.layout import Layout
from transport_fem.inputs.tables.numbers import BLANK, TEXT
from transport_fem.inputs.tables.options import matches, option
from transport_fem.inputs.tables.roles import Roles
from transport_fem.inputs.tables.stated_units import seconds_in, stated_unit, time_unit


class Curve(NamedTuple):
    """An axis, and the columns of numbers between it and the next."""

    axis: int
    values: list[int]
    name: str


def find_curves(roles: Roles) -> list[Curve]:
    """The curves that stand side by side, if there are several."""
    layout = roles.layout
    if roles.is_own_feed:
        return []
    axes = _named_axes(roles) or _axes_by_length(layout)
    groups = [
        (axis, [k for k in layout.numeric if axis < k < end and not roles.is_stamp(k)])
        for axis, end in pairwise([*axes, layout.width])
    ]
    # A curve of events, such as fractions, has words for values.
    events = sum(not values and layout.holds(axis + 1) == TEXT for axis, values in groups)
    groups = [(axis, values) for axis, values in groups if values]
    if not groups or len(groups) + events < 2:
        return []

    def named_by(header: list[str]) -> list[str]:
        cells = header + [""] * layout.width
        return [cells[values[0]] or cells[axis] for axis, values in groups]

    def merit(titles: list[str]) -> tuple[bool, int]:
        distinct = len(set(titles))
        return distinct > 1 and not all(map(names.UNIT.fullmatch, titles)), distinct

    # Of two rows that tell the curves apart, the one above the header names them.
    rows = map(named_by, layout.headers[1:] + layout.headers[:1])
    titles = max(rows, key=merit, default=named_by([]))
    return [Curve(*group, title) for group, title in zip(groups, titles, strict=True)]


def marks_beside(layout: Layout, curves: list[Curve]) -> list[int]:
    """The columns of words that have an axis of their own, as the marks of fractions do."""
    taken = {k for curve in curves for k in (curve.axis, *curve.values)}
    axes = [k for k in layout.numeric if curves and k not in taken]
    return [k for axis in axes if layout.holds(axis + 1) == TEXT for k in (axis, axis + 1)]


def of_curves(roles: Roles, curves: list[Curve]) -> list[int]:
    """The columns of the curves that are named as the species, or else of the first ones."""
    titles = [curve.name for curve in curves]
    found = [matches(name, titles) for name in roles.species]
    if found and all(len(places) == 1 for places in found):
        named = [curves[places[0]] for places in found]
        if all(len(curve.values) == 1 for curve in named):
            return [named[0].axis, *(curve.values[0] for curve in named)]
    return default_columns(roles, [curves[0].axis, *(k for curve in curves for k in curve.values)])


def _named_axes(roles: Roles) -> list[int]:
    """The columns that are named as the first axis is, but for a number or their curve's name."""
    layout = roles.layout

    def key(column: int) -> list[str]:
        if not roles.timed:
            return ["c"] * roles.is_leader(column)
        for header in layout.headers:
            name, curve = [*header[column : column + 2], "", ""][:2]
            if header is layout.headers[0] or names.UNIT.fullmatch(name):
                warm = names.is_temperature(layout.label(column))
                if found := [] if warm else _axis_words(name, curve):
                    return found
        return []

    keys = {column: found for column in layout.numeric if (found := key(column))}
    axes = [column for column in keys if keys[column] == keys[min(keys)]]
    return [column for column in axes if column - 1 not in axes]


def _axis_words(name: str, curve: str) -> list[str]:
    """Of an axis such as "UV time (min)" beside "UV", the words that others would share."""
    written, of_curve = (re.findall(r"[^\W\d_]+", text) for text in (name, curve))
    first, *rest = [word for word in written if word not in of_curve] or written or [""]
    units = [word for word in rest if names.is_time_word(word) or names.UNIT.fullmatch(word)]
    own = [first, *(word for word in rest if word not in units and len(word) > 1)]
    named = (
        names.is_axis(" ".join(own))
        or (first.islower() and names.is_time_word(first))
        or own == ["x"]
    )
    return list(map(names.folded, own)) if named and (first != "T" or units) else []


def _axes_by_length(layout: Layout) -> list[int]:
    """Without names: rising columns that end with their neighbours, and not all in one row."""
    numeric = layout.numeric
    if len(numeric) < 4 or len(numeric) % 2:
        return []
    shapes = {row.kinds for row in layout.rows}
    gaps = [tuple(kinds[k : k + 1] in ("", BLANK) for kinds in shapes) for k in numeric]
    paired = gaps[::2] == gaps[1::2] and len(set(gaps)) > 1
    return numeric[::2] if paired and all(map(layout.rises, numeric[::2])) else []


def with_own_axis(layout: Layout, curves: list[Curve], taken: list[int]) -> list[int]:
    """The columns, led by the axis that belongs to their values."""
    first, *values = taken
    home = next((curve.axis for curve in curves if first in (curve.axis, *curve.values)), None)
    if home is None and layout.name(first) in {layout.name(curve.axis) for curve in curves} - {""}:
        home = first
    axes = {curve.axis for curve in curves if set(curve.values) & set(values)} - set(values)
    foreign = sorted(axis for axis in axes if home is not None and not _alike(layout, home, axis))
    if not foreign:
        return taken
    apart = [axis for axis in axes if not _alike(layout, foreign[0], axis)]
    if apart or first != home:
        other = apart[0] if apart else home or 0
        raise InputError(
            f"the curves against {layout.title(other)} and {layout.title(foreign[0])} were not "
            f"measured at the same points. Take one curve, with {option('series')}, or put them "
            "on one axis."
        )
    return [foreign[0], *values]


def _alike(layout: Layout, one: int, other: int) -> bool:
    """Whether two axes hold the same points, in one unit of time or in two."""
    units = [time_unit(stated_unit(layout, k, k)) or "" for k in (one, other)]
    if not all(units) or units[0] == units[1]:
        return all(row.cell(one) == row.cell(other) for row in layout.rows)
    scales = [seconds_in(unit) for unit in units]
    times = layout.outline(one) * scales[0], layout.outline(other) * scales[1]
    return bool(np.allclose(*times, rtol=0, atol=0.01 * max(scales)))
