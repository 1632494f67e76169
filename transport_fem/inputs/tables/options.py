"""What a user may say about a table, in the same words in Python, a case file and a command."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from transport_fem.base.checks import is_list, one_of, shown
from transport_fem.base.errors import InputError, suggestion
from transport_fem.base.record import Record, checked, fields
from transport_fem.inputs.tables.names import folded, stem
from transport_fem.inputs.tables.stated_units import USUAL_TIME_UNITS, time_unit


def _words(name: str, value: Any) -> tuple[Any, ...]:
    words = tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)
    if isinstance(value, dict) or any(is_list(w) or isinstance(w, dict | bool) for w in words):
        raise InputError(f"{name} = {shown(value)} is not allowed. Give names or numbers from 1.")
    return words


def _text(_: str, value: Any) -> str:
    return str(value).strip()


def _unit(name: str, value: Any) -> str:
    return time_unit(str(value)) or one_of(*USUAL_TIME_UNITS)(name, value)


def _mark(name: str, value: Any) -> str:
    words = {"point": ".", "comma": ","}
    return value if value in (".", ",") else words[one_of(*words)(name, value)]


@dataclass(frozen=True, kw_only=True)
class Reading(Record):
    """Each choice settles one way in which a file can be read twice."""

    columns: Any = checked(_words, None)
    series: Any = checked(_words, None)
    sheet: Any = checked(_text, None)
    decimal: str | None = checked(_mark, None)
    non_detects: str | None = checked(one_of("zero", "half", "limit", "skip"), None)
    time_unit: str | None = checked(_unit, None)
    time_zero: Any = checked(_text, None)
    time_format: str | None = checked(one_of("d/m/y", "m/d/y", "y/m/d", "h:m", "m:s"), None)


READING_KEYS = tuple(field.name for field in fields(Reading))


def flag(name: str) -> str:
    """An option's name on the command line."""
    return f"--{name.replace('_', '-')}"


def option(name: str, *values: str) -> str:
    """An option as messages name it, such as: decimal = "point" or "comma" (--decimal)."""
    choices = " or ".join(", ".join(map(shown, values)).rsplit(", ", 1))
    return f"{name} = {choices} ({flag(name)})" if values else f"{name} ({flag(name)})"


def matches(wanted: str, names: Sequence[str], *, partly: bool = False) -> list[int]:
    """The places of a name: as it stands, or else in another case, without its unit, or in part."""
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
    found = ([place for place, name in enumerate(names) if name and test(name)] for test in tests)
    return next(filter(None, found), [])


class Wishes:
    """The entries of `series` or `sheet` that no part of the file has answered yet."""

    def __init__(self, key: str, words: Sequence[Any] | None) -> None:
        self.key, self.words = key, [str(word).strip() for word in words or ()]
        self.seen: list[str] = []

    def pick(self, names: Sequence[str], by_place: bool = True) -> int | None:
        """Which of `names` is asked for, by name or else by its place from 1."""
        self.seen += filter(None, names)
        for word in self.words:
            numbered = word.isdecimal() and len(word) < 10
            found = matches(word, names, partly=not numbered)
            if not found and numbered and by_place and 1 <= int(word) <= len(names):
                found = [int(word) - 1]
            if len(found) > 1:
                raise InputError(
                    f"{self.key} = {shown(word)} fits more than one of {listing(names)}. "
                    "Give the whole name, or the number."
                )
            if found:
                self.words.remove(word)
                return found[0]
        return None

    def take(self, word: str) -> bool:
        """Whether just this word was given."""
        given = word in self.words
        self.words = [other for other in self.words if other != word]
        return given

    def check_met(self) -> None:
        """Refuse a wish that nothing answers."""
        for word in self.words:
            cure = suggestion(word, self.seen[:30]) if self.seen else "The file has but one."
            raise InputError(f"{self.key} = {shown(word)} chooses nothing. {cure}")


def listing(names: Sequence[str]) -> str:
    """Such as: 1 ("low flow"), 2 ("high flow")."""
    entries = [f"{k} ({shown(name)})" if name else str(k) for k, name in enumerate(names[:12], 1)]
    return ", ".join(entries) + (", ..." if len(names) > 12 else "")


def chosen(noun: str, place: int, names: Sequence[str]) -> str:
    """Such as: chose series 2 of 3 ("high flow")."""
    name = f" ({shown(names[place])})" if names[place] else ""
    return f"chose {noun} {place + 1} of {len(names)}{name}"
