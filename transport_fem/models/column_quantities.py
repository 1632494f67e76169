"""The quantities of a method whose size depends on the column: volumes, velocities and loads."""

from __future__ import annotations

from collections.abc import Sequence

from transport_fem.base.checks import non_negative, positive, shown
from transport_fem.base.errors import InputError
from transport_fem.base.quantities import NumberWithUnit, parse_quantity
from transport_fem.models.column import Column
from transport_fem.models.conversion import UnitConverter
from transport_fem.models.units import Units


class ColumnQuantityConverter:
    """Gives the numbers for the texts that a problem keeps, such as "5 CV", in its `units`."""

    def __init__(self, units: Units | None, species: Sequence[str], column: Column | None) -> None:
        self._conversion, self._column = UnitConverter(units, species), column
        self._cube = units.cube if units else 1.0

    def volume(self, key: str, text: str) -> float:
        """The volume that a quantity such as "2 mL" or "5 CV" stands for."""
        quantity = _quantity(text)
        if quantity.in_column_volumes:
            return quantity.number * self._column_volume(key, text, "counts column volumes")
        return float(self._conversion.number(key, text, quantity, "volume"))

    def flow_rate(self, key: str, given: float | str) -> float:
        """The flow rate for a number, a superficial velocity, or column volumes in a time."""
        if not isinstance(given, str):
            return given
        quantity = _quantity(given)
        non_negative(key, quantity.number)
        if rate := quantity.as_rate_of_column_volumes():
            volume = self._column_volume(key, given, "counts column volumes")
            return volume * self._conversion.number(key, given, rate, "rate")
        column = self._column_for(key, given, "is a velocity")
        if column.radial:
            raise InputError(
                f"{key} = {shown(given)} is a velocity, which in a radial column changes with the "
                'radius. Give a flow rate, or one such as "0.5 CV/min".'
            )
        velocity = self._conversion.number(key, given, quantity, "velocity")
        return velocity * column.across * self._cube

    def share_of_load(self, key: str, text: str, species: str) -> float:
        """The share of a load, such as "30 g/L resin", that a unit of a species' mass makes up."""
        load = _quantity(text).as_load()
        assert load
        positive(key, load.number)
        volume = self._column_volume(key, text, "is a load")
        return 1 / (volume * self._conversion.number(key, text, load, "concentration", species))

    def _column_volume(self, key: str, text: str, cause: str) -> float:
        return self._column_for(key, text, cause).volume * self._cube

    def _column_for(self, key: str, text: str, cause: str) -> Column:
        if not self._column:
            other = "a flow rate" if "flow_rate" in key else "a time or a volume"
            raise InputError(
                f"{key} = {shown(text)} {cause}, but the case has no [column]. Add that table, or "
                f"give {other}."
            )
        return self._column


def _quantity(text: str) -> NumberWithUnit:
    quantity = parse_quantity(text)
    assert quantity
    return quantity
