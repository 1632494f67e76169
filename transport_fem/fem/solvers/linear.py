"""Linear solves on PETSc's KSP, checked for convergence."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from math import inf
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from transport_fem.base.arrays import Array
from transport_fem.base.errors import NotConverged
from transport_fem.fem.solvers import options, residuals
from transport_fem.fem.solvers.matrix import BlockMatrix
from transport_fem.models.settings import Solver

# A right-hand side below this is within the solvers' own absolute tolerance.
_NEGLIGIBLE_LOAD = 1e-80


class PetscSolver:
    """Base of the linear and the nonlinear solver: which options hold, and when they change."""

    def __init__(self, matrix: BlockMatrix, settings: Solver, chosen: options.Options) -> None:
        self.matrix = matrix
        self.iterations = 0
        self._size = _size(matrix)
        self.given = {key.lower(): value for key, value in (settings.petsc or {}).items()}
        """The user's own PETSc options."""
        self._options = options.overridden(chosen, self.given) if self.given else chosen
        self.may_switch = chosen["ksp_type"] != "preonly" and not self.given
        self.allowed_error = max(residuals.SOLVED, 10 * (settings.tolerance or 0))
        self._prefix = options.new_prefix()
        self._used: set[str] = set()
        self.petsc: Any = None
        """The KSP or SNES, from the first solve on."""
        self._set_up = False
        self.solves = 1
        """How many solves each matrix serves."""

    @property
    def unread(self) -> list[str]:
        """The user's PETSc options that no rank has read in the solves so far. Collective."""
        used = set().union(*self.matrix.comm.allgather(self._used)) if self.given else ()
        return [key for key in self.given if key not in used] if self.petsc or used else []

    def create(self) -> Any:
        """A new KSP or SNES, with no options yet."""
        raise NotImplementedError

    def ksp(self) -> Any:
        """The linear solver within `petsc`."""
        return self.petsc

    def run(self, b: Any, x: Any) -> None:
        """Solve, with the options in force for as long as PETSc may yet read any.

        It reads a sub-solver's in the first iteration, and multigrid's at each new matrix.
        """
        if self._set_up:
            self.petsc.solve(b, x)
            return
        with options.in_force(self._prefix, self._options, self.given, self._used):
            if self.petsc is None:
                solver = self.create()
                solver.setOptionsPrefix(self._prefix)
                solver.setFromOptions()
                self.petsc = solver
            self.petsc.solve(b, x)
        self._set_up = not self.given and self.ksp().its > 0

    def _discard(self) -> None:
        self.petsc.destroy()
        self.petsc, self._set_up = None, False

    def failure(self, what: str, cause: str) -> NotConverged:
        """The error for a solve that failed. Its solver goes, since PETSc keeps it marked so."""
        ksp = self.ksp()
        code, method, why = ksp.getConvergedReason(), ksp.getType(), options.reason(ksp)
        self._discard()
        if code < 0 and code != PETSc.KSP.ConvergedReason.DIVERGED_NANORINF:
            residuals.check_method(method, why)
        return NotConverged(f"the {what} did not converge ({cause})")

    def switch_if_poor(self) -> bool:
        """Change to a stronger solver if the last iterative solve was slow or failed."""
        ksp = self.ksp()
        code = ksp.getConvergedReason()
        if not self.may_switch or code == PETSc.KSP.ConvergedReason.DIVERGED_NANORINF:
            return False
        iterations = ksp.its if code >= 0 else inf
        better = options.stronger(self._options, *self._size, iterations, self.solves)
        if better:
            self._options = self._options | better
            self._discard()
        return bool(better)


def suited_to(matrix: BlockMatrix, constant: bool = False, lumped: bool = False) -> options.Options:
    """The first choice of solver for a matrix."""
    return options.first_choice(*_size(matrix), constant, lumped)


def _size(matrix: BlockMatrix) -> tuple[int, int, int]:
    """The mesh's dimension, the number of unknowns and the number of ranks."""
    return matrix.pattern.dimension, matrix.mat.size[0], matrix.comm.size


class LinearSolver(PetscSolver):
    """Solves with the current values of a matrix, which is factorised again only if they change."""

    def __init__(
        self, matrix: BlockMatrix, settings: Solver, chosen: options.Options | None = None
    ) -> None:
        chosen = chosen or suited_to(matrix)
        limits = {"ksp_rtol": settings.tolerance, "ksp_max_it": settings.max_iterations}
        if limits := {key: value for key, value in limits.items() if value}:
            # A direct solve is then checked by its residual, and refined if need be.
            checked = {"ksp_type": "richardson", "ksp_rtol": 1e-11, "ksp_max_it": 20}
            chosen = chosen | (checked if chosen["ksp_type"] == "preonly" else {}) | limits
        super().__init__(matrix, settings, chosen)
        self.may_switch &= not limits
        # A solver that pivots takes any matrix, and may return numbers for a singular one.
        self._verify = bool(self.given) or "pc_factor_mat_solver_type" in chosen
        self._b, self._b_vec = matrix.vector()
        self._x, self._x_vec = matrix.vector()

    def solve(self, b: Array) -> Array:
        """The solution, in an array that the next call overwrites."""
        if not self._verify:
            return self._solve(b)
        with options.blaming(self.given):
            return self._verified(b.copy())

    def renew(self) -> None:
        """Take note that the matrix has new values."""
        self.matrix.changed()

    def in_place(self, b: Array) -> Callable[[], None]:
        """A call that replaces what `b` holds by then with the solution."""
        return lambda: np.copyto(b, self.solve(b))

    def _solve(self, b: Array) -> Array:
        self._b[:] = b
        self._b_vec.stateIncrease()
        self.run(self._b_vec, self._x_vec)
        failed = self.petsc.getConvergedReason() <= 0
        if self.may_switch and self.switch_if_poor():
            return self._solve(b) if failed else self._x
        if failed:
            raise self.failure("linear solver", options.reason(self.petsc))
        return self._x

    def _verified(self, b: Array) -> Array:
        """The solution, if its residual is small, or else the correction that this calls for."""
        matrix, size = self.matrix, partial(residuals.size, self.matrix)
        rows = residuals.row_sizes(matrix)
        if (load_size := size(b / rows)) < _NEGLIGIBLE_LOAD:
            self._solve(b)
            return np.zeros_like(self._x)
        x = self._solve(b).copy()
        residual = b - matrix(x)
        residual_size, solution_size = size(residual / rows), size(x)
        rounding = min(1e-12 * solution_size, 0.01 * load_size)
        # What is not finite is for the caller to refuse.
        if not residual_size > self.allowed_error * load_size + rounding:
            return x
        ksp = self.petsc
        if ksp.getConvergedReason() == ksp.ConvergedReason.CONVERGED_ATOL and 0 < ksp.atol <= 1e-6:
            # A usual absolute tolerance is too coarse for this problem's units, or near its rest.
            ksp.atol = 0
            return self._verified(b)
        # In a stiff system an accurate solution can have a large residual.
        correction = self._solve(residual)
        sound = size((residual - matrix(correction)) / rows) <= 0.1 * residual_size
        if sound and size(correction) <= self.allowed_error * solution_size:
            return x + correction
        raise (
            residuals.unsolved(residual_size / load_size)
            if self.given
            else NotConverged("no solution")
        )

    def create(self) -> Any:
        ksp = PETSc.KSP().create(self.matrix.comm)
        ksp.setOperators(self.matrix.mat)
        if self._options["ksp_type"] == "richardson":
            # Without a test of its own, PETSc takes a short cut that never looks at the residual.
            ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
        return ksp
