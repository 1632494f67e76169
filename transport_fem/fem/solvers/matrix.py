"""PETSc matrices and vectors over NumPy's memory, so that values change without reassembly."""

from __future__ import annotations

import weakref
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from transport_fem.base.arrays import Array
from transport_fem.fem.solvers.pattern import CsrPattern
from transport_fem.kernels.library import library
from transport_fem.meshes.communicators import rank_group

type Blocks = tuple[tuple[int, int], ...]


class _PetscMatrixLayout:
    """Where PETSc keeps the entries of some blocks: a rank's unknowns follow one another species
    by species, and the entries in its own columns come before the others."""

    def __init__(self, pattern: CsrPattern, species: int, blocks: Blocks) -> None:
        self.comm, self._shared = rank_group(pattern.comm).comm, pattern.shared
        local, overall = species * pattern.size, species * pattern.column_map.size_global
        self.sizes = local, overall
        self.order: Any = None
        """For each of PETSc's entries, its place among the blocks' values; None if the same."""
        if species == 1 and not pattern.shared:
            self._parts = [(_indices(pattern.starts), _indices(pattern.columns), slice(None))]
            return
        numbers = [self._global_columns(pattern, species, k) for k in range(species)]
        rows = np.concatenate([pattern.rows() + a * pattern.size for a, _ in blocks])
        columns = np.concatenate([numbers[b][pattern.columns] for _, b in blocks])
        off_rank = np.tile(pattern.columns >= pattern.size, len(blocks))
        keys = (rows + off_rank * np.int64(local)) * overall + columns
        self.order = np.argsort(keys, kind="stable")
        split = len(rows) - np.count_nonzero(off_rank)
        self._parts = []
        first = species * pattern.column_map.local_range[0]
        for part, offset in ((slice(split), first), (slice(split, None), 0)):
            entries = self.order[part]
            starts = np.cumsum(np.bincount(rows[entries] + 1, minlength=local + 1))
            self._parts.append((_indices(starts), _indices(columns[entries] - offset), part))
        self._first = first

    def matrix(self, data: Array) -> Any:
        """A PETSc matrix on the memory of `data`, which is in PETSc's order."""
        parts = [(starts, columns, data[part]) for starts, columns, part in self._parts]
        arrays: Any = parts[0]
        if self._shared:
            starts, columns, values = parts[1]
            # PETSc renumbers the other ranks' columns in place.
            arrays = parts[0], (starts, columns.copy(), values)
        return PETSc.Mat().createAIJWithArrays((self.sizes,) * 2, arrays, comm=self.comm)

    @cached_property
    def sorted_places(self) -> Any:
        """Where each value stands if all of a row's entries are sorted by their global columns."""
        rows = [np.repeat(np.arange(self.sizes[0]), np.diff(part[0])) for part in self._parts]
        columns = [self._parts[0][1] + np.int64(self._first), self._parts[1][1]]
        keys = np.concatenate(rows) * self.sizes[1] + np.concatenate(columns)
        places = np.empty(len(keys), dtype=np.int32)
        places[self.order[np.argsort(keys, kind="stable")]] = np.arange(len(keys))
        return places

    def _global_columns(self, pattern: CsrPattern, species: int, k: int) -> Any:
        columns = pattern.column_map
        nodes = np.concatenate([np.arange(*columns.local_range), columns.ghosts])
        firsts = np.cumsum([0, *self.comm.allgather(columns.size_local)])
        owner = np.searchsorted(firsts, nodes, side="right") - 1
        return nodes + firsts[owner] * (species - 1) + k * np.diff(firsts)[owner]


_layouts: weakref.WeakKeyDictionary[CsrPattern, dict[Blocks, _PetscMatrixLayout]]
_layouts = weakref.WeakKeyDictionary()


def _layout_of(pattern: CsrPattern, species: int, blocks: Blocks) -> _PetscMatrixLayout:
    by_blocks = _layouts.setdefault(pattern, {})
    if blocks not in by_blocks:
        by_blocks[blocks] = _PetscMatrixLayout(pattern, species, blocks)
    return by_blocks[blocks]


def transposed(pattern: CsrPattern, values: Array) -> Array:
    """The values of a matrix's transpose, on the same pattern."""
    layout = _layout_of(pattern, 1, ((0, 0),))
    matrix = layout.matrix(values[layout.order] if pattern.shared else values)
    transpose = matrix.transpose(PETSc.Mat())
    result = transpose.getValuesCSR()[2]
    transpose.destroy()
    matrix.destroy()
    return result[layout.sorted_places] if pattern.shared else result


class BlockMatrix:
    """A matrix of `species` by `species` blocks on one pattern.

    Vectors have the shape (species, nodes). `values` holds a row for each of `blocks`, by default
    those on the diagonal; call `changed` after writing to it.
    """

    def __init__(
        self,
        pattern: CsrPattern,
        species: int = 1,
        blocks: Sequence[tuple[int, int]] | None = None,
    ) -> None:
        self.pattern, self.species = pattern, species
        self.blocks = tuple(blocks or [(k, k) for k in range(species)])
        self.comm = rank_group(pattern.comm).comm
        self.values = np.zeros((len(self.blocks), len(pattern.columns)))
        self._mat: Any = None

    @property
    def mat(self) -> Any:
        """The PETSc matrix, which is made when it is first needed. That is collective."""
        if self._mat is None:
            layout = _layout_of(self.pattern, self.species, self.blocks)
            self._order, flat = layout.order, self.values.reshape(-1)
            self._data = flat if self._order is None else flat[self._order]
            self._mat = layout.matrix(self._data)
        return self._mat

    def vector(self) -> tuple[Array, Any]:
        """A new array, and a PETSc vector on its memory."""
        array = np.zeros((self.species, self.pattern.size))
        sizes = array.size, self.species * self.pattern.column_map.size_global
        return array, PETSc.Vec().createWithArray(array.reshape(-1), sizes, comm=self.comm)

    def set(self, values: Array) -> None:
        """Take new values."""
        self.values[:] = values
        self.changed()

    def changed(self) -> None:
        """Pass on to PETSc what was written to `values`."""
        if self._mat is None:
            return
        if self._order is not None:
            self.values.take(self._order, out=self._data, mode="clip")
        # This is how PETSc learns that a factorisation is out of date.
        self._mat.stateIncrease()
        if self.pattern.shared:
            self._mat.getDiagonalBlock().stateIncrease()

    def fix_rows(self, rows: Any) -> None:
        """Make `values` the identity in the rows of some nodes."""
        if len(rows):
            self.values[:, self.pattern.entries(rows)] = 0.0
            for block, (a, b) in zip(self.values, self.blocks, strict=True):
                block[self.pattern.diagonal[rows]] = a == b

    def __call__(self, x: Array) -> Array:
        """The product with `x`, in an array that the next call overwrites."""
        (operand, operand_vector), (product, product_vector) = self._operands
        operand[:] = x
        self.mat.mult(operand_vector, product_vector)
        return product

    def adding(self, x: Array, factor: float, base: Array, result: Array) -> Callable[[], object]:
        """A call that sets result = base + factor A x, from what these arrays hold by then.

        The blocks must be those on the diagonal.
        """
        pattern, bound = self.pattern, library("algebra").bound
        ghosted = np.zeros((self.species, pattern.width)) if pattern.shared else x
        shape = self.species, pattern.size, pattern.width, pattern.starts, pattern.columns
        add = bound("add_product", *shape, self.values, ghosted, factor, base, result)

        def with_neighbours() -> None:
            ghosted[:, : pattern.size] = x
            for row in ghosted:
                pattern.fetch(row)
            add()

        return with_neighbours if pattern.shared else add

    @cached_property
    def _operands(self) -> list[tuple[Array, Any]]:
        return [self.vector(), self.vector()]


def _indices(array: Any) -> Any:
    return np.asarray(array, dtype=PETSc.IntType)
