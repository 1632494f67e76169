"""Named parameters: putting their numbers into the formulas of a problem's records."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from transport_fem.base.checks import entry_check, finite
from transport_fem.base.errors import InputError
from transport_fem.base.formula import check_formula, parse
from transport_fem.base.formula.language import normalised_name
from transport_fem.base.formula.names import is_name, with_numbers
from transport_fem.base.record import Record
from transport_fem.base.species import FrozenDict, PerSpeciesCheck, TableByNameCheck, each_species
from transport_fem.models.values import RESERVED, FormulaCheck
from transport_fem.models.walk import KeyedValue, map_values, rebuild

PARAMETERS = TableByNameCheck(finite)
"""The check for a problem's named parameters."""


class ParameterAndSpeciesResolver:
    """Gives records as a run reads them, and refuses any formula with a name that is not known.

    Numbers take the place of the named `parameters`. A table by species whose gaps have a default
    is filled, and becomes a list in the order of the `species` if its field takes one.
    """

    def __init__(self, species: Sequence[str], parameters: Mapping[str, float]) -> None:
        self._species = species
        self._parameters = parameters
        if parameters:
            _check_parameter_names(parameters, species)

    def record[R: Record | None](self, key: str, record: R) -> R:
        """The record at a dotted key as a run reads it; the same object if nothing changes."""
        return rebuild(record, self._field, f"{key}.") if record else record  # type: ignore[type-var]

    def _field(self, given: KeyedValue) -> Any:
        value, check = given.value, given.field.check
        by_name = type(value) is FrozenDict
        if isinstance(formula_check := entry_check(check), FormulaCheck):
            value = map_values(given.key, value, partial(self._formula, formula_check, by_name))
        if not (by_name and isinstance(check, PerSpeciesCheck) and check.default is not None):
            return value
        entries = each_species(value, self._species, check.default)
        if check.lists:
            return entries
        is_complete = len(value) == len(entries)
        return value if is_complete else FrozenDict(zip(self._species, entries, strict=True))

    def _formula(self, check: FormulaCheck, by_name: bool, key: str, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        check.check_meaning(key, value, self._species, by_name)
        check_formula(key, value, [*check.names(self._species, by_name), *self._parameters])
        if (text := with_numbers(value, self._parameters)) == value:
            return value
        formula = parse(check_formula(key, text))
        return finite(key, float(formula())) if check.numbers and not formula.variables else text


def _check_parameter_names(parameters: Mapping[str, float], species: Sequence[str]) -> None:
    taken = set(
        map(normalised_name, [*RESERVED, "pi", *species, *(f"q_{name}" for name in species)])
    )
    for name in parameters:
        if normalised_name(name) in taken or not is_name(name):
            raise InputError(
                f"parameters.{name} cannot have that name. Give one of letters, digits and _ "
                "that is no other's, no species, no q_NAME, and none of C, x, y, z, t and pi."
            )
        taken.add(normalised_name(name))
