"""The matrix of a step's stages, and its solver."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from transport_fem.base.arrays import Array, split
from transport_fem.base.parallel import allreduce_max
from transport_fem.chemistry.stages import NodalStages
from transport_fem.fem.mass import MassMatrix
from transport_fem.fem.solvers import options
from transport_fem.fem.solvers.banded import BandedSolver
from transport_fem.fem.solvers.linear import LinearSolver, suited_to
from transport_fem.fem.solvers.mass_conserving import MassConservingSolver
from transport_fem.fem.solvers.matrix import BlockMatrix
from transport_fem.fem.solvers.rosenbrock import END
from transport_fem.kernels.library import in_turn, library
from transport_fem.models.settings import Solver
from transport_fem.schemes.bounds.limiter import FluxLimiter
from transport_fem.schemes.stages.dirichlet_rows import DirichletRows


class _RenewIfChanged:
    """Makes a call if the values of a matrix have changed by more than rounding. Collective."""

    def __init__(self, matrix: BlockMatrix, call: Callable[[], object]) -> None:
        self._matrix, self._call = matrix, call
        self._values = np.full_like(matrix.values, np.nan)

    def __call__(self) -> None:
        values = self._matrix.values
        is_same = (abs(values - self._values) <= 1e-13 * abs(values)).all()
        if allreduce_max(self._matrix.comm, not is_same):
            self._values[:] = values
            self._call()


class StageMatrix:
    """The matrix M / h + K P, with the limiter's diffusion in K, and the `dirichlet` rows.

    For PETSc each species is measured in its own range, or an iterative solve would spend its
    tolerance on the species with the largest numbers.
    """

    solve: Callable[[], object]

    def __init__(
        self,
        K: BlockMatrix,
        mass: MassMatrix,
        nodes: NodalStages,
        limiter: FluxLimiter | None,
        dirichlet: DirichletRows,
    ) -> None:
        self._pattern = pattern = K.pattern
        self._matrix = BlockMatrix(pattern, K.species, nodes.couplings)
        self._limiter, self._dirichlet = limiter, dirichlet
        self._lumped = mass.matrix is None
        self._owned_slopes = self._slopes = nodes.slopes
        self._couplings = np.transpose(nodes.couplings)
        self._units: Array | None = None
        if pattern.shared or K.species > 1:
            self._slopes = np.zeros((len(nodes.slopes), pattern.width))
        bound, columns = library("algebra").bound, pattern.columns
        scalings: list[Callable[[], None]] = []
        additions: list[Callable[[float], None]] = []
        for (a, b), values, P in zip(
            nodes.couplings, self._matrix.values, self._slopes, strict=True
        ):
            scalings.append(bound("scale_columns", len(columns), columns, K.values[a], P, values))
            if a == b:
                M = mass.matrix.values[a] if mass.matrix else mass.weights[a]
                places = None if mass.matrix else pattern.diagonal
                additions.append(bound("add_over_h", len(M), places, M, values))
        self._fill = in_turn([*scalings, *additions], "h")
        by_species = (split(whole, K.species) for whole in (self._matrix.values, self._slopes))
        self._rows = list(zip(*by_species, strict=True))

    def solver(
        self, settings: Solver, points: Array, R: Array, rough: float | None, kept: bool, layered: bool
    ) -> BandedSolver | LinearSolver:
        """The solver that suits the matrix, or the one that the user's `settings` ask for. It
        serves `solve`, which replaces R by the solution. On a large mesh, `rough` is a relative
        tolerance that is enough. If the matrix is often `kept`, so is its factorisation.
        The thin and dry cells of a `layered` site need an incomplete factorisation, and even a
        tight solve would not conserve their mass."""
        matrix, dimension = self._matrix, points.shape[1]
        default_settings = settings == Solver()
        if default_settings and dimension == 1 and not self._pattern.shared:
            banded = BandedSolver(matrix, points[:, 0])
            self._renew = banded.renew
            self.solve = banded.in_place(R)
            return banded
        # With settings of the user's own, a cheap solver that proves too weak is not replaced.
        petsc_options = suited_to(matrix, kept, lumped=self._lumped and default_settings)
        is_large = matrix.mat.size[0] >= options.LARGE and not (kept and matrix.comm.size == 1)
        iterates_on_layers = layered and petsc_options["ksp_type"] != "preonly"
        if not (default_settings and dimension > 1 and (is_large or iterates_on_layers)):
            rough = None
        if rough and layered:
            petsc_options = options.with_tolerance(petsc_options, rough / 10)
        elif rough:
            petsc_options = options.rough(dimension, matrix.comm.size, rough)
        solver = LinearSolver(matrix, settings, petsc_options)
        solver.solves = END
        self._renew = solver.renew
        self.solve = solver.in_place(R)
        if rough:
            sums = MassConservingSolver(matrix, solver.solve, lambda: self._dirichlet.entries)
            self._renew = in_turn([solver.renew, sums.renew])
            self.solve = partial(sums, R)
        if kept:
            self._renew = _RenewIfChanged(matrix, self._renew)
        if matrix.species > 1:
            self._units = units = np.ones((matrix.species, 1))
            scale, unscale = partial(np.divide, R, units, R), partial(np.multiply, R, units, R)
            self.solve = in_turn([scale, self.solve, unscale])
        return solver

    def factorise(self, h: float, span: Array) -> None:
        """Prepare to solve with K, P and M as they are now, for species of these ranges."""
        if self._slopes is not self._owned_slopes:
            self._slopes[:, : self._pattern.size] = self._owned_slopes
        if self._pattern.shared:
            for whole in self._slopes:
                self._pattern.fetch(whole)
        if self._units is not None:
            self._units[:, 0] = span
            self._slopes *= self._units[self._couplings[1]] / self._units[self._couplings[0]]
        self._fill(h)
        if self._limiter:
            for species, (values, P) in enumerate(self._rows):
                self._limiter.add_diffusion(values, species, P)
        if self._dirichlet.present:
            self._dirichlet.fix_rows(self._matrix, self._units)
        self._renew()
