"""The mass budgets of a run: those of the mesh, and those of the whole process around it."""

from __future__ import annotations

import math
from dataclasses import fields

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.parallel import allreduce_sum
from transport_fem.fem.boundary_fluxes import ITEMS, OPENING_INFLOWS, OPENING_OUTFLOWS, OUTFLOW
from transport_fem.results.budget import Budget
from transport_fem.simulation.run import Run

ESCAPE_ALLOWED = 1e-3
"""The `escaped_share` up to which the mesh of a site is large enough."""

_MASSES = [field.name for field in fields(Budget)]


def mesh_budgets(run: Run) -> dict[str, Budget]:
    """By species, the budget of the mesh alone, in the solver's units. Collective."""
    ranges, volume = run.discrete.ranges, run.discrete.flow.diagnostics.volume
    # Amounts of both signs may cancel, which leaves only rounding to compare with.
    least, most = ranges.seen
    signed = np.maximum(np.minimum(-least, most), 0) * volume
    # A species that is absent still gets the rounding errors of the others.
    floors = np.where(ranges.bounds()[0] < 0, signed, 0.0) + 1e-12 * ranges.magnitude * volume
    moved = moved_masses(run)[:, : len(ITEMS)]
    masses = [run.initial_mass, run.scheme.mass(), floors, moved]
    rows = zip(run.problem.model.names, np.column_stack(masses).tolist(), strict=True)
    keys = "initial", "final", "least_scale", *ITEMS
    return {name: Budget(**dict(zip(keys, row, strict=True))) for name, row in rows}


def moved_masses(run: Run) -> Array:
    """A run's mass budget, summed over the ranks. Collective."""
    return allreduce_sum(run.comm, run.mass_budget.copy())


def largest_masses(run: Run, moved: Array) -> Array:
    """For each species, the largest of its initial, its present and its `moved` masses.
    Collective."""
    return np.column_stack([abs(moved), run.initial_mass, run.scheme.mass()]).max(axis=1)


def boundary_masses(run: Run) -> dict[str, dict[str, dict[str, float | None]]]:
    """By opening and species, the inflow and the outflow; None where unknown. Collective."""
    moved = run.problem.volume_scale * moved_masses(run)
    inflows, outflows = moved[:, OPENING_INFLOWS].T.tolist(), moved[:, OPENING_OUTFLOWS].T.tolist()
    return {
        opening: {
            name: {"inflow": _known(inflows[k][j]), "outflow": _known(outflows[k][j])}
            for j, name in enumerate(run.problem.model.names)
        }
        for k, opening in enumerate(run.discrete.specification.openings)
    }


def escaped_share(run: Run) -> float:
    """The greatest share of any species that has left a site's mesh for the cells that the mesh
    leaves out. Collective."""
    if not run.discrete.specification.is_site:
        return 0.0
    moved = moved_masses(run)
    escaped = moved[:, OUTFLOW] - moved[:, OPENING_OUTFLOWS].sum(axis=1)
    return float((escaped / np.maximum(largest_masses(run, moved), 1e-300)).max())


def _known(mass: float) -> float | None:
    return None if math.isnan(mass) else mass


def process_budgets(run: Run, of_mesh: dict[str, Budget]) -> dict[str, Budget]:
    """The budgets `of_mesh`, scaled to the whole bed, with the mixers and tubes around it."""
    scale = run.problem.volume_scale
    masses = {
        key: scale * np.array([getattr(budget, key) for budget in of_mesh.values()])
        for key in _MASSES
    }
    if run.rig:
        masses = run.rig.added_to(masses, run.initial_in_tubing, run.stepper.t)
    return {
        name: Budget(**{key: float(by_species[k]) for key, by_species in masses.items()})
        for k, name in enumerate(of_mesh)
    }
