"""Which columns to take where the user names none."""

from __future__ import annotations

import re

from transport_fem.base.checks import shown
from transport_fem.base.errors import InputError
from transport_fem.inputs.tables import names
from transport_fem.inputs.tables.layout import Layout
from transport_fem.inputs.tables.numbers import NUMBER, QUANTITY, TEXT, with_unit
from transport_fem.inputs.tables.options import option
from transport_fem.inputs.tables.roles import Roles
from transport_fem.inputs.tables.times import date_and_clock, holds_times

_COUNTERS = ("", "#", "index", "no", "no.", "nr", "nr.", "row", "id", "point", "sample")


def default_columns(roles: Roles, among: list[int]) -> list[int]:
    """The axis and the values, with no column passed over that might have been meant."""
    layout, count = roles.layout, roles.count
    if roles.is_own_feed:
        return among
    lead = "" if layout.headers or 0 in layout.numeric else str(layout.rows[0].cell(0))
    if names.is_axis(lead) and len(layout.rows) < len(among):
        raise InputError(
            f"row {layout.rows[0].number} starts with {shown(lead)}, so the curve seems to run "
            "along the rows. Turn the table so that it runs down the columns."
        )
    among = without_labels(roles, among)
    axis = find_axis(roles, among)
    values = _values(roles, [k for k in among if k != axis and not roles.is_stamp(k)], axis)
    short = len(values) + 1 < (count or 1)
    roles.check_passed_over(axis, values, layout.width if short else max([axis, *values]))
    _check_in_place(roles, values)
    if short:
        raise InputError(
            f"{count} columns of numbers are needed, but of {layout.listing()} only "
            f"{len(values) + 1} can serve. Add the missing ones, or give {option('columns')}."
        )
    return [axis, *values]


def without_labels(roles: Roles, among: list[int]) -> list[int]:
    """Less the numbers of the rows, and the dates and quantities that only label them."""
    layout, count = roles.layout, roles.count or 2
    plain = [k for k in among if layout.holds(k) == NUMBER]

    def is_label(column: int) -> bool:
        if roles.is_stamp(column):
            alike = len({row.cell(column) for row in layout.rows}) == 1 < len(layout.rows)
            return not roles.timed or (alike and not date_and_clock(layout, column))
        if layout.holds(column) != QUANTITY or roles.is_axis(column) or roles.is_value(column):
            return False
        unit = max(with_unit(row.cell(column))[1] for row in layout.sample)
        axis = names.is_time_word(unit) or (layout.rises(column) and not roles.is_aside(column))
        return len(plain) >= count and column < plain[0] and not axis

    among = [column for column in among if not is_label(column)] or among
    if len(among) > count and _counts_rows(layout, among[0]):
        if layout.above and layout.above[-1].kinds == TEXT * (len(among) - 1):
            raise roles.refusal(
                f"row {layout.above[-1].number} has one name too few, so the first column may "
                "only number the rows"
            )
        if layout.headers and names.folded(layout.name(among[0])) in _COUNTERS:
            return among[1:]
    return among


def _counts_rows(layout: Layout, column: int) -> bool:
    """Whether a column holds the numbers of the rows, as data frames and loggers add them."""
    cells = [str(row.cell(column)).removesuffix(".0") for row in layout.rows]
    numbers = sorted(cells, key=lambda cell: (len(cell), cell))
    return any(numbers == list(map(str, range(first, first + len(cells)))) for first in (0, 1))


def find_axis(roles: Roles, among: list[int]) -> int:
    """The first of the columns, unless the names say otherwise."""
    layout, first = roles.layout, among[0]
    moments = [k for k in among if roles.timed and holds_times(layout, k)]
    plain = [k for k in among if k not in moments]
    named = [k for k in plain if roles.is_named_axis(k)]
    # A bare T beside another axis is a temperature.
    named = [k for k in named if layout.label(k) != "T"] or ([] if moments else named)
    leaders = [k for k in named if roles.is_leader(k)]
    volumes = [k for k in named if roles.timed and not names.is_time(layout.label(k))]
    if not leaders and {"year", "month"} <= {names.stem(layout.name(k)) for k in plain}:
        raise roles.refusal("the date is spread over several columns, and has to stand in one")
    if first in moments:
        for column in leaders:
            if any(re.fullmatch(r"0\d[0-5]\d", str(row.cell(column))) for row in layout.sample):
                raise roles.refusal(f"{layout.title(column)} may hold times of day, without colons")
        # An axis in numbers leaves no unit or start to be guessed.
        rising = [k for k in named if layout.rises(k) and (k not in volumes or k == plain[0])]
        return [*leaders, *(rising if len(plain) > 1 else []), first][0]
    if first in named and first not in leaders and leaders:
        if first in volumes:
            raise roles.misplaced(leaders[0], first)
        return first if roles.timed else leaders[0]
    if not roles.timed and not leaders and len(named) > 1 and any(map(roles.is_value, plain)):
        raise roles.refusal(
            f"{layout.title(named[0])} or {layout.title(named[1])} may be the concentration"
        )
    # Fractions are the axis only where nothing better counts along with them.
    position = names.is_position(layout.label(first)) and not any(map(layout.rises, named))
    aside = roles.is_aside(first) and not position
    unfit = aside or roles.is_value(first) or len(plain) < (roles.count or 2)
    unfit |= not roles.timed and any(map(roles.is_value, plain))
    early = [
        k for k in named if k == first or (roles.timed and k in plain[:2] and k not in volumes)
    ]
    if found := leaders + early + (named + moments if unfit else []):
        return found[0]
    swapped = not roles.timed and list(map(roles.is_value, plain)) == [True, False]
    # Asked for no purpose, the reader leaves y and x as they stand.
    if roles.species or not roles.timed:
        swapped |= list(map(layout.name, plain)) == ["y", "x"]
    return plain[1] if swapped else first


def _values(roles: Roles, others: list[int], axis: int) -> list[int]:
    """The columns that have the species' names, or else the first that can be values."""
    layout = roles.layout
    needed = len(others) if roles.count is None else roles.count - 1
    by_name = _of_species(roles, others)
    # C is the species' name where the case gives none, so it proves less than a chosen one.
    if len(by_name) == needed and list(roles.species) != ["C"]:
        return by_name
    # Alone beside a pressure, n is an amount and not the number of replicates.
    alone = len(others) == needed == 1 and (roles.timed or layout.name(others[0]) == "n")
    if roles.count is None or alone:
        return others

    def is_spare(column: int) -> bool:
        label = layout.label(column)
        second_axis = roles.timed and roles.is_named_axis(column) and label != "T"
        second_axis = second_axis and (column < axis or layout.rises(column))
        second_axis |= roles.timed and names.is_interval(label)
        return names.is_error(label) or second_axis or (column < axis and names.is_label(label))

    useful = [k for k in others if not is_spare(k)]
    values, named = useful[:needed], list(filter(roles.is_value, useful))
    _check_ends(roles, values, useful[needed:])
    if len(useful) <= needed or all(map(roles.is_value, values)):
        return values
    aside = [k for k in values if roles.is_aside(k) or roles.is_axis(k)]
    rivals = [k for k in useful[needed:] if k in by_name or (aside and not roles.is_aside(k))]
    if not roles.timed and not roles.is_axis(axis) and named:
        raise roles.refusal(
            f"{layout.title(axis)} or {layout.title(values[0])} may be the concentration"
        )
    if len(named) == needed and (useful[0] < axis or aside or not roles.timed):
        return named
    if useful[0] < axis:
        raise roles.misplaced(axis, useful[0])
    if rivals:
        raise roles.outranked((aside or values)[0], rivals[0])
    return values


def _check_ends(roles: Roles, values: list[int], others: list[int]) -> None:
    """Refuse an inlet's column as measured data, or an outlet's as a feed, if there is another."""
    layout = roles.layout
    for column in values if roles.species else ():
        if (names.is_outlet if roles.feed else names.is_inlet)(layout.label(column)):
            for other in others:
                inlet = names.is_inlet(layout.label(other))
                if inlet if roles.feed else not (inlet or roles.is_aside(other)):
                    raise roles.outranked(column, other)


def _of_species(roles: Roles, others: list[int]) -> list[int]:
    """The column of each species, if the header names them all: as A, a, A (mg/L) or C_A."""

    def within(name: str, label: str) -> bool:
        return name != "C" and names.mentions(label, name) and not names.is_error(label)

    for form in (str, names.folded, names.stem, None):
        found = [
            [
                k
                for k, label in zip(others, map(roles.layout.name, others), strict=True)
                if (form(name) == form(label) if form else within(name, label))
            ]
            for name in roles.species
        ]
        if all(len(one) == 1 for one in found) and len({one[0] for one in found}) == len(found):
            return [one[0] for one in found]
    return []


def _check_in_place(roles: Roles, values: list[int]) -> None:
    """Refuse to give one species the column that has another's name, or the pH."""
    stems = list(map(names.stem, roles.species))
    for column, own in zip(values, stems, strict=False):
        found, title = names.stem(roles.layout.name(column)), roles.layout.title(column)
        if found in stems and found not in (own, "c"):
            raise roles.refusal(f"{title} stands in the place of another species")
        if found == "ph" != own:
            raise roles.refusal(f"{title} stands where a concentration is expected")
