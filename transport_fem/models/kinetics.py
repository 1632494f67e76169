"""Uptake laws by name, with their parameters. The expressions are in `forms/uptake.py`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from transport_fem.base.checks import fraction, non_negative, one_of
from transport_fem.base.errors import InputError
from transport_fem.base.record import Record, checked
from transport_fem.base.species import PerSpeciesCheck
from transport_fem.models.isotherms import PerSpecies
from transport_fem.models.values import SpeciesFormulaCheck

UPTAKE_LAWS = {"linear": "linear", "mass-action": "linear"}
"""For each law's name in a case file, the name of its expression. Mass action is a linear driving
force too, towards what the sites that are now free would hold."""


def _law(name: str, value: Any) -> str:
    return one_of(*UPTAKE_LAWS, "formula")(name, value)


@dataclass(frozen=True)
class Kinetics(Record):
    """Sorption that takes time: the solid holds f q(C) + p, and p follows (1 - f) q(C) by a `law`.

    The default law, "linear", is p_t = rate ((1 - f) q(C) - p). Under "mass-action" the species
    react with the sites that are free. Under the law "formula", `uptake` gives q_t
    as a formula of the species, their q_NAME, x, y, z and t.
    A species that `rate` or `uptake` leaves out is at equilibrium.
    """

    rate: PerSpecies | None = checked(
        PerSpeciesCheck(SpeciesFormulaCheck(numbers=non_negative)), None, "rate"
    )
    equilibrium_fraction: PerSpecies = checked(PerSpeciesCheck(fraction, 0.0), 0.0)
    law: str | None = checked(_law, None)
    uptake: Any = checked(
        PerSpeciesCheck(SpeciesFormulaCheck(numbers=None, sorbed=True, local=True)), None
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        law = self.law or ("linear" if self.uptake is None else "formula")
        needed, other = ("uptake", "rate") if law == "formula" else ("rate", "uptake")
        if getattr(self, needed) is None:
            raise InputError(f'{needed} is missing. The law "{law}" needs it.')
        if getattr(self, other) is not None:
            raise InputError(f'{other} would be ignored under the law "{law}". Remove it.')
        if law == "formula" and self.equilibrium_fraction != 0:
            raise InputError(
                'equilibrium_fraction would be ignored under the law "formula". Remove it.'
            )

    @property
    def expression(self) -> str | None:
        """The name of the law's expression; None if the user gives a formula."""
        return UPTAKE_LAWS[self.law or "linear"] if self.uptake is None else None

    @property
    def mass_action(self) -> bool:
        """Whether the species react with the sites that are free."""
        return self.law == "mass-action"
