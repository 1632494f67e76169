"""Finishing a Problem as it is made: its quantities, and what its column and phases stand for."""

from __future__ import annotations

from typing import Any

from transport_fem.base.errors import InputError, located
from transport_fem.base.record import check_by_species
from transport_fem.models.conversion import Conversion
from transport_fem.models.darcy_units import check_darcy_units
from transport_fem.models.equations import EarlierState
from transport_fem.models.input_warnings import InputWarning
from transport_fem.models.species_units import check_earlier_units
from transport_fem.models.walk import changed_fields


def convert(problem: Any) -> None:
    """Put bare numbers in the place of all quantities. The model's density comes first."""
    names = problem.model.names
    check_by_species(problem.units, names, "units.")
    conversion = Conversion(problem.units, names, [*names, *(problem.parameters or ())])
    new = changed_fields(problem, conversion.field)
    darcy_warning = None
    if problem.flow and problem.units:
        stated = problem.flow, problem.boundaries, problem.units
        darcy_warning = check_darcy_units(*stated, conversion.quantities)
    vars(problem).update(new, units=conversion.units)
    parts = {"model": problem.model} | {f"region.{n}": r for n, r in problem.regions.items()}
    for key, part in parts.items():
        if density := getattr(part, "solid_density", None):
            conversion.check_density(f"{key}.solid_density", density)
    if problem.units and isinstance(problem.model.initial, EarlierState):
        check_earlier_units(problem.model.initial, problem.units, names)
    values_by_table = {key: vars(part) for key, part in problem.parts().items()}
    values_by_table["parameters"] = problem.parameters or {}
    warnings = [one for one in problem.input_warnings if one.holds_for(values_by_table)]
    warnings += conversion.warnings
    if darcy_warning:
        values = {name: getattr(problem.flow, name) for name in ("permeability", "viscosity")}
        warnings.append(InputWarning(darcy_warning, "flow", values))
    vars(problem)["input_warnings"] = tuple(warnings)


def complete(problem: Any) -> None:
    """Fill in what the column and the phases stand for."""
    process, mesh = problem.process, problem.mesh
    if problem.column:
        vars(problem)["mesh"] = problem.column.mesh_from(mesh)
    elif mesh is None or getattr(mesh, "size", 0) is None:
        missing = "[mesh]" if mesh is None else "mesh.size"
        raise InputError(f"{missing} is missing. Add it, or give [column].")
    if process:
        with located("time."):
            vars(problem)["time"] = problem.time.with_end_of_phases(process.end)
    elif problem.time.end is None:
        raise InputError("time.end is missing. Add it.")
