"""Values for each species: one for all, a list in their order, or a table by name."""

from __future__ import annotations

from collections.abc import ItemsView, Iterable, Iterator, Mapping, Sequence, ValuesView
from dataclasses import dataclass
from typing import Any

from transport_fem.base.checks import (
    EachEntryCheck,
    WrongTypeError,
    check_length,
    listed,
    of_species,
    shown,
)
from transport_fem.base.errors import InputError, suggestion
from transport_fem.base.old_pickles import retired_classes

__getattr__ = retired_classes(__name__)


class FrozenDict(Mapping[str, Any]):
    """A mapping by name that cannot change, so that a frozen record can hold it."""

    def __init__(self, entries: Mapping[str, Any] | Iterable[tuple[str, Any]] = ()) -> None:
        self._entries = dict(entries)

    def __getitem__(self, name: str) -> Any:
        return self._entries[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def items(self) -> ItemsView[str, Any]:
        return self._entries.items()

    def values(self) -> ValuesView[Any]:
        return self._entries.values()

    def __len__(self) -> int:
        return len(self._entries)

    def __or__(self, other: Mapping[str, Any]) -> dict[str, Any]:
        return {**self, **other}

    def __ror__(self, other: Mapping[str, Any]) -> dict[str, Any]:
        return {**other, **self}

    def __hash__(self) -> int:
        return hash(frozenset(self._entries.items()))

    def __repr__(self) -> str:
        return repr(self._entries)


@dataclass(frozen=True)
class TableByNameCheck(EachEntryCheck):
    """The check for a table whose entries each pass `entry`."""

    def __call__(self, name: str, value: Any) -> Any:
        if not isinstance(value, Mapping):
            raise WrongTypeError(
                f"{name} = {shown(value)} is not a table by name. Write it like {{ A = ... }}."
            )
        named = value.items()
        return FrozenDict((str(key), self.entry(f"{name}.{key}", entry)) for key, entry in named)


@dataclass(frozen=True)
class PerSpeciesCheck(TableByNameCheck):
    """The check for a table by name, and otherwise for a bare value or, with `lists`, a list.

    A species left out of a table has the `default`; if that is None, its absence has a meaning.
    """

    default: float | None = None
    lists: bool = True

    def __call__(self, name: str, value: Any) -> Any:
        if isinstance(value, Mapping):
            return TableByNameCheck.__call__(self, name, value)
        return EachEntryCheck.__call__(self, name, value) if self.lists else self.entry(name, value)

    def spread(self, value: Any, names: Sequence[str]) -> Any:
        """A value for all as an entry for each: a list or, without `lists`, a table."""
        if isinstance(value, Mapping):
            return value
        if not self.lists:
            # Such a list has an entry for each axis, which must not pass for a species'.
            return value if len(listed(value)) > 1 else dict.fromkeys(names, value)
        entries = listed(value)
        return entries * len(names) if len(entries) == 1 else entries


def each_species(value: Any, names: Sequence[str], default: Any = None) -> tuple[Any, ...]:
    """An entry for each species. `default` stands for what is left out, or not given at all."""
    if type(value) is FrozenDict:
        return tuple(value.get(name, default) for name in names)
    if isinstance(value, tuple):
        return tuple(of_species(value, k) for k in range(len(names)))
    return (default if value is None else value,) * len(names)


def check_species(key: str, value: Any, names: Sequence[str], lists: bool = True) -> None:
    """Refuse a table that names another species, and a list of another length."""
    if type(value) is FrozenDict:
        for name in value:
            if name not in names:
                raise InputError(f"{key}.{name} is not a species. {suggestion(name, names)}")
    elif lists and isinstance(value, tuple):
        check_length(key, value, names, "species")
