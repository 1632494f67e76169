"""A table among the rows of a file: its body, its columns and their names."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.checks import shown
from transport_fem.inputs.tables import names
from transport_fem.inputs.tables.cells import BLANK, NON_DETECT, NUMBER, TEXT, kind_of, rough_value
from transport_fem.inputs.tables.options import short_list
from transport_fem.inputs.tables.spreadsheet import SpreadsheetRow, spread_sample

UNIT_CELL = re.compile(rf"[(\[].*[)\]]|[-%]|m?V|1/\w{{1,5}}|h+:mm(:ss)?|mm:ss|{names.UNIT.pattern}")
_RUN_TOGETHER = re.compile(r"([+-]?\d*\.\d+([eEdD][+-]?\d+)?){2,}")
_SAMPLE_ROWS = 50


@dataclass
class TableLayout:
    """Where a table lies among the rows of a file, and what its columns are called."""

    above: list[SpreadsheetRow]
    body: list[SpreadsheetRow]
    """The rows from the first of the data to the last, with any notes between them."""
    below: list[SpreadsheetRow]
    numeric: list[int]
    """The columns of numbers."""
    headers: list[list[str]]
    """The rows that may name the columns, the likeliest first."""
    separator: str
    caption: str = ""
    """The title above the header."""
    remark: str = ""
    """What the description has to say on how the table was found."""
    _kinds: dict[int, str] = field(default_factory=dict, init=False)

    @cached_property
    def rows(self) -> list[SpreadsheetRow]:
        """The body without its notes."""
        return [row for row in self.body if not self.is_note(row)]

    @cached_property
    def sample(self) -> list[SpreadsheetRow]:
        """Enough of the rows to tell what the columns hold."""
        return spread_sample(self.rows, _SAMPLE_ROWS)

    @cached_property
    def width(self) -> int:
        """The number of columns."""
        return max([*(len(row.cells) for row in self.rows), *map(len, self.headers[:1]), 0])

    def name(self, column: int) -> str:
        """A column's name, or "" if it has none."""
        return self.headers[0][column] if self.headers and column < len(self.headers[0]) else ""

    def label(self, column: int) -> str:
        """A column's name, with its unit if that stands in a row of its own."""
        name = self.name(column)
        cells = (cell for header in self.headers[1:] for cell in header[column : column + 1])
        unit = next(filter(UNIT_CELL.fullmatch, cells), "").strip("()[]")
        if name and unit and names.stem(name) == names.folded(name):
            return f"{name} ({unit})"
        return name

    def title(self, column: int) -> str:
        """A column as messages name it."""
        name = self.name(column)
        return f"column {column + 1} ({shown(name)})" if name else f"column {column + 1}"

    def cell_title(self, row: SpreadsheetRow, column: int) -> str:
        """A cell as messages name it."""
        return f"row {row.number}, {self.title(column)}"

    def column_list(self) -> str:
        """The columns of numbers, as messages offer them."""
        return short_list([self.title(column) for column in self.numeric])

    def column_kind(self, column: int) -> str:
        """The commonest kind of cell in a column, gaps aside."""
        if column not in self._kinds:
            kinds = Counter(kind_of(row.cell(column)) for row in self.sample)
            kinds[NUMBER] += kinds.pop(NON_DETECT, 0)
            kinds[BLANK] = 0
            self._kinds[column] = max([BLANK, *kinds], key=kinds.__getitem__)
        return self._kinds[column]

    def rough_values(self, column: int) -> Array:
        """The rough values of a column in the sample of rows, with NaN where it has none."""
        return np.array([rough_value(row.cell(column)) for row in self.sample])

    def rises(self, column: int) -> bool:
        """Whether a column runs as times do."""
        values = self.rough_values(column)
        steps = np.diff(values[np.isfinite(values)])
        return bool(np.all(steps >= 0) and steps.any())

    def is_note(self, row: SpreadsheetRow) -> bool:
        """Whether a row is a comment, or words without any number."""
        words = TEXT in row.kinds and all(row.kind(column) != NUMBER for column in self.numeric)
        return row.comment or (words and not is_unsplit(row))


def header_text(headers: list[list[str]]) -> str:
    """The names in the likeliest header, as one phrase."""
    return " ".join(filter(None, headers[0])) if headers else ""


def is_unsplit(row: SpreadsheetRow) -> bool:
    """Whether a row holds numbers with another separator than the table's, or with none."""
    parts = re.split(r"[;,|\s]+", str(row.cells[0]))
    parted = len(parts) >= 2 and all(kind_of(part) == NUMBER for part in parts)
    return parted or (
        row.kind(0) == TEXT and "-" in parts[0][1:] and bool(_RUN_TOGETHER.fullmatch(parts[0]))
    )
