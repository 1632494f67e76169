"""Detectors, whose signals are formulas of the species at the outlet."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from transport_fem.base.errors import InputError
from transport_fem.base.formula import check_formula, parse
from transport_fem.base.formula.language import normalised_name
from transport_fem.base.formula.names import is_name
from transport_fem.base.record import Record, checked
from transport_fem.models.units import unit_text
from transport_fem.models.values import SpeciesFormulaCheck

_SIGNAL = SpeciesFormulaCheck(numbers=None)


@dataclass(frozen=True)
class Detector(Record):
    """A detector at the outlet, such as one for UV light.

    `signal` is a formula of the species, in their own units, and of t and the named parameters.
    `unit` names the unit of its values.
    """

    signal: str = checked(_SIGNAL)
    unit: str | None = checked(unit_text, None)


def detector_signals(
    detectors: Mapping[str, Detector], species: Sequence[str], parameters: Sequence[str]
) -> dict[str, str]:
    """The formula of each detector, by its name. One that cannot be told apart from a species or a
    parameter is refused, and so is a signal that shows no species."""
    taken = set(map(normalised_name, [*species, *parameters, "t", "volume", "pi"]))
    for name, detector in detectors.items():
        key = f"detector.{name}"
        if normalised_name(name) in taken or not is_name(name):
            raise InputError(
                f"{key} cannot have that name. Give one of letters, digits and _ that is no "
                "other's, no species, no parameter, and none of t, volume and pi."
            )
        taken.add(normalised_name(name))
        _SIGNAL.check_meaning(f"{key}.signal", detector.signal, species, by_name=True)
        check_formula(f"{key}.signal", detector.signal, [*species, "t", *parameters])
        if parse(detector.signal).variables.isdisjoint(map(normalised_name, species)):
            raise InputError(
                f'{key}.signal = "{detector.signal}" shows no species. Put one into it.'
            )
    return {name: detector.signal for name, detector in detectors.items()}
