"""The saddle-point system of a mixed method:  M w - B' p = g,  B w = f.

w is the flux, p the pressure, and M is symmetric and positive. A small system is factorised. A
large one goes to Paige and Saunders' MINRES, preconditioned by the diagonal D of M and by multigrid
on S = B B' / D. Further solves with S then correct w until B w = f holds to rounding.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, Self

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from transport_fem.base.arrays import Array
from transport_fem.base.dolfinx_internals import assemble_petsc_matrix
from transport_fem.base.errors import NotConverged
from transport_fem.base.parallel import allreduce_max, allreduce_sum
from transport_fem.fem.solvers import options
from transport_fem.fem.solvers.binding import CompiledForm

# The error allowed in w, relative to w itself, in the norm of M.
_TOLERANCE = 1e-8
_MOST_RESTARTS = 3


class SaddlePointSolver:
    """Solves the saddle-point system of the forms M and B. Use it as a context manager.

    The entries of w that are `prescribed` take their values from g. With `pinned`, the first entry
    of p is held at 0.
    """

    def __init__(self, M: CompiledForm, B: CompiledForm, prescribed: Any, pinned: bool) -> None:
        mesh = M.cpp_form.mesh
        self._comm, self._dimension = mesh.comm, mesh.topology.dim
        self._prescribed, self._pinned = prescribed, pinned
        self._cleanup = ExitStack()
        self._M = self._managed(assemble_petsc_matrix(M.cpp_form))
        self._B = self._managed(assemble_petsc_matrix(B.cpp_form))
        self._w, self._p = map(self._managed, self._B.createVecs())
        self.diagonal = self._M.getDiagonal(self._w).array.copy()
        self.size = sum(self._B.size)
        self.iterations = 0
        """The most iterations that a solve has taken, those of its corrections aside."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def solve(self, loads: list[tuple[Array, Array]], direct: bool) -> list[tuple[Array, Array]]:
        """w and p for each g and f. It can be called once, and overwrites the loads."""
        prescribed_values = [g[self._prescribed] for g, _ in loads]
        work = self._managed(self._w.duplicate())
        for (g, f), values in zip(loads, prescribed_values, strict=True):
            if allreduce_max(self._comm, values.any()):
                w = np.bincount(self._prescribed, values, len(g))
                g -= _product(self._M, w, self._w, work)
                f -= _product(self._B, w, self._w, self._p)
        self._scale(by_row=direct)
        solve = self._direct() if direct else self._iterative()
        for (g, f), values in zip(loads, prescribed_values, strict=True):
            scaled_load = np.concatenate([self._w_scales * g, self._p_scales * f])
            w, p = np.split(solve(scaled_load), [len(g)])
            g[:], f[:] = self._w_scales * w, -self._p_scales * p
            g[self._prescribed] = values
        return loads

    def _managed(self, petsc_object: Any) -> Any:
        """The object, which will be destroyed when the `with` block ends."""
        self._cleanup.callback(petsc_object.destroy)
        return petsc_object

    def _scale(self, by_row: bool) -> None:
        """Give M a unit diagonal, and S one of about 1: in each row, or else on average, since
        multigrid expects that a constant has no energy."""
        M, B, w, p = self._M, self._B, self._w, self._p
        self._w_scales = self.diagonal**-0.5
        self._w_scales[self._prescribed] = 0.0
        w.array[:] = self._w_scales
        M.diagonalScale(w, w)
        B.diagonalScale(None, w)
        w.set(1.0)
        M.setDiagonal(w)
        self._B_transposed = self._managed(B.transpose(PETSc.Mat()))
        self._S = S = self._managed(B.matMult(self._B_transposed))
        diagonal = S.getDiagonal(p).array.copy()
        diagonal[diagonal == 0] = allreduce_max(self._comm, diagonal.max(initial=0.0)) or 1.0
        mean = np.exp(allreduce_sum(self._comm, np.log(diagonal).sum()) / p.size)
        self._p_scales = (diagonal if by_row else np.full(len(diagonal), mean)) ** -0.5
        p.array[:] = self._p_scales
        B.diagonalScale(p, None)
        self._B_transposed.diagonalScale(None, p)
        S.diagonalScale(p, p)
        is_pinned = (np.arange(*p.owner_range) == 0) & bool(self._pinned)
        p.array[:] = diagonal * self._p_scales**2 * is_pinned
        S.setDiagonal(p, addv=True)
        corner = self._managed(PETSc.Mat().createAIJ((p.sizes,) * 2, nnz=(1, 0), comm=self._comm))
        p.scale(-1.0)
        corner.setDiagonal(p)
        blocks = [[M, self._B_transposed], [B, corner]]
        self._system = self._managed(PETSc.Mat().createNest(blocks, comm=self._comm))
        sizes = w.local_size + p.local_size, self.size
        self._b = self._managed(PETSc.Vec().createMPI(sizes, comm=self._comm))
        self._x = self._managed(self._b.duplicate())

    def _ksp(self, matrix: Any, chosen: options.Options, preconditioner: Any = None) -> Any:
        ksp = self._managed(PETSc.KSP().create(self._comm))
        prefix = options.new_prefix()
        ksp.setOperators(matrix)
        ksp.setOptionsPrefix(prefix)
        with options.in_force(prefix, chosen, {}, set()):
            ksp.setFromOptions()
            if preconditioner:
                ksp.pc.setPythonContext(preconditioner)
            ksp.setUp()
        return ksp

    def _direct(self) -> Callable[[Array], Array]:
        matrix = self._managed(self._system.convert("aij", PETSc.Mat()))
        ksp = self._ksp(matrix, options.pivoting() | {"mat_mumps_icntl_10": -2})
        return lambda b: _solution(ksp, b, self._b, self._x)

    def _iterative(self) -> Callable[[Array], Array]:
        self._S.setOption(PETSc.Mat.Option.SPD, True)
        schur_ksp = self._ksp(self._S, options.multigrid(self._dimension))
        work = self._managed(self._p.duplicate())
        preconditioner = _BlockDiagonalPreconditioner(schur_ksp.pc, self._p, work)
        ksp = self._ksp(self._system, options.minres(_TOLERANCE), preconditioner)
        w_size = self._w.local_size

        def residual(b: Array, x: Array) -> Array:
            return b - _product(self._system, x, self._x, self._b)

        def solve(b: Array) -> Array:
            x = np.zeros_like(b)
            iterations, floor = 0, 0.0
            # The load can be far larger than the flow, as that of pressures around a barrier is.
            for _ in range(_MOST_RESTARTS):
                x += _solution(ksp, residual(b, x), self._b, self._x)
                iterations += ksp.its
                floor = floor or 1e-6 * ksp.norm
                w_norm = np.sqrt(allreduce_sum(self._comm, x[:w_size] @ x[:w_size]))
                allowed = _TOLERANCE * w_norm + floor
                if ksp.norm <= allowed:
                    break
                ksp.rtol = min(max(0.5 * allowed / ksp.norm, _TOLERANCE), 0.5)
            else:
                raise NotConverged("rounding keeps it from its tolerance")
            ksp.rtol = _TOLERANCE
            self.iterations = max(self.iterations, iterations)
            for _ in range(2):
                shift = _solution(schur_ksp, residual(b, x)[w_size:], self._p, work)
                x[:w_size] += _product(self._B_transposed, shift, self._p, self._w)
                x[w_size:] -= shift
            return x

        return solve


class _BlockDiagonalPreconditioner:
    """The identity for w, and a cycle of `multigrid` for p, which works in two vectors like p."""

    def __init__(self, multigrid: Any, p_in: Any, p_out: Any) -> None:
        self._multigrid, self._p_in, self._p_out = multigrid, p_in, p_out

    def apply(self, _: Any, x: Any, y: Any) -> None:
        """Set y to the preconditioned x. PETSc calls this."""
        x.copy(y)
        first = x.local_size - self._p_in.local_size
        self._p_in.array[:] = x.array_r[first:]
        self._multigrid.apply(self._p_in, self._p_out)
        y.array[first:] = self._p_out.array_r


def _product(matrix: Any, x: Array, x_vec: Any, product_vec: Any) -> Array:
    """A PETSc matrix times an array, by way of two PETSc vectors."""
    x_vec.array[:] = x
    matrix.mult(x_vec, product_vec)
    return product_vec.array.copy()


def _solution(ksp: Any, b: Array, b_vec: Any, x_vec: Any) -> Array:
    """The solution for an array, by way of two PETSc vectors."""
    b_vec.array[:] = b
    ksp.solve(b_vec, x_vec)
    if ksp.getConvergedReason() <= 0:
        raise NotConverged(options.reason(ksp))
    return x_vec.array.copy()
