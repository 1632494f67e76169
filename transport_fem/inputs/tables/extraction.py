"""From a table's cells to its numbers: the columns, then the rows, then the values."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from transport_fem.base.arrays import Array
from transport_fem.base.checks import shown
from transport_fem.base.errors import InputError
from transport_fem.inputs.tables.cells import (
    BLANK,
    NON_DETECT,
    QUANTITY,
    TEXT,
    kind_of,
    rough_value,
)
from transport_fem.inputs.tables.classifier import ColumnClassifier
from transport_fem.inputs.tables.column_choice import choose_columns
from transport_fem.inputs.tables.description import describe, unapplied_factor
from transport_fem.inputs.tables.names import seconds_in, time_unit
from transport_fem.inputs.tables.options import SeriesOrSheetSelector, TableOptions, option
from transport_fem.inputs.tables.series import choose_series
from transport_fem.inputs.tables.spreadsheet import RawTable, SpreadsheetRow
from transport_fem.inputs.tables.stated_units import stated_unit
from transport_fem.inputs.tables.times import date_and_clock, holds_times, read_times
from transport_fem.inputs.tables.values import NumericColumn, cells_with_limits

_NO_AXIS = (BLANK, TEXT, NON_DETECT)
_WITH_WORD = re.compile(r"(.*[\d.])\s*([^\W\d]+)")


@dataclass(frozen=True, eq=False, repr=False)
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

    def __repr__(self) -> str:
        return f"<Columns {', '.join(self.names)} of {len(self.values)} rows>"


class ColumnExtractor:
    """Takes the numbers out of a table, with remarks on whatever was more than reading one."""

    def __init__(
        self, classifier: ColumnClassifier, options: TableOptions, selector: SeriesOrSheetSelector
    ) -> None:
        self.classifier = classifier
        self.layout = classifier.layout
        self.options = options
        self.selector = selector
        self.taken, of_curves, self.remarks = choose_columns(classifier, options, selector)
        pair = date_and_clock(self.layout, self.taken[0]) if classifier.axis_is_time else None
        self.used = [*(pair or self.taken[:1]), *self.taken[1:]]
        """The columns taken, and that of the dates where they stand beside times of day."""
        self.axis = pair[1] if pair else self.taken[0]
        self.spare = sorted(set(range(self.layout.width)) - {*self.used, *of_curves})
        """The columns that may hold the labels of series."""
        self.time_unit: str | None = None
        self.time_zero: str | None = None
        self._axis_unit = ""

    def columns(self, sheet: RawTable, sort: bool, jumps: bool) -> Columns:
        """The numbers in the columns taken."""
        layout = self.layout
        full, incomplete = self._full_and_incomplete_rows()
        # A row without its value still says when a series starts, and which it is.
        without_values = [row for row in incomplete if kind_of(row.cell(self.axis)) not in _NO_AXIS]
        rows = sorted(full + without_values, key=lambda row: row.number)
        places, axis = self._choose_series(rows, jumps)
        gaps = {row.number for row in incomplete}
        if len(places) < len(rows):
            rows = [rows[k] for k in places]
            incomplete = [row for row in rows if row.number in gaps]
        axis = axis[[row.number not in gaps for row in rows]]
        rows = self._require_rows([row for row in rows if row.number not in gaps])
        numbers = [self._numeric_column(rows, column) for column in self.taken[1:]]
        units = list(map(self._settled_unit, numbers))
        values = np.column_stack([axis, *(column.values for column in numbers)])
        if sort and np.any(np.diff(axis) < 0):
            values = _in_rising_order(values, rows, jumps)
            self.remarks.append(f"sorted by column {self.taken[0] + 1}")
        phrases = [
            describe(sheet, layout, self.used, rows, incomplete),
            layout.remark,
            *self.remarks,
            unapplied_factor(layout),
        ]
        return Columns(
            values,
            tuple(layout.name(column) or f"column {column + 1}" for column in self.taken),
            "; ".join(filter(None, phrases)) + ".",
            tuple(row.number for row in incomplete),
            self.time_unit,
            self.time_zero,
            (self.time_unit or self._axis_unit, *units),
        )

    def _settled_unit(self, numbers: NumericColumn) -> str:
        in_header = stated_unit(self.layout, numbers.column, self.axis, self.classifier.species)
        return numbers.settle_unit(in_header)

    def _full_and_incomplete_rows(self) -> tuple[list[SpreadsheetRow], list[SpreadsheetRow]]:
        """The rows that fill the columns taken, and those that fill only some."""
        rows = self.layout.rows
        taken = [self.axis, *self.taken[1:]]
        skipped = set()
        if self.options.non_detects == "skip":
            for column in taken:
                cells = zip(rows, cells_with_limits(self.layout, rows, column), strict=True)
                skipped |= {row.number for row, cell in cells if kind_of(cell) == NON_DETECT}
        full, incomplete = [], []
        for row in rows:
            blanks = sum(row.kind(column) == BLANK for column in taken)
            if row.number in skipped:
                incomplete.append(row)
            elif not blanks or row.kinds == TEXT:
                full.append(row)
            elif blanks < len(taken):
                incomplete.append(row)
        return self._require_rows(full), incomplete

    def _require_rows(self, rows: list[SpreadsheetRow]) -> list[SpreadsheetRow]:
        if not rows:
            body, titles = self.layout.body, " and ".join(map(self.layout.title, self.taken))
            raise InputError(
                f"none of rows {body[0].number} to {body[-1].number} has a value in each of "
                f"{titles}. Fill them in, or choose others with {option('columns')}."
            )
        return rows

    def _numeric_column(
        self, rows: list[SpreadsheetRow], column: int, times: bool = False
    ) -> NumericColumn:
        numbers = NumericColumn(self.layout, rows, column, self.options, times=times)
        self.remarks += numbers.remarks()
        return numbers

    def _choose_series(self, rows: list[SpreadsheetRow], jumps: bool) -> tuple[list[int], Array]:
        """The places of one series among the rows, and its axis."""

        def choose(axis: Array) -> list[int]:
            places, remarks = choose_series(
                self.layout, rows, axis, self.spare, jumps, self.selector
            )
            self.selector.check_all_matched()
            self.remarks += remarks
            return places

        if self.classifier.axis_is_time and holds_times(self.layout, self.axis):
            times = read_times(self.layout, rows, self.axis, self.options)
            places = choose(times.seconds)
            axis, self.time_unit, self.time_zero = times.part(places).since_zero(self.options)
        else:
            numbers = self._numeric_column(rows, self.axis, self.classifier.axis_is_time)
            self._axis_unit = self._settled_unit(numbers)
            places = choose(numbers.values)
            stated = time_unit(self._axis_unit)
            self._axis_unit = stated or self._axis_unit
            axis = self._converted(self._from_zero(numbers.values[places], stated), stated)
        if self.time_unit:
            since = f" since {self.time_zero}" if self.time_zero else ""
            self.remarks.append(f"times are in {self.time_unit}{since}")
        return places, axis

    def _from_zero(self, axis: Array, stated: str | None) -> Array:
        """Times since `time_zero`, which is in the file's unit unless it states its own."""
        given = self.options.time_zero
        if given is None:
            return axis
        number, zero_unit = given, None
        if (match := _WITH_WORD.fullmatch(given)) and (zero_unit := time_unit(match[2])):
            number = match[1]
        zero = axis.min() if given == "first" else rough_value(number)
        if not math.isfinite(zero) or kind_of(number) == QUANTITY:
            raise InputError(
                f"time_zero = {shown(given)} is no start for {self.layout.title(self.axis)}, "
                'which holds plain numbers. Give such a number, or "first".'
            )
        if zero_unit and (file_unit := stated or self.options.time_unit):
            zero = zero * seconds_in(zero_unit) / seconds_in(file_unit)
        elif zero_unit:
            self._axis_unit = self._axis_unit or zero_unit
        self.remarks.append(f"counted the times from {zero:g}")
        return axis - zero

    def _converted(self, axis: Array, stated: str | None) -> Array:
        """Times in the unit asked for, if the file says that they are in another."""
        wanted = self.options.time_unit
        if not wanted or not stated or stated == wanted:
            return axis
        self.time_unit = wanted
        return axis * seconds_in(stated) / seconds_in(wanted)


def _in_rising_order(values: Array, rows: list[SpreadsheetRow], jumps: bool) -> Array:
    """The rows sorted by their first entry. With `jumps`, the order of equal ones must be clear."""
    order = np.argsort(values[:, 0], kind="stable")
    changes = np.diff(values[order], axis=0) != 0
    doubtful = ~changes[:, 0] & changes.any(axis=1)
    # Reversing a table swaps the sides of a jump, and sorting it downwards does not.
    if not np.all(np.diff(values[:, 0]) <= 0):
        doubtful &= _out_of_place(values[:, 0])[order[:-1]] | (np.diff(order) != 1)
    if jumps and doubtful.any():
        first, second = order[np.argmax(doubtful) :][:2]
        raise InputError(
            f"rows {rows[first].number} and {rows[second].number} give different values at "
            f"{values[first, 0]:g}, and as the rows are not in rising order it is unclear which "
            "holds first. Put the rows in rising order."
        )
    return values[order]


def _out_of_place(first: Array) -> NDArray[np.bool_]:
    """Whether each row has a larger one before it or a smaller one after it."""
    return (np.maximum.accumulate(first) > first) | (
        np.minimum.accumulate(first[::-1])[::-1] < first
    )
