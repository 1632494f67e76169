"""The structure of a problem: which terms its equations have, whatever their numbers."""

from __future__ import annotations

from dataclasses import dataclass

from transport_fem.models.parameters import Parameters
from transport_fem.models.values import holds_ufl, varies_in_time


@dataclass(frozen=True)
class Specification:
    """The structure of a problem. Problems that differ only in their numbers have equal
    specifications, unless those numbers make a steady flow change, or the reverse."""

    kind: str
    """The model: "sorption", "diffusion", "advection" or "burgers"."""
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
    """Whether the velocity or the diffusivity is a formula in t, or the flow has periods."""
    unsteady_data: bool
    """Whether any data change in time."""
    steady_flow: bool
    """Whether nothing changes the velocity or the diffusivity, not even the phases."""
    holds_ufl: bool
    """Whether any value is the user's own UFL, which belongs to one DOLFINx mesh."""

    @property
    def species_count(self) -> int:
        """The number of species."""
        return len(self.species)


def specification_of(parameters: Parameters) -> Specification:
    """The structure that some parameters have."""
    materials, process = parameters.materials, parameters.process
    has_periods = len(parameters.periods) > 1
    coefficients = [getattr(m, key, None) for m in materials for key in ("velocity", "diffusivity")]
    unsteady_operator = has_periods or varies_in_time(coefficients)
    unsteady_formulas = bool(parameters.formulas_in_time)
    has_rows = any(feed.rows for feed in parameters.feeds.values())
    return Specification(
        kind=materials.model.kind,
        species=materials.species,
        boundaries=tuple((name, side.role) for name, side in parameters.boundaries.items()),
        has_darcy_flow=materials.flow is not None,
        has_flow_schedule=bool(process and process.has_flow_schedule),
        adds_water=bool(parameters.wells) or any(ground.recharge for ground in materials.grounds),
        unsteady_formulas=unsteady_formulas,
        unsteady_operator=unsteady_operator,
        unsteady_data=unsteady_formulas or has_rows or has_periods,
        steady_flow=not unsteady_operator and (not process or process.steady),
        holds_ufl=_holds_ufl(parameters),
    )


def _holds_ufl(parameters: Parameters) -> bool:
    # Rows hold only numbers, and may be many.
    return any(
        holds_ufl(value)
        for record in parameters.tables().values()
        for key, value in vars(record).items()
        if not isinstance(value, float | str | None) and key not in ("steps", "table")
    )
