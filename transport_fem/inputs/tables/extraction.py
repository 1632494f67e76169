"""From a table's cells to its numbers: the columns, then the rows, then the values."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.checks import shown
from transport_fem.base.errors import InputError, located
from transport_fem.inputs.tables.alignment import align
from transport_fem.inputs.tables.cells import Row, Sheet
from transport_fem.inputs.tables.choice import default_columns
from transport_fem.inputs.tables.description import describe, unapplied_factor
from transport_fem.inputs.tables.lookup import named_columns
from transport_fem.inputs.tables.numbers import BLANK, NON_DETECT, QUANTITY, TEXT, kind_of, rough
from transport_fem.inputs.tables.options import Reading, Wishes, chosen, listing, option
from transport_fem.inputs.tables.order import in_rising_order
from transport_fem.inputs.tables.pairs import find_curves, marks_beside, of_curves, with_own_axis
from transport_fem.inputs.tables.roles import Roles
from transport_fem.inputs.tables.stacks import one_series
from transport_fem.inputs.tables.stated_units import seconds_in, stated_unit, time_unit
from transport_fem.inputs.tables.times import date_and_clock, holds_times, read_times
from transport_fem.inputs.tables.values import Numbers, cells_of

_NO_AXIS = (BLANK, TEXT, NON_DETECT)
_WITH_WORD = re.compile(r"(.*[\d.])\s*([^\W\d]+)")


@dataclass(frozen=True, eq=False)
class Columns:
    """Numbers from a table, with a column of `values` for each of `names`."""

    values: Array
    """The numbers, as (rows, columns)."""
    names: tuple[str, ...]
    """The name of each column."""
    description: str
    """One sentence on which rows and columns were taken, and what was skipped."""
    incomplete: tuple[int, ...] = ()
    """The rows of the file that were skipped because only some of the columns had a value."""
    time_unit: str | None = None
    """The unit into which the first column was converted, if it was."""
    time_zero: str | None = None
    """The date or time of day from which the first column counts, if it held such."""
    units: tuple[str, ...] = ()
    """The unit of each column of `values`, as the file states it; "" where it states none."""


class Extraction:
    """One reading of a table, with remarks on whatever was more than taking a number."""

    def __init__(self, roles: Roles, reading: Reading, wishes: Wishes) -> None:
        self.roles, self.layout, self.reading, self.wishes = roles, roles.layout, reading, wishes
        self.remarks: list[str] = []
        self.taken, unavailable = self._choose_columns()
        pair = date_and_clock(self.layout, self.taken[0]) if roles.timed else None
        self.used = [*(pair or self.taken[:1]), *self.taken[1:]]
        self.axis = pair[1] if pair else self.taken[0]
        self.spare = sorted(set(range(self.layout.width)) - {*self.used, *unavailable})
        self.unit: str | None = None
        self.zero: str | None = None
        self._axis_unit = ""

    def _choose_columns(self) -> tuple[list[int], list[int]]:
        """The columns to take, and those of any curves that stand side by side."""
        roles, layout = self.roles, self.layout
        curves = find_curves(roles)
        titles = [curve.name for curve in curves]
        place = self.wishes.pick(titles)
        if self.reading.columns is not None:
            taken = named_columns(roles, curves, self.reading.columns)
            if place is not None and not set(curves[place].values) & set(taken):
                raise InputError("columns and series choose different curves. Keep one of them.")
        elif place is not None:
            taken = default_columns(roles, [curves[place].axis, *curves[place].values])
        elif curves and roles.count:
            unmet = (f"series = {shown(word)} is none of " for word in self.wishes.words)
            with located("".join(f"{start}{listing(titles)}; " for start in unmet)):
                taken = of_curves(roles, curves)
        else:
            taken = default_columns(roles, layout.numeric)
        align(layout, taken)
        # Curves without names show only once the rows are aligned.
        own = with_own_axis(layout, curves or find_curves(roles), taken)
        for place, curve in enumerate(curves):
            self.remarks += [chosen("curve", place, titles)] * bool(set(curve.values) & set(own))
        if own != taken:
            self.remarks.append(f"the values have their own axis, and not column {taken[0] + 1}")
        of_others = [k for curve in curves for k in (curve.axis, *curve.values)]
        return own, of_others + marks_beside(layout, curves)

    def columns(self, sheet: Sheet, sort: bool, jumps: bool) -> Columns:
        """The numbers in the columns taken."""
        layout = self.layout
        full, incomplete = self._sift()
        # A row without its value still says when a series starts, and which it is.
        timed = [row for row in incomplete if kind_of(row.cell(self.axis)) not in _NO_AXIS]
        rows = sorted(full + timed, key=lambda row: row.number)
        places, axis = self._series(rows, jumps)
        gaps = {row.number for row in incomplete}
        if len(places) < len(rows):
            rows = [rows[k] for k in places]
            incomplete = [row for row in rows if row.number in gaps]
        axis = axis[[row.number not in gaps for row in rows]]
        rows = self._some([row for row in rows if row.number not in gaps])
        numbers = [self._numbers(rows, column) for column in self.taken[1:]]
        units = list(map(self._settled_unit, numbers))
        values = np.column_stack([axis, *(column.values for column in numbers)])
        if sort and np.any(np.diff(axis) < 0):
            values = in_rising_order(values, rows, jumps)
            self.remarks.append(f"sorted by column {self.taken[0] + 1}")
        told = [describe(sheet, layout, self.used, rows, incomplete), layout.remark, *self.remarks]
        return Columns(
            values,
            tuple(layout.name(column) or f"column {column + 1}" for column in self.taken),
            "; ".join(filter(None, [*told, unapplied_factor(layout)])) + ".",
            tuple(row.number for row in incomplete),
            self.unit,
            self.zero,
            (self.unit or self._axis_unit, *units),
        )

    def _settled_unit(self, numbers: Numbers) -> str:
        in_header = stated_unit(self.layout, numbers.column, self.axis, self.roles.species)
        return numbers.settle_unit(in_header)

    def _sift(self) -> tuple[list[Row], list[Row]]:
        """The rows that fill the columns taken, and those that fill only some."""
        full, incomplete, taken = [], [], [self.axis, *self.taken[1:]]
        rows, skipped = self.layout.rows, set()
        for column in taken if self.reading.non_detects == "skip" else ():
            cells = zip(rows, cells_of(self.layout, rows, column), strict=True)
            skipped |= {row.number for row, cell in cells if kind_of(cell) == NON_DETECT}
        for row in rows:
            blanks = sum(row.kind(column) == BLANK for column in taken)
            if row.number in skipped:
                incomplete.append(row)
            elif not blanks or row.kinds == TEXT:
                full.append(row)
            elif blanks < len(taken):
                incomplete.append(row)
        return self._some(full), incomplete

    def _some(self, rows: list[Row]) -> list[Row]:
        if not rows:
            body, titles = self.layout.body, " and ".join(map(self.layout.title, self.taken))
            raise InputError(
                f"none of rows {body[0].number} to {body[-1].number} has a value in each of "
                f"{titles}. Fill them in, or choose others with {option('columns')}."
            )
        return rows

    def _numbers(self, rows: list[Row], column: int, times: bool = False) -> Numbers:
        numbers = Numbers(self.layout, rows, column, self.reading, times=times)
        self.remarks += numbers.remarks()
        return numbers

    def _series(self, rows: list[Row], jumps: bool) -> tuple[list[int], Array]:
        """The places of one series among the rows, and its axis."""

        def choose(axis: Array) -> list[int]:
            places, remarks = one_series(self.layout, rows, axis, self.spare, jumps, self.wishes)
            self.wishes.check_met()
            self.remarks += remarks
            return places

        if self.roles.timed and holds_times(self.layout, self.axis):
            times = read_times(self.layout, rows, self.axis, self.reading)
            places = choose(times.seconds)
            axis, self.unit, self.zero = times.part(places).counted(self.reading)
        else:
            numbers = self._numbers(rows, self.axis, self.roles.timed)
            self._axis_unit = self._settled_unit(numbers)
            places = choose(numbers.values)
            stated = time_unit(self._axis_unit)
            self._axis_unit = stated or self._axis_unit
            axis = self._converted(self._from_zero(numbers.values[places], stated), stated)
        if self.unit:
            self.remarks.append(
                f"times are in {self.unit}" + f" since {self.zero}" * bool(self.zero)
            )
        return places, axis

    def _from_zero(self, axis: Array, stated: str | None) -> Array:
        """Times since `time_zero`, which is in the file's unit unless it states its own."""
        given = self.reading.time_zero
        if given is None:
            return axis
        number, own_unit = given, None
        if (match := _WITH_WORD.fullmatch(given)) and (own_unit := time_unit(match[2])):
            number = match[1]
        zero = axis.min() if given == "first" else rough(number)
        if not math.isfinite(zero) or kind_of(number) == QUANTITY:
            raise InputError(
                f"time_zero = {shown(given)} is no start for {self.layout.title(self.axis)}, "
                'which holds plain numbers. Give such a number, or "first".'
            )
        if own_unit and (of_file := stated or self.reading.time_unit):
            zero = zero * seconds_in(own_unit) / seconds_in(of_file)
        elif own_unit:
            self._axis_unit = self._axis_unit or own_unit
        self.remarks.append(f"counted the times from {zero:g}")
        return axis - zero

    def _converted(self, axis: Array, stated: str | None) -> Array:
        """Times in the unit asked for, if the file says that they are in another."""
        wanted = self.reading.time_unit
        if not wanted or not stated or stated == wanted:
            return axis
        self.unit = wanted
        return axis * seconds_in(stated) / seconds_in(wanted)
