"""The numbers of a column: its decimal mark, its non-detects and the unit in its cells."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.checks import shown
from transport_fem.base.errors import InputError
from transport_fem.base.unit_registry import is_concentration, ratio
from transport_fem.inputs.tables.cells import Row
from transport_fem.inputs.tables.description import some_rows
from transport_fem.inputs.tables.layout import Layout
from transport_fem.inputs.tables.names import is_condition, words
from transport_fem.inputs.tables.numbers import (
    NUMBER,
    UNCALCULATED,
    Cell,
    detection_limit,
    has_error,
    kind_of,
    readings,
    with_unit,
)
from transport_fem.inputs.tables.options import Reading, option
from transport_fem.inputs.tables.order import is_ordered
from transport_fem.inputs.tables.stated_units import is_axis_unit, time_unit

_SHARES = {"zero": 0.0, "half": 0.5, "limit": 1.0}
_NO_VALUE = (-999, -999.9, -999.25, -9999, -99999, -999999)


class Numbers:
    """The cells of one column in some rows. A column of times can hold no non-detect."""

    def __init__(
        self, layout: Layout, rows: list[Row], column: int, reading: Reading, *, times: bool = False
    ) -> None:
        self.layout, self.rows, self.column, self.reading = layout, rows, column, reading
        self.times = times
        self.unit = ""
        """The unit that stands in the cells, or in a column of units beside them, if any."""
        self.non_detects: list[int] = []
        """Their places among the rows."""
        self.cells = [row.cell(column) for row in rows] if times else cells_of(layout, rows, column)
        self._written = list(self.cells)
        unit_beside = self._unit_beside()
        options = [readings(cell) or self._decorated(k) for k, cell in enumerate(self.cells)]
        self.unit = self.unit or unit_beside
        mark = reading.decimal or self._decimal_mark(options)
        values = [
            one.get(mark, math.nan if reading.decimal else min(one.values())) for one in options
        ]
        self.values: Array = np.array(values)
        for place in np.flatnonzero(~np.isfinite(self.values)):
            given = f" with {option('decimal', mark)}" * (mark not in options[place])
            raise self._unreadable(int(place), given)
        coded = np.isin(self.values, _NO_VALUE)
        if coded.any() and not times and self.values[~coded].min(initial=0) > -100:
            cure = "Empty such cells to skip their rows."
            raise self._refusal(int(coded.argmax()), f"looks like a code for no value. {cure}")
        self.values[self.non_detects] *= _SHARES.get(reading.non_detects or "zero", 0.0)

    def remarks(self) -> list[str]:
        """What the description has to say on cells that were more than a number."""
        column, found = f"column {self.column + 1}", []
        if self.non_detects:
            rows = some_rows([self.rows[k] for k in self.non_detects])
            rules = {"half": "half the limit", "limit": "the limit"}
            rule = rules.get(self.reading.non_detects or "", "0")
            found.append(f"took the non-detects of {column} as {rule}, in {rows}")
        if any(has_error(row.cell(self.column)) for row in self.layout.sample):
            found.append(f"left out the errors after the values of {column}")
        return found

    def _where(self, place: int) -> str:
        return f"row {self.rows[place].number}, {self.layout.title(self.column)}"

    def _refusal(self, place: int, text: str) -> InputError:
        return InputError(f"{self._where(place)}: {shown(self._written[place])} {text}")

    def _unreadable(self, place: int, detail: str = "") -> InputError:
        cure = "Correct it, or empty the cell to skip the row."
        return self._refusal(place, f"is not a finite number{detail}. {cure}")

    def _unit_beside(self) -> str:
        """The unit in a column of units that serves this one. It must not change between rows."""
        beside = _column_of_units(self.layout, self.column, self.times)
        if beside is None:
            return ""
        units = [str(row.cell(beside)) for row in self.rows]
        first = next(filter(None, units), "")
        for place, unit in enumerate(units):
            if unit and unit.lower() != first.lower() and ratio(unit, first) != 1:
                raise self._in_another_unit(place, first)
        return first

    def settle_unit(self, of_header: str) -> str:
        """The unit of the `values`, given that in the header.

        Where only some cells have a unit, they are converted into the header's.
        """
        if not self.unit:
            return of_header
        marked = [k for k, cell in enumerate(self._written) if with_unit(cell)[1]]
        in_header = time_unit(of_header) if self.times else None
        size = ratio(time_unit(self.unit) or self.unit, in_header or of_header)
        if not (size and 0 < len(marked) < len(self.cells)):
            return self.unit
        self.values[marked] *= size
        return of_header

    def _in_another_unit(self, place: int, unit: str) -> InputError:
        return self._refusal(place, f"is not in {unit}, as others are. Use one unit.")

    def _decorated(self, place: int) -> dict[str, float]:
        """The readings of a cell that is more than a number."""
        cell, rule = self.cells[place], self.reading.non_detects
        if cell == UNCALCULATED:
            raise InputError(
                f"{self._where(place)}: this is {cell}. "
                "Open the workbook in a spreadsheet and save it again."
            )
        limit = detection_limit(cell)
        if limit is not None and not self.times:
            if limit and not rule:
                choices = option("non_detects", *_SHARES, "skip")
                raise self._refusal(place, f"is not a value, but a limit. Give {choices}.")
            if not limit and rule in ("half", "limit"):
                choices = option("non_detects", "zero", "skip")
                raise self._refusal(place, f"states no limit. Write it in, or give {choices}.")
            self.non_detects.append(place)
            return readings(limit or "0")
        number, unit = with_unit(cell)
        if not unit:
            raise self._unreadable(place)
        if self.unit not in ("", unit):
            raise self._in_another_unit(place, self.unit)
        self.unit, self.cells[place] = unit, number
        return readings(number)

    def _decimal_mark(self, options: list[dict[str, float]]) -> str:
        """The mark that the column's own cells prove, or else those of the other columns."""
        open_ = [k for k, one in enumerate(options) if len(set(one.values())) > 1]
        own = _proved(options)
        if own or not open_:
            return own or "."
        rows = (row for row in self.layout.body if not row.comment)
        proved = _proved(readings(row.cell(k)) for row in rows for k in self.layout.numeric)
        # Unproved, a mark is decimal only if it is the one that goes with the separator.
        mark = proved or ("," if self.layout.separator == ";" else ".")
        one, other = (
            np.array([each.get(m, min(each.values())) for each in options])
            for m in (mark, "," if mark == "." else ".")
        )
        foreign = [k for k in open_ if mark not in str(self.cells[k])]
        disordered = self.times and is_ordered(other) and not is_ordered(one)
        ordered = self.times and is_ordered(one) and not is_ordered(other)
        grouped = not ordered and self._like_thousands(one, open_)
        if disordered or (not proved and (foreign or grouped)):
            place = (foreign or open_)[0]
            low, high = sorted(options[place].values(), key=abs)
            raise self._refusal(
                place,
                f"may mean {low:g} or {high:g}, and no other cell settles which. "
                f"Give the decimal mark, as {option('decimal', 'point', 'comma')}.",
            )
        return mark

    def _like_thousands(self, values: Array, open_: list[int]) -> bool:
        """Whether cells such as 1.250 stand among whole numbers that go on to them, as 750 does."""
        whole = np.abs(np.delete(values, open_)).max(initial=0)
        padded = any(str(self.cells[k]).endswith("0") for k in open_)
        return self.layout.separator != "," and (10 if padded else 100) <= whole < 1000


def _column_of_units(layout: Layout, column: int, times: bool) -> int | None:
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
    return suitable[0] if len(suitable) == 1 and not is_condition(layout.name(column)) else None


def _holds_units(name: str, first_cell: str) -> bool:
    is_named = bool({"unit", "units", "uom", "einheit"}.intersection(words(name)))
    return is_named or ("/" in first_cell and is_concentration(first_cell))


def cells_of(layout: Layout, rows: list[Row], column: int) -> list[Cell]:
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


def _proved(options: Iterable[dict[str, float]]) -> str | None:
    """The one decimal mark shown by cells such as 0,5 or 1,234.5 that read only one way."""
    marks = {mark for one in options if len(one) == 1 for mark in one}
    return marks.pop() if len(marks) == 1 else None
