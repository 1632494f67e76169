"""The options for reading a table, in the same words in Python, a case file and a command.

The phrases in which messages offer those options are here too.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from transport_fem.base.checks import is_list, one_of, shown
from transport_fem.base.errors import InputError, suggestion
from transport_fem.base.record import Record, checked, fields
from transport_fem.inputs.tables.names import USUAL_TIME_UNITS, folded, stem, time_unit


def _names_or_numbers(name: str, value: Any) -> tuple[Any, ...]:
    words = tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)
    if isinstance(value, dict) or any(
        is_list(word) or isinstance(word, dict | bool) for word in words
    ):
        raise InputError(f"{name} = {shown(value)} is not allowed. Give names or numbers from 1.")
    return words


def _stripped_text(_: str, value: Any) -> str:
    return str(value).strip()


def _unit_of_time(name: str, value: Any) -> str:
    return time_unit(str(value)) or one_of(*USUAL_TIME_UNITS)(name, value)


def _decimal_mark(name: str, value: Any) -> str:
    words = {"point": ".", "comma": ","}
    return value if value in (".", ",") else words[one_of(*words)(name, value)]


@dataclass(frozen=True, kw_only=True)
class TableOptions(Record):
    """The options for reading a table. Each settles a doubt that a file may leave."""

    columns: Any = checked(_names_or_numbers, None)
    series: Any = checked(_names_or_numbers, None)
    sheet: Any = checked(_stripped_text, None)
    decimal: str | None = checked(_decimal_mark, None)
    non_detects: str | None = checked(one_of("zero", "half", "limit", "skip"), None)
    time_unit: str | None = checked(_unit_of_time, None)
    time_zero: Any = checked(_stripped_text, None)
    time_format: str | None = checked(one_of("d/m/y", "m/d/y", "y/m/d", "h:m", "m:s"), None)


READING_KEYS = tuple(field.name for field in fields(TableOptions))


def command_line_flag(name: str) -> str:
    """An option's name on the command line."""
    return f"--{name.replace('_', '-')}"


def option(name: str, *values: str) -> str:
    """An option as messages name it, such as: decimal = "point" or "comma" (--decimal)."""
    choices = " or ".join(", ".join(map(shown, values)).rsplit(", ", 1))
    return (
        f"{name} = {choices} ({command_line_flag(name)})"
        if values
        else f"{name} ({command_line_flag(name)})"
    )


def find_name(wanted: str, names: Sequence[str], *, partly: bool = False) -> list[int]:
    """The places of `wanted` among `names`: as it stands, or else in another case, without its
    unit, or, with `partly`, as a word in a name.
    """
    word = folded(wanted)
    numbered = rf"(?<![^\W_]){re.escape(word)}\d"
    tests = [
        lambda name: name == wanted,
        lambda name: folded(name) == word,
        lambda name: stem(name) == word,
        lambda name: partly and re.search(rf"(?<![^\W_]){re.escape(word)}(?![^\W_])", folded(name)),
        # An instrument numbers its channels, as in UV1.
        lambda name: partly and word[-1:].isalpha() and re.search(numbered, folded(name)),
    ]
    for test in tests:
        if places := [place for place, name in enumerate(names) if name and test(name)]:
            return places
    return []


class SeriesOrSheetSelector:
    """Matches the entries of the option `series` or `sheet` with the parts of a file."""

    def __init__(self, key: str, words: Sequence[Any] | None) -> None:
        self.key = key
        self.unmatched = [str(word).strip() for word in words or ()]
        """The entries that have matched nothing yet."""
        self._offered: list[str] = []

    def pick(self, names: Sequence[str], by_place: bool = True) -> int | None:
        """The place in `names` that an entry asks for, by name or else by its number from 1."""
        self._offered += filter(None, names)
        for word in self.unmatched:
            numbered = word.isdecimal() and len(word) < 10
            places = find_name(word, names, partly=not numbered)
            if not places and numbered and by_place and 1 <= int(word) <= len(names):
                places = [int(word) - 1]
            if len(places) > 1:
                raise InputError(
                    f"{self.key} = {shown(word)} fits more than one of {numbered_list(names)}. "
                    "Give the whole name, or the number."
                )
            if places:
                self.unmatched.remove(word)
                return places[0]
        return None

    def take(self, word: str) -> bool:
        """Whether exactly this word is an entry, which then counts as matched."""
        given = word in self.unmatched
        self.unmatched = [other for other in self.unmatched if other != word]
        return given

    def check_all_matched(self) -> None:
        """Refuse an entry that has matched nothing."""
        for word in self.unmatched:
            cure = (
                suggestion(word, self._offered[:30]) if self._offered else "The file has but one."
            )
            raise InputError(f"{self.key} = {shown(word)} chooses nothing. {cure}")


def numbered_list(names: Sequence[str]) -> str:
    """Names with their numbers, as messages offer them: 1 ("low flow"), 2 ("high flow")."""
    return short_list(
        [f"{k} ({shown(name)})" if name else str(k) for k, name in enumerate(names, 1)]
    )


def short_list(entries: Sequence[str]) -> str:
    """The first dozen entries, with commas between them and dots for any more."""
    return ", ".join(entries[:12]) + (", ..." if len(entries) > 12 else "")


def choice_remark(noun: str, place: int, names: Sequence[str]) -> str:
    """A remark for a table's description, such as: chose series 2 of 3 ("high flow")."""
    name = f" ({shown(names[place])})" if names[place] else ""
    return f"chose {noun} {place + 1} of {len(names)}{name}"
