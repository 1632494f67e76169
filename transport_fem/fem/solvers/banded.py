"""Linear solves on a line that one rank holds, where calling PETSc takes longer than the solve."""

from __future__ import annotations

import weakref
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.fem.solvers.matrix import BlockMatrix, Blocks
from transport_fem.fem.solvers.pattern import CsrPattern
from transport_fem.kernels.library import library

_profiles: weakref.WeakKeyDictionary[CsrPattern, dict[Blocks, tuple[Any, ...]]]
_profiles = weakref.WeakKeyDictionary()


class BandedSolver:
    """A skyline LU solver, with the nodes in the order of their positions `x`.

    Like PETSc's own LU it does not pivot. A singular matrix gives values that are not finite.
    """

    iterations = 0
    unread: ClassVar[list[str]] = []

    def __init__(self, matrix: BlockMatrix, x: Array) -> None:
        by_blocks = _profiles.setdefault(matrix.pattern, {})
        if matrix.blocks not in by_blocks:
            by_blocks[matrix.blocks] = _profile(matrix, x)
        self._order, self._starts, places = by_blocks[matrix.blocks]
        size = len(self._order)
        self._factors = np.zeros(2 * self._starts[-1] + size)
        self.renew: Callable[[], None] = library("algebra").bound(
            "factorise", size, self._starts, len(places), places, matrix.values, self._factors
        )
        """Factorise the matrix's present values."""

    def in_place(self, b: Array) -> Callable[[], None]:
        """A call that replaces what `b` holds by then with the solution."""
        return library("algebra").bound(
            "substitute", b.size, self._starts, self._factors, self._order, np.zeros(b.size), b
        )


def _profile(matrix: BlockMatrix, x: Array) -> tuple[Any, Any, Any]:
    """The unknown of each row, where each row starts in L, and where each value goes in L and U."""
    pattern, coupled = matrix.pattern, len(matrix.blocks) > matrix.species
    unknowns = np.argsort(x) + pattern.size * np.arange(matrix.species, dtype=np.int64)[:, None]
    order = unknowns.ravel("F" if coupled else "C")
    place = np.argsort(order).reshape(matrix.species, -1)
    rows = np.concatenate([pattern.by_row(place[a]) for a, _ in matrix.blocks])
    columns = np.concatenate([place[b][pattern.columns] for _, b in matrix.blocks])
    later, apart = np.maximum(rows, columns), abs(rows - columns)
    lengths = np.zeros(len(order) + 1, dtype=np.int64)
    np.maximum.at(lengths, later + 1, apart)
    starts = np.cumsum(lengths)
    off_diagonal = starts[later + 1] - apart + starts[-1] * (columns > rows)
    return order, starts, np.where(apart > 0, off_diagonal, 2 * starts[-1] + rows)
