"""Forms assembled into plain arrays: vectors on the owned nodes, matrices on one shared pattern."""

from __future__ import annotations

import math
import threading
from types import SimpleNamespace
from typing import Any

import numpy as np
from dolfinx import fem, la

from transport_fem.base.arrays import Array
from transport_fem.base.dolfinx_internals import assemble_matrix, assemble_scalar, assemble_vector
from transport_fem.base.parallel import allreduce_max, allreduce_sum
from transport_fem.fem.solvers.binding import CompiledForm
from transport_fem.fem.solvers.compiler import compile_form
from transport_fem.fem.solvers.pattern import CsrPattern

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


class SparsityPattern(CsrPattern):
    """The pattern of a bilinear form, on which such forms are assembled. Runs share a pattern, so
    it keeps no values from one call to the next."""

    def __init__(self, form: CompiledForm) -> None:
        assert form.code
        self.mesh, self._code = form.code.mesh, form.code
        # Threads may step runs at once, though only on one rank.
        self._memory: Any = SimpleNamespace() if self.mesh.comm.size > 1 else threading.local()
        matrix, _ = self._scratch()
        super().__init__(matrix.index_map(1), matrix.indptr, matrix.indices, self.mesh.topology.dim)
        self._block_size = math.prod(matrix.block_size)
        # Making the memory again is collective, so all ranks must agree on whether to free it.
        self._large = allreduce_max(self.mesh.comm, len(self.columns)) > _FEW_ENTRIES

    def _scratch(self) -> tuple[Any, Array]:
        if getattr(self._memory, "scratch", None) is None:
            matrix = fem.create_matrix(fem.Form(self._code.bind_zeros()))
            self._memory.scratch = matrix, matrix.data
        return self._memory.scratch

    def release(self) -> None:
        """Free the memory that `assemble` works in, until it is called again."""
        if self._large:
            self._memory.scratch = None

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
