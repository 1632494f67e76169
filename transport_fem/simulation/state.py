"""The state of a run: all that it needs to go on, by name."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.flow.throughput import ThroughputState
from transport_fem.process.rig import PumpHistory, TubingState
from transport_fem.results.curves import CurveHistory
from transport_fem.results.plan import PlanHistory
from transport_fem.results.snapshots import LocalSnapshots
from transport_fem.results.step_rates import StepMasses
from transport_fem.schemes.bounds.ranges import RangesState
from transport_fem.schemes.nodal_state import NodalState


@dataclass(frozen=True, eq=False)
class BudgetState:
    """The mass of each species at t = 0, and what has been gained and lost since."""

    initial: Array
    """The mass on the mesh."""
    initial_in_tubing: Array
    exchanged: Array
    """Over all ranks, as (species, columns): see `fem.boundary_fluxes.ITEMS`."""


@dataclass(frozen=True, eq=False)
class StepControlState:
    """What the choice of the next step reads, and the counts so far."""

    dt: float
    accepted: tuple[float, ...]
    """The length and the error of the last step."""
    outlet_peaks: Array
    """The heights that the errors of steps are relative to. Empty if the scheme has none."""
    steps: int
    rejected: int
    divided: int
    iterations: int


@dataclass(frozen=True, eq=False)
class RunHistory:
    """What a run has recorded since t = 0."""

    budget: BudgetState
    step_control: StepControlState
    curves: CurveHistory
    fluxes: StepMasses
    pumps: PumpHistory
    throughput: ThroughputState | None
    snapshots: LocalSnapshots | None
    warnings: tuple[str, ...]
    seconds: float
    plan: PlanHistory | None = None


@dataclass(frozen=True, eq=False)
class State:
    """A run at one time, in plain arrays. Under MPI each rank has the values at its own nodes.

    It never changes, so a model can be advanced from it any number of times.
    """

    t: float
    nodes: NodalState
    """The concentrations and amounts in the mesh, its particles included."""
    tubing: TubingState | None
    """The contents of the mixers and tubes, if the problem has phases."""
    ranges: RangesState
    history: RunHistory | None
    """The budget and the curves so far. None at the start of a run."""

    def restarted(self) -> State:
        """The contents at t = 0, with a new budget and no curves, to start a new cycle."""
        tubing = self.tubing
        if tubing:
            emptied = replace(tubing.downstream, left=np.zeros_like(tubing.downstream.left))
            tubing = replace(tubing, downstream=emptied)
        return State(0.0, self.nodes, tubing, self.ranges, None)
