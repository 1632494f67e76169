"""The labels of axes and columns, with their units."""

from __future__ import annotations

from collections.abc import Sequence

from transport_fem.models.units import Units


def labelled(text: str, unit: str) -> str:
    """A text with a unit in brackets, unless the unit is empty."""
    return f"{text} ({unit})" if unit else text


class UnitLabels:
    """Writes labels in the units of a problem's results.

    A `quantity` is a key of `Units.summary`, such as "time", "flow_rate" or "concentration"; or it
    is "area" or "mass_rate".
    """

    def __init__(self, units: Units | None, species: Sequence[str]) -> None:
        self._units = units.summary(species) if units else {}
        if units:
            masses, time = self._units["mass"].items(), units.time
            self._units["area"] = units.length and f"{units.length}²"
            self._units["mass_rate"] = {name: m and time and f"{m}/{time}" for name, m in masses}

    def unit(self, quantity: str, species: Sequence[str] = ()) -> str:
        """The unit of a quantity, or an empty text. Species whose units differ are named."""
        unit = self._units.get(quantity)
        if not isinstance(unit, dict):
            return unit or ""
        by_species = {name: unit[name] or "" for name in species or unit}
        if len(distinct := set(by_species.values())) == 1:
            return distinct.pop()
        return ", ".join(f"{name}: {text}" for name, text in by_species.items() if text)

    def label(self, text: str, quantity: str, species: Sequence[str] = ()) -> str:
        """A text with the unit of a quantity; for a concentration, that of some species."""
        return labelled(text, self.unit(quantity, species))

    def coordinate(self, axis: str, dimension: int, is_axisymmetric: bool) -> str:
        """The label of the coordinate x, y or z. An axisymmetric mesh has its radius last."""
        if is_axisymmetric:
            axis = "radius" if axis == "xyz"[dimension - 1] else "axial position"
        return self.label(axis, "length")
