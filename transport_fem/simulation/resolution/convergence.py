"""The rounds of a search, and how fast their differences fall."""

from __future__ import annotations

import math
from typing import NamedTuple

from transport_fem.meshes.shapes import Grid
from transport_fem.simulation.resolution.estimate import ErrorEstimate
from transport_fem.simulation.resolution.runs import RefinementLimitError, work_of
from transport_fem.simulation.resolution.smoothness import may_jump
from transport_fem.simulation.run import Run


class Round(NamedTuple):
    """A finished run of a search, with its estimate."""

    run: Run
    estimate: ErrorEstimate | None
    """None for a candidate, whose error is not estimated."""

    @property
    def error(self) -> float | None:
        """The estimated error, if there is one."""
        return self.estimate.error if self.estimate else None


class ObservedConvergence:
    """The differences between the runs of a search so far."""

    def __init__(self, accuracy: float, work_limit: float) -> None:
        self._accuracy, self._work_limit = accuracy, work_limit
        self._history: list[tuple[float, float]] = []
        """For each round, the nodes along an axis and the difference from a coarser run."""

    def add(self, run: Run, difference: float) -> None:
        """Take note of a run's difference from a coarser one."""
        nodes = run.discrete.nodes.count_overall ** (1 / run.discrete.layout.dimension)
        self._history.append((nodes, difference))

    def order(self, growth: float) -> float | None:
        """The order of convergence since the last round whose nodes were fewer by `growth`."""
        if not self._history:
            return None
        *earlier, (nodes, difference) = self._history
        for earlier_nodes, earlier_difference in reversed(earlier):
            if nodes >= growth * earlier_nodes and difference and earlier_difference:
                return math.log(earlier_difference / difference) / math.log(nodes / earlier_nodes)
        return None

    def check_reachable(self, run: Run) -> None:
        """Refuse to refine the last run if the limit of work is far too low at the order seen, and
        no dispersion would raise that order once it is resolved. Collective."""
        order, grid = self.order(growth=2.5), run.problem.mesh
        if order is None or not isinstance(grid, Grid) or work_of(run) < self._work_limit / 100:
            return
        refinement = (self._history[-1][1] / self._accuracy) ** (1 / max(order, 0.25))
        needed = work_of(run) * refinement ** (grid.dimension + 1)
        if needed > 10 * self._work_limit and may_jump(run.discrete):
            cause = "the solution has a jump or a corner, where the error falls too slowly"
            raise RefinementLimitError(cause, "give it some dispersion")
