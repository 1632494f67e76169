"""Real numbers that a case states as formulas of its named parameters.

A problem holds each as a `FormulaNumber`, which every reader takes for the number that it is.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.checks import FormulaNumber, shown
from transport_fem.base.errors import InputError, suggestion
from transport_fem.base.formula import NUMPY, parse
from transport_fem.base.formula.language import normalised_name
from transport_fem.base.quantities import check_unit, formula_variables, is_formula, parse_quantity
from transport_fem.base.rows import check_rows
from transport_fem.base.species import FrozenDict
from transport_fem.models.conversion import UnitConverter
from transport_fem.models.input_warnings import InputWarning
from transport_fem.models.named_parameters import PARAMETERS
from transport_fem.models.quantity_kinds import KEPT_AS_TEXT, kind_of_field, powers_of, senses_of
from transport_fem.models.raster import Raster
from transport_fem.models.schedule import ScheduleCheck
from transport_fem.models.walk import KeyedValue, with_entries

# A formula's dimension shows in how its value grows when the numbers of its parameters are scaled
# by their units. Each row has a factor for each of the _DIMENSIONS.
_DIMENSIONS = ("length", "volume", "time")
_SCALINGS = np.array([[2, 8, 1], [1, 1, 2], [2, 1, 1], [1, 2, 1]], dtype=float)
_BY_DIMENSION, _LENGTHS_ALONE, _VOLUMES_ALONE = slice(2), 2, 3
# One place and time, which scale as lengths and times do.
_PLACE_AND_TIME = {
    name: np.append(1.0, _SCALINGS[:, column])
    for name, column in zip("xyzt", (0, 0, 0, 2), strict=True)
}


class NumberFormulaEvaluator:
    """Gives the formulas in fields for numbers their values, for a problem's `stated` parameters.

    A parameter may itself be a quantity, or a formula of other parameters.
    """

    def __init__(self, stated: Mapping[str, Any] | None, conversion: UnitConverter) -> None:
        self._conversion = conversion
        self._stated = {normalised_name(name): value for name, value in (stated or {}).items()}
        self._numbers: dict[str, Array] = {}
        """Each parameter's number, and then what that is after each of the _SCALINGS."""
        self.warnings: list[InputWarning] = []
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
            nodata = self._value(f"{key}.nodata", value.nodata, None, takes_text=False)
            is_same = scale is value.scale and nodata is value.nodata
            return value if is_same else replace(value, scale=scale, nodata=nodata)
        if isinstance(value, FormulaNumber):
            return self._renewed(key, value, kind)
        if isinstance(value, str) and not takes_text and self._is_formula(key, value, kind):
            return self._number(key, value, kind)
        if takes_text and isinstance(value, str):
            self._warn_of_mixed_units(key, value, kind)
        if not takes_text and (quantity := parse_quantity(value)) and is_formula(value):
            # Its record has let it pass, since it might have been a formula.
            check_unit(key, value, quantity)
        return value

    def _is_formula(self, key: str, text: str, kind: Any) -> bool:
        """Whether a text is a formula. One such as "2/h" is a quantity if that unit suits."""
        if not (quantity := parse_quantity(text)):
            return True
        if not (is_formula(text) and parse(text).variables <= self._stated.keys()):
            return False
        if not self._conversion.suits(quantity.unit, kind):
            return True
        warning = (
            f"{key} = {shown(text)} is taken as a quantity with the unit {quantity.unit}. For a "
            "formula of the parameters, put it in brackets."
        )
        self.warnings.append(InputWarning(warning, "parameters", {}))
        return False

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
        value, growth = self._value_and_growth(text, kind)
        if kind in KEPT_AS_TEXT:
            _check_kind(f"{key} = {shown(text)}", kind, growth)
        if fault := self._mixed_units(key, text, kind, growth):
            raise InputError(fault)
        return FormulaNumber(value, text)

    def _value_and_growth(self, text: str, kind: Any) -> tuple[float, Array]:
        """A formula's value, and its growth with each of the _SCALINGS. 0 and inf suit any kind."""
        numbers = _PLACE_AND_TIME | self._numbers
        value, *scaled = np.broadcast_to(parse(text).of(NUMPY, numbers), 1 + len(_SCALINGS))
        return value, np.divide(scaled, value) if 0 < abs(value) < np.inf else _growth_of(kind)

    def _mixed_units(self, key: str, text: str, kind: Any, growth: Array) -> str | None:
        """The fault of a formula that makes volumes of lengths, or lengths of volumes, where the
        unit of volume is not the cube of that of length."""
        units, differs = self._conversion.units, ~np.isclose(growth, _growth_of(kind))
        is_mixed = kind != "any" and differs[_LENGTHS_ALONE] and differs[_VOLUMES_ALONE]
        if not (is_mixed and units and units.cube != 1):
            return None
        return (
            f"{key} = {shown(text)} mixes lengths in {units.length} with volumes in "
            f"{units.volume}, and a formula converts nothing. Choose a unit of length whose cube "
            'is that of volume, such as "cm" with "mL". Or give the parameters as bare numbers, '
            f"and put into the formula that 1 {units.length}^3 is {units.cube:g} {units.volume}."
        )

    def _warn_of_mixed_units(self, key: str, text: str, kind: Any) -> None:
        """Warn of a formula in space or time that mixes units of length and volume."""
        if not (self._numbers and is_formula(text)):
            return
        variables = parse(text).variables
        is_known = variables <= {*self._numbers, *_PLACE_AND_TIME}
        if is_known and variables & self._numbers.keys():
            _, growth = self._value_and_growth(text, kind)
            if fault := self._mixed_units(key, text, kind, growth):
                self.warnings.append(InputWarning(fault, "parameters", {}))

    def _evaluated_parameters(self, stated: Mapping[str, Any]) -> Mapping[str, float]:
        values = {name: self._converted(name, value) for name, value in stated.items()}
        spelt = {normalised_name(name): name for name in stated}
        texts = {
            spelling: getattr(values[name], "formula", values[name])
            for spelling, name in spelt.items()
        }
        needs = {
            spelling: parse(text).variables & spelt.keys() if isinstance(text, str) else ()
            for spelling, text in texts.items()
        }
        try:
            order = list(TopologicalSorter(needs).static_order())
        except CycleError as cycle:
            circle = " and ".join(f"parameters.{name}" for name in cycle.args[1][1:])
            raise InputError(
                f"The formula of {circle} needs its own value. Give a number."
            ) from None
        for spelling in order:
            name = spelt[spelling]
            value = values[name] = self._value(f"parameters.{name}", values[name], "any", False)
            if isinstance(value, FormulaNumber) and needs[spelling]:
                self._numbers[spelling] = parse(value.formula).of(NUMPY, self._numbers)
            else:
                kind = self._conversion.kind_of_parameter(stated[name])
                self._numbers[spelling] = value * np.append(1.0, _growth_of(kind))
        converted = with_entries(stated, list(values.values()))
        return stated if converted is stated else PARAMETERS("parameters", converted)

    def _converted(self, name: str, value: Any) -> Any:
        is_text = isinstance(value, str) and self._is_formula(f"parameters.{name}", value, "any")
        return value if is_text else self._conversion.parameter(name, value)


def with_derived_parameters(parameters: Mapping[str, float]) -> dict[str, float]:
    """A problem's parameters, some with new values, and those that are formulas of them renewed."""
    if not any(isinstance(value, FormulaNumber) for value in parameters.values()):
        return dict(parameters)
    return dict(
        NumberFormulaEvaluator(FrozenDict(parameters), UnitConverter(None, ())).parameters or {}
    )


def _growth_of(kind: Any) -> Array:
    """The factor by which a bare number of a kind grows with each of the _SCALINGS."""
    powers = powers_of(kind)
    return np.prod(_SCALINGS ** [powers.get(name, 0) for name in _DIMENSIONS], axis=1)


def _check_kind(stated: str, kind: str, growth: Array) -> None:
    """Refuse a formula whose parameters' units make it a volume where its number counts as a time,
    or a velocity where that counts as a flow rate."""
    meant, other = senses_of(kind)
    if np.allclose(growth[_BY_DIMENSION], _growth_of(other)[_BY_DIMENSION]):
        raise InputError(
            f"{stated} is a {other} by the units of its parameters, but a formula there gives a "
            f"{meant}. Give a formula for the {meant}, and give each of its parameters a unit."
        )
