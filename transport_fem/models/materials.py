"""Parts of the domain with a material of their own, and the flow through them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any, Literal

from transport_fem.base.checks import (
    EachEntryCheck,
    ListCheck,
    finite,
    instance,
    is_list,
    listed,
    non_negative,
    one_of,
    positive,
    positive_fraction,
    shown,
    whole,
)
from transport_fem.base.errors import InputError
from transport_fem.base.hints import OrQuantity
from transport_fem.base.paths import find_file
from transport_fem.base.record import Record, checked, fields
from transport_fem.base.species import FrozenDict, PerSpeciesCheck, each_species
from transport_fem.models.equations import Model
from transport_fem.models.isotherms import Isotherm, Linear
from transport_fem.models.kinetics import Kinetics
from transport_fem.models.reactions import PRODUCTS, reactions
from transport_fem.models.schedule import ScheduleCheck
from transport_fem.models.stagnant import Immobile, Particles
from transport_fem.models.values import DispersivityCheck, FormulaCheck, TensorCheck

NONE = "none"
"""The word by which a region removes a part of the model's chemistry."""
PARTS = {"kinetics": Kinetics, "particles": Particles, "immobile": Immobile}
"""The parts of a material that are tables with no `kind`."""
_OF_FLOW = ("permeability", "recharge", "recharge_value")


@dataclass(frozen=True)
class _ChemistryOrNoneCheck(EachEntryCheck):
    """The check for a part of the chemistry, or for NONE or an empty list, which remove it."""

    def __call__(self, name: str, value: Any) -> Any:
        lacking = value == NONE if isinstance(value, str) else is_list(value) and not len(value)
        return NONE if lacking else self.entry(name, value)


def _isotherm(name: str, value: Any) -> Isotherm:
    """The check for a region's isotherm. NONE becomes q = 0, which takes the model's place."""
    lacking = isinstance(value, str) and value == NONE
    return Linear(0.0) if lacking else instance(Isotherm)(name, value)


@dataclass(frozen=True, kw_only=True)
class Region(Record):
    """A material of its own in a mesh group, or in the cells whose centres meet `where`.

    A source zone has an `initial` or a `source` of its own, or is held at a `value`. A table by
    name holds only the species that it names. A held zone is let go at the time `until`, and its
    nodes then keep what they hold. On a MODFLOW site, `layers` keeps a region to some of the
    model's layers, which count from 1.
    """

    where: str | None = checked(FormulaCheck("xyz", None), None)
    layers: Any = checked(ListCheck(whole), None)
    porosity: OrQuantity[float | None] = checked(positive_fraction, None)
    solid_density: OrQuantity[float | None] = checked(non_negative, None, "density")
    dispersion: Any = checked(PerSpeciesCheck(TensorCheck(), lists=False), None, "diffusivity")
    dispersivity: Any = checked(DispersivityCheck(), None, "length")
    decay: Any = checked(PerSpeciesCheck(non_negative), None, "rate")
    sorbed_decay: Any = checked(PerSpeciesCheck(non_negative), None, "rate")
    isotherm: Isotherm | str | None = checked(_isotherm, None)
    diffusivity: Any = checked(TensorCheck("Cxyzt"), None, "diffusivity")
    permeability: Any = checked(TensorCheck(numbers=positive), None, "permeability")
    kinetics: Kinetics | str | None = checked(_ChemistryOrNoneCheck(instance(Kinetics)), None)
    initial_sorbed: Any = checked(
        PerSpeciesCheck(FormulaCheck("xyz", non_negative)), None, "sorbed amount"
    )
    reactions: Any = checked(_ChemistryOrNoneCheck(reactions), None)
    products: Any = checked(_ChemistryOrNoneCheck(PRODUCTS), None)
    particles: Particles | str | None = checked(_ChemistryOrNoneCheck(instance(Particles)), None)
    immobile: Immobile | str | None = checked(_ChemistryOrNoneCheck(instance(Immobile)), None)
    initial: Any = checked(PerSpeciesCheck(FormulaCheck()), None, "concentration")
    source: Any = checked(PerSpeciesCheck(FormulaCheck("Cxyzt")), None, "source")
    value: Any = checked(PerSpeciesCheck(FormulaCheck()), None, "concentration")
    until: OrQuantity[float | None] = checked(positive, None, "time")
    recharge: Any = checked(ScheduleCheck(FormulaCheck("xyz")), None, "recharge")
    recharge_value: Any = checked(PerSpeciesCheck(FormulaCheck()), None, "concentration")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.until is not None and self.value is None:
            raise InputError(
                "until is the time at which a held zone is let go, and this region has no value. "
                "Give it a value, or remove until."
            )

    def applied_to[M: Model](self, model: M) -> M:
        """The model as it holds in this region. The model fills the gaps in a table by name."""
        given = {}
        for field in fields(Region):
            name, value, check = field.name, getattr(self, field.name), field.check
            if value is None or name in ("where", "layers", "value", "until", *_OF_FLOW):
                continue
            if not hasattr(model, name):
                raise InputError(f"{name} has no meaning for the {model.kind} model. Remove it.")
            if isinstance(check, _ChemistryOrNoneCheck) and value == NONE:
                value = () if name == "reactions" else None
            elif isinstance(check, PerSpeciesCheck) and isinstance(value, FrozenDict):
                value = _by_name(getattr(model, name), model.names, check.lists) | value
            given[name] = value
        # Either kind of stagnant water takes the place of the model's.
        if given.get("particles") or given.get("immobile"):
            given = {"particles": None, "immobile": None} | given
        return replace(model, **given)

    def ground(self, flow: Flow, names: Sequence[str]) -> Flow:
        """The flow with the permeability and the recharge that hold in this region."""
        given = {name: getattr(self, name) for name in _OF_FLOW if getattr(self, name) is not None}
        if isinstance(value := self.recharge_value, FrozenDict):
            given["recharge_value"] = _by_name(flow.recharge_value, names, True) | value
        return replace(flow, **given) if given else flow


LAYERED = ("initial", "source", "value", "recharge", "recharge_value")
"""Where regions overlap, each of these keys may come from another region. All other keys come
together from one region, as its material, but `until` goes with `value`."""


@dataclass(frozen=True, kw_only=True)
class RegionOverlap(Region):
    """The cells that take their material from one region and some LAYERED keys from others."""

    givers: tuple[int, ...] = ()
    """For the material and for each LAYERED key, the place from 1 of its region, or 0."""


def keys_given_by(region: Region) -> tuple[bool, ...]:
    """Whether a region gives a material, and whether it gives each of the LAYERED keys.

    A region with no keys at all gives a material: the model's.
    """
    given = {field.name for field in fields(Region) if getattr(region, field.name) is not None}
    given -= {"where", "layers", "until"}
    has_material = not given or not given.issubset(LAYERED)
    return has_material, *(name in given for name in LAYERED)


def overlap_of(regions: Sequence[Region], givers: tuple[int, ...]) -> RegionOverlap:
    """The one region that stands for several that overlap: see `RegionOverlap.givers`."""
    material, *layers = ([Region(), *regions][k] for k in givers)
    values = {field.name: getattr(material, field.name) for field in fields(Region)}
    values["where"] = None
    for name, region in zip(LAYERED, layers, strict=True):
        values[name] = getattr(region, name)
    values["until"] = layers[LAYERED.index("value")].until
    return RegionOverlap(**values, givers=givers)


def _by_name(value: Any, species: Sequence[str], lists: bool) -> dict[str, Any]:
    """A value for each species as a table. Without `lists`, a list is one value for all."""
    entries = each_species(value if lists or isinstance(value, FrozenDict) else (value,), species)
    return {name: entry for name, entry in zip(species, entries, strict=True) if entry is not None}


def _folder(name: str, value: Any) -> Path:
    if not isinstance(value, str | PathLike) or value == "":
        raise InputError(f"{name} = {shown(value)} is not a path. Give the simulation's folder.")
    path = find_file(Path(value) if isinstance(value, PathLike) else value)
    return path.parent if path.name.lower() == "mfsim.nam" else path


def _window(name: str, value: Any) -> tuple[tuple[float, ...], ...]:
    spans = tuple(ListCheck(finite)(name, span) for span in listed(value))
    if len(spans) != 2 or not all(len(span) == 2 and span[0] < span[1] for span in spans):
        raise InputError(
            f"{name} = {shown(value)} is not a window. Give [[x0, x1], [y0, y1]], each rising."
        )
    return spans


@dataclass(frozen=True)
class Flow(Record):
    """Steady Darcy flow: velocity = -(permeability / viscosity) grad pressure.

    `recharge` is a volume per area and time on a 2D aquifer, at the concentration
    `recharge_value`. It may be rows [[t, value], ...]. Where it is negative, water leaves without
    its solute. `solver` is "direct" or "iterative"; without one, the size of the problem decides.

    In place of all those, `modflow` is the folder of a MODFLOW 6 simulation that has been run.
    `model` names one of several flow models in it, and `window` is the part [[x0, x1], [y0, y1]].
    """

    permeability: Any = checked(TensorCheck(numbers=positive), None, "permeability")
    viscosity: OrQuantity[float] = checked(positive, 1.0, "viscosity")
    _: KW_ONLY
    recharge: Any = checked(ScheduleCheck(FormulaCheck("xyz")), None, "recharge")
    recharge_value: Any = checked(PerSpeciesCheck(FormulaCheck(), 0.0), None, "concentration")
    solver: Literal["direct", "iterative"] | None = checked(one_of("direct", "iterative"), None)
    modflow: str | Path | None = checked(_folder, None)
    model: str | None = checked(instance(str), None)
    window: Any = checked(_window, None, "length")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.permeability is None and not self.modflow:
            raise InputError("permeability is missing. Add it, or give modflow.")
        for name in (
            ("permeability", "recharge", "recharge_value", "solver") if self.modflow else ()
        ):
            if getattr(self, name) is not None:
                cure = "Give it to the boundary of the recharge package." if "value" in name else ""
                raise InputError(
                    f"{name} would be ignored: flow.modflow gives the flow. {cure or 'Remove it.'}"
                )
        for name in () if self.modflow else ("model", "window"):
            if getattr(self, name) is not None:
                raise InputError(f"{name} has no effect without flow.modflow. Remove it.")
