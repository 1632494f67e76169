"""A table among the rows of a file: its body, its columns and their names."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.checks import shown
from transport_fem.base.file_formats import as_typed
from transport_fem.inputs.tables import names
from transport_fem.inputs.tables.cells import Row
from transport_fem.inputs.tables.numbers import BLANK, NON_DETECT, NUMBER, TEXT, kind_of, rough

HEADER_ROWS = 6
UNIT_CELL = re.compile(rf"[(\[].*[)\]]|[-%]|m?V|1/\w{{1,5}}|h+:mm(:ss)?|mm:ss|{names.UNIT.pattern}")
_RUN_TOGETHER = re.compile(r"([+-]?\d*\.\d+([eEdD][+-]?\d+)?){2,}")
_SAMPLE_ROWS = 50


@dataclass
class Layout:
    """`body` runs from the first row of data to the last; `numeric` are its columns of numbers."""

    above: list[Row]
    body: list[Row]
    below: list[Row]
    numeric: list[int]
    headers: list[list[str]]
    """The rows that may name the columns, the likeliest first."""
    separator: str
    caption: str = ""
    """The title above the header."""
    remark: str = ""
    """What the description has to say on how the table was found."""
    _kinds: dict[int, str] = field(default_factory=dict, init=False)

    @cached_property
    def rows(self) -> list[Row]:
        """The body without its notes."""
        return [row for row in self.body if not self.is_note(row)]

    @cached_property
    def sample(self) -> list[Row]:
        """Enough of the rows to tell what the columns hold."""
        spread = self.rows[_SAMPLE_ROWS :: max(1, len(self.rows) // _SAMPLE_ROWS)]
        return self.rows[:_SAMPLE_ROWS] + spread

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
        return (
            f"{name} ({unit})" if name and unit and names.stem(name) == names.folded(name) else name
        )

    def title(self, column: int) -> str:
        """A column as messages name it."""
        name = self.name(column)
        return f"column {column + 1} ({shown(name)})" if name else f"column {column + 1}"

    def listing(self) -> str:
        """The columns of numbers, as messages offer them."""
        titles = [self.title(column) for column in self.numeric[:12]]
        return ", ".join(titles) + (", ..." if len(self.numeric) > 12 else "")

    def holds(self, column: int) -> str:
        """The commonest kind of cell in a column, gaps aside."""
        if column not in self._kinds:
            kinds = Counter(kind_of(row.cell(column)) for row in self.sample)
            kinds[NUMBER] += kinds.pop(NON_DETECT, 0)
            kinds[BLANK] = 0
            self._kinds[column] = max([BLANK, *kinds], key=kinds.__getitem__)
        return self._kinds[column]

    def outline(self, column: int) -> Array:
        """The rough values of a column in the sample of rows, with NaN where it has none."""
        return np.array([rough(row.cell(column)) for row in self.sample])

    def rises(self, column: int) -> bool:
        """Whether a column runs as times do."""
        values = self.outline(column)
        steps = np.diff(values[np.isfinite(values)])
        return bool(np.all(steps >= 0) and steps.any())

    def is_note(self, row: Row) -> bool:
        """Whether a row is a comment, or words without any number."""
        words = TEXT in row.kinds and all(row.kind(column) != NUMBER for column in self.numeric)
        return row.comment or (words and not is_unsplit(row))


def is_unsplit(row: Row) -> bool:
    """Whether a row holds numbers that another separator parts than the table's, or none."""
    parts = re.split(r"[;,|\s]+", str(row.cells[0]))
    parted = len(parts) >= 2 and all(kind_of(part) == NUMBER for part in parts)
    return parted or (
        row.kind(0) == TEXT and "-" in parts[0][1:] and bool(_RUN_TOGETHER.fullmatch(parts[0]))
    )


def find_headers(rows: list[Row], numeric: list[int], width: int, spaced: bool) -> list[list[str]]:
    """The names in each row that could be a header. Of equally full rows, units come second."""
    ranked = []
    for position, row in enumerate(rows):
        header = _spaced_names(row, width) if spaced else [_as_name(cell) for cell in row.cells]
        named = [header[column] for column in numeric if column < len(header) and header[column]]
        words = [name for name in named if re.search(r"[^\W\d]", name)]
        if len(named) >= 2 and words and not _is_title(header, width):
            units = sum(bool(UNIT_CELL.fullmatch(name)) for name in named) / len(named)
            # A Campbell logger gives these as the units of its time stamp and its record's number.
            units += named[:2] == ["TS", "RN"]
            labelled = named[0].endswith((":", "="))
            rank = (not labelled, len(named), units < 0.5, len(set(words)), position)
            ranked.append((rank, header))
    return [header for _, header in sorted(ranked, reverse=True)]


def _is_title(cells: list[str], width: int) -> bool:
    """Whether a row gives settings, as "Run 3 Flow 25" does, and not names, as "time 280 260"."""
    kinds = "".join(map(kind_of, cells)).rstrip(BLANK)
    if names.is_axis(cells[0]) or names.is_concentration(cells[0]) or cells[0].lower() == "x":
        return NUMBER in kinds[width:]
    wider = NUMBER in kinds and len(kinds) > width
    return wider or bool(re.fullmatch(f"({TEXT}[^{TEXT}{BLANK}])+", kinds))


def _as_name(cell: str | float) -> str:
    return " ".join(as_typed(cell).split()) if isinstance(cell, str) else f"{cell:g}"


def _spaced_names(row: Row, width: int) -> list[str]:
    """Names that may themselves hold spaces: only a split that gives one to a column will do."""
    words = [str(cell) for cell in row.cells if cell != ""]
    line = row.line.strip().lstrip("#%/").strip()
    for split in (words, re.split(r"\s{2,}|\t", line), re.split(r"\s+(?![\s(\[])", line)):
        if len(split) == width + 1 and split[0].endswith(":"):
            return split[1:]
        if len(split) == width:
            return split
    return []
