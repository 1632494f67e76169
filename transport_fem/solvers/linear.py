"""Linear solves on PETSc's KSP, checked for convergence."""

from __future__ import annotations

from math import inf
from typing import Any

from mpi4py import MPI  # noqa: F401

from petsc4py import PETSc

from transport_fem.arrays import Array
from transport_fem.errors import NotConverged
from transport_fem.models.settings import Solver
from transport_fem.solvers import options
from transport_fem.solvers.matrix import Matrix


class PetscSolver:
    """Base of the linear and the nonlinear solver: which options hold, and when they change."""

    def __init__(self, matrix: Matrix, settings: Solver, chosen: options.Options) -> None:
        self.matrix = matrix
        self.unread: list[str] = []
        """The user's PETSc options that had no effect."""
        self.iterations, self._size = 0, _size(matrix)
        self._given = settings.petsc or {}
        self._options = options.overridden(chosen, self._given) if self._given else chosen
        self._may_switch = chosen["ksp_type"] != "preonly" and not self._given
        self._solver: Any = None

    def _create(self) -> Any:
        raise NotImplementedError

    def _run(self, b: Any, x: Any) -> None:
        """Solve; the first time, with the options in force, since PETSc reads some only then."""
        if self._solver is not None:
            self._solver.solve(b, x)
            return
        solver = self._create()
        with options.in_force(solver, self._options, self._given) as self.unread:
            solver.solve(b, x)
        self._solver = solver

    def _switch_if_poor(self, ksp: Any) -> bool:
        """Change to a stronger solver if the last iterative solve was slow or failed."""
        code = ksp.getConvergedReason()
        if not self._may_switch or code == PETSc.KSP.ConvergedReason.DIVERGED_NANORINF:
            return False
        better = options.stronger(self._options, *self._size, ksp.its if code >= 0 else inf)
        if better:
            self._options = self._options | better
            self._solver.destroy()
            self._solver = None
        return bool(better)


def suited_to(matrix: Matrix, constant: bool = False, lumped: bool = False) -> options.Options:
    """The first choice of solver for a matrix."""
    return options.first_choice(*_size(matrix), constant, lumped)


def _size(matrix: Matrix) -> tuple[int, int, int]:
    """The dimension, the unknowns and the ranks."""
    return matrix.pattern.mesh.topology.dim, matrix.mat.size[0], matrix.comm.size


class LinearSolver(PetscSolver):
    """Solves with the current values of a matrix, which is factorised again only if they change."""

    def __init__(
        self, matrix: Matrix, settings: Solver, chosen: options.Options | None = None
    ) -> None:
        chosen = chosen or suited_to(matrix)
        limits = {"ksp_rtol": settings.tolerance, "ksp_max_it": settings.max_iterations}
        if limits := {key: value for key, value in limits.items() if value}:
            # A direct solve is then checked by its residual, and refined if need be.
            checked = {"ksp_type": "richardson", "ksp_rtol": 1e-11, "ksp_max_it": 20}
            chosen = chosen | (checked if chosen["ksp_type"] == "preonly" else {}) | limits
        super().__init__(matrix, settings, chosen)
        self._may_switch &= not limits
        self._b, self._b_vec = matrix.vector()
        self._x, self._x_vec = matrix.vector()

    def solve(self, b: Array) -> Array:
        """The solution, in an array that the next call overwrites."""
        self._b[:] = b
        self._b_vec.stateIncrease()
        self._run(self._b_vec, self._x_vec)
        ksp = self._solver
        failed = ksp.getConvergedReason() <= 0
        if self._may_switch and self._switch_if_poor(ksp):
            return self.solve(b) if failed else self._x
        if failed:
            cause = options.reason(ksp)
            # A failed factorisation would otherwise stay marked as such.
            ksp.destroy()
            self._solver = None
            raise NotConverged(f"the linear solver did not converge ({cause})")
        return self._x

    def _create(self) -> Any:
        ksp = PETSc.KSP().create(self.matrix.comm)
        ksp.setOperators(self.matrix.mat)
        if self._options["ksp_type"] == "richardson":
            # Without a test of its own, PETSc takes a short cut that never looks at the residual.
            ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
        return ksp
