"""Parts of the domain with a material of their own, and the flow through them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

from transport_fem.base.checks import (
    Each,
    instance,
    is_list,
    non_negative,
    one_of,
    positive,
    positive_fraction,
)
from transport_fem.base.errors import InputError
from transport_fem.base.record import Record, checked, fields
from transport_fem.base.species import BySpecies, Table, each_species
from transport_fem.models.equations import Model
from transport_fem.models.isotherms import Isotherm, Linear
from transport_fem.models.kinetics import Kinetics
from transport_fem.models.reactions import PRODUCTS, reactions
from transport_fem.models.schedule import ScheduleCheck
from transport_fem.models.stagnant import Immobile, Particles
from transport_fem.models.values import DispersivityCheck, FormulaCheck, TensorCheck

NONE = "none"
"""What a region gives for a part of the model's chemistry that it lacks."""
PARTS = {"kinetics": Kinetics, "particles": Particles, "immobile": Immobile}
"""The parts of a material that are tables with no `kind`."""
_OF_FLOW = ("permeability", "recharge", "recharge_value")


@dataclass(frozen=True)
class _OrNone(Each):
    """The check for such a part."""

    def __call__(self, name: str, value: Any) -> Any:
        lacking = value == NONE if isinstance(value, str) else is_list(value) and not len(value)
        return NONE if lacking else self.entry(name, value)


def _isotherm(name: str, value: Any) -> Isotherm:
    """No isotherm in a region must still stand in place of the model's."""
    lacking = isinstance(value, str) and value == NONE
    return Linear(0.0) if lacking else instance(Isotherm)(name, value)


@dataclass(frozen=True, kw_only=True)
class Region(Record):
    """Overrides the material in a mesh group, or in the cells whose centres meet `where`.

    A source zone has an `initial` or a `source` of its own, or is held at a `value`. A table by
    name holds only the species that it names.
    """

    where: str | None = checked(FormulaCheck("xyz", None), None)
    porosity: float | None = checked(positive_fraction, None)
    solid_density: float | None = checked(non_negative, None, "density")
    dispersion: Any = checked(BySpecies(TensorCheck(), lists=False), None, "diffusivity")
    dispersivity: Any = checked(DispersivityCheck(), None, "length")
    decay: Any = checked(BySpecies(non_negative), None, "rate")
    sorbed_decay: Any = checked(BySpecies(non_negative), None, "rate")
    isotherm: Isotherm | str | None = checked(_isotherm, None)
    diffusivity: Any = checked(FormulaCheck("Cxyzt", non_negative), None, "diffusivity")
    permeability: Any = checked(TensorCheck(numbers=positive), None, "permeability")
    kinetics: Kinetics | str | None = checked(_OrNone(instance(Kinetics)), None)
    initial_sorbed: Any = checked(
        BySpecies(FormulaCheck("xyz", non_negative)), None, "sorbed amount"
    )
    reactions: Any = checked(_OrNone(reactions), None)
    products: Any = checked(_OrNone(PRODUCTS), None)
    particles: Particles | str | None = checked(_OrNone(instance(Particles)), None)
    immobile: Immobile | str | None = checked(_OrNone(instance(Immobile)), None)
    initial: Any = checked(BySpecies(FormulaCheck()), None, "concentration")
    source: Any = checked(BySpecies(FormulaCheck()), None, "source")
    value: Any = checked(BySpecies(FormulaCheck()), None, "concentration")
    recharge: Any = checked(ScheduleCheck(FormulaCheck("xyz")), None, "recharge")
    recharge_value: Any = checked(BySpecies(FormulaCheck()), None, "concentration")

    def applied_to[M: Model](self, model: M) -> M:
        """The model as it holds in this region. That fills the gaps in a table by name."""
        given = {}
        for field in fields(Region):
            name, value, check = field.name, getattr(self, field.name), field.check
            if value is None or name in ("where", "value", *_OF_FLOW):
                continue
            if not hasattr(model, name):
                raise InputError(f"{name} has no meaning for the {model.kind} model. Remove it.")
            if isinstance(check, _OrNone) and value == NONE:
                value = () if name == "reactions" else None
            elif isinstance(check, BySpecies) and isinstance(value, Table):
                value = _by_name(getattr(model, name), model.names, check.lists) | value
            given[name] = value
        # Either kind of stagnant water takes the place of the model's.
        if given.get("particles") or given.get("immobile"):
            given = {"particles": None, "immobile": None} | given
        return replace(model, **given)

    def ground(self, flow: Flow, names: Sequence[str]) -> Flow:
        """The same for the flow's values."""
        given = {name: own for name in _OF_FLOW if (own := getattr(self, name)) is not None}
        if isinstance(value := self.recharge_value, Table):
            given["recharge_value"] = _by_name(flow.recharge_value, names, True) | value
        return replace(flow, **given) if given else flow


LAYERED = ("initial", "source", "value", "recharge", "recharge_value")
"""Each of these keys of a region holds by itself, and all its others hold together."""


@dataclass(frozen=True, kw_only=True)
class Overlap(Region):
    """The cells that take their material from one region and some LAYERED keys from others."""

    givers: tuple[int, ...] = ()
    """For the material and for each of those keys, the place from 1 of its region, or 0."""


def gives(region: Region) -> tuple[bool, ...]:
    """Whether it has a material, which one with no keys at all does, and each of the LAYERED."""
    own = [getattr(region, name) is not None for name in LAYERED]
    others = (one.name for one in fields(Region) if one.name not in ("where", *LAYERED))
    return any(getattr(region, name) is not None for name in others) or not any(own), *own


def overlap_of(regions: Sequence[Region], givers: tuple[int, ...]) -> Overlap:
    """The one region that stands for several."""
    material, *others = ([Region(), *regions][k] for k in givers)
    keys = {one.name: getattr(material, one.name) for one in fields(Region)} | {"where": None}
    keys |= {name: getattr(one, name) for name, one in zip(LAYERED, others, strict=True)}
    return Overlap(**keys, givers=givers)


def _by_name(value: Any, names: Sequence[str], lists: bool) -> dict[str, Any]:
    each = each_species(value if lists or isinstance(value, Table) else (value,), names)
    return {name: one for name, one in zip(names, each, strict=True) if one is not None}


@dataclass(frozen=True)
class Flow(Record):
    """Steady Darcy flow: velocity = -(permeability / viscosity) grad pressure.

    `recharge` is a volume per area and time on a 2D aquifer, at the concentration
    `recharge_value`. It may be rows [[t, value], ...]. Where it is negative, water leaves without
    its solute. Without a `solver`, the size of the problem decides.
    """

    permeability: Any = checked(TensorCheck(numbers=positive), unit="permeability")
    viscosity: float = checked(positive, 1.0, "viscosity")
    _: KW_ONLY
    recharge: Any = checked(ScheduleCheck(FormulaCheck("xyz")), None, "recharge")
    recharge_value: Any = checked(BySpecies(FormulaCheck(), 0.0), None, "concentration")
    solver: str | None = checked(one_of("direct", "iterative"), None)
