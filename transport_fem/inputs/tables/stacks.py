"""Several series in the same columns, told apart by a label or by times that start again."""

from __future__ import annotations

from bisect import bisect
from itertools import pairwise

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.errors import InputError
from transport_fem.inputs.tables import names
from transport_fem.inputs.tables.cells import Row
from transport_fem.inputs.tables.layout import Layout
from transport_fem.inputs.tables.numbers import NUMBER, rough
from transport_fem.inputs.tables.options import Wishes, chosen, listing, option
from transport_fem.inputs.tables.order import is_ordered

type Stack = list[tuple[str, list[int]]]
"""The name of each series, and its places among the rows."""


def one_series(
    layout: Layout, rows: list[Row], axis: Array, spare: list[int], jumps: bool, wishes: Wishes
) -> tuple[list[int], list[str]]:
    """The places of the rows to take, and which series they are. `spare` columns may be labels."""
    places, remarks = list(range(len(rows))), []
    if not wishes.words and np.all(np.diff(axis) > 0):
        spare = [column for column in spare if names.is_series(layout.label(column))]
    labels = {column: found for column in spare if (found := _labels(layout, column))}
    while True:
        part, times = [rows[k] for k in places], axis[places]
        stacks = {column: _by_label(part, found) for column, found in labels.items()}
        stacks = {column: stack for column, stack in stacks.items() if len(stack) > 1}
        cause, stack = _find(layout, part, times, stacks, jumps)
        for offered in filter(None, [stack, *(stacks.values() if wishes.words else ())]):
            numbered = offered is stack
            if (place := wishes.pick([name for name, _ in offered], numbered)) is not None:
                places = [places[k] for k in offered[place][1]]
                remarks.append(chosen("series", place, [name for name, _ in offered]))
                break
        else:
            if wishes.take("all") or not stack:
                return places, remarks
            wishes.check_met()
            raise InputError(
                f"{cause}: {listing([name for name, _ in stack])}. Choose one series with "
                f'{option("series")}, or give "all" there to take their rows together.'
            )


def _labels(layout: Layout, column: int) -> dict[int, str]:
    """Each row's entry in a column that may label series. It may stand in the first row alone."""
    name, labels, label = layout.label(column), {}, ""
    if names.is_error(name) or layout.rows[0].cell(column) == "":
        return {}
    for row in layout.rows:
        cell = row.cell(column)
        labels[row.number] = label = (cell if isinstance(cell, str) else f"{cell:g}") or label
    least = 3 if layout.holds(column) == NUMBER else 2
    return labels if least * len(set(labels.values())) <= len(labels) else {}


def _by_label(rows: list[Row], labels: dict[int, str]) -> Stack:
    groups: dict[str, list[int]] = {}
    for place, row in enumerate(rows):
        groups.setdefault(labels[row.number], []).append(place)
    return list(groups.items())


def _find(
    layout: Layout, rows: list[Row], axis: Array, stacks: dict[int, Stack], jumps: bool
) -> tuple[str, Stack]:
    """What shows that the rows are several series, and those series."""
    replicates = False
    for column, stack in sorted(stacks.items(), key=lambda item: layout.holds(item[0]) == NUMBER):
        name, words = layout.label(column), layout.holds(column) != NUMBER
        counted = all(rough(label) % 1 == 0 and len(places) > 1 for label, places in stack)
        if not jumps and names.words(name)[:1] in (["rep"], ["replicate"], ["repeat"]):
            replicates = True
        elif (
            _side_by_side(axis, stack)
            or (words and _in_blocks(axis, stack))
            or (names.is_series(name) and (words or counted))
        ):
            return f"{layout.title(column)} divides the rows into {len(stack)} series", stack
    return ("", []) if replicates or is_ordered(axis) else _restarts(layout, rows, axis, jumps)


def _side_by_side(axis: Array, stack: Stack) -> bool:
    """Whether groups run over the same times, unlike the phases of one run or a row's flags."""
    groups = [axis[places] for _, places in stack]
    longest = max(groups, key=np.ptp)
    middles = [(one.min() + one.max()) / 2 for one in groups if one is not longest and np.ptp(one)]
    within = any(longest.min() < middle < longest.max() for middle in middles)
    if not within or 3 * np.ptp(longest) < np.ptp(axis) or not all(map(is_ordered, groups)):
        return False
    changes = sum(np.count_nonzero(np.diff(places) > 1) + 1 for _, places in stack)
    shared = sum(len(set(one)) for one in groups) - len(set(axis))
    return not is_ordered(axis) or bool(2 * changes > len(axis) and 4 * shared >= len(axis))


def _in_blocks(axis: Array, stack: Stack) -> bool:
    """Whether each group is a block of rising times, and some go back before the last one's end."""
    blocks = all(len(places) > 2 and np.all(np.diff(places) == 1) for _, places in stack)
    rising = all(np.all(np.diff(axis[places]) > 0) for _, places in stack)
    return blocks and rising and not is_ordered(axis)


def _restarts(layout: Layout, rows: list[Row], axis: Array, jumps: bool) -> tuple[str, Stack]:
    """The series whose times start again after words or a blank line, or in a feed without."""
    falls = [int(k) + 1 for k in np.flatnonzero(np.diff(axis) < 0)]
    numbers = [row.number for row in layout.body]

    def between(k: int) -> list[Row]:
        return layout.body[
            bisect(numbers, rows[k - 1].number) : bisect(numbers, rows[k].number - 1)
        ]

    def notes(k: int) -> list[Row]:
        return list(filter(layout.is_note, between(k)))

    def is_parted(k: int) -> bool:
        return bool(notes(k)) or rows[k].number - rows[k - 1].number - 1 > len(between(k))

    shortest = min(np.diff([0, *falls, len(rows)]))
    starts = [k for k in falls if any(not note.comment for note in notes(k))]
    if shortest >= 2 and (all(map(is_parted, falls)) or (jumps and shortest >= 3)):
        starts = falls
    if not starts:
        return "", []
    header = " ".join(filter(None, layout.headers[0])) if layout.headers else ""
    titles = [next((n.text for n in notes(k) if n.text != header), "") for k in starts]
    words = notes(starts[0])
    where = (
        f"after the words in row {words[0].number}" if words else f"in row {rows[starts[0]].number}"
    )
    stack = zip([layout.caption, *titles], pairwise([0, *starts, len(rows)]), strict=True)
    return (
        f"the first column starts over {where}, so there may be two tables or more",
        [(title, list(range(*ends))) for title, ends in stack],
    )
