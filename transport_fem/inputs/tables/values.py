"""The numbers of a column: its decimal mark, its non-detects and the unit in its cells."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.checks import shown
from transport_fem.base.errors import InputError
from transport_fem.base.unit_registry import conversion_factor, is_concentration
from transport_fem.inputs.tables import names
from transport_fem.inputs.tables.cells import (
    NUMBER,
    UNCALCULATED,
    CellContent,
    detection_limit,
    has_error,
    kind_of,
    split_unit,
    values_by_mark,
)
from transport_fem.inputs.tables.description import row_list
from transport_fem.inputs.tables.layout import TableLayout
from transport_fem.inputs.tables.names import time_unit
from transport_fem.inputs.tables.options import TableOptions, option
from transport_fem.inputs.tables.series import is_ordered
from transport_fem.inputs.tables.spreadsheet import SpreadsheetRow
from transport_fem.inputs.tables.stated_units import is_axis_unit

_SHARES = {"zero": 0.0, "half": 0.5, "limit": 1.0}
_NO_VALUE = (-999, -999.9, -999.25, -9999, -99999, -999999)


class NumericColumn:
    """The values of one column in some rows, with its decimal mark and non-detects settled.

    With `times` the column is an axis of times, which can hold no non-detect.
    """

    def __init__(
        self,
        layout: TableLayout,
        rows: list[SpreadsheetRow],
        column: int,
        options: TableOptions,
        *,
        times: bool = False,
    ) -> None:
        self.layout = layout
        self.rows = rows
        self.column = column
        self.options = options
        self.times = times
        self.unit = ""
        """The unit that stands in the cells, or in a column of units beside them, if any."""
        self.non_detects: list[int] = []
        """The places of the non-detects among the rows."""
        self.cells = (
            [row.cell(column) for row in rows] if times else cells_with_limits(layout, rows, column)
        )
        self._written = list(self.cells)
        unit_beside = self._unit_beside()
        candidates = [
            values_by_mark(cell) or self._decorated_values(k) for k, cell in enumerate(self.cells)
        ]
        self.unit = self.unit or unit_beside
        mark = options.decimal or self._decimal_mark(candidates)
        values = [
            by_mark.get(mark, math.nan if options.decimal else min(by_mark.values()))
            for by_mark in candidates
        ]
        self.values: Array = np.array(values)
        for place in np.flatnonzero(~np.isfinite(self.values)):
            given = "" if mark in candidates[place] else f" with {option('decimal', mark)}"
            raise self._unreadable_error(int(place), given)
        coded = np.isin(self.values, _NO_VALUE)
        if coded.any() and not times and self.values[~coded].min(initial=0) > -100:
            cure = "Empty such cells to skip their rows."
            raise self._cell_error(int(coded.argmax()), f"looks like a code for no value. {cure}")
        self.values[self.non_detects] *= _SHARES.get(options.non_detects or "zero", 0.0)

    def remarks(self) -> list[str]:
        """What the description has to say on cells that were more than a number."""
        column = f"column {self.column + 1}"
        remarks = []
        if self.non_detects:
            rows = row_list([self.rows[k] for k in self.non_detects])
            rules = {"half": "half the limit", "limit": "the limit"}
            rule = rules.get(self.options.non_detects or "", "0")
            remarks.append(f"took the non-detects of {column} as {rule}, in {rows}")
        if any(has_error(row.cell(self.column)) for row in self.layout.sample):
            remarks.append(f"left out the errors after the values of {column}")
        return remarks

    def _cell_title(self, place: int) -> str:
        return self.layout.cell_title(self.rows[place], self.column)

    def _cell_error(self, place: int, text: str) -> InputError:
        return InputError(f"{self._cell_title(place)}: {shown(self._written[place])} {text}")

    def _unreadable_error(self, place: int, detail: str = "") -> InputError:
        cure = "Correct it, or empty the cell to skip the row."
        return self._cell_error(place, f"is not a finite number{detail}. {cure}")

    def _unit_beside(self) -> str:
        """The unit in a column of units that serves this one. It must not change between rows."""
        beside = _column_of_units(self.layout, self.column, self.times)
        if beside is None:
            return ""
        units = [str(row.cell(beside)) for row in self.rows]
        first = next(filter(None, units), "")
        for place, unit in enumerate(units):
            if unit and unit.lower() != first.lower() and conversion_factor(unit, first) != 1:
                raise self._mixed_units_error(place, first)
        return first

    def settle_unit(self, of_header: str) -> str:
        """The unit of the `values`, given that in the header.

        Where only some cells have a unit, they are converted into the header's.
        """
        if not self.unit:
            return of_header
        marked = [k for k, cell in enumerate(self._written) if split_unit(cell)[1]]
        in_header = time_unit(of_header) if self.times else None
        size = conversion_factor(time_unit(self.unit) or self.unit, in_header or of_header)
        if not (size and 0 < len(marked) < len(self.cells)):
            return self.unit
        self.values[marked] *= size
        return of_header

    def _mixed_units_error(self, place: int, unit: str) -> InputError:
        return self._cell_error(place, f"is not in {unit}, as others are. Use one unit.")

    def _decorated_values(self, place: int) -> dict[str, float]:
        """The value under each decimal mark of a non-detect, or of a number with a unit."""
        cell, rule = self.cells[place], self.options.non_detects
        if cell == UNCALCULATED:
            raise InputError(
                f"{self._cell_title(place)}: this is {cell}. "
                "Open the workbook in a spreadsheet and save it again."
            )
        limit = detection_limit(cell)
        if limit is not None and not self.times:
            if limit and not rule:
                choices = option("non_detects", *_SHARES, "skip")
                raise self._cell_error(place, f"is not a value, but a limit. Give {choices}.")
            if not limit and rule in ("half", "limit"):
                choices = option("non_detects", "zero", "skip")
                raise self._cell_error(place, f"states no limit. Write it in, or give {choices}.")
            self.non_detects.append(place)
            return values_by_mark(limit or "0")
        number, unit = split_unit(cell)
        if not unit:
            raise self._unreadable_error(place)
        if self.unit not in ("", unit):
            raise self._mixed_units_error(place, self.unit)
        self.unit, self.cells[place] = unit, number
        return values_by_mark(number)

    def _decimal_mark(self, candidates: list[dict[str, float]]) -> str:
        """The mark that the column's own cells prove, or else those of the other columns."""
        ambiguous = [k for k, by_mark in enumerate(candidates) if len(set(by_mark.values())) > 1]
        column_mark = _proved_mark(candidates)
        if column_mark or not ambiguous:
            return column_mark or "."
        rows = (row for row in self.layout.body if not row.comment)
        proved = _proved_mark(
            values_by_mark(row.cell(k)) for row in rows for k in self.layout.numeric
        )
        # Unproved, a mark is decimal only if it is the one that goes with the separator.
        mark = proved or ("," if self.layout.separator == ";" else ".")
        values = _values_with(mark, candidates)
        rivals = _values_with("," if mark == "." else ".", candidates)
        foreign = [k for k in ambiguous if mark not in str(self.cells[k])]
        disordered = self.times and is_ordered(rivals) and not is_ordered(values)
        ordered = self.times and is_ordered(values) and not is_ordered(rivals)
        grouped = not ordered and self._like_thousands(values, ambiguous)
        if disordered or (not proved and (foreign or grouped)):
            place = (foreign or ambiguous)[0]
            low, high = sorted(candidates[place].values(), key=abs)
            raise self._cell_error(
                place,
                f"may mean {low:g} or {high:g}, and no other cell settles which. "
                f"Give the decimal mark, as {option('decimal', 'point', 'comma')}.",
            )
        return mark

    def _like_thousands(self, values: Array, ambiguous: list[int]) -> bool:
        """Whether cells such as 1.250 stand among whole numbers that go on to them, as 750 does."""
        whole = np.abs(np.delete(values, ambiguous)).max(initial=0)
        padded = any(str(self.cells[k]).endswith("0") for k in ambiguous)
        return self.layout.separator != "," and (10 if padded else 100) <= whole < 1000


def _column_of_units(layout: TableLayout, column: int, times: bool) -> int | None:
    """The column that names the unit of each row of another, if there is one.

    It follows directly, or else it is the only one whose units suit that column's purpose.
    """
    named = [
        k
        for k in range(layout.width)
        if k not in layout.numeric and _holds_units(layout.name(k), str(layout.rows[0].cell(k)))
    ]
    suitable = [k for k in named if is_axis_unit(str(layout.rows[0].cell(k))) == times]
    if column + 1 in suitable:
        return column + 1
    return (
        suitable[0] if len(suitable) == 1 and not names.is_condition(layout.name(column)) else None
    )


def _holds_units(name: str, first_cell: str) -> bool:
    is_named = bool({"unit", "units", "uom", "einheit"}.intersection(names.words(name)))
    return is_named or ("/" in first_cell and is_concentration(first_cell))


def cells_with_limits(
    layout: TableLayout, rows: list[SpreadsheetRow], column: int
) -> list[CellContent]:
    """A column's cells, as limits where a laboratory marks non-detects in a column of their own."""
    cells = [row.cell(column) for row in rows]
    for side in {column - 1, column + 1} - {-1, *layout.numeric}:
        named = re.search("qual|flag|remark", layout.name(side), re.IGNORECASE)
        # Between two columns of numbers, a sign belongs to the one after it.
        signs = {"<"} if side < column or side + 1 not in layout.numeric else set()
        codes = {"U", "UJ", "ND"} if named and side > column else set()
        for place, row in enumerate(rows):
            if row.cell(side) in signs | codes and kind_of(cells[place]) == NUMBER:
                cells[place] = f"<{cells[place]}"
    return cells


def _values_with(mark: str, candidates: list[dict[str, float]]) -> Array:
    """Each cell's value with a decimal mark, or with the other one if it allows only that."""
    return np.array([by_mark.get(mark, min(by_mark.values())) for by_mark in candidates])


def _proved_mark(candidates: Iterable[dict[str, float]]) -> str | None:
    """The one decimal mark shown by cells such as 0,5 or 1,234.5 that read only one way."""
    marks = {mark for by_mark in candidates if len(by_mark) == 1 for mark in by_mark}
    return marks.pop() if len(marks) == 1 else None
