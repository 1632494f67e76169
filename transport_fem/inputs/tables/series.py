"""Several series in one table.

They may stand side by side, each with its own axis, as chromatography systems export their curves.
Or they are stacked in the same columns, and told apart by a label or by times that start again.
"""

from __future__ import annotations

import re
from bisect import bisect
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.errors import InputError
from transport_fem.inputs.tables import names
from transport_fem.inputs.tables.cells import BLANK, NUMBER, TEXT, rough_value
from transport_fem.inputs.tables.classifier import ColumnClassifier
from transport_fem.inputs.tables.layout import TableLayout, header_text
from transport_fem.inputs.tables.names import seconds_in, time_unit
from transport_fem.inputs.tables.options import (
    SeriesOrSheetSelector,
    choice_remark,
    numbered_list,
    option,
)
from transport_fem.inputs.tables.spreadsheet import SpreadsheetRow
from transport_fem.inputs.tables.stated_units import stated_unit

type StackedSeries = list[tuple[str, list[int]]]
"""Series that share their columns: the name of each, and its places among the rows."""


class CurveColumns(NamedTuple):
    """The columns of one of several curves side by side: its axis, and the values after it."""

    axis: int
    values: list[int]
    name: str


def find_curves(classifier: ColumnClassifier) -> list[CurveColumns]:
    """The curves that stand side by side, if there are several."""
    layout = classifier.layout
    if classifier.is_saved_feed:
        return []
    axes = _named_axes(classifier) or _axes_by_length(layout)
    groups = [
        (axis, [k for k in layout.numeric if axis < k < end and not classifier.is_timestamp(k)])
        for axis, end in pairwise([*axes, layout.width])
    ]
    # A curve of events, such as fractions, has words for values.
    events = sum(not values and layout.column_kind(axis + 1) == TEXT for axis, values in groups)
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
    return [CurveColumns(*group, title) for group, title in zip(groups, titles, strict=True)]


def event_columns(layout: TableLayout, curves: list[CurveColumns]) -> list[int]:
    """The columns of words that have an axis of their own, as the marks of fractions do."""
    taken = {k for curve in curves for k in (curve.axis, *curve.values)}
    axes = [k for k in layout.numeric if curves and k not in taken]
    return [k for axis in axes if layout.column_kind(axis + 1) == TEXT for k in (axis, axis + 1)]


def _named_axes(classifier: ColumnClassifier) -> list[int]:
    """The columns that are named as the first axis is, but for a number or their curve's name."""
    layout = classifier.layout

    def key(column: int) -> list[str]:
        if not classifier.axis_is_time:
            return ["c"] if classifier.has_leading_name(column) else []
        for header in layout.headers:
            name, curve = [*header[column : column + 2], "", ""][:2]
            if header is layout.headers[0] or names.UNIT.fullmatch(name):
                words = _axis_words(name, curve)
                if words and not names.is_temperature(layout.label(column)):
                    return words
        return []

    keys = {column: words for column in layout.numeric if (words := key(column))}
    axes = [column for column in keys if keys[column] == keys[min(keys)]]
    return [column for column in axes if column - 1 not in axes]


def _axis_words(name: str, curve: str) -> list[str]:
    """The words of an axis, such as "UV time (min)" beside "UV", that other axes would share."""
    written, of_curve = (re.findall(r"[^\W\d_]+", text) for text in (name, curve))
    first, *rest = [word for word in written if word not in of_curve] or written or [""]
    units = [word for word in rest if names.is_time_word(word) or names.UNIT.fullmatch(word)]
    shared = [first, *(word for word in rest if word not in units and len(word) > 1)]
    named = (
        names.is_axis(" ".join(shared))
        or (first.islower() and names.is_time_word(first))
        or shared == ["x"]
    )
    return list(map(names.folded, shared)) if named and (first != "T" or units) else []


def _axes_by_length(layout: TableLayout) -> list[int]:
    """The axes of curves without names: rising columns that end with their neighbours, and not
    all in one row.
    """
    numeric = layout.numeric
    if len(numeric) < 4 or len(numeric) % 2:
        return []
    shapes = {row.kinds for row in layout.rows}
    gaps = [tuple(kinds[k : k + 1] in ("", BLANK) for kinds in shapes) for k in numeric]
    paired = gaps[::2] == gaps[1::2] and len(set(gaps)) > 1
    return numeric[::2] if paired and all(map(layout.rises, numeric[::2])) else []


def with_own_axis(layout: TableLayout, curves: list[CurveColumns], taken: list[int]) -> list[int]:
    """The columns, led by the axis that belongs to their values."""
    first, *values = taken
    first_axis = next(
        (curve.axis for curve in curves if first in (curve.axis, *curve.values)), None
    )
    if first_axis is None and layout.name(first) in {
        layout.name(curve.axis) for curve in curves
    } - {""}:
        first_axis = first
    axes = {curve.axis for curve in curves if set(curve.values) & set(values)} - set(values)
    other_axes = sorted(
        axis
        for axis in axes
        if first_axis is not None and not _same_points(layout, first_axis, axis)
    )
    if not other_axes:
        return taken
    unlike_axes = [axis for axis in axes if not _same_points(layout, other_axes[0], axis)]
    if unlike_axes or first != first_axis:
        other = unlike_axes[0] if unlike_axes else first_axis or 0
        raise InputError(
            f"the curves against {layout.title(other)} and {layout.title(other_axes[0])} were not "
            f"measured at the same points. Take one curve, with {option('series')}, or put them "
            "on one axis."
        )
    return [other_axes[0], *values]


def _same_points(layout: TableLayout, axis: int, other: int) -> bool:
    """Whether two axes hold the same points, in one unit of time or in two."""
    units = [time_unit(stated_unit(layout, k, k)) or "" for k in (axis, other)]
    if not all(units) or units[0] == units[1]:
        return all(row.cell(axis) == row.cell(other) for row in layout.rows)
    scales = [seconds_in(unit) for unit in units]
    times = layout.rough_values(axis) * scales[0], layout.rough_values(other) * scales[1]
    return bool(np.allclose(*times, rtol=0, atol=0.01 * max(scales)))


def choose_series(
    layout: TableLayout,
    rows: list[SpreadsheetRow],
    axis: Array,
    spare: list[int],
    jumps: bool,
    selector: SeriesOrSheetSelector,
) -> tuple[list[int], list[str]]:
    """The places among `rows` of the one series to take, and remarks on which it is.

    The `spare` columns may hold labels that tell series apart.
    """
    places, remarks = list(range(len(rows))), []
    if not selector.unmatched and np.all(np.diff(axis) > 0):
        spare = [column for column in spare if names.is_series(layout.label(column))]
    labels = {column: by_row for column in spare if (by_row := _row_labels(layout, column))}
    while True:
        part, times = [rows[k] for k in places], axis[places]
        stacks = {column: _group_by_label(part, by_row) for column, by_row in labels.items()}
        stacks = {column: stack for column, stack in stacks.items() if len(stack) > 1}
        cause, stack = _find_stack(layout, part, times, stacks, jumps)
        for offered in filter(None, [stack, *(stacks.values() if selector.unmatched else ())]):
            numbered = offered is stack
            if (place := selector.pick([name for name, _ in offered], numbered)) is not None:
                places = [places[k] for k in offered[place][1]]
                remarks.append(choice_remark("series", place, [name for name, _ in offered]))
                break
        else:
            if selector.take("all") or not stack:
                return places, remarks
            selector.check_all_matched()
            raise InputError(
                f"{cause}: {numbered_list([name for name, _ in stack])}. Choose one series with "
                f'{option("series")}, or give "all" there to take their rows together.'
            )


def _row_labels(layout: TableLayout, column: int) -> dict[int, str]:
    """Each row's entry in a column that may label series. It may stand in the first row alone."""
    if names.is_error(layout.label(column)) or layout.rows[0].cell(column) == "":
        return {}
    labels, label = {}, ""
    for row in layout.rows:
        cell = row.cell(column)
        labels[row.number] = label = (cell if isinstance(cell, str) else f"{cell:g}") or label
    least = 3 if layout.column_kind(column) == NUMBER else 2
    return labels if least * len(set(labels.values())) <= len(labels) else {}


def _group_by_label(rows: list[SpreadsheetRow], labels: dict[int, str]) -> StackedSeries:
    groups: dict[str, list[int]] = {}
    for place, row in enumerate(rows):
        groups.setdefault(labels[row.number], []).append(place)
    return list(groups.items())


def _find_stack(
    layout: TableLayout,
    rows: list[SpreadsheetRow],
    axis: Array,
    stacks: dict[int, StackedSeries],
    jumps: bool,
) -> tuple[str, StackedSeries]:
    """What shows that the rows are several series, and those series."""
    replicates = False
    for column, stack in sorted(
        stacks.items(), key=lambda item: layout.column_kind(item[0]) == NUMBER
    ):
        name, words = layout.label(column), layout.column_kind(column) != NUMBER
        counted = all(rough_value(label) % 1 == 0 and len(places) > 1 for label, places in stack)
        if not jumps and names.words(name)[:1] in (["rep"], ["replicate"], ["repeat"]):
            replicates = True
        elif (
            _overlap_in_time(axis, stack)
            or (words and _in_blocks(axis, stack))
            or (names.is_series(name) and (words or counted))
        ):
            return f"{layout.title(column)} divides the rows into {len(stack)} series", stack
    return ("", []) if replicates or is_ordered(axis) else _restarts(layout, rows, axis, jumps)


def _overlap_in_time(axis: Array, stack: StackedSeries) -> bool:
    """Whether groups run over the same times, unlike the phases of one run or a row's flags."""
    groups = [axis[places] for _, places in stack]
    longest = max(groups, key=np.ptp)
    middles = [
        (times.min() + times.max()) / 2
        for times in groups
        if times is not longest and np.ptp(times)
    ]
    within = any(longest.min() < middle < longest.max() for middle in middles)
    if not within or 3 * np.ptp(longest) < np.ptp(axis) or not all(map(is_ordered, groups)):
        return False
    changes = sum(np.count_nonzero(np.diff(places) > 1) + 1 for _, places in stack)
    shared = sum(len(set(times)) for times in groups) - len(set(axis))
    return not is_ordered(axis) or bool(2 * changes > len(axis) and 4 * shared >= len(axis))


def _in_blocks(axis: Array, stack: StackedSeries) -> bool:
    """Whether each group is a block of rising times, and some go back before the last one's end."""
    blocks = all(len(places) > 2 and np.all(np.diff(places) == 1) for _, places in stack)
    rising = all(np.all(np.diff(axis[places]) > 0) for _, places in stack)
    return blocks and rising and not is_ordered(axis)


def _restarts(
    layout: TableLayout, rows: list[SpreadsheetRow], axis: Array, jumps: bool
) -> tuple[str, StackedSeries]:
    """The series whose times start again after words or a blank line, or in a feed without."""
    falls = [int(k) + 1 for k in np.flatnonzero(np.diff(axis) < 0)]
    numbers = [row.number for row in layout.body]

    def between(k: int) -> list[SpreadsheetRow]:
        return layout.body[
            bisect(numbers, rows[k - 1].number) : bisect(numbers, rows[k].number - 1)
        ]

    def notes(k: int) -> list[SpreadsheetRow]:
        return list(filter(layout.is_note, between(k)))

    def is_parted(k: int) -> bool:
        return bool(notes(k)) or rows[k].number - rows[k - 1].number - 1 > len(between(k))

    shortest = min(np.diff([0, *falls, len(rows)]))
    starts = [k for k in falls if any(not note.comment for note in notes(k))]
    if shortest >= 2 and (all(map(is_parted, falls)) or (jumps and shortest >= 3)):
        starts = falls
    if not starts:
        return "", []
    header = header_text(layout.headers)
    titles = [next((note.text for note in notes(k) if note.text != header), "") for k in starts]
    words = notes(starts[0])
    where = (
        f"after the words in row {words[0].number}" if words else f"in row {rows[starts[0]].number}"
    )
    stack = zip([layout.caption, *titles], pairwise([0, *starts, len(rows)]), strict=True)
    return (
        f"the first column starts over {where}, so there may be two tables or more",
        [(title, list(range(*ends))) for title, ends in stack],
    )


def is_ordered(values: Array) -> bool:
    """Whether the values never fall, or never rise."""
    return bool(np.all(values[1:] >= values[:-1]) or np.all(values[1:] <= values[:-1]))
