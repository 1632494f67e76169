"""Records: frozen dataclasses whose fields carry their own checks and their kinds of unit."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import MISSING, dataclass
from functools import lru_cache
from typing import Any

from transport_fem.base.checks import Check, Range, entry_check
from transport_fem.base.old_pickles import upgraded
from transport_fem.base.quantities import checked_with_units
from transport_fem.base.species import PerSpeciesCheck, TableByNameCheck, check_species

NOT_A_KEY = {"is_key": False}
"""The metadata of a field that the package fills in, and that no case file has."""
_MOST_SHOWN = 6


def checked(
    check: Check, default: Any = MISSING, unit: Any = None, *, key: str = "", argument: str = ""
) -> Any:
    """A dataclass field whose value passes through `check`. A default of None means "not given".

    With a `unit`, which is a kind in `models/quantity_kinds.py`, the field may hold quantities,
    and is checked once a problem has converted them. For `key` and `argument`, see `RecordField`.
    """
    metadata = {"check": check, "unit": unit, "key": key, "argument": argument}
    return dataclasses.field(default=default, metadata=metadata)


@dataclass(frozen=True, slots=True)
class RecordField:
    """A field that a user gives to a record."""

    name: str
    """The argument of the record's class, and the attribute that has the value in force."""
    key: str
    """The field's word in a case file and in a dotted key."""
    stored_as: str
    """The attribute that has the value as it was given. It is `name`, unless `name` is a property
    that stands in for a value which was left out."""
    check: Check | None
    unit: Any
    required: bool

    @property
    def numbers(self) -> Range | None:
        """The numbers that the field takes: any if it has no check, and None if it takes none."""
        check = entry_check(self.check or Range())
        check = getattr(check, "numbers", check)
        return check if isinstance(check, Range) else None


class Record:
    """Base of the frozen dataclasses that describe a problem. It checks the fields on creation."""

    def __init_subclass__(cls, **arguments: Any) -> None:
        super().__init_subclass__(**arguments)
        # `dataclass` would write a repr of every field into a class that has none of its own.
        if "__repr__" not in vars(cls):
            cls.__repr__ = cls.__repr__  # type: ignore[method-assign]

    def __repr__(self) -> str:
        """The arguments that differ from their defaults, with long lists and UFL cut short."""
        defaults = {field.name: field.default for field in dataclasses.fields(self)}  # type: ignore[arg-type]
        given = ((field, getattr(self, field.stored_as)) for field in fields(self))
        shown = (
            f"{field.name}={_brief(value)}"
            for field, value in given
            if not _is_default(value, defaults[field.stored_as])
        )
        return f"{type(self).__name__}({', '.join(shown)})"

    def __post_init__(self) -> None:
        for field, check, is_optional in _fields_to_check(type(self)):  # type: ignore[arg-type]
            value = getattr(self, field.stored_as)
            if value is not None or not is_optional:
                value = checked_with_units(check, field.key, value, field.unit, takes_formulas=True)
                object.__setattr__(self, field.stored_as, value)

    def __getstate__(self) -> dict[str, Any]:
        """The arguments of the record, without any value that it has cached."""
        declared = dataclasses.fields(self)  # type: ignore[arg-type]
        return {field.name: getattr(self, field.name) for field in declared if field.init}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Take a pickle's arguments, and drop its cached values. New fields get their defaults."""
        state = upgraded(type(self).__name__, state)
        for field in dataclasses.fields(self):  # type: ignore[arg-type]
            if field.init and field.name in state:
                object.__setattr__(self, field.name, state[field.name])
            elif field.default_factory is not MISSING:
                object.__setattr__(self, field.name, field.default_factory())


def _is_default(value: Any, default: Any) -> bool:
    if isinstance(default, Mapping):
        return not value
    is_plain = isinstance(value, float | int | str | tuple | Record)
    return value is default or (is_plain and type(value) is type(default) and value == default)


def _brief(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{name!r}: {_brief(entry)}" for name, entry in value.items()) + "}"
    if isinstance(value, tuple) and len(value) > _MOST_SHOWN:
        return f"({_brief(value[0])}, ... {len(value) - 1} more)"
    if isinstance(value, tuple):
        return f"({', '.join(map(_brief, value))}{',' * (len(value) == 1)})"
    if type(value).__module__.startswith(("ufl.", "dolfinx.")):
        return f"<{type(value).__name__}>"
    return repr(value)


def set_fields(record: Record, /, **values: Any) -> None:
    """Give the fields of a frozen record their values, while it is being made."""
    for name, value in values.items():
        object.__setattr__(record, name, value)


def fields(record: Record | type[Record]) -> tuple[RecordField, ...]:
    """The fields that a user gives to a record or its class."""
    return _fields_of(record if isinstance(record, type) else type(record))  # type: ignore[arg-type]


@lru_cache(maxsize=256)
def _fields_of(record_class: type) -> tuple[RecordField, ...]:
    given = []
    for field in dataclasses.fields(record_class):
        metadata = field.metadata
        if field.init and metadata.get("is_key", True):
            name = metadata.get("argument") or field.name
            given.append(
                RecordField(
                    name=name,
                    key=metadata.get("key") or name,
                    stored_as=field.name,
                    check=metadata.get("check"),
                    unit=metadata.get("unit"),
                    required=field.default is field.default_factory is MISSING,
                )
            )
    return tuple(given)


@lru_cache(maxsize=256)
def _fields_to_check(record_class: type) -> list[tuple[RecordField, Check, bool]]:
    """Each field that has a check, that check, and whether None means that it is not given."""
    optional = {field.name for field in dataclasses.fields(record_class) if field.default is None}
    given = _fields_of(record_class)
    return [(field, field.check, field.stored_as in optional) for field in given if field.check]


def check_by_species(record: Record | None, species: Sequence[str], prefix: str = "") -> None:
    """Refuse a record's lists and tables by species, if they do not suit these `species`."""
    for field in fields(record) if record else ():
        if not isinstance(field.check, TableByNameCheck):
            continue
        if (value := getattr(record, field.name)) is not None:
            takes_lists = isinstance(field.check, PerSpeciesCheck) and field.check.lists
            check_species(prefix + field.key, value, species, takes_lists)
