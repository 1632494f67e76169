"""The stability limit of an explicit advection scheme, computed from its operators."""

from __future__ import annotations

import math

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.parallel import allreduce_max, allreduce_sum
from transport_fem.fem.equation import FormsWithValues
from transport_fem.fem.solvers.linear import LinearSolver
from transport_fem.fem.solvers.matrix import BlockMatrix
from transport_fem.models.settings import Solver
from transport_fem.schemes.linear_step import LinearStep

_LANCZOS_STEPS = 60
_TRIAL_STEPS = 200


class StableStepFinder:
    """Finds the longest stable step of a scheme, from an eigenvalue and by trial steps on noise."""

    def __init__(self, equation: FormsWithValues, compressible: bool, step: LinearStep) -> None:
        self._compressible, self._operators, self._step = compressible, step.operators, step
        context = equation.context
        self._comm = context.comm
        low, high = context.layout.box
        # Noise that depends on position alone, so that any number of ranks finds the same limit.
        places = np.rint((context.nodes.points - low) / (high - low) * 999_983)
        self._noise = np.sin((places @ [12.9898, 78.233, 37.719][: len(low)]) ** 2 % 1e3)[None]
        self._M = BlockMatrix(step.operators.pattern)
        samples = 33 if equation.specification.unsteady_operator else 1
        times = np.linspace(0, equation.parameters.end, samples)
        self._time = max(times, key=self._stiffest_node)
        self.eigenvalue = self._largest_eigenvalue()
        """The largest eigenvalue of (a . grad v, a . grad u) over M, at the fastest flow."""

    @property
    def crossing_time(self) -> float:
        """The time in which the flow passes one node: the step at a Courant number of 1 in 1D."""
        return math.sqrt(12 / self.eigenvalue) if self.eigenvalue > 0 else math.inf

    def explicit_limit(self, bound: float, enough: float | None) -> float:
        """The longest step at which noise does not grow; the search ends if it reaches `enough`.

        The shortest waves need dt^2 eigenvalue <= bound. In 2D and 3D oblique waves may grow
        sooner, which trial steps reveal.
        """
        if not self.eigenvalue > 0:
            return math.inf
        high = math.sqrt(bound / self.eigenvalue)
        if not self._grows(0.995 * high):
            return high
        low = 0.0
        while high - low > 0.01 * high and high > 1e-3 * self.crossing_time:
            if enough and low >= enough:
                break
            middle = (low + high) / 2
            low, high = (low, middle) if self._grows(middle) else (middle, high)
        return low or high

    def _stiffest_node(self, t: float) -> float:
        operators = self._operators
        operators.time_level.set(t)
        diagonal = operators.pattern.diagonal
        ratios = operators.streamline_stiffness()[diagonal] / operators.M()[diagonal]
        return allreduce_max(self._comm, ratios.max(initial=0.0))

    def _dot(self, a: Array, b: Array) -> float:
        return allreduce_sum(self._comm, float(np.vdot(a, b)))

    def _largest_eigenvalue(self) -> float:
        """The largest eigenvalue of K over M on the free nodes, by Lanczos' method."""
        operators = self._operators
        K = BlockMatrix(operators.pattern)
        operators.time_level.set(self._time)
        fixed = operators.fixed().nodes
        K.set(operators.streamline_stiffness())
        self._M.values[0] = operators.M()
        self._M.fix_rows(fixed)
        self._M.changed()
        solver = LinearSolver(self._M, Solver())
        self._noise[:, fixed] = 0.0
        before, vector = 0.0, self._noise
        tridiagonal = np.zeros((_LANCZOS_STEPS + 1, _LANCZOS_STEPS + 1))
        for k in range(_LANCZOS_STEPS):
            size = math.sqrt(max(self._dot(vector, self._M(vector)), 0))
            if size <= 1e-8 * tridiagonal.max():
                break
            vector = vector / size
            product = K(vector)
            product[:, fixed] = 0.0
            tridiagonal[k, k] = self._dot(vector, product)
            tridiagonal[k, k - 1] = size if k else 0.0
            following = solver.solve(product) - tridiagonal[k, k] * vector - size * before
            before, vector = vector, following
        return float(np.linalg.eigvalsh(tridiagonal)[-1])

    def _grows(self, dt: float) -> bool:
        """Whether noise grows by more than a spreading flow explains."""
        self._step.prepare(self._time, dt)
        operators, u = self._operators, self._noise.copy()
        allowed = 1.0
        if self._compressible:
            spread = operators.expansion()
            heavy = operators.weights > 0.1 * operators.M()[operators.pattern.diagonal]
            rate = allreduce_max(
                self._comm, (spread[heavy] / operators.weights[heavy]).max(initial=0.0)
            )
            allowed = math.exp(min(rate * dt * 10, 10))
        least = self._dot(u, self._M(u))
        for _ in range(_TRIAL_STEPS // 10):
            for _ in range(10):
                u += self._step.increment(u)
            energy = self._dot(u, self._M(u))
            least *= allowed
            if not energy <= 2 * least:
                return True
            least = min(least, energy)
            if energy < 1e-12 * self._dot(self._noise, self._M(self._noise)):
                break
        return False
