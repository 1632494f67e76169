"""PETSc matrices and vectors over NumPy's memory, so that values change without reassembly."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from transport_fem.arrays import Array
from transport_fem.solvers.assembly import Pattern

_communicators = [MPI.COMM_SELF, MPI.COMM_WORLD]


def lasting(comm: MPI.Intracomm) -> MPI.Intracomm:
    """The same ranks in a communicator that, unlike a mesh's own, outlives every PETSc object."""
    for kept in _communicators:
        if MPI.Comm.Compare(comm, kept) in (MPI.IDENT, MPI.CONGRUENT):
            return kept
    _communicators.append(comm.Dup())
    return _communicators[-1]


class Matrix:
    """A matrix of `species` by `species` blocks on one pattern.

    Vectors have the shape (species, nodes). `values` holds a row for each of `blocks`, by default
    those on the diagonal; call `changed` after writing to it.
    """

    def __init__(
        self, pattern: Pattern, species: int = 1, blocks: Sequence[tuple[int, int]] | None = None
    ) -> None:
        self.pattern = pattern
        self.blocks = list(blocks or [(k, k) for k in range(species)])
        self.species = species
        self.comm = lasting(pattern.mesh.comm)
        self.values = np.zeros((len(self.blocks), len(pattern.columns)))
        self._sizes = (species * pattern.size, species * pattern.column_map.size_global)
        self._order: Any = None
        self._data = self.values.reshape(-1)
        if species == 1 and not pattern.shared:
            arrays: Any = _indices(pattern.starts), _indices(pattern.columns), self._data
        else:
            arrays = self._reordered()
        self.mat = PETSc.Mat().createAIJWithArrays((self._sizes,) * 2, arrays, comm=self.comm)
        self._x, self._x_vec = self.vector()
        self._y, self._y_vec = self.vector()

    def vector(self) -> tuple[Array, Any]:
        """A new array, and a PETSc vector on its memory."""
        array = np.zeros((self.species, self.pattern.size))
        return array, PETSc.Vec().createWithArray(array.reshape(-1), self._sizes, comm=self.comm)

    def set(self, values: Array) -> None:
        """Take new values."""
        self.values[:] = values
        self.changed()

    def changed(self) -> None:
        """Pass on to PETSc what was written to `values`."""
        if self._order is not None:
            self.values.take(self._order, out=self._data, mode="clip")
        # Assembly is how PETSc learns that a factorisation is out of date.
        self.mat.assemble()

    def fix_rows(self, rows: Any) -> None:
        """Make `values` the identity in the rows of some nodes."""
        if len(rows):
            self.values[:, self.pattern.entries(rows)] = 0.0
            for block, (a, b) in zip(self.values, self.blocks, strict=True):
                block[self.pattern.diagonal[rows]] = a == b

    def __call__(self, x: Array) -> Array:
        """The product with `x`, in an array that the next call overwrites."""
        self._x[:] = x
        self.mat.mult(self._x_vec, self._y_vec)
        return self._y

    def transposed(self) -> Array:
        """The values of the transpose of a one-species matrix."""
        transpose = self.mat.transpose(PETSc.Mat())
        values = transpose.getValuesCSR()[2]
        transpose.destroy()
        return values[self._global_places] if self.pattern.shared else values

    @cached_property
    def _global_places(self) -> Any:
        """Where each entry stands if the columns of a row are sorted by their global numbers."""
        pattern = self.pattern
        order = np.lexsort((self._global_columns(0)[pattern.columns], pattern.rows()))
        return np.argsort(order).astype(np.int32)

    def _global_columns(self, species: int) -> Any:
        """PETSc's numbers for one species. A rank's unknowns follow one another, by species."""
        columns = self.pattern.column_map
        nodes = np.concatenate([np.arange(*columns.local_range), columns.ghosts])
        firsts = np.cumsum([0, *self.comm.allgather(columns.size_local)])
        owner = np.searchsorted(firsts, nodes, side="right") - 1
        return nodes + firsts[owner] * (self.species - 1) + species * np.diff(firsts)[owner]

    def _reordered(self) -> Any:
        """PETSc's arrays: for the owned columns, and on several ranks also for the others."""
        pattern, (local, overall) = self.pattern, self._sizes
        numbers = [self._global_columns(k) for k in range(self.species)]
        rows = np.concatenate([pattern.rows() + a * pattern.size for a, _ in self.blocks])
        columns = np.concatenate([numbers[b][pattern.columns] for _, b in self.blocks])
        foreign = np.tile(pattern.columns >= pattern.size, len(self.blocks))
        self._order = np.argsort(
            (rows + foreign * np.int64(local)) * overall + columns, kind="stable"
        )
        self._data = np.zeros(len(rows))
        split = len(rows) - np.count_nonzero(foreign)
        first = self.species * pattern.column_map.local_range[0]
        parts = []
        for part, offset in ((slice(split), first), (slice(split, None), 0)):
            entries = self._order[part]
            starts = np.cumsum(np.bincount(rows[entries] + 1, minlength=local + 1))
            parts.append((_indices(starts), _indices(columns[entries] - offset), self._data[part]))
        return tuple(parts) if pattern.shared else parts[0]


def _indices(array: Any) -> Any:
    return np.asarray(array, dtype=PETSc.IntType)
