"""The models. Each has the shape  d/dt S(C) + div(F(C) - D(C) grad C) = source."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from transport_fem.base.checks import (
    EachEntryCheck,
    check_length,
    finite,
    instance,
    listed,
    non_negative,
    one_of,
    positive_fraction,
    shown,
    single_values,
)
from transport_fem.base.errors import InputError, suggestion
from transport_fem.base.hints import OrQuantity
from transport_fem.base.record import Record, check_by_species, checked, fields
from transport_fem.base.species import FrozenDict, PerSpeciesCheck, check_species, each_species
from transport_fem.models.isotherms import (
    Isotherm,
    PerSpecies,
    check_users_isotherm,
    kinds_with_mass_action,
    law_of,
    salt_of,
)
from transport_fem.models.kinetics import Kinetics
from transport_fem.models.reactions import PRODUCTS, Reaction, reactions
from transport_fem.models.stagnant import Immobile, Particles
from transport_fem.models.units import MolarMassCheck
from transport_fem.models.values import (
    DispersivityCheck,
    FormulaCheck,
    StorageCheck,
    TensorCheck,
    is_zero,
)


def _species_names(key: str, value: Any) -> tuple[str, ...]:
    names = listed(value)
    for name in names:
        is_name = isinstance(name, str) and name.isprintable() and 0 < len(name.strip()) <= 100
        if not is_name:
            raise InputError(
                f"{key} holds {shown(repr(name))}. Give names of up to 100 printable characters."
            )
    if not names or len({*names, "t", "x", "y", "z"}) < len(names) + 4:
        raise InputError(f"{key} = {shown(value)} needs distinct names, other than t, x, y and z.")
    return names


def _modifiers(key: str, value: Any) -> tuple[str, ...]:
    """The check for `modifiers`. An empty list says that every species is a solute."""
    return tuple(instance(str)(key, name) for name in listed(value))


class EarlierState:
    """Base of the final state of a run, from which a model may start."""

    units: Mapping[str, Any] | None = None
    """The units of the run, as its summary has them."""


class EarlierRun:
    """Base of a Result, which may be a model's `initial`."""

    def state_to_continue(self) -> EarlierState:
        """The final state of the run, from which another may start."""
        raise NotImplementedError


class _InitialValueCheck(PerSpeciesCheck):
    """The check for initial values, or for an earlier run.

    Only the run's final state is kept, so that a chain of runs does not keep them all.
    """

    def __call__(self, name: str, value: Any) -> Any:
        if isinstance(value, EarlierRun):
            return value.state_to_continue()
        if isinstance(value, EarlierState):
            return value
        if any(isinstance(entry, EarlierRun) for entry in single_values(value)):
            raise InputError(
                f"{name} lists a Result, which holds every species. Give it by itself."
            )
        return super().__call__(name, value)


@dataclass(frozen=True, kw_only=True)
class Model(Record):
    """Base of all models. `exact`, if given, is the solution to measure the error against.

    `initial` may be the Result of an earlier run, whose whole final state is then the start.
    With `source="manufactured"`, the source is derived so that `exact` solves the equation.
    """

    kind: ClassVar[str]
    has_velocity: ClassVar[bool] = False
    """Whether the flux is a velocity times C, and so is linear."""
    initial: Any = checked(_InitialValueCheck(FormulaCheck(), 0.0), 0.0, "concentration")
    source: Any = checked(PerSpeciesCheck(FormulaCheck(), 0.0), 0.0, "source")
    exact: Any = checked(PerSpeciesCheck(FormulaCheck()), None, "concentration")

    def __post_init__(self) -> None:
        super().__post_init__()
        check_by_species(self, self.names)

    @property
    def names(self) -> tuple[str, ...]:
        """The name of each species."""
        return getattr(self, "species", ("C",))

    @property
    def has_flux(self) -> bool:
        """Whether the model has a flux F(C)."""
        return True

    @property
    def has_storage(self) -> bool:
        """Whether the stored amount S(C) may be other than C."""
        return False


@dataclass(frozen=True, kw_only=True)
class Sorption(Model):
    """Transport with sorption: S(C) = porosity C + solid_density (1 - porosity) q(C).

    `velocity` and `dispersion` are superficial (Darcy's): the pore values times the porosity.

    `modifiers` names the species that are conditions and not solutes, such as salt or pH. They
    count in no purity. `Problem.modifiers` gives those in force if it is left out.
    `exact_sorbed` is the whole sorbed amount q of an `exact` solution. With each species'
    `molar_mass`, in g/mol or such as "14.3 kDa", masses and moles convert and purities are by mass.
    """

    kind = "sorption"
    has_velocity = True
    porosity: OrQuantity[float] = checked(positive_fraction)
    solid_density: OrQuantity[float] = checked(non_negative, 1.0, "density")
    velocity: Any = checked(EachEntryCheck(FormulaCheck()), None, "velocity")
    dispersion: Any = checked(PerSpeciesCheck(TensorCheck(), 0.0, lists=False), 0.0, "diffusivity")
    dispersivity: Any = checked(DispersivityCheck(), None, "length")
    decay: PerSpecies = checked(PerSpeciesCheck(non_negative, 0.0), 0.0, "rate")
    sorbed_decay: PerSpecies = checked(PerSpeciesCheck(non_negative, 0.0), 0.0, "rate")
    species: Any = checked(_species_names, ("C",))
    isotherm: Isotherm | None = checked(instance(Isotherm), None)
    kinetics: Kinetics | None = checked(instance(Kinetics), None)
    initial_sorbed: Any = checked(
        PerSpeciesCheck(FormulaCheck("xyz", non_negative)), None, "sorbed amount"
    )
    reactions: Sequence[Reaction] = checked(reactions, ())
    products: Any = checked(PRODUCTS, None)
    particles: Particles | None = checked(instance(Particles), None)
    immobile: Immobile | None = checked(instance(Immobile), None)
    modifiers: Any = checked(_modifiers, None)
    exact_sorbed: Any = checked(PerSpeciesCheck(FormulaCheck()), None, "sorbed amount")
    molar_mass: Any = checked(PerSpeciesCheck(MolarMassCheck()), None)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("isotherm", "kinetics", "particles", "immobile"):
            check_by_species(getattr(self, name), self.species, f"{name}.")
        for k, reaction in enumerate(self.reactions, 1):
            check_by_species(reaction, self.species, f"reactions.{k}.")
        for parent, daughters in (self.products or {}).items():
            check_species(f"products.{parent}", daughters, self.species)
            if parent in daughters:
                raise InputError(f"products.{parent}.{parent} is its own daughter. Remove it.")
        for name in self.modifiers or ():
            if name not in self.species:
                raise InputError(
                    f"modifiers holds {shown(name)}, which is not a species. "
                    f"{suggestion(name, self.species)}"
                )
        if self.isotherm:
            self._check_isotherm(self.isotherm)
        if self.particles:
            self._check_particles(self.particles)
        if self.immobile:
            self._check_immobile(self.immobile)

    @property
    def has_storage(self) -> bool:
        return True

    @property
    def kinetic(self) -> list[bool]:
        """For each species, whether its sorption takes time."""
        if not (kinetics := self.kinetics):
            return [False] * len(self.species)
        given = each_species(
            kinetics.rate if kinetics.expression else kinetics.uptake, self.species
        )
        salt = salt_of(self.isotherm)
        pairs = zip(self.species, given, strict=True)
        return [name != salt and law is not None for name, law in pairs]

    def decay_rates(self, immobile: bool = False) -> tuple[list[float], list[float]]:
        """Each species' rates of decay, dissolved and sorbed: in any `immobile` water, or else in
        the rest of the material."""

        def rates(key: str) -> list[float]:
            usual = each_species(getattr(self, key), self.species, 0.0)
            given = getattr(self.immobile, key) if immobile and self.immobile else None
            pairs = zip(each_species(given, self.species), usual, strict=True)
            return [default if rate is None else rate for rate, default in pairs]

        return rates("decay"), rates("sorbed_decay")

    def _check_isotherm(self, isotherm: Isotherm) -> None:
        check_users_isotherm(isotherm, self.species)
        given = {field.name: getattr(isotherm, field.name) for field in fields(isotherm)}
        for name, value in given.items():
            check_length(f"isotherm.{name}", value, self.species, "species")
        if self.kinetics and self.kinetics.mass_action and not law_of(isotherm, mass_action=True):
            raise InputError(
                f'kinetics.law = "mass-action" needs an isotherm of these kinds: '
                f'{", ".join(kinds_with_mass_action())}. Use the law "linear", or "formula".'
            )
        if (salt := salt_of(isotherm)) is None:
            return
        one_of(*self.species)("isotherm.salt", salt)
        tables = {f"isotherm.{name}": value for name, value in given.items()}
        if kinetics := self.kinetics:
            tables |= {"kinetics.rate": kinetics.rate, "kinetics.uptake": kinetics.uptake}
        for key, table in tables.items():
            if isinstance(table, FrozenDict) and salt in table:
                raise InputError(
                    f"{key}.{salt} would be ignored: the salt holds whatever charge the others "
                    "leave. Remove it."
                )

    def _check_excluded_species(self, particles: Particles) -> None:
        """Refuse to keep a species out of the pores if it is needed there, or is made there."""
        shares = dict(zip(self.species, particles.accessible_shares(self.species), strict=True))
        excluded = {name for name, share in shares.items() if share == 0}
        needed = {salt_of(self.isotherm): "steric mass action needs it there"}
        for reaction in self.reactions:
            if excluded.isdisjoint(reaction.dissolved_reactants(self.species)):
                needed |= dict.fromkeys(reaction.yields, "a reaction changes it there")
        for parent, daughters in (self.products or {}).items():
            if parent not in excluded:
                needed |= dict.fromkeys(daughters, f"{parent} decays into it there")
        for name in sorted(excluded & needed.keys()):
            raise InputError(
                f"particles.accessible keeps {name} out of the pores, but {needed[name]}. Give it "
                "a share above 0."
            )

    def _check_particles(self, particles: Particles) -> None:
        self._check_excluded_species(particles)
        if not isinstance(particles.surface_diffusion, FrozenDict):
            return
        pores = each_species(particles.pore_diffusion, self.species)
        for name, pore in zip(self.species, pores, strict=True):
            surface = particles.surface_diffusion.get(name)
            if pore is None and surface and not isinstance(surface, str):
                raise InputError(
                    f"particles.surface_diffusion.{name} would be ignored: without pore_diffusion "
                    f"{name} is well mixed in a particle. Give it one, which may be 0."
                )

    def _check_immobile(self, immobile: Immobile) -> None:
        if self.particles:
            raise InputError("particles and immobile are both given. Keep one.")
        in_numbers = isinstance(self.porosity, float) and isinstance(immobile.porosity, float)
        if in_numbers and self.porosity + immobile.porosity > 1 + 1e-12:
            raise InputError(
                f"immobile.porosity = {immobile.porosity:g} and the flowing porosity, "
                f"{self.porosity:g}, add up to more than 1. Lower one."
            )
        if None in (rates := each_species(immobile.rate, self.species)):
            missing = self.species[rates.index(None)]
            raise InputError(f"immobile.rate has no value for {missing}. Add one.")


@dataclass(frozen=True, kw_only=True)
class Diffusion(Model):
    """Nonlinear diffusion: C_t = div(diffusivity grad C), with the diffusivity a formula in C."""

    kind = "diffusion"
    diffusivity: Any = checked(FormulaCheck("Cxyzt", non_negative), unit="diffusivity")

    @property
    def has_flux(self) -> bool:
        return False


@dataclass(frozen=True, kw_only=True)
class Advection(Model):
    """Pure advection: C_t + velocity . grad C = source."""

    kind = "advection"
    has_velocity = True
    velocity: Any = checked(EachEntryCheck(FormulaCheck()), None, "velocity")


@dataclass(frozen=True, kw_only=True)
class Burgers(Model):
    """Burgers' equation: C_t + div(direction C^2 / 2) = viscosity laplace C; by default along x."""

    kind = "burgers"
    viscosity: OrQuantity[float] = checked(non_negative, unit="diffusivity")
    direction: Any = checked(EachEntryCheck(finite), None)


@dataclass(frozen=True, kw_only=True)
class Conservation(Model):
    """Any scalar conservation law: d/dt storage + div(flux - diffusivity grad C) = source.

    `storage` is a formula that rises with C. `flux` has a formula in C, x, y, z and t for each
    axis, and need not be convex. `diffusivity` is such a formula or a matrix of them, and `source`
    is one too. Each may also be a function that takes C and gives UFL.
    """

    kind = "conservation"
    storage: Any = checked(StorageCheck(), "C")
    flux: Any = checked(EachEntryCheck(FormulaCheck("Cxyzt")), 0.0, "flux")
    diffusivity: Any = checked(TensorCheck("Cxyzt"), 0.0, "diffusivity")
    source: Any = checked(FormulaCheck("Cxyzt"), 0.0, "source")

    @property
    def has_flux(self) -> bool:
        return not is_zero(self.flux)

    @property
    def has_storage(self) -> bool:
        return self.storage != "C"


MODELS: dict[str, type[Model]] = {
    model.kind: model for model in (Sorption, Diffusion, Advection, Burgers, Conservation)
}
