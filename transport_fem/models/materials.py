"""Parts of the domain with a material of their own, and the flow through them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from transport_fem.base.checks import Each, instance, non_negative, positive, positive_fraction
from transport_fem.base.errors import InputError
from transport_fem.base.formula import check_formula
from transport_fem.base.record import Record, checked, fields
from transport_fem.models.equations import Model
from transport_fem.models.isotherms import Isotherm
from transport_fem.models.values import Dispersivities, Quantity, Tensor


def _condition(name: str, value: Any) -> str:
    if not isinstance(value, str):
        raise InputError(f'{name} is not a formula. Give one such as "x > 0.5".')
    return check_formula(name, value, "xyz")


@dataclass(frozen=True, kw_only=True)
class Region(Record):
    """Overrides the material in a mesh group, or in the cells whose centres meet `where`."""

    where: str | None = checked(_condition, None)
    porosity: float | None = checked(positive_fraction, None)
    solid_density: float | None = checked(non_negative, None)
    dispersion: Any = checked(Tensor(), None)
    dispersivity: Any = checked(Dispersivities(), None)
    decay: Any = checked(Each(non_negative), None)
    sorbed_decay: Any = checked(Each(non_negative), None)
    isotherm: Isotherm | None = checked(instance(Isotherm), None)
    diffusivity: Any = checked(Quantity("Cxyzt", non_negative), None)
    permeability: Any = checked(Tensor(positive), None)

    def applied_to[M: Model](self, model: M) -> M:
        """The model as it holds in this region."""
        given = {field.name: getattr(self, field.name) for field in fields(self)}
        del given["where"], given["permeability"]
        given = {name: value for name, value in given.items() if value is not None}
        for name in given:
            if not hasattr(model, name):
                raise InputError(f"{name} has no meaning for the {model.kind} model. Remove it.")
        return replace(model, **given)


@dataclass(frozen=True)
class Flow(Record):
    """Steady Darcy flow: velocity = -(permeability / viscosity) grad pressure."""

    permeability: Any = checked(Tensor(positive))
    viscosity: float = checked(positive, 1.0)
