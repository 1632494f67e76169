"""Where the equations of a node last had no solution, for the message if the run then stops."""

from __future__ import annotations

from transport_fem.base.arrays import Array
from transport_fem.chemistry.checks import unsolved
from transport_fem.chemistry.stages import NodalStages
from transport_fem.fem.context.points import place_of
from transport_fem.schemes.discrete import DiscreteProblem


class NodalFailures:
    """The last failure of the nonlinear solves at this rank's nodes."""

    def __init__(self, discrete: DiscreteProblem, nodes: NodalStages) -> None:
        self._discrete, self._fluids = discrete, nodes.fluids()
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

    def cause(self, t: float) -> tuple[str, str] | None:
        """The cause and the cure, if the last failure keeps the run at t. Collective."""
        discrete, cause = self._discrete, None
        if self._last and t <= self._last[0]:
            _, node, C = self._last
            shares, place = discrete.chemistry.medium.shares, place_of(discrete.nodes.points[node])
            materials = shares.materials[shares.fractions[:, node] > 0, node] if shares else [0]
            cause = unsolved(
                discrete.parameters.materials,
                [discrete.discretisation.mixture.origins[k] for k in materials],
                place,
                C,
            )
        return next(filter(None, discrete.comm.allgather(cause)), None)
