"""Uptake laws by name, with their parameters. The expressions are in `forms/uptake.py`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from transport_fem.base.checks import Each, fraction, non_negative, one_of
from transport_fem.base.record import Record, checked
from transport_fem.models.isotherms import PerSpecies

UPTAKE_LAWS = {"linear": "linear"}
"""For each name in a case file, that of its expression."""


def _law(name: str, value: Any) -> str:
    return one_of(*UPTAKE_LAWS)(name, value)


@dataclass(frozen=True)
class Kinetics(Record):
    """Two-site kinetics: the solid holds f q(C) + p, and p follows (1 - f) q(C) by a `law`.

    The default law is p_t = rate ((1 - f) q(C) - p).
    """

    rate: PerSpecies = checked(Each(non_negative))
    equilibrium_fraction: PerSpecies = checked(Each(fraction), 0.0)
    law: str | None = checked(_law, None)

    @property
    def expression(self) -> str:
        """The name of the law's expression."""
        return UPTAKE_LAWS[self.law or "linear"]
