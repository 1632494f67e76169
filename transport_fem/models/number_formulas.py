"""Real numbers that a case states as formulas of its named parameters.

A problem holds each as a `FormulaNumber`, which every reader takes for the number that it is.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from transport_fem.base.checks import FormulaNumber, shown
from transport_fem.base.errors import InputError, suggestion
from transport_fem.base.formula import NUMPY, parse
from transport_fem.base.formula.language import normalised_name
from transport_fem.base.quantities import check_unit, formula_variables, is_formula, parse_quantity
from transport_fem.base.rows import check_rows
from transport_fem.base.species import FrozenDict
from transport_fem.models.conversion import UnitConverter
from transport_fem.models.named_parameters import PARAMETERS
from transport_fem.models.quantity_kinds import KEPT_AS_TEXT, kind_of_field, senses_of
from transport_fem.models.raster import Raster
from transport_fem.models.schedule import ScheduleCheck
from transport_fem.models.walk import KeyedValue, with_entries


class NumberFormulaEvaluator:
    """Gives the formulas in fields for numbers their values, for a problem's `stated` parameters.

    A parameter may itself be a quantity, or a formula of other parameters.
    """

    def __init__(self, stated: Mapping[str, Any] | None, conversion: UnitConverter) -> None:
        self._conversion = conversion
        self._stated = {normalised_name(name): value for name, value in (stated or {}).items()}
        self._numbers: dict[str, np.float64] = {}
        self.parameters = stated and self._evaluated_parameters(stated)
        """The parameters in bare numbers."""

    def field(self, given: KeyedValue) -> Any:
        """A field's value with its formulas evaluated, for `rebuild`. Quantities stay."""
        key, record, field, value = given
        if field.check is PARAMETERS:
            return self.parameters
        holds_numbers = field.check and (field.unit or field.numbers)
        # Rows may be very many, and those that have passed their check hold no text.
        is_plain = field.check is check_rows and type(value) is tuple and not self._stated
        if is_plain or not holds_numbers:
            return value
        kind, takes_text = kind_of_field(record, field), bool(formula_variables(field.check))
        if isinstance(field.check, ScheduleCheck) and isinstance(value, tuple):
            rows = [self._schedule_row(key, row, kind, takes_text) for row in value]
            return with_entries(value, rows)
        return self._value(key, value, kind, takes_text)

    def _schedule_row(self, key: str, row: Any, kind: str, takes_text: bool) -> Any:
        if not (isinstance(row, tuple) and len(row) == 2):
            return row
        time = self._value(key, row[0], "time", takes_text=False)
        return with_entries(row, [time, self._value(key, row[1], kind, takes_text)])

    def _value(self, key: str, value: Any, kind: Any, takes_text: bool) -> Any:
        """A single value, a list or a table. A field that `takes_text` keeps its formulas."""
        if isinstance(value, tuple):
            entries = [self._value(key, entry, kind, takes_text) for entry in value]
            return with_entries(value, entries)
        if type(value) is FrozenDict:
            entries = [self._value(f"{key}.{n}", v, kind, takes_text) for n, v in value.items()]
            return with_entries(value, entries)
        if isinstance(value, Raster):
            scale = self._value(f"{key}.scale", value.scale, kind, takes_text=False)
            return value if scale is value.scale else replace(value, scale=scale)
        if isinstance(value, FormulaNumber):
            return self._renewed(key, value, kind)
        if isinstance(value, str) and not takes_text and self._is_formula(value, kind):
            return self._number(key, value, kind)
        if not takes_text and (quantity := parse_quantity(value)) and is_formula(value):
            # Its record has let it pass, since it might have been a formula.
            check_unit(key, value, quantity)
        return value

    def _is_formula(self, text: str, kind: Any) -> bool:
        """Whether a text is no quantity. One such as "2/h" is, wherever its unit suits the key."""
        if not (quantity := parse_quantity(text)):
            return True
        is_known = is_formula(text) and parse(text).variables <= self._stated.keys()
        return is_known and not self._conversion.suits(quantity.unit, kind)

    def _renewed(self, key: str, number: FormulaNumber, kind: Any) -> float:
        """The number for the present parameters. Without them, it is a number like any other."""
        if not parse(number.formula).variables <= self._stated.keys():
            return float(number)
        renewed = self._number(key, number.formula, kind)
        return number if renewed == number else renewed

    def _number(self, key: str, text: str, kind: Any) -> FormulaNumber:
        formula = parse(text)
        for name in sorted(formula.variables - self._stated.keys()):
            hint = f" {suggestion(name, self._stated)}" if self._stated else ""
            raise InputError(
                f'{key} = {shown(text)} is not a number, and [parameters] has no "{name}". Give a '
                f"number, or a formula of those parameters.{hint}"
            )
        self._check_kind(key, text, kind)
        return FormulaNumber(formula.of(NUMPY, self._numbers), text)

    def _check_kind(self, key: str, text: str, kind: Any) -> None:
        """Refuse a formula that would pass a parameter off as a quantity of another kind."""
        names = list(parse(text).variables)
        quantity = parse_quantity(self._stated[names[0]]) if len(names) == 1 else None
        if not (quantity and isinstance(kind, str) and kind != "any"):
            return
        meant = senses_of(kind)[0] if kind in KEPT_AS_TEXT else kind
        is_alone = normalised_name(text.strip()) == names[0]
        is_volume = meant != kind and self._conversion.suits(quantity.unit, "volume")
        if is_volume or (is_alone and not self._conversion.suits(quantity.unit, meant)):
            raise InputError(
                f"{key} = {shown(text)} is a formula, and so a {meant} in the case's units, but "
                f"parameters.{names[0]} is in {quantity.unit}. Give a formula for the {meant}."
            )

    def _evaluated_parameters(self, stated: Mapping[str, Any]) -> Mapping[str, float]:
        values = {name: self._converted(name, value) for name, value in stated.items()}
        spelt = {normalised_name(name): name for name in stated}
        needs = {}
        for spelling, name in spelt.items():
            text = getattr(values[name], "formula", values[name])
            needs[spelling] = parse(text).variables & spelt.keys() if isinstance(text, str) else ()
        try:
            order = list(TopologicalSorter(needs).static_order())
        except CycleError as cycle:
            circle = " and ".join(f"parameters.{name}" for name in cycle.args[1][1:])
            raise InputError(
                f"The formula of {circle} needs its own value. Give a number."
            ) from None
        for spelling in order:
            name = spelt[spelling]
            value = self._value(f"parameters.{name}", values[name], "any", takes_text=False)
            values[name], self._numbers[spelling] = value, np.float64(value)
        converted = with_entries(stated, list(values.values()))
        return stated if converted is stated else PARAMETERS("parameters", converted)

    def _converted(self, name: str, value: Any) -> Any:
        is_text = isinstance(value, str) and self._is_formula(value, "any")
        return value if is_text else self._conversion.parameter(name, value)
