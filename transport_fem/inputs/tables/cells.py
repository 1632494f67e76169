"""Lines of text, split into cells at whichever separator the file uses."""

from __future__ import annotations

import csv
import re
from collections import Counter
from dataclasses import dataclass, field
from functools import cache

from transport_fem.inputs.tables import limits
from transport_fem.inputs.tables.moments import NAMED_DATE
from transport_fem.inputs.tables.numbers import (
    BLANK,
    MOMENT,
    NON_DETECT,
    NUMBER,
    QUANTITY,
    TEXT,
    Cell,
    kind_of,
)

SPACES = " "
# In order of preference: with decimal commas, a line may split into numbers at commas too.
_SEPARATORS = ("\t", ";", "|", SPACES, ",")
# Some cells have spaces within: 1 Mar 2024, 9:30 AM, < 0.1, and a value with its error.
WORD = re.compile(
    rf'"[^"]*"|(?:{NAMED_DATE})(?!\S)|[\d:.]+ [AP]M(?!\S)'
    r"|(?:< (?=\d|[A-Z]{2,4}\b)|not (?=detected))?[^ \t]+(?: (?:\u00b1|\+/-) \d\S*)?",
    re.IGNORECASE,
)
_COMMENT = re.compile(r"(?:#(?!N/A|NV|[A-Z/0]+[!?]|#+$)|%|//)[#%/ ]*")
_IN_COLUMNS = (MOMENT, QUANTITY)
_SAMPLE_LINES = 300
_SAMPLE_LENGTH = 1000


@dataclass(slots=True)
class Row:
    """A row with something in it. `kinds` has one letter for each cell."""

    number: int
    cells: list[Cell]
    kinds: str
    comment: bool = False
    line: str = ""

    @classmethod
    def of(cls, number: int, cells: list[Cell], line: str = "") -> Row:
        """The row of these cells. A comment loses its sign, as it may be the header."""
        first = cells[0]
        sign = _COMMENT.match(first) if isinstance(first, str) else None
        if sign:
            cells = [str(first)[sign.end() :], *cells[1:]]
        return cls(number, cells, "".join(map(kind_of, cells)), bool(sign), line)

    def cell(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""

    def kind(self, column: int) -> str:
        return self.kinds[column : column + 1] or BLANK

    def refill(self, cells: list[Cell]) -> None:
        """Give a row of the table other cells."""
        kinds = map(kind_of, cells)
        self.cells = cells
        self.kinds = "".join(kind if kind in (TEXT, BLANK) else NUMBER for kind in kinds)

    @property
    def text(self) -> str:
        """The cells that are filled, as one phrase."""
        return " ".join(str(cell) for cell in self.cells if cell != "")

    @property
    def is_numeric(self) -> bool:
        """Whether this could be a row of a table."""
        return not self.comment and self.kinds.count(NUMBER) >= 2


@dataclass
class Sheet:
    """The rows of a text file, or of one worksheet, which has a name and no separator."""

    rows: list[Row]
    separator: str = ""
    name: str = ""
    others: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        """Count dates and quantities as numbers where they fill a column, and else as words."""
        shapes = Counter(row.kinds for row in self.rows if not row.comment)
        votes: Counter[tuple[int, str]] = Counter()
        for kinds, repeats in shapes.items():
            if _count_values(kinds):
                votes.update(dict.fromkeys(enumerate(kinds), repeats))
        plain = any(kinds.count(NUMBER) >= 2 for kinds in shapes)

        @cache
        def settled(kinds: str) -> str:
            letters = [
                (NUMBER if votes[k, kind] > plain else TEXT) if kind in _IN_COLUMNS else kind
                for k, kind in enumerate(kinds)
            ]
            return "".join(letters).replace(NON_DETECT, NUMBER if NUMBER in letters else TEXT)

        for row in self.rows:
            row.kinds = settled(row.kinds)


def _count_values(kinds: str) -> int:
    """How many cells of a row hold a value, or 0 if those are no more than one, or only dates."""
    values = len(kinds) - kinds.count(TEXT) - kinds.count(BLANK)
    return values if values >= 2 and values > kinds.count(MOMENT) else 0


def split_text(text: str) -> Sheet:
    """The cells of a text. Rows are numbered as an editor numbers the lines."""
    limits.check_size(text.count("\n"), limits.MAX_ROWS, "rows")
    lines = text.split("\n")
    limits.check_size(max(map(len, lines)), limits.MAX_LINE_LENGTH, "characters in a line")
    separator = _find_separator([line for line in lines if line.strip()])
    gaps = _count_words(lines) if separator == SPACES else text.count(separator) + len(lines)
    limits.check_size(gaps, limits.MAX_CELLS, "cells")
    rows = []
    index = 0
    while index < len(lines):
        end = _end_of_row(lines, index, separator)
        line = " ".join(lines[index:end])
        cells = _split(line, separator)
        if any(cells):
            row = Row.of(index + 1, cells, line if separator == SPACES else "")
            if row.is_numeric:
                limits.check_size(len(cells), limits.MAX_COLUMNS, f"columns in row {index + 1}")
            rows.append(row)
        index = end
    return Sheet(rows, separator)


def _count_words(lines: list[str]) -> int:
    return sum(len(line.split()) for line in lines)


def _end_of_row(lines: list[str], start: int, separator: str) -> int:
    """One past the row's last line: a quoted cell may hold a few line breaks."""
    line = lines[start]
    if line.count('"') % 2 and line.rpartition('"')[0].rstrip(" ")[-1:] in ("", separator):
        for end in range(start + 1, min(start + 6, len(lines))):
            inside, quote, rest = lines[end].partition('"')
            if _score(inside[:_SAMPLE_LENGTH], separator):
                break  # A stray quote must not swallow rows of data.
            if quote and rest[:1] in ("", separator):
                return end + 1
    return start + 1


def _split(line: str, separator: str) -> list[Cell]:
    if separator == SPACES:
        return [word.strip('"').strip() for word in WORD.findall(line)]
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    reader = csv.reader(
        [line[: csv.field_size_limit()]], delimiter=separator, skipinitialspace=True
    )
    return [cell.strip() for cell in next(reader)]


def _score(line: str, separator: str) -> float:
    """The share of numbers among a line's cells, if it has at least two."""
    if separator == SPACES and '",' in line:
        return 0.0
    kinds = "".join(kind_of(cell) for cell in _split(line, separator) if cell)
    return _count_values(kinds) / max(1, len(kinds))


def _find_separator(lines: list[str]) -> str:
    """The separator that makes the most lines look like rows of numbers."""
    spread = lines[_SAMPLE_LINES :: max(1, len(lines) // _SAMPLE_LINES)]
    sample = [line[:_SAMPLE_LENGTH] for line in lines[:_SAMPLE_LINES] + spread]
    scores = {mark: sum(_score(line, mark) for line in sample) for mark in _SEPARATORS}
    # Tabs, semicolons and bars keep blank cells and phrases in place, so they need not score best.
    best = max(scores.values())
    for mark in _SEPARATORS[:3]:
        loose = [line for line in sample if mark not in line and _score(line, SPACES) == 1]
        if scores[mark] > 0.5 * best and not (mark == "\t" and scores[SPACES] == best and loose):
            return mark
    return max(_SEPARATORS, key=scores.__getitem__) if best else ","
