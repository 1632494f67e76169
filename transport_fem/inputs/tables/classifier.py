"""What each column of a table may be, given what the table is read for."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from transport_fem.base.checks import shown
from transport_fem.base.errors import InputError
from transport_fem.inputs.tables import names
from transport_fem.inputs.tables.cells import MONTH, NON_DETECT, TEXT, kind_of
from transport_fem.inputs.tables.layout import TableLayout
from transport_fem.inputs.tables.options import option
from transport_fem.inputs.tables.times import date_and_clock, holds_times

_FIGURE = re.compile(
    rf"(ca\.|about|day|week|month|hour|tag|t ?=)?[<>~+\-.( ]*\d|{MONTH}[ \d/-]*$", re.IGNORECASE
)
# Such as 0.02*, 5% or >10, unlike a label such as 2B or 1.2.3.
_MEASUREMENT = re.compile(r"[<>~] ?\d|[+-]?\d+([.,]\d+(?![.\d])| ?[%*])")


@dataclass(frozen=True)
class ColumnClassifier:
    """Judges by its name and its cells whether a column is the axis, holds values, or is neither.

    The table is read for an axis and `count` - 1 columns of values (None: all the others).
    """

    layout: TableLayout
    count: int | None
    leading: Collection[str]
    """The names that mark a column as the axis."""
    species: Sequence[str]
    feed: bool
    """Whether the species are fed, and not measured."""
    places: Sequence[str] = ()
    """Where they were measured, and then the case's other places, as a result's tables name them
    after an @."""

    @property
    def axis_is_time(self) -> bool:
        """Whether the axis is a time, and not the concentration of a batch."""
        return "t" in self.leading or "time" in self.leading

    def has_leading_name(self, column: int) -> bool:
        """Whether a column has one of the names in `leading`."""
        label = self.layout.label(column)
        named = names.stem(label) in map(names.folded, self.leading)
        return named and not names.is_temperature(label)

    def is_named_axis(self, column: int) -> bool:
        """Whether a column's name suits the axis."""
        label = self.layout.label(column)
        if self.axis_is_time:
            return self.has_leading_name(column) or names.is_axis(label)
        other = names.is_sorbed(label) or self.is_auxiliary(column) or "/q" in names.stem(label)
        return self.has_leading_name(column) or (names.is_concentration(label) and not other)

    def is_axis(self, column: int) -> bool:
        """Whether a column's name or its cells suit the axis."""
        return self.is_named_axis(column) or (
            self.axis_is_time and holds_times(self.layout, column)
        )

    def is_timestamp(self, column: int) -> bool:
        """Whether a column dates the rows. A spreadsheet also turns measurements into dates."""
        name = self.layout.name(column)
        meant = not name or names.is_time(name) or column == self.layout.numeric[0]
        return meant and holds_times(self.layout, column)

    def is_value(self, column: int) -> bool:
        """Whether a column's name suits the values."""
        label = self.layout.label(column)
        if names.is_error(label):
            return False
        if not self.axis_is_time:
            return names.is_sorbed(label)
        return names.is_concentration(label) or names.stem(label) in map(names.stem, self.species)

    def is_auxiliary(self, column: int) -> bool:
        """Whether a column's name says that it is neither the axis nor the values."""
        label = self.layout.label(column)
        if names.is_label(label):
            # Under a name such as "Sensor" or "Run 1", other numbers are measurements.
            values = self.layout.rough_values(column)[:20]
            counts = column == self.layout.numeric[0] or np.isin(np.diff(values), (0, 1)).all()
            plain = not (names.is_numbered(label) or names.is_series(label))
            serial = plain and (np.all(np.diff(values) > 0) or "id" in names.words(label))
            return bool((counts or serial) and np.all(values == values.round()))
        is_logged = names.is_condition(label) or names.is_error(label)
        return is_logged or (not self.axis_is_time and names.is_initial(label))

    @property
    def is_saved_feed(self) -> bool:
        """Whether the header is t and the species, as in the copy of a feed among the results."""
        header = list(map(self.layout.name, self.layout.numeric))
        return bool(self.species) and header == ["t", *self.species]

    def choice_error(self, cause: str) -> InputError:
        """The error for a choice that the user has to make."""
        choices = self.layout.column_list()
        return InputError(f"{cause}. Say which to take with {option('columns')}, from {choices}.")

    def misplaced_axis_error(self, leader: int, first: int) -> InputError:
        """The error for an axis that is not the first column of numbers."""
        return self.choice_error(
            f"{self.layout.title(leader)} looks like the one to come first, but the first column "
            f"of numbers is {self.layout.title(first)}"
        )

    def rival_column_error(self, first: int, rival: int) -> InputError:
        """The error for values that may not be the ones meant."""
        first_title, rival_title = self.layout.title(first), self.layout.title(rival)
        return self.choice_error(
            f"{first_title} comes first, but {rival_title} may be the one to take"
        )

    def check_passed_over(self, axis: int, values: list[int], end: int) -> None:
        """Refuse an unreadable column before `end` whose place a neighbour would take."""
        layout = self.layout
        sorbed = any(names.is_sorbed(layout.label(column)) for column in values)
        no_time = (
            self.axis_is_time and self.is_value(axis) and not self.is_axis(axis) and not sorbed
        )
        no_time &= not names.is_load(layout.label(axis))
        for column in sorted(set(range(layout.width)) - set(layout.numeric)):
            if self.has_leading_name(column) and not self.is_axis(axis):
                raise self.misplaced_axis_error(column, axis)
            if column < end and not self._is_harmless(column, axis, values):
                self._check_unreadable(column, axis, values, no_time)
        if no_time and self.species:
            raise self.choice_error(
                f"{layout.title(axis)} comes first, but does not look like a time"
            )

    def _is_harmless(self, column: int, axis: int, values: list[int]) -> bool:
        """Whether a column is a label, an error or a date, and none of the measurements."""
        layout, label = self.layout, self.layout.label(column)
        if names.is_label(label):
            # "Well 1" is what "Well 2" is.
            first_words = [names.words(layout.label(k))[:1] for k in values]
            alike = names.words(label)[:1] in first_words and names.is_numbered(label)
            source = names.is_series(label) or names.words(label) in (["sample"], ["probe"])
            return column < axis or not (alike or (source and self._is_measured(column)))
        return names.is_error(label) or bool(date_and_clock(layout, column))

    def _is_measured(self, column: int) -> bool:
        """Whether an unreadable column has cells that are measurements."""
        cells = [row.cell(column) for row in self.layout.sample]
        return any(_MEASUREMENT.match(str(cell)) or kind_of(cell) == NON_DETECT for cell in cells)

    def _check_unreadable(self, column: int, axis: int, values: list[int], no_time: bool) -> None:
        layout = self.layout
        filled = [row for row in layout.rows if row.cell(column) != ""]
        words = [row for row in filled if row.kind(column) == TEXT]
        figures = [row for row in words if _FIGURE.match(str(row.cell(column)))]
        if column < axis and not self.is_axis(axis):
            meant = no_time or self.is_named_axis(column) or 2 * len(figures) > len(filled)
        elif self.is_value(column) or column < axis:
            meant = self.is_value(column)
        else:
            # Without a name, only a column of nothing but words is a label.
            labels = not layout.name(column) and not figures and len(words) == len(filled)
            rival = not self.is_auxiliary(column) and (self._is_measured(column) or words != filled)
            meant = not labels and (rival or not (values and all(map(self.is_value, values))))
        if meant and not words:
            raise self.choice_error(f"{layout.title(column)} has no values")
        if meant:
            row = (figures or words)[0]
            raise self.choice_error(
                f"{layout.cell_title(row, column)}: {shown(row.cell(column))} cannot be "
                "read, and another column would be taken in place of this one"
            )
