"""Mending a rough solution so that each species' equations hold exactly in their sum.

That sum is the balance of mass, so a solve can stop long before rounding and still conserve it.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.parallel import allreduce_sum
from transport_fem.fem.solvers.matrix import BlockMatrix

# A larger correction is not the small error of a solve. The budget then shows what is wrong.
_LARGEST_CORRECTION = 1e-2


class MassConservingSolver:
    """Solves roughly, and then adds to each species' x the multiple of |x| that conserves mass.

    `held` gives the index of the entries whose rows are the identity. Those are not changed.
    """

    def __init__(
        self, matrix: BlockMatrix, solve: Callable[[Array], Array], held: Callable[[], Any]
    ) -> None:
        self._matrix, self._solve, self._held = matrix, solve, held
        self._columns: list[Array] = []

    def renew(self) -> None:
        """Take note that the matrix has new values. Collective."""
        self._columns = list(map(self._matrix.pattern.column_sums, self._matrix.values))

    def __call__(self, b: Array) -> None:
        """Replace b with the solution. Collective."""
        x, species, held = self._solve(b), len(b), self._held()
        x[held] = b[held]
        sums = np.zeros((species, species + 1))
        sums[:, -1] = b.sum(axis=1)
        sizes = np.abs(x, out=b)
        sizes[held] = 0.0
        for (row, column), weights in zip(self._matrix.blocks, self._columns, strict=True):
            sums[row, column] = weights @ sizes[column]
            sums[row, -1] -= weights @ x[column]
        sums = allreduce_sum(self._matrix.comm, sums)
        multiples = np.zeros(species)
        moving = np.flatnonzero(sums.diagonal() > 0)
        if len(moving) and np.isfinite(sums).all():
            scaled = sums[moving] / sums.diagonal()[moving, None]
            multiples[moving] = np.linalg.lstsq(scaled[:, moving], scaled[:, -1])[0]
        sizes *= np.where(abs(multiples) < _LARGEST_CORRECTION, multiples, 0.0)[:, None]
        b += x
