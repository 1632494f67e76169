"""What the dimensional fields of a problem measure.

The `unit` of a field names its kind, such as "sorbed amount". A kind has one or more senses, such
as "amount per volume of solid" and "amount per mass of solid"; a quantity's unit tells which is
meant. For a field of rows, the `unit` is a tuple with the kind of each column.
"""

from __future__ import annotations

from typing import Any

from transport_fem.base.record import Record, RecordField
from transport_fem.models.boundaries import Flux

POWERS: dict[str, dict[str, int]] = {
    "length": {"length": 1},
    "time": {"time": 1},
    "volume": {"volume": 1},
    "flow rate": {"volume": 1, "time": -1},
    "velocity": {"length": 1, "time": -1},
    "diffusivity": {"length": 2, "time": -1},
    "rate": {"time": -1},
    "concentration": {"concentration": 1},
    "volume per amount": {"concentration": -1},
    "source": {"concentration": 1, "time": -1},
    "flux": {"concentration": 1, "length": 1, "time": -1},
    "density": {"density": 1},
    "amount per volume of solid": {"concentration": 1},
    "amount per mass of solid": {"concentration": 1, "density": -1},
    "volume per volume of solid": {},
    "volume per mass of solid": {"density": -1},
    "permeability": {"length": 2},
    "conductivity": {"length": 1, "time": -1},
    "pressure": {"pressure": 1},
    "head": {"length": 1},
    "viscosity": {"pressure": 1, "time": 1},
}
"""For each sense, the powers of the case's units that make its unit."""

# For each kind: an example, and then its senses, unless its one sense has the kind's own name.
_KINDS: dict[str, tuple[str, ...]] = {
    "length": ("25 mm",),
    "time": ("90 s",),
    "volume": ("0.5 mL",),
    "time or volume": ("5 CV", "time", "volume"),
    "time, volume or load": ("5 CV", "time", "volume"),
    "flow rate": ("1.5 mL/min",),
    "flow rate or velocity": ("1.5 mL/min", "flow rate", "velocity"),
    "velocity": ("150 cm/h",),
    "recharge": ("300 mm/year", "velocity"),
    "diffusivity": ("2e-6 cm^2/s",),
    "rate": ("0.1 1/s",),
    "concentration": ("2 g/L",),
    "volume per amount": ("1.5 L/g",),
    "source": ("1 g/L/h",),
    "flux": ("1 mg/cm^2/h",),
    "density": ("1.2 g/mL",),
    "sorbed amount": ("60 g/L", "amount per volume of solid", "amount per mass of solid"),
    "distribution coefficient": (
        "0.2 mL/g",
        "volume per volume of solid",
        "volume per mass of solid",
    ),
    "permeability": ("1e-12 m^2", "permeability", "conductivity"),
    "pressure": ("2 bar", "pressure", "head"),
    "viscosity": ("1 mPa s",),
}
KEPT_AS_TEXT = ("time or volume", "time, volume or load", "flow rate or velocity")
"""The kinds whose bare numbers have their first sense. In any other sense a quantity stays as it is
written, since its size depends on the column or the flow rate: see `column_quantities.py`."""


def kind_of_field(record: Record, field: RecordField) -> Any:
    """What a field of a record measures, or None. The data of a flux boundary are fluxes."""
    if not isinstance(record, Flux):
        return field.unit
    if isinstance(field.unit, tuple):
        return "time", "flux"
    return "flux" if field.unit == "concentration" else field.unit


def example_of(kind: str) -> str:
    """A quantity of a kind, for messages."""
    return _KINDS[kind][0]


def senses_of(kind: Any) -> tuple[Any, ...]:
    """The senses in which a quantity of a kind can be read."""
    return _KINDS.get(kind, ())[1:] or (kind,)


def powers_of(kind: Any) -> dict[str, int]:
    """The powers of the units of a bare number of a kind; empty if the kind leaves them open."""
    senses = senses_of(kind)[:1] if kind in KEPT_AS_TEXT else senses_of(kind)
    return POWERS.get(senses[0], {}) if len(senses) == 1 else {}


def depends_on_species(kind: str) -> bool:
    """Whether the unit of a kind holds a concentration, whose unit each species has for itself."""
    return any("concentration" in POWERS.get(sense, ()) for sense in senses_of(kind))
