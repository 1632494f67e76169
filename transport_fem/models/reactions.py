"""Reactions between the species."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from transport_fem.base.checks import finite, list_of, non_negative
from transport_fem.base.errors import InputError
from transport_fem.base.formula.language import normalised_name
from transport_fem.base.record import Record, checked
from transport_fem.base.species import TableByNameCheck
from transport_fem.models.values import SpeciesFormulaCheck, formulas

PRODUCTS = TableByNameCheck(TableByNameCheck(non_negative))
"""The check for each parent's daughters, with the share of its decay that each gets."""


@dataclass(frozen=True)
class Reaction(Record):
    """A reaction. Each species gains its yield times `rate`, per volume of fluid and time.

    A bare yield is in its species' unit. With units, it may be a concentration such as "1 mM".
    """

    rate: Any = checked(SpeciesFormulaCheck(sorbed=True))
    # A problem keeps these as they are written, to tell which are bare: see `species_units.py`.
    yields: Any = checked(TableByNameCheck(finite), unit="concentration")

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.yields:
            raise InputError("yields is empty. Give one such as { A = -1, B = 1 }.")

    def dissolved_reactants(self, species: Sequence[str]) -> list[str]:
        """The species whose concentrations in the water the rate depends on."""
        variables = {name for formula in formulas(self.rate) for name in formula.variables}
        return [name for name in species if normalised_name(name) in variables]


reactions = list_of(Reaction)
"""The check for a list of reactions."""
