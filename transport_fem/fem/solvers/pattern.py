"""Where the entries of a sparse matrix lie, and loops over the neighbours of each node."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from dolfinx import la

from transport_fem.base.arrays import Array
from transport_fem.base.parallel import collective_errors
from transport_fem.kernels.library import library

_ENTRIES_PER_PART = 2**15


class CsrPattern:
    """The pattern of the owned rows, in CSR order. A matrix is an array of its values.

    Columns count the owned nodes first, and then the ghost nodes of other ranks, as the DOLFINx
    index map `column_map` does. The nodes lie in a space of some `dimension`.
    """

    def __init__(self, column_map: Any, starts: Any, columns: Any, dimension: int) -> None:
        self.column_map, self.comm, self.dimension = column_map, column_map.comm, dimension
        self.shared = self.comm.size > 1
        self.size = column_map.size_local
        self.width = self.size + column_map.num_ghosts
        self.starts = starts[: self.size + 1].astype(np.int64)
        self.columns = columns[: self.starts[-1]].astype(np.int32)
        self.lengths = np.diff(self.starts)
        self.diagonal = np.flatnonzero(self.columns == self.rows())
        firsts = np.searchsorted(
            self.starts[:-1], np.arange(0, len(self.columns) + 1, _ENTRIES_PER_PART)
        )
        limits = [0, *sorted({*firsts.tolist()} - {0, self.size}), self.size]
        self.parts = [
            (slice(a, b), slice(self.starts[a], self.starts[b]), self.starts[a:b] - self.starts[a])
            for a, b in pairwise(limits)
        ]
        """The rows in blocks that fit the processor's cache: the rows, their entries, and where
        each row starts among those."""

    def rows(self) -> Any:
        """The row of each entry."""
        return self.by_row(np.arange(self.size, dtype=np.int32))

    def by_row(self, nodal: Any) -> Any:
        """For each entry, the value at its row's node."""
        return np.repeat(nodal, self.lengths, axis=-1)

    def by_column(self, nodal: Array) -> Array:
        """For each entry, the value at its column's node."""
        return self.with_neighbours(nodal).take(self.columns)

    def with_neighbours(self, nodal: Array) -> Array:
        """Values at the owned nodes, followed by those at the ghost nodes. Collective."""
        if not self.shared:
            return nodal
        ghosted = np.empty(self.width)
        ghosted[: self.size] = nodal
        self.fetch(ghosted)
        return ghosted

    def fetch(self, ghosted: Array) -> None:
        """Fill in the ghost values of an array that has a value for each column. Collective."""
        if self.shared:
            self._halo.array[self._sent] = ghosted[self._sent]
            self._halo.scatter_forward()
            ghosted[self.size :] = self._halo.array[self.size :]

    def bound(self, name: str, *arguments: Any) -> Callable[..., Any]:
        """A function of `neighbours.c` on this pattern. The first call is collective."""
        return library("neighbours").bound(name, self._record, *arguments)

    def reduce_rows(self, operation: np.ufunc, values: Array) -> Array:
        """`operation`, such as np.add or np.maximum, over each row."""
        return operation.reduceat(values, self.starts[:-1])

    def column_sums(self, values: Array) -> Array:
        """The sum of each owned column, over the rows of all ranks."""
        sums = np.zeros(self.width)
        self.bound("add_columns", np.ascontiguousarray(values), sums)()
        if not self.shared:
            return sums
        self._halo.array[:] = sums
        self._halo.scatter_reverse(la.InsertMode.add)
        return self._halo.array[: self.size].copy()

    def entries(self, rows: Any) -> Any:
        """The entries in some rows."""
        lengths = self.lengths[rows]
        before = np.cumsum(lengths) - lengths
        return np.repeat(self.starts[rows] - before, lengths) + np.arange(lengths.sum())

    @cached_property
    def _record(self) -> Any:
        with collective_errors(self.comm):
            fields = {"count": self.size, "starts": self.starts, "columns": self.columns}
            return library("neighbours").record("pattern_t", **fields)

    @cached_property
    def _sent(self) -> Any:
        """The owned nodes that are ghosts on other ranks."""
        marks = la.vector(self.column_map)
        marks.array[self.size :] = 1.0
        marks.scatter_reverse(la.InsertMode.add)
        return np.flatnonzero(marks.array[: self.size])

    @cached_property
    def _halo(self) -> Any:
        return la.vector(self.column_map)
