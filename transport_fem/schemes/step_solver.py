"""Solving one of a scheme's forms for the new value, with PETSc's SNES or KSP."""

from __future__ import annotations

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.fem.field import ConcentrationField
from transport_fem.fem.solvers.assembly import SparsityPattern, VectorAssembler
from transport_fem.fem.solvers.binding import CompiledForm
from transport_fem.fem.solvers.linear import LinearSolver, suited_to
from transport_fem.fem.solvers.matrix import BlockMatrix
from transport_fem.fem.solvers.nonlinear import NonlinearSolver
from transport_fem.models.schemes import declaration_of
from transport_fem.schemes.discrete import DiscreteProblem


class StepFormSolver:
    """Finds the unknowns, as (rows, nodes), at which a `residual` that reads them from the field
    `new` vanishes. The concentration stays as it is guessed at the `fixed` nodes."""

    def __init__(
        self,
        discrete: DiscreteProblem,
        residual: CompiledForm,
        jacobian: CompiledForm,
        matrix: BlockMatrix,
        new: ConcentrationField,
    ) -> None:
        self._jacobian, self._matrix, self._new = jacobian, matrix, new
        self._ranges, self._rows = discrete.ranges, matrix.species
        self._vector = VectorAssembler(residual, new.function.function_space)
        self._fixed, self._sizes = discrete.fixed.nodes, np.ones((self._rows, 1))
        settings, declaration = (
            discrete.numerics.solver,
            declaration_of(discrete.numerics.time.scheme),
        )
        iterates = declaration.iterates_for(discrete.specification.kind)
        if declaration.is_users:
            iterates = jacobian.reads(("new", "C"))
        self.solver: LinearSolver | NonlinearSolver
        if iterates:
            newton = settings.nonlinear in (None, "newton")
            by_differences = newton and discrete.numerics.space.face_mean == "tvd"
            self.solver = NonlinearSolver(
                matrix, settings, self._residual, self._linearise, differences=by_differences
            )
        else:
            # The unknown is the change over a step, a small part of the solution.
            self.solver = LinearSolver(matrix, settings, suited_to(matrix) | {"ksp_rtol": 1e-9})

    def __call__(self, guess: Array, fixed: Array, sizes: Array) -> Array:
        """The solution, as a new array. The solver sees each row over its entry of `sizes`."""
        self._fixed, self._sizes, x = fixed, sizes, guess / sizes
        if isinstance(self.solver, NonlinearSolver):
            return sizes * self.solver.solve(x, self._ranges.scale[0], self._ranges.magnitude[0])
        self._linearise(x)
        return guess - sizes * self.solver.solve(self._assembled_residual().reshape(x.shape))

    def _residual(self, x: Array) -> Array:
        self._new.set(self._sizes * x.reshape(self._rows, -1))
        return self._assembled_residual()

    def _assembled_residual(self) -> Array:
        values = self._vector().reshape(-1, self._rows).T
        values[0][self._fixed] = 0.0
        return values.ravel()

    def _linearise(self, x: Array) -> None:
        matrix, pattern, rows = self._matrix, self._matrix.pattern, self._rows
        assert isinstance(pattern, SparsityPattern)
        self._new.set(self._sizes * x.reshape(rows, -1))
        matrix.values[:] = pattern.assemble(self._jacobian).reshape(-1, rows * rows).T
        if rows > 1:
            matrix.values *= np.tile(self._sizes, (rows, 1))
        if len(self._fixed):
            matrix.values[:rows, pattern.entries(self._fixed)] = 0.0
            matrix.values[0, pattern.diagonal[self._fixed]] = 1.0
        matrix.changed()
