"""Records as the solver takes them: numbers in place of parameters, and lists in place of the
tables by name whose gaps have a default."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

from transport_fem.base.checks import entry_check, finite
from transport_fem.base.errors import InputError, located
from transport_fem.base.formula import check_formula, parse
from transport_fem.base.formula.language import spelled
from transport_fem.base.formula.names import is_name, with_numbers
from transport_fem.base.record import Record, checks_of
from transport_fem.base.species import ByName, BySpecies, Table, check_species, each_species
from transport_fem.models.values import RESERVED, Quantity

PARAMETERS = ByName(finite)


class Plain:
    """Makes the records of one problem plain, and refuses the names that it does not have."""

    def __init__(self, species: Sequence[str], parameters: Mapping[str, float]) -> None:
        self._species, self._parameters = species, parameters
        taken = set(map(spelled, [*RESERVED, "pi", *species, *(f"q_{name}" for name in species)]))
        for name in parameters:
            if spelled(name) in taken or not is_name(name):
                raise InputError(
                    f"parameters.{name} cannot have that name. Give one of letters, digits and _ "
                    "that is no other's, no species, no q_NAME, and none of C, x, y, z, t and pi."
                )
            taken.add(spelled(name))

    def record[R: Record | None](self, key: str, record: R) -> R:
        """The same object if it is plain already."""
        changes: dict[str, Any] = {}
        for name, check in _checks(type(record)):  # type: ignore[arg-type]
            value = getattr(record, name)
            if value is not None and type(value) is not float:
                plain = self._field(f"{key}.{name}", value, check)
                changes |= {} if plain is value else {name: plain}
        if not changes:
            return record
        with located(f"{key}."):
            return dataclasses.replace(record, **changes)  # type: ignore[type-var]

    def _field(self, key: str, value: Any, check: Any) -> Any:
        leaf = entry_check(check)
        if isinstance(leaf, Quantity):
            value = self._quantity(key, value, leaf, isinstance(value, Table))
        elif isinstance(value, Record):
            value = self.record(key, value)
        elif isinstance(value, tuple) and value and isinstance(value[0], Record):
            parts = (self.record(f"{key}.{k}", one) for k, one in enumerate(value, 1))
            value = _kept(value, tuple(parts))
        filled = isinstance(check, BySpecies) and check.default is not None
        if filled and isinstance(value, Table):
            entries = each_species(value, self._species, check.default)
            return entries if check.lists else self._completed(value, entries)
        return value

    def _completed(self, table: Table, entries: tuple[Any, ...]) -> Table:
        whole = len(table) == len(entries)
        return table if whole else Table(zip(self._species, entries, strict=True))

    def _quantity(self, key: str, value: Any, check: Quantity, tabled: bool) -> Any:
        if isinstance(value, Table):
            entries = [self._quantity(f"{key}.{n}", v, check, tabled) for n, v in value.items()]
            return _kept(value, Table(zip(value, entries, strict=True)))
        if isinstance(value, tuple):
            return _kept(value, tuple(self._quantity(key, one, check, tabled) for one in value))
        if not isinstance(value, str):
            return value
        check.check_meaning(key, value, self._species, tabled)
        check_formula(key, value, [*check.names(self._species, tabled), *self._parameters])
        if (text := with_numbers(value, self._parameters)) == value:
            return value
        formula = parse(check_formula(key, text))
        return finite(key, float(formula())) if check.numbers and not formula.variables else text


def _kept(old: Any, new: Any) -> Any:
    """The old list or table, if the new one holds the same objects."""
    pairs = zip(
        *(one.values() if isinstance(one, Table) else one for one in (old, new)), strict=True
    )
    return old if all(a is b for a, b in pairs) else new


@cache
def _checks(kind: Any) -> list[tuple[str, Any]]:
    return list(checks_of(kind).items()) if issubclass(kind, Record) else []


def check_by_species(record: Record | None, names: Sequence[str], prefix: str = "") -> None:
    """Refuse a record's values for each species if they do not suit these species."""
    for name, check in _checks(type(record)):  # type: ignore[arg-type]
        if isinstance(check, ByName):
            check_species(
                prefix + name, getattr(record, name), names, getattr(check, "lists", False)
            )
