"""The structure of a problem: which terms its equations have, whatever their numbers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from transport_fem.base.checks import single_values
from transport_fem.models.parameters import Parameters
from transport_fem.models.values import is_python_object, is_ufl, varies_in_time


@dataclass(frozen=True)
class Specification:
    """The structure of a problem. Problems that differ only in their numbers have equal
    specifications, unless those numbers make a steady flow change, or the reverse."""

    kind: str
    """The model: "sorption", "diffusion", "advection", "burgers" or "conservation"."""
    has_flux: bool
    """Whether the model has a flux F(C)."""
    has_velocity: bool
    """Whether that flux is a velocity times C, so that the transport is linear."""
    has_storage: bool
    """Whether the stored amount S(C) may be other than C."""
    is_manufactured: bool
    """Whether the source is derived from the exact solution."""
    species: tuple[str, ...]
    boundaries: tuple[tuple[str, str], ...]
    """Each boundary's name and role."""
    has_darcy_flow: bool
    has_flow_schedule: bool
    """Whether phases set the flow rate."""
    adds_water: bool
    """Whether wells or recharge add or take water inside the mesh."""
    unsteady_formulas: bool
    """Whether any data are a formula in t."""
    unsteady_operator: bool
    """Whether the velocity, flux or diffusivity is a formula in t, or the flow has periods."""
    unsteady_data: bool
    """Whether any data change in time."""
    steady_flow: bool
    """Whether nothing changes the velocity or the diffusivity, not even the phases."""
    holds_ufl: bool
    """Whether any value is the user's own UFL, which belongs to one DOLFINx mesh."""
    holds_functions: bool
    """Whether any value is a Python function."""
    is_site: bool = False
    """Whether the flow and the cells are those of a MODFLOW model."""
    packages: tuple[str, ...] = ()
    """The boundaries of such a model, which are sources and sinks in cells."""

    @property
    def species_count(self) -> int:
        """The number of species."""
        return len(self.species)

    @property
    def openings(self) -> tuple[str, ...]:
        """The names of the boundaries that are not walls. The mass through each is recorded."""
        return tuple(name for name, role in self.boundaries if role != "wall") + self.packages


def specification_of(parameters: Parameters) -> Specification:
    """The structure that some parameters have."""
    materials, process = parameters.materials, parameters.process
    has_periods = len(parameters.periods) > 1
    keys = "velocity", "flux", "diffusivity"
    coefficients = [getattr(material, key, None) for material in materials for key in keys]
    objects = _python_objects(parameters)
    unsteady_operator = has_periods or varies_in_time(coefficients)
    unsteady_formulas = bool(parameters.formulas_in_time)
    has_rows = any(feed.rows for feed in parameters.feeds.values())
    return Specification(
        kind=materials.model.kind,
        has_flux=materials.model.has_flux,
        has_velocity=materials.model.has_velocity,
        has_storage=materials.model.has_storage,
        is_manufactured=parameters.is_manufactured,
        species=materials.species,
        boundaries=tuple((name, side.role) for name, side in parameters.boundaries.items()),
        has_darcy_flow=materials.flow is not None and not parameters.site,
        has_flow_schedule=bool(process and process.has_flow_schedule),
        adds_water=bool(parameters.wells or parameters.site)
        or any(ground.recharge for ground in materials.grounds),
        unsteady_formulas=unsteady_formulas,
        unsteady_operator=unsteady_operator,
        unsteady_data=unsteady_formulas or has_rows or has_periods,
        steady_flow=not unsteady_operator and (not process or process.steady),
        holds_ufl=any(map(is_ufl, objects)),
        holds_functions=not all(map(is_ufl, objects)),
        is_site=parameters.site is not None,
        packages=tuple(parameters.packages),
    )


def _python_objects(parameters: Parameters) -> list[Any]:
    """The user's own UFL and functions."""
    # Rows hold only numbers, and may be many.
    return [
        entry
        for record in parameters.tables().values()
        for key, value in vars(record).items()
        if not isinstance(value, float | str | None) and key not in ("steps", "table")
        for entry in single_values(value)
        if is_python_object(entry)
    ]
