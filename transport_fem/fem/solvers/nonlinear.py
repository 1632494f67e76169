"""Nonlinear solves on PETSc's SNES, with a test of convergence that holds in any units."""

from __future__ import annotations

import weakref
from collections.abc import Callable
from math import inf
from typing import Any

from mpi4py import MPI  # noqa: F401

from petsc4py import PETSc

from transport_fem.base.arrays import Array
from transport_fem.fem.solvers import options
from transport_fem.fem.solvers.linear import PetscSolver, suited_to
from transport_fem.fem.solvers.matrix import BlockMatrix
from transport_fem.fem.solvers.residuals import row_sizes, size, unsolved
from transport_fem.models.settings import Solver

_Reason = PETSc.SNES.ConvergedReason


class NonlinearSolver(PetscSolver):
    """Solves residual(x) = 0. `linearise(x)` fills the matrix of Newton's or another iteration.

    With `differences`, that matrix only preconditions, and Newton's is applied by differencing.
    """

    def __init__(
        self,
        matrix: BlockMatrix,
        settings: Solver,
        residual: Callable[[Array], Array],
        linearise: Callable[[Array], None],
        differences: bool = False,
    ) -> None:
        newton = settings.nonlinear in (None, "newton")
        chosen = suited_to(matrix) | {
            "snes_linesearch_type": "bt" if newton else "basic",
            "snes_max_it": settings.max_iterations or (30 if newton else 200),
            "snes_max_funcs": 10**9,
            "snes_stol": 0,
        }
        if differences:
            chosen |= {"snes_mf_operator": "", "ksp_type": "gmres", "ksp_rtol": 1e-6}
        super().__init__(matrix, settings, chosen)
        self.may_switch &= not differences
        self.residual, self.linearise = residual, linearise
        self._tolerance = settings.tolerance or 1e-10
        self._x, self._x_vec = matrix.vector()
        self._allowed_update = 0.0
        self.residuals: list[float] = []
        """The norm of the residual before each iteration of the last solve, and after the last."""

    def solve(self, guess: Array, scale: float, magnitude: float) -> Array:
        """The solution, to the tolerance times `scale` or to the rounding of `magnitude`."""
        self._allowed_update = max(self._tolerance * scale, 1e-14 * magnitude)
        self._x[:] = guess
        self._x_vec.stateIncrease()
        self.residuals = []
        self.run(None, self._x_vec)
        snes = self.petsc
        code, cause = snes.getConvergedReason(), ""
        self.iterations += snes.getIterationNumber()
        # At the level of rounding no line search can lower the residual.
        stalled = (
            code == _Reason.DIVERGED_LINE_SEARCH and self._update(snes) <= self._allowed_update
        )
        if code <= 0 and not stalled:
            cause = f"{options.reason(snes)} after {snes.getIterationNumber()} iteration(s)"
        if self.may_switch and self.switch_if_poor():
            return self.solve(guess, scale, magnitude) if cause else self._x
        if cause:
            raise self.failure("nonlinear iteration", cause)
        if self.given:
            self._verify(guess, max(10 * self._allowed_update, 1e-6 * scale))
        return self._x

    def _verify(self, guess: Array, negligible: float) -> None:
        """Refuse a solution whose residual is neither negligible nor far below the guess's."""
        # Some of PETSc's methods never ask for the matrix.
        self.linearise(self._x.reshape(-1))
        rows = row_sizes(self.matrix)

        def residual_size(x: Array) -> float:
            return size(self.matrix, self.residual(x.reshape(-1)) / rows)

        after = residual_size(self._x)
        if not after > negligible:
            return
        before = residual_size(guess)
        if after > self.allowed_error * before:
            raise unsolved(after / before if before else inf)

    def ksp(self) -> Any:
        return self.petsc.ksp

    def create(self) -> Any:
        snes, solver = PETSc.SNES().create(self.matrix.comm), weakref.proxy(self)

        def function(_: Any, x: Any, f: Any) -> None:
            f.array[:] = solver.residual(x.array_r)

        snes.setFunction(function, self._x_vec.duplicate())

        def jacobian(_: Any, x: Any, operator: Any, preconditioner: Any) -> None:
            solver.linearise(x.array_r)
            if operator != preconditioner:
                operator.assemble()

        snes.setJacobian(jacobian, self.matrix.mat)
        if not {"snes_rtol", "snes_atol", "snes_stol"} & set(self.given):
            snes.setConvergenceTest(lambda *arguments: solver.converged(*arguments))
        return snes

    def converged(self, snes: Any, iteration: int, norms: tuple[float, float, float]) -> int:
        """Converged if the last update was small enough, or the next one surely would be."""
        residuals = self.residuals
        residuals.append(norms[2])
        if residuals[-1] == 0:
            return _Reason.CONVERGED_FNORM_ABS
        if iteration == 0:
            return _Reason.ITERATING
        update = self._update(snes)
        reduced = residuals[-1] <= 100 * self._tolerance * residuals[0]
        if (
            update * (min(residuals[-1] / residuals[-2], 1) if reduced else 1)
            <= self._allowed_update
        ):
            return _Reason.CONVERGED_SNORM_RELATIVE
        return _Reason.ITERATING

    @staticmethod
    def _update(snes: Any) -> float:
        return snes.getSolutionUpdate().norm(PETSc.NormType.INFINITY)
