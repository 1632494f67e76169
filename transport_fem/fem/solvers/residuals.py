"""Judging a solve by its true residual, whatever PETSc reports of it."""

from __future__ import annotations

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.errors import SolverError
from transport_fem.base.parallel import allreduce_max
from transport_fem.fem.solvers.matrix import BlockMatrix

SOLVED = 1e-4
"""The largest relative error of a solve: ten times what PETSc itself asks by default."""
# The Krylov methods that need a symmetric matrix.
_SYMMETRIC = {
    "cg", "cr", "fcg", "groppcg", "minres", "pipecg", "pipecg2", "pipecgrr", "pipecr", "pipefcg",
    "pipelcg", "pipeprcg", "symmlq",
}  # fmt: skip
_UNSYMMETRIC = "cholesky, icc, cg and minres need a symmetric matrix, which transport seldom has"


def size(matrix: BlockMatrix, values: Array) -> float:
    """The largest entry over all ranks; not a number if any entry is not."""
    return float(allreduce_max(matrix.comm, np.max(abs(values), initial=0.0)))


def row_sizes(matrix: BlockMatrix) -> Array:
    """The sum of each row's magnitudes. A residual over these has the units of the unknown."""
    sums = np.zeros((matrix.species, matrix.pattern.size))
    for values, (row, _) in zip(matrix.values, matrix.blocks, strict=True):
        sums[row] += matrix.pattern.reduce_rows(np.add, abs(values))
    return np.where(sums == 0, 1.0, sums)


def unsolved(fraction: float) -> SolverError:
    """The error for options that leave a fraction of the residual. Shorter steps would hide it."""
    return SolverError(
        f"solver.petsc: these options do not solve the system. PETSc reports success, but leaves "
        f"{fraction:.2g} of the residual. Tighten or remove any tolerance, norm type or "
        f"convergence test that they set; {_UNSYMMETRIC}."
    )


def check_method(name: str, cause: str) -> None:
    """End the run if a Krylov method that has failed is one for symmetric matrices."""
    if name in _SYMMETRIC:
        raise SolverError(
            f'solver.petsc: ksp_type = "{name}" does not solve the system ({cause}). '
            f'Use "gmres" or "bcgs"; {_UNSYMMETRIC}.'
        )
