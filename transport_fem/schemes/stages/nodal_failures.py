"""Where the equations of a node last had no solution, for the message if the run then stops."""

from __future__ import annotations

from transport_fem.base.arrays import Array
from transport_fem.chemistry.checks import unsolved
from transport_fem.chemistry.stages import NodalStages
from transport_fem.fem.context.points import place_of
from transport_fem.fem.shares import NodalMaterialShares
from transport_fem.schemes.discrete import DiscreteProblem


class NodalFailures:
    """The last failure of the nonlinear solves at this rank's nodes."""

    def __init__(self, nodes: NodalStages) -> None:
        self._fluids = nodes.fluids()
        self.step_end = 0.0
        """The time that the last attempt was to reach."""
        self._last: tuple[float, int, Array] | None = None
        """The end of the step that failed, the node, and its concentrations."""

    def note(self) -> None:
        """Take note of the last attempt, which was not kept."""
        for points, node in self._fluids:
            if 0 <= (point := points.storage.lost[0]) < len(node):
                self._last = self.step_end, node[point], points.z0[: len(points.C), point].copy()
            points.storage.lost[0] = -1

    def blocking(self, t: float) -> tuple[int, Array] | None:
        """The node and its concentrations, if the last failure keeps the run at t."""
        self.note()
        return self._last[1:] if self._last and t <= self._last[0] else None


def failure_cause(
    discrete: DiscreteProblem,
    shares: NodalMaterialShares | None,
    node: int,
    C: Array,
    where: str = "",
) -> tuple[str, str]:
    """The cause and the cure, for a node whose equations had no solution beyond C."""
    materials = shares.materials[shares.fractions[:, node] > 0, node] if shares else [0]
    origins = [discrete.discretisation.mixture.origins[k] for k in materials]
    return unsolved(
        discrete.parameters.materials, origins, place_of(discrete.nodes.points[node]) + where, C
    )
