"""Choosing a table's columns: those that the user names, or else those that suit the purpose."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from numbers import Integral
from typing import NamedTuple

from transport_fem.base.checks import shown
from transport_fem.base.errors import InputError, located, suggestion
from transport_fem.inputs.tables import names
from transport_fem.inputs.tables.alignment import align_rows
from transport_fem.inputs.tables.cells import NUMBER, QUANTITY, TEXT, split_unit
from transport_fem.inputs.tables.classifier import ColumnClassifier
from transport_fem.inputs.tables.layout import TableLayout
from transport_fem.inputs.tables.options import (
    SeriesOrSheetSelector,
    TableOptions,
    choice_remark,
    find_name,
    numbered_list,
    option,
)
from transport_fem.inputs.tables.series import (
    CurveColumns,
    event_columns,
    find_curves,
    with_own_axis,
)
from transport_fem.inputs.tables.times import date_and_clock, holds_times

_COUNTERS = ("", "#", "index", "no", "no.", "nr", "nr.", "row", "id", "point", "sample")


class ChosenColumns(NamedTuple):
    """The columns to read from a table."""

    taken: list[int]
    """The axis, and then the values."""
    of_curves: list[int]
    """The columns of any curves that stand side by side, taken or not."""
    remarks: list[str]


def choose_columns(
    classifier: ColumnClassifier, options: TableOptions, selector: SeriesOrSheetSelector
) -> ChosenColumns:
    """The columns that the options or the names ask for. Short rows are aligned on the way."""
    layout = classifier.layout
    curves = find_curves(classifier)
    titles = [curve.name for curve in curves]
    place = selector.pick(titles)
    if options.columns is not None:
        asked = _named_columns(classifier, curves, options.columns)
        if place is not None and not set(curves[place].values) & set(asked):
            raise InputError("columns and series choose different curves. Keep one of them.")
    elif place is not None:
        asked = _default_columns(classifier, [curves[place].axis, *curves[place].values])
    elif curves and classifier.count:
        unmet = (f"series = {shown(word)} is none of " for word in selector.unmatched)
        with located("".join(f"{start}{numbered_list(titles)}; " for start in unmet)):
            asked = _columns_of_curves(classifier, curves)
    else:
        asked = _default_columns(classifier, layout.numeric)
    align_rows(layout, asked)
    # Curves without names show only once the rows are aligned.
    taken = with_own_axis(layout, curves or find_curves(classifier), asked)
    remarks = [
        choice_remark("curve", place, titles)
        for place, curve in enumerate(curves)
        if set(curve.values) & set(taken)
    ]
    if taken != asked:
        remarks.append(f"the values have their own axis, and not column {asked[0] + 1}")
    of_curves = [k for curve in curves for k in (curve.axis, *curve.values)]
    return ChosenColumns(taken, of_curves + event_columns(layout, curves), remarks)


def _default_columns(classifier: ColumnClassifier, among: list[int]) -> list[int]:
    """The axis and the values, with no column passed over that might have been meant."""
    layout, count = classifier.layout, classifier.count
    if classifier.is_saved_feed:
        return among
    lead = "" if layout.headers or 0 in layout.numeric else str(layout.rows[0].cell(0))
    if names.is_axis(lead) and len(layout.rows) < len(among):
        raise InputError(
            f"row {layout.rows[0].number} starts with {shown(lead)}, so the curve seems to run "
            "along the rows. Turn the table so that it runs down the columns."
        )
    among = _without_labels(classifier, among)
    axis = _find_axis(classifier, among)
    values = _value_columns(
        classifier, [k for k in among if k != axis and not classifier.is_timestamp(k)], axis
    )
    short = len(values) + 1 < (count or 1)
    classifier.check_passed_over(axis, values, layout.width if short else max([axis, *values]))
    _check_species_order(classifier, values)
    if short:
        raise InputError(
            f"{count} columns of numbers are needed, but of {layout.column_list()} only "
            f"{len(values) + 1} can serve. Add the missing ones, or give {option('columns')}."
        )
    return [axis, *values]


def _without_labels(classifier: ColumnClassifier, among: list[int]) -> list[int]:
    """The columns `among`, less row numbers, and dates and quantities that only label the rows."""
    layout, count = classifier.layout, classifier.count or 2
    plain = [k for k in among if layout.column_kind(k) == NUMBER]

    def is_label(column: int) -> bool:
        if classifier.is_timestamp(column):
            alike = len({row.cell(column) for row in layout.rows}) == 1 < len(layout.rows)
            return not classifier.axis_is_time or (alike and not date_and_clock(layout, column))
        if (
            layout.column_kind(column) != QUANTITY
            or classifier.is_axis(column)
            or classifier.is_value(column)
        ):
            return False
        unit = max(split_unit(row.cell(column))[1] for row in layout.sample)
        axis = names.is_time_word(unit) or (
            layout.rises(column) and not classifier.is_auxiliary(column)
        )
        return len(plain) >= count and column < plain[0] and not axis

    among = [column for column in among if not is_label(column)] or among
    if len(among) > count and _counts_rows(layout, among[0]):
        if layout.above and layout.above[-1].kinds == TEXT * (len(among) - 1):
            raise classifier.choice_error(
                f"row {layout.above[-1].number} has one name too few, so the first column may "
                "only number the rows"
            )
        if layout.headers and names.folded(layout.name(among[0])) in _COUNTERS:
            return among[1:]
    return among


def _counts_rows(layout: TableLayout, column: int) -> bool:
    """Whether a column holds the numbers of the rows, as data frames and loggers add them."""
    cells = [str(row.cell(column)).removesuffix(".0") for row in layout.rows]
    numbers = sorted(cells, key=lambda cell: (len(cell), cell))
    return any(numbers == list(map(str, range(first, first + len(cells)))) for first in (0, 1))


def _find_axis(classifier: ColumnClassifier, among: list[int]) -> int:
    """The column of the axis: the first of `among`, unless the names say otherwise."""
    layout, first = classifier.layout, among[0]
    dated = [k for k in among if classifier.axis_is_time and holds_times(layout, k)]
    plain = [k for k in among if k not in dated]
    named = [k for k in plain if classifier.is_named_axis(k)]
    # A bare T beside another axis is a temperature.
    named = [k for k in named if layout.label(k) != "T"] or ([] if dated else named)
    leaders = [k for k in named if classifier.has_leading_name(k)]
    volumes = [k for k in named if classifier.axis_is_time and not names.is_time(layout.label(k))]
    if not leaders and {"year", "month"} <= {names.stem(layout.name(k)) for k in plain}:
        raise classifier.choice_error(
            "the date is spread over several columns, and has to stand in one"
        )
    if first in dated:
        for column in leaders:
            if any(re.fullmatch(r"0\d[0-5]\d", str(row.cell(column))) for row in layout.sample):
                raise classifier.choice_error(
                    f"{layout.title(column)} may hold times of day, without colons"
                )
        # An axis in numbers leaves no unit or start to be guessed.
        rising = [k for k in named if layout.rises(k) and (k not in volumes or k == plain[0])]
        return [*leaders, *(rising if len(plain) > 1 else []), first][0]
    if first in named and first not in leaders and leaders:
        if first in volumes:
            raise classifier.misplaced_axis_error(leaders[0], first)
        return first if classifier.axis_is_time else leaders[0]
    if (
        not classifier.axis_is_time
        and not leaders
        and len(named) > 1
        and any(map(classifier.is_value, plain))
    ):
        raise classifier.choice_error(
            f"{layout.title(named[0])} or {layout.title(named[1])} may be the concentration"
        )
    # Fractions are the axis only where nothing better counts along with them.
    position = names.is_position(layout.label(first)) and not any(map(layout.rises, named))
    aside = classifier.is_auxiliary(first) and not position
    unfit = aside or classifier.is_value(first) or len(plain) < (classifier.count or 2)
    unfit |= not classifier.axis_is_time and any(map(classifier.is_value, plain))
    early = [
        k
        for k in named
        if k == first or (classifier.axis_is_time and k in plain[:2] and k not in volumes)
    ]
    if candidates := leaders + early + (named + dated if unfit else []):
        return candidates[0]
    swapped = not classifier.axis_is_time and list(map(classifier.is_value, plain)) == [True, False]
    # Asked for no purpose, the reader leaves y and x as they stand.
    if classifier.species or not classifier.axis_is_time:
        swapped |= list(map(layout.name, plain)) == ["y", "x"]
    return plain[1] if swapped else first


def _value_columns(classifier: ColumnClassifier, others: list[int], axis: int) -> list[int]:
    """The columns that have the species' names, or else the first that can be values."""
    layout = classifier.layout
    needed = len(others) if classifier.count is None else classifier.count - 1
    if at_place := _columns_at_place(classifier, others):
        return at_place
    by_name = _species_columns(classifier, others)
    # C is the species' name where the case gives none, so it proves less than a chosen one.
    if len(by_name) == needed and list(classifier.species) != ["C"]:
        return by_name
    # Alone beside a pressure, n is an amount and not the number of replicates.
    alone = len(others) == needed == 1 and (
        classifier.axis_is_time or layout.name(others[0]) == "n"
    )
    if classifier.count is None or alone:
        return others

    def is_spare(column: int) -> bool:
        label = layout.label(column)
        second_axis = classifier.axis_is_time and classifier.is_named_axis(column) and label != "T"
        second_axis = second_axis and (column < axis or layout.rises(column))
        second_axis |= classifier.axis_is_time and names.is_interval(label)
        return names.is_error(label) or second_axis or (column < axis and names.is_label(label))

    useful = [k for k in others if not is_spare(k)]
    values, named = useful[:needed], list(filter(classifier.is_value, useful))
    _check_inlet_and_outlet(classifier, values, useful[needed:])
    if len(useful) <= needed or all(map(classifier.is_value, values)):
        return values
    aside = [k for k in values if classifier.is_auxiliary(k) or classifier.is_axis(k)]
    rivals = [
        k for k in useful[needed:] if k in by_name or (aside and not classifier.is_auxiliary(k))
    ]
    if not classifier.axis_is_time and not classifier.is_axis(axis) and named:
        raise classifier.choice_error(
            f"{layout.title(axis)} or {layout.title(values[0])} may be the concentration"
        )
    if len(named) == needed and (useful[0] < axis or aside or not classifier.axis_is_time):
        return named
    if useful[0] < axis:
        raise classifier.misplaced_axis_error(axis, useful[0])
    if rivals:
        raise classifier.rival_column_error((aside or values)[0], rivals[0])
    return values


def _check_inlet_and_outlet(
    classifier: ColumnClassifier, values: list[int], others: list[int]
) -> None:
    """Refuse an inlet's column as measured data, or an outlet's as a feed, if there is another."""
    layout = classifier.layout
    for column in values if classifier.species else ():
        if (names.is_outlet if classifier.feed else names.is_inlet)(layout.label(column)):
            for other in others:
                inlet = names.is_inlet(layout.label(other))
                if inlet if classifier.feed else not (inlet or classifier.is_auxiliary(other)):
                    raise classifier.rival_column_error(column, other)


def _columns_at_place(classifier: ColumnClassifier, others: list[int]) -> list[int]:
    """The column of each species, if the header has it as SPECIES@PLACE for the place that was
    measured. A header that has several of the other places instead is refused."""
    if not (classifier.places and classifier.species):
        return []
    columns = {classifier.layout.name(k): k for k in others}
    wanted = [f"{species}@{classifier.places[0]}" for species in classifier.species]
    if all(name in columns for name in wanted):
        return [columns[name] for name in wanted]
    if sum(f"{classifier.species[0]}@{place}" in columns for place in classifier.places) > 1:
        raise classifier.choice_error(f"no column is named {' or '.join(wanted)}")
    return []


def _species_columns(classifier: ColumnClassifier, others: list[int]) -> list[int]:
    """The column of each species, if the header names them all: as A, a, A (mg/L) or C_A."""
    tests: list[Callable[[str, str], bool]] = [
        lambda species, name: species == name,
        lambda species, name: names.folded(species) == names.folded(name),
        lambda species, name: names.stem(species) == names.stem(name),
        lambda species, name: (
            species != "C" and names.mentions(name, species) and not names.is_error(name)
        ),
    ]
    for test in tests:
        fitting = [
            [k for k in others if test(species, classifier.layout.name(k))]
            for species in classifier.species
        ]
        unique = [columns[0] for columns in fitting if len(columns) == 1]
        if len(set(unique)) == len(fitting):
            return unique
    return []


def _check_species_order(classifier: ColumnClassifier, values: list[int]) -> None:
    """Refuse to give one species the column that has another's name, or the pH."""
    stems = list(map(names.stem, classifier.species))
    for column, expected in zip(values, stems, strict=False):
        stem, title = names.stem(classifier.layout.name(column)), classifier.layout.title(column)
        if stem in stems and stem not in (expected, "c"):
            raise classifier.choice_error(f"{title} stands in the place of another species")
        if stem == "ph" != expected:
            raise classifier.choice_error(f"{title} stands where a concentration is expected")


def _named_columns(
    classifier: ColumnClassifier, curves: list[CurveColumns], columns: Sequence[int | str]
) -> list[int]:
    """The columns given by number, counted from 1, or by name. Names may leave out the time."""
    layout, count = classifier.layout, classifier.count
    taken: list[int] = []
    if columns and count == len(columns) + 1 and not any(str(word).isdecimal() for word in columns):
        taken = [_find_column(layout, curves, column, False) for column in columns]
        others = _without_labels(classifier, [k for k in layout.numeric if k not in taken] or taken)
        axis = curves[0].axis if curves else _find_axis(classifier, others)
        taken = [axis, *taken] if curves or (classifier.is_axis(axis) and axis not in taken) else []
    elif count in (None, len(columns)):
        taken = [_find_column(layout, curves, column, k == 0) for k, column in enumerate(columns)]
    if not taken:
        raise InputError(
            f"columns has {len(columns)} entries. "
            f"Give {count or 'one or more'}, from {layout.column_list()}."
        )
    if len(set(taken)) < len(taken):
        raise InputError(f"columns names a column twice. Choose from {layout.column_list()}.")
    return taken


def _find_column(
    layout: TableLayout, curves: list[CurveColumns], column: int | str, as_axis: bool
) -> int:
    """The column with a number or a name. A curve's name gives its values, or its axis."""
    text = str(column).strip()
    whole = isinstance(column, Integral) and not isinstance(column, bool)
    if whole or (text.isdecimal() and len(text) < 10):
        if 1 <= int(text) <= layout.width:
            return int(text) - 1
        if whole or not any(text in header for header in layout.headers):
            raise InputError(
                f"there is no column {text}. Count from 1, and choose from {layout.column_list()}."
            )
    titles = [curve.name for curve in curves]
    for partly in (False, True):
        if len(curve_places := find_name(text, titles, partly=partly)) == 1:
            return curves[curve_places[0]].axis if as_axis else curves[curve_places[0]].values[0]
        for header in layout.headers:
            places = find_name(text, header)
            # Any of the curves' axes will do: each curve is read against its own.
            if len(places) == 1 or (
                places and as_axis and set(places) & {curve.axis for curve in curves}
            ):
                return places[0]
            if places:
                raise InputError(
                    f"columns {places[0] + 1} and {places[1] + 1} are both named {shown(text)}. "
                    "Give the column's number instead."
                )
    if not layout.headers:
        raise InputError(
            f"no column is named {shown(text)}, as no header was found above row "
            f"{layout.body[0].number}. Give the column's number, counted from 1."
        )
    known = dict.fromkeys(name.lower() for name in [*titles, *layout.headers[0]][:30] if name)
    raise InputError(f"no column is named {shown(text)}. {suggestion(text, known)}")


def _columns_of_curves(classifier: ColumnClassifier, curves: list[CurveColumns]) -> list[int]:
    """The columns of the curves that are named as the species, or else of the first ones."""
    titles = [curve.name for curve in curves]
    matched = [find_name(name, titles) for name in classifier.species]
    if matched and all(len(places) == 1 for places in matched):
        named = [curves[places[0]] for places in matched]
        if all(len(curve.values) == 1 for curve in named):
            return [named[0].axis, *(curve.values[0] for curve in named)]
    return _default_columns(
        classifier, [curves[0].axis, *(k for curve in curves for k in curve.values)]
    )
