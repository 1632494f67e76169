"""The chemistry's part in the default scheme: its stages, and what it adds to a mass budget."""

from __future__ import annotations

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.chemistry.local_rates import LocalNumbers, NodalStagesWithLocalRates
from transport_fem.chemistry.medium import PorousMediumChemistry
from transport_fem.chemistry.shells import NodalStagesWithShells
from transport_fem.chemistry.stages import NodalStages, SlopeRevision
from transport_fem.fem.boundary_fluxes import DECAYED, REACTED
from transport_fem.fem.mass import MassMatrix
from transport_fem.fem.solvers.rosenbrock import RosenbrockStageArrays
from transport_fem.models.settings import Time

# The share of the tolerance that the nodes' solves within an adaptive step may be off by.
_SLACK = 3e-3


def nodal_stages(
    medium: PorousMediumChemistry,
    count: int,
    time: Time,
    local_numbers: LocalNumbers | None = None,
    revise: SlopeRevision | None = None,
) -> NodalStages:
    """The stages of a medium at `count` nodes, for the steps that `time` asks for."""
    storage, slack = medium.flowing, 0.0 if time.step else _SLACK * time.accuracy
    method = RosenbrockStageArrays((storage.rows, count), storage.has_rates)
    if medium.stagnant:
        return NodalStagesWithShells(medium, count, method, slack, revise)
    if local_numbers:
        return NodalStagesWithLocalRates(storage, count, method, slack, local_numbers, revise)
    return NodalStages(storage, count, method, slack, revise)


def add_reactions_to_budget(
    mass_budget: Array,
    nodes: NodalStages,
    medium: PorousMediumChemistry,
    mass: MassMatrix,
    dt: float,
) -> Array:
    """Enter what has decayed and reacted in the last step, and give what each node has gained by
    that, per volume."""
    made, decayed = nodes.made(dt)
    # Where decay is all that there is, the stages' own sums give it to the last bit.
    decayed = np.where(medium.reacts[:, None], decayed, -made)
    mass_budget[:, DECAYED] = (mass.weights * decayed).sum(axis=1)
    mass_budget[:, REACTED] = (mass.weights * (made + decayed)).sum(axis=1)
    return made
