"""Forms assembled into plain arrays: vectors on the owned nodes, matrices on one shared pattern."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from functools import cached_property
from itertools import pairwise
from types import SimpleNamespace
from typing import Any

import numpy as np
from dolfinx import fem, la

from transport_fem.base.arrays import Array
from transport_fem.base.dolfinx_internals import assemble_matrix, assemble_scalar, assemble_vector
from transport_fem.base.parallel import allreduce_max, allreduce_sum, collective_errors
from transport_fem.fem.solvers.binding import CompiledForm
from transport_fem.fem.solvers.compiler import compile_form
from transport_fem.kernels.library import library

_ENTRIES_PER_PART = 2**15
# The memory of fewer entries than this is not worth the time to allocate it again.
_FEW_ENTRIES = 2**17


def integral(form: CompiledForm) -> float:
    """The value of a functional over all ranks."""
    return allreduce_sum(form.cpp_form.mesh.comm, assemble_scalar(form.cpp_form))


class VectorAssembler:
    """Assembles a linear form at each call, into the same array. An empty form gives zeros."""

    def __init__(self, form: Any, space: Any) -> None:
        self._form = (form if isinstance(form, CompiledForm) else compile_form(form)).cpp_form
        dofmap = space.dofmap
        index_map, block_size = dofmap.index_map, dofmap.index_map_bs
        size = index_map.size_local * block_size
        self._ghosted = la.vector(index_map, block_size) if index_map.comm.size > 1 else None
        self._local = np.zeros(size) if self._ghosted is None else self._ghosted.array
        self._owned = self._local[:size]

    def __call__(self) -> Array:
        if self._form is not None:
            self._local.fill(0.0)
            assemble_vector(self._local, self._form)
            if self._ghosted is not None:
                self._ghosted.scatter_reverse(la.InsertMode.add)
        return self._owned


class SparsityPattern:
    """The sparsity pattern of the owned rows, in CSR order. A matrix is an array of its values.

    Columns count the owned nodes first, and then the ghost nodes of other ranks. Runs share a
    pattern, so it keeps no values from one call to the next.
    """

    def __init__(self, form: CompiledForm) -> None:
        assert form.code
        self.mesh, self._code = form.code.mesh, form.code
        self.shared = self.mesh.comm.size > 1
        # Threads may step runs at once, though only on one rank.
        self._memory: Any = SimpleNamespace() if self.shared else threading.local()
        matrix, _ = self._scratch()
        self.column_map, self._block_size = matrix.index_map(1), math.prod(matrix.block_size)
        self.size = self.column_map.size_local
        self.width = self.size + self.column_map.num_ghosts
        self.starts = matrix.indptr[: self.size + 1].astype(np.int64)
        self.columns = matrix.indices[: self.starts[-1]].astype(np.int32)
        # Making the memory again is collective, so all ranks must agree on whether to free it.
        self._large = allreduce_max(self.mesh.comm, len(self.columns)) > _FEW_ENTRIES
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

    def _scratch(self) -> tuple[Any, Array]:
        if getattr(self._memory, "scratch", None) is None:
            matrix = fem.create_matrix(fem.Form(self._code.bind_zeros()))
            self._memory.scratch = matrix, matrix.data
        return self._memory.scratch

    def release(self) -> None:
        """Free the memory that `assemble` works in, until it is called again."""
        if self._large:
            self._memory.scratch = None

    def rows(self) -> Any:
        """The row of each entry."""
        return self.by_row(np.arange(self.size, dtype=np.int32))

    def assemble(self, form: CompiledForm) -> Array:
        """The values of a bilinear form, in an array that the next call overwrites.

        If its space has several values at each node, each entry is a whole block, row by row.
        """
        matrix, data = self._scratch()
        data.fill(0.0)
        assemble_matrix(matrix, form.cpp_form)
        if self.shared:
            matrix.scatter_reverse()
        return data[: self._block_size * len(self.columns)]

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
        with collective_errors(self.mesh.comm):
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
