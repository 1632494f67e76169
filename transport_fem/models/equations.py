"""The four models. Each has the shape  d/dt S(C) + div(F(C) - D(C) grad C) = source."""

from __future__ import annotations

from dataclasses import dataclass
from functools import singledispatch
from typing import Any, ClassVar

from transport_fem.base.checks import (
    Each,
    check_length,
    finite,
    instance,
    is_list,
    listed,
    non_negative,
    positive_fraction,
    shown,
)
from transport_fem.base.errors import InputError
from transport_fem.base.record import Record, checked, fields
from transport_fem.models.isotherms import Isotherm, PerSpecies
from transport_fem.models.kinetics import Kinetics
from transport_fem.models.values import Dispersivities, Quantity, Tensor


def _names(key: str, value: Any) -> tuple[str, ...]:
    names = listed(value)
    for name in names:
        plain = isinstance(name, str) and name.isprintable() and 0 < len(name.strip()) <= 100
        if not plain or name.strip()[0] in "=+-@":
            raise InputError(
                f"{key} holds {shown(repr(name))}. Give names of up to 100 printable characters "
                "that do not start with = + - or @, which a spreadsheet would run as a formula."
            )
    if not names or len({*names, "t", "x", "y", "z"}) < len(names) + 4:
        raise InputError(f"{key} = {shown(value)} needs distinct names, other than t, x, y and z.")
    return names


class EarlierState:
    """Base of what a Result hands to a model that starts from it."""


@singledispatch
def handed_over(value: Any) -> EarlierState | None:
    """The state to start from, if `value` is an earlier run. results/findings.py says which."""
    return None


def _initial(name: str, value: Any) -> Any:
    """Only a Result's state is taken, so that a chain of runs does not keep them all."""
    if is_list(value) and any(map(handed_over, value)):
        raise InputError(f"{name} lists a Result, which holds every species. Give it by itself.")
    value = handed_over(value) or value
    return value if isinstance(value, EarlierState) else Each(Quantity())(name, value)


@dataclass(frozen=True, kw_only=True)
class Model(Record):
    """What all models share. `exact`, if given, is the solution to measure the error against.

    `initial` may be the Result of an earlier run, whose whole final state is then the start.
    """

    kind: ClassVar[str]
    initial: Any = checked(_initial, 0.0)
    source: Any = checked(Each(Quantity()), 0.0)
    exact: Any = checked(Each(Quantity()), None)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("initial", "source", "exact"):
            check_length(name, getattr(self, name), self.names, "species")

    @property
    def names(self) -> tuple[str, ...]:
        """The name of each species."""
        return getattr(self, "species", ("C",))


@dataclass(frozen=True, kw_only=True)
class Sorption(Model):
    """S(C) = porosity C + solid_density (1 - porosity) q(C), carried by a Darcy velocity.

    `velocity` and `dispersion` are superficial: the pore values times the porosity.
    """

    kind = "sorption"
    porosity: float = checked(positive_fraction)
    solid_density: float = checked(non_negative, 1.0)
    velocity: Any = checked(Each(Quantity()), None)
    dispersion: Any = checked(Tensor(), 0.0)
    dispersivity: Any = checked(Dispersivities(), None)
    decay: PerSpecies = checked(Each(non_negative), 0.0)
    sorbed_decay: PerSpecies = checked(Each(non_negative), 0.0)
    species: Any = checked(_names, ("C",))
    isotherm: Isotherm | None = checked(instance(Isotherm), None)
    kinetics: Kinetics | None = checked(instance(Kinetics), None)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("decay", "sorbed_decay"):
            check_length(name, getattr(self, name), self.species, "species")
        for name, part in (("isotherm", self.isotherm), ("kinetics", self.kinetics)):
            for field in fields(part) if part else ():
                value = getattr(part, field.name)
                check_length(f"{name}.{field.name}", value, self.species, "species")


@dataclass(frozen=True, kw_only=True)
class Diffusion(Model):
    """C_t = div(diffusivity grad C), with the diffusivity a formula in C."""

    kind = "diffusion"
    diffusivity: Any = checked(Quantity("Cxyzt", non_negative))


@dataclass(frozen=True, kw_only=True)
class Advection(Model):
    """C_t + velocity . grad C = source."""

    kind = "advection"
    velocity: Any = checked(Each(Quantity()), None)


@dataclass(frozen=True, kw_only=True)
class Burgers(Model):
    """C_t + div(direction C^2 / 2) = viscosity laplace C; by default along x."""

    kind = "burgers"
    viscosity: float = checked(non_negative)
    direction: Any = checked(Each(finite), None)


MODELS: dict[str, type[Model]] = {
    model.kind: model for model in (Sorption, Diffusion, Advection, Burgers)
}
