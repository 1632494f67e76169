"""Checks that the tables of a Problem go together."""

from __future__ import annotations

from typing import Any

from transport_fem.base.errors import InputError, located
from transport_fem.base.species import Table
from transport_fem.models.boundaries import Boundary, Prescribed
from transport_fem.models.material_table import MaterialTable


def check_coherence(problem: Any) -> None:
    """Refuse boundaries, a flow or kinetics that do not suit the model."""
    for name, boundary in problem.boundaries.items():
        with located(f"boundary.{name}."):
            _check_boundary(problem, boundary)
    materials = problem.materials
    _check_velocity(problem)
    if problem.model.kind == "sorption":
        _check_kinetics(problem, materials)


def _check_boundary(problem: Any, boundary: Boundary) -> None:
    for key in ("pressure", "flow_rate"):
        if getattr(boundary, key) is None:
            continue
        if not problem.flow:
            raise InputError(f"{key} has no effect without [flow]. Add that table.")
        if boundary.kind == "wall":
            raise InputError(
                f'{key} would drive flow through a wall. Set kind to "inflow" or "outflow".'
            )
    if boundary.kind == "inflow" and problem.model.kind == "diffusion":
        raise InputError('kind = "inflow" needs a flow. For diffusion use "value" or "flux".')
    if isinstance(boundary, Prescribed):
        if not problem.phases:
            boundary.check_data()
        boundary.check_species(problem.model.names)


def _check_kinetics(problem: Any, materials: MaterialTable) -> None:
    """Refuse keys that have an effect in none of the materials which they hold for."""
    sorbs: dict[str, bool] = {}
    lags: dict[tuple[str, str], bool] = {}
    for k, material in enumerate(materials):
        if kinetics := material.kinetics:
            key = materials.key_of(k, "kinetics")
            sorbs[key] = sorbs.get(key) or bool(material.isotherm or not kinetics.expression)
        if (given := material.initial_sorbed) is not None:
            key, by_name = materials.key_of(k, "initial_sorbed"), isinstance(given, Table)
            for name, kinetic in zip(material.names, material.kinetic, strict=True):
                if not by_name or given.get(name):
                    place = (key, name) if by_name else (key, "any species")
                    lags[place] = lags.get(place) or kinetic
    for key in (key for key, used in sorbs.items() if not used):
        raise InputError(f"{key} has no effect without an isotherm. Add one.")
    for key, name in (place for place, used in lags.items() if not used):
        raise InputError(
            f"{key} would be ignored: there are no kinetics for {name}, so q starts in "
            "equilibrium with model.initial. Remove it, or add kinetics."
        )


def _check_velocity(problem: Any) -> None:
    if not hasattr(problem.model, "velocity"):
        if problem.flow:
            raise InputError(f"[flow] has no meaning for the {problem.model.kind} model.")
    elif problem.flow and problem.model.velocity is not None:
        raise InputError("model.velocity and [flow] are both given. Keep one.")
    elif not (problem.flow or problem.column) and problem.model.velocity is None:
        raise InputError("model.velocity is missing. Give it (0 for no flow), or give [flow].")
