"""A tracer that runs backward from the curves:  capacity M dZ/ds + K' Z = g,  with s = end - t.

K' is the transpose of the transport's matrix, and g holds the curves' weights on the nodes. This is
the adjoint of a linear solute, so z = dZ/ds at a node is how much the curves change, a time s
later, for each mass that is added there. The steps are Alexander's, L-stable and of order 2.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from transport_fem.base.arrays import Array, Indices
from transport_fem.fem.mass import nodal_volumes
from transport_fem.fem.solvers import options
from transport_fem.fem.solvers.banded import BandedSolver
from transport_fem.fem.solvers.linear import LinearSolver, suited_to
from transport_fem.fem.solvers.matrix import BlockMatrix, transposed
from transport_fem.fem.transport_operator import TransportOperator
from transport_fem.models.settings import Solver
from transport_fem.simulation.run import Run
from transport_fem.simulation.signals import stop_if_signalled

_GAMMA = 1 - math.sqrt(0.5)
# The steps have this many lengths, each of which needs a factorisation.
_LENGTHS = 3
_SOLVER_TOLERANCE = 1e-5


class BackwardTracer:
    """The backward tracer of a finished run, whose `load` gives g at a time. A nonlinear flux is
    linearised at the concentrations `C`. Every call is collective."""

    def __init__(self, run: Run, load: Callable[[float], Array], capacity: float, C: Array) -> None:
        discrete = run.discrete
        self._run, self._load, self._C = run, load, C
        self.operator = TransportOperator(discrete.equation, discrete.convective, lambda *_: None)
        # Above degree 1, the vertices of tetrahedra have negative volumes.
        self._masses = capacity * abs(nodal_volumes(discrete.context))
        self._matrix = matrix = BlockMatrix(self.operator.pattern)
        self._x = np.zeros((1, len(self._masses)))
        self._solver: BandedSolver | LinearSolver
        if discrete.layout.dimension == 1 and not matrix.pattern.shared:
            self._solver = BandedSolver(matrix, discrete.nodes.points[:, 0])
        else:
            chosen = options.with_tolerance(
                suited_to(matrix, constant=discrete.layout.dimension < 3), _SOLVER_TOLERANCE
            )
            self._solver = LinearSolver(matrix, Solver(), chosen)
        self._solve = self._solver.in_place(self._x)

    def steps(self, forward_steps: Sequence[float]) -> Iterator[tuple[float, Array]]:
        """The length of each step, and the mean of z in it. The `operator` is that of the step.

        There are half as many as the run's own steps, and the short ones come first.
        """
        operator, (x,), Z = self.operator, self._x, np.zeros_like(self._masses)
        t, factorised = self._run.stepper.t, None
        operator.linearise(t / 2, self._C)
        for group in np.array_split(np.sort(forward_steps), min(_LENGTHS, len(forward_steps))):
            count = math.ceil(len(group) / 2)
            dt = float(group.sum()) / count
            for _ in range(count):
                fixed = self._run.discrete.dirichlet.at(t - dt / 2)
                if factorised != (dt, operator.version, fixed) or not operator.constant:
                    held = fixed.nodes[fixed.held.all(axis=0)]
                    operator.matrix(t - dt / 2)
                    load = self._load(t - dt / 2).copy()
                    load[held] = 0.0
                if factorised != (dt, operator.version, fixed):
                    factorised = dt, operator.version, fixed
                    masses = self._masses / (_GAMMA * dt)
                    masses[held] = 0.0
                    self._factorise(masses, held)
                x[:] = load + masses * Z
                self._solve()
                x[:] = load + masses * (Z + (1 / _GAMMA - 1) * (x - Z))
                self._solve()
                yield dt, (x - Z) / dt
                Z[:] = x
                t -= dt
                stop_if_signalled(self._run.comm)

    def _factorise(self, masses: Array, held: Indices) -> None:
        matrix, pattern = self._matrix, self._matrix.pattern
        matrix.values[0] = transposed(pattern, self.operator.K.values[0])
        matrix.values[0, pattern.diagonal] += masses
        matrix.fix_rows(held)
        self._solver.renew()
