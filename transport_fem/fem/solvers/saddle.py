"""The system of a mixed method:  M w - B' p = g,  B w = f,  with M symmetric and positive.

A small one is factorised. A large one goes to MINRES, preconditioned by the diagonal D of M and by
multigrid on S = B B' / D. Further solves with S then correct w until B w = f holds to rounding.
"""

from __future__ import annotations

from contextlib import ExitStack
from typing import Any, Self

from mpi4py import MPI  # noqa: F401

import numpy as np
from dolfinx import cpp
from petsc4py import PETSc

from transport_fem.base.arrays import Array
from transport_fem.base.errors import NotConverged
from transport_fem.base.parallel import allreduce_max, allreduce_sum
from transport_fem.fem.solvers import options
from transport_fem.fem.solvers.assembly import packed
from transport_fem.fem.solvers.binding import CompiledForm

# The error allowed in w, relative to w itself, in the norm of M.
_TOLERANCE = 1e-8
_MOST_ROUNDS = 3


class Saddle:
    """M and B from their forms, on the owned unknowns. Those of w that are `given` stay as they are
    in each load. With `pinned`, the first of p is held at 0. Use it as a context manager."""

    def __init__(self, M: CompiledForm, B: CompiledForm, given: Any, pinned: bool) -> None:
        self._objects, self._comm = ExitStack(), M.raw.mesh.comm
        self._M, self._B = self._assembled(M), self._assembled(B)
        self._w, self._p = map(self._own, self._B.createVecs())
        self._given, self._pinned, self._dimension = given, pinned, M.raw.mesh.topology.dim
        self.diagonal = self._M.getDiagonal(self._w).array.copy()
        self.size = sum(self._B.size)
        self.iterations = 0
        """The most that a solve has taken, those of its corrections aside."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._objects.close()

    def solve(self, loads: list[tuple[Array, Array]], direct: bool) -> list[tuple[Array, Array]]:
        """w and p for each g and f. It can be called once, and overwrites the loads."""
        known, product = [g[self._given] for g, _ in loads], self._own(self._w.duplicate())
        for (g, f), own in zip(loads, known, strict=True):
            if allreduce_max(self._comm, own.any()):
                w = np.bincount(self._given, own, len(g))
                g -= self._times(self._M, w, self._w, product)
                f -= self._times(self._B, w, self._w, self._p)
        self._scale(by_row=direct)
        solve = self._direct() if direct else self._iterative()
        for (g, f), own in zip(loads, known, strict=True):
            w, p = np.split(solve(np.concatenate([self._of_w * g, self._of_p * f])), [len(g)])
            g[:], f[:] = self._of_w * w, -self._of_p * p
            g[self._given] = own
        return loads

    def _own(self, thing: Any) -> Any:
        self._objects.callback(thing.destroy)
        return thing

    def _assembled(self, form: CompiledForm) -> Any:
        matrix = self._own(cpp.fem.petsc.create_matrix(form.raw, None))
        cpp.fem.petsc.assemble_matrix(matrix, form.raw, *packed(form.raw), [], False)
        matrix.assemble()
        return matrix

    @staticmethod
    def _times(matrix: Any, x: Array, given: Any, product: Any) -> Array:
        given.array[:] = x
        matrix.mult(given, product)
        return product.array.copy()

    def _scale(self, by_row: bool) -> None:
        """Give M a unit diagonal, and S one of about 1: in each row, or else on average, since
        multigrid expects that a constant has no energy."""
        M, B, w, p = self._M, self._B, self._w, self._p
        self._of_w = self.diagonal**-0.5
        self._of_w[self._given] = 0.0
        w.array[:] = self._of_w
        M.diagonalScale(w, w)
        B.diagonalScale(None, w)
        w.set(1.0)
        M.setDiagonal(w)
        transposed = self._own(B.transpose(PETSc.Mat()))
        self._S = S = self._own(B.matMult(transposed))
        rows = S.getDiagonal(p).array.copy()
        rows[rows == 0] = allreduce_max(self._comm, rows.max(initial=0.0)) or 1.0
        mean = np.exp(allreduce_sum(self._comm, np.log(rows).sum()) / p.size)
        self._of_p = (rows if by_row else np.full(len(rows), mean)) ** -0.5
        p.array[:] = self._of_p
        B.diagonalScale(p, None)
        transposed.diagonalScale(None, p)
        S.diagonalScale(p, p)
        first = np.arange(*p.owner_range) == 0
        p.array[:] = self._pin = rows * self._of_p**2 * first * self._pinned
        S.setDiagonal(p, addv=True)
        corner = self._own(PETSc.Mat().createAIJ((p.sizes,) * 2, nnz=(1, 0), comm=self._comm))
        p.scale(-1.0)
        corner.setDiagonal(p)
        self._transposed = transposed
        self._whole = self._own(
            PETSc.Mat().createNest([[M, transposed], [B, corner]], comm=self._comm)
        )
        sizes = w.local_size + p.local_size, self.size
        self._b, self._x = (
            self._own(PETSc.Vec().createMPI(sizes, comm=self._comm)) for _ in range(2)
        )

    def _solver(self, matrix: Any, chosen: options.Options, context: Any = None) -> Any:
        ksp, prefix = self._own(PETSc.KSP().create(self._comm)), options.new_prefix()
        ksp.setOperators(matrix)
        ksp.setOptionsPrefix(prefix)
        with options.in_force(prefix, chosen, {}, set()):
            ksp.setFromOptions()
            if context:
                ksp.pc.setPythonContext(context)
            ksp.setUp()
        return ksp

    def _direct(self) -> Any:
        matrix = self._own(self._whole.convert("aij", PETSc.Mat()))
        ksp = self._solver(matrix, options.pivoting() | {"mat_mumps_icntl_10": -2})
        return lambda b: _solved(ksp, b, self._b, self._x)

    def _iterative(self) -> Any:
        S, dimension = self._S, self._dimension
        S.setOption(PETSc.Mat.Option.SPD, True)
        cleaner = self._solver(S, options.multigrid(dimension))
        blocks = _Blocks(cleaner.pc, self._p, change := self._own(self._p.duplicate()))
        ksp, count = (
            self._solver(self._whole, options.minres(_TOLERANCE), blocks),
            self._w.local_size,
        )

        def residual(b: Array, x: Array) -> Array:
            return b - self._times(self._whole, x, self._x, self._b)

        def solve(b: Array) -> Array:
            x, taken, floor = np.zeros_like(b), 0, 0.0
            # The load can be far larger than the flow, as that of pressures around a barrier is.
            for _ in range(_MOST_ROUNDS):
                x += _solved(ksp, residual(b, x), self._b, self._x)
                taken, left = taken + ksp.its, ksp.norm
                floor = floor or 1e-6 * left
                wanted = (
                    _TOLERANCE * np.sqrt(allreduce_sum(self._comm, x[:count] @ x[:count])) + floor
                )
                if left <= wanted:
                    break
                ksp.rtol = min(max(0.5 * wanted / left, _TOLERANCE), 0.5)
            else:
                raise NotConverged("rounding keeps it from its tolerance")
            ksp.rtol, self.iterations = _TOLERANCE, max(self.iterations, taken)
            for _ in range(2):
                shift = _solved(cleaner, residual(b, x)[count:], self._p, change)
                x[:count] += self._times(self._transposed, shift, self._p, self._w)
                x[count:] -= shift
            return x

        return solve


class _Blocks:
    """The preconditioner: nothing for w, and a cycle of `multigrid` for p."""

    def __init__(self, multigrid: Any, given: Any, found: Any) -> None:
        self._multigrid, self._given, self._found = multigrid, given, found

    def apply(self, _: Any, x: Any, y: Any) -> None:
        """Set y from x."""
        x.copy(y)
        first = x.local_size - self._given.local_size
        self._given.array[:] = x.array_r[first:]
        self._multigrid.apply(self._given, self._found)
        y.array[first:] = self._found.array_r


def _solved(ksp: Any, b: Array, given: Any, found: Any) -> Array:
    given.array[:] = b
    ksp.solve(given, found)
    if ksp.getConvergedReason() <= 0:
        raise NotConverged(options.reason(ksp))
    return found.array.copy()
