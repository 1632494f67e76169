"""Checks of single values. Each returns the value in its normal form or raises InputError."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

from transport_fem.base.errors import InputError, suggestion
from transport_fem.base.old_pickles import retired_classes

__getattr__ = retired_classes(__name__)

type Check = Callable[[str, Any], Any]
"""Takes the name of a key and its value, and returns the value in its normal form."""


class WrongTypeError(InputError):
    """A value has the wrong class or form for its key, whatever numbers or quantities it holds."""


class NotANumberError(InputError):
    """A value that is no number stands where a real number belongs."""


class FormulaNumber(float):
    """A number that remembers the formula of named parameters by which it was stated."""

    formula: str

    def __new__(cls, value: float, formula: str = "") -> Self:
        number = super().__new__(cls, value)
        number.formula = formula
        return number


class RasterBase:
    """Base of a raster. Its numbers are checked once they are read, so any `Range` lets it pass."""


@dataclass(frozen=True)
class Range:
    """The finite numbers that a parameter may take. Calling it checks a value."""

    low: float = -math.inf
    high: float = math.inf
    includes_low: bool = True

    def __call__(self, name: str, value: Any) -> float:
        if isinstance(value, RasterBase):
            return value  # type: ignore[return-value]
        if not _is_number(value):
            raise NotANumberError(f"{name} = {shown(value)} is not a number. Give {self}.")
        try:
            number = value if type(value) is FormulaNumber else float(value)
        except OverflowError:
            number = math.inf
        above = number >= self.low if self.includes_low else number > self.low
        if not (abs(number) < 1e308 and above and number <= self.high):
            raise InputError(f"{name} = {shown(value)} is out of range. Give {self}.")
        return number

    def __str__(self) -> str:
        limits = []
        if self.low > -math.inf:
            limits.append(f"{'of at least' if self.includes_low else 'above'} {self.low:g}")
        if self.high < math.inf:
            limits.append(f"at most {self.high:g}")
        return f"a number {' and '.join(limits)}" if limits else "a finite number"


finite = Range()
positive = Range(0.0, includes_low=False)
non_negative = Range(0.0)
fraction = Range(0.0, 1.0)
positive_fraction = Range(0.0, 1.0, includes_low=False)


def shown(value: Any) -> str:
    """A value as a message quotes it, cut short if it is long."""
    text = f'"{value}"' if isinstance(value, str) else str(value)
    return text if len(text) <= 70 else f"{text[:66]} ..."


def _is_number(value: Any) -> bool:
    return type(value) is float or (isinstance(value, Real) and not isinstance(value, bool))


def whole(name: str, value: Any, least: int = 1, most: float = math.inf) -> int:
    """The check for a whole number from `least` to `most`."""
    if not _is_number(value) or value % 1 != 0 or not least <= value <= most:
        span = f"of at least {least}" if most == math.inf else f"from {least} to {most:,.0f}"
        raise InputError(f"{name} = {shown(value)} is not allowed. Give a whole number {span}.")
    return int(value)


def flag(name: str, value: Any) -> bool:
    """The check for true or false."""
    if not isinstance(value, bool):
        raise InputError(f"{name} = {shown(value)} is not allowed. Give true or false.")
    return value


def one_of(*words: str) -> Callable[[str, Any], str]:
    """The check for a word from a list."""

    def check(name: str, value: Any) -> str:
        if not isinstance(value, str) or value not in words:
            raise InputError(f"{name} = {shown(value)} is not known. {suggestion(value, words)}")
        return value

    return check


def is_list(value: Any) -> bool:
    """Whether `value` is a list, tuple or array, as opposed to a single value."""
    return isinstance(value, (list, tuple)) or getattr(value, "ndim", 0) > 0


def listed(value: Any) -> tuple[Any, ...]:
    """The entries of a list; a bare value counts as a list of one."""
    return tuple(value) if is_list(value) else (value,)


def single_values(value: Any) -> Iterator[Any]:
    """A value itself, or all that its lists and tables hold, however deep."""
    if value is None or type(value) is float or not isinstance(value, (tuple, list, Mapping)):
        yield value
        return
    for entry in value.values() if isinstance(value, Mapping) else value:
        yield from single_values(entry)


def texts_in(value: Any) -> Iterator[str]:
    """Every text in a value, or in its lists and tables."""
    return (entry for entry in single_values(value) if isinstance(entry, str))


@dataclass(frozen=True)
class EachEntryCheck:
    """The check for a bare value or a list of values that each pass `entry`."""

    entry: Check

    def __call__(self, name: str, value: Any) -> Any:
        if not is_list(value):
            return self.entry(name, value)
        if len(value) == 0:
            raise InputError(f"{name} is an empty list. Give at least one value.")
        return tuple(self.entry(name, item) for item in value)


@dataclass(frozen=True)
class ListCheck(EachEntryCheck):
    """The check for a list of entries, in which a bare value counts as a list of one."""

    def __call__(self, name: str, value: Any) -> tuple[Any, ...]:
        return listed(super().__call__(name, value))


Each = EachEntryCheck
"""The name under which version 0.1 released the class."""


def entry_check(check: Check | None) -> Any:
    """The check for a single entry, inside any checks for lists and tables."""
    while isinstance(check, EachEntryCheck):
        check = check.entry
    return check


def of_species(value: Any, species: int) -> Any:
    """One species' entry of a per-species value; a single value serves every species."""
    return value[species % len(value)] if isinstance(value, tuple) else value


def check_length(name: str, value: Any, things: Iterable[str], plural: str) -> None:
    """Refuse a list that has neither one entry nor one for each of `things`."""
    names = list(things)
    if isinstance(value, tuple) and len(value) not in (1, len(names)):
        raise InputError(
            f"{name} has {len(value)} entries, but the {plural} are {', '.join(names)}. "
            "Give one entry for each, or a single value for all."
        )


def list_of(kind: type) -> Callable[[str, Any], tuple[Any, ...]]:
    """The check for a list of objects of a class, which may be empty."""
    check_entry = instance(kind)

    def check(name: str, value: Any) -> tuple[Any, ...]:
        given = () if value is None else listed(value)
        return tuple(check_entry(f"{name}.{k}", entry) for k, entry in enumerate(given, 1))

    return check


def named(kind: type) -> Callable[[str, Any], dict[str, Any]]:
    """The check for a table of objects of a class by name, which may be empty."""
    check_entry = instance(kind)

    def check(name: str, value: Any) -> dict[str, Any]:
        entries = instance(Mapping)(name, value).items()
        return {str(word): check_entry(f"{name}.{word}", entry) for word, entry in entries}

    return check


def instance(kind: type) -> Check:
    """The check for an object of a class."""

    def check(name: str, value: Any) -> Any:
        if not isinstance(value, kind):
            wanted = "name in quotes" if kind is str else kind.__name__
            article = "an" if wanted[0] in "AEIOU" else "a"
            raise WrongTypeError(
                f"{name} = {shown(value)} is not allowed. Give {article} {wanted}."
            )
        return value

    return check
