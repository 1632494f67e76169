"""Nodal quadrature for the dispersion across flat quadrilaterals and hexahedra.

By Gauss's rule that dispersion couples the nodes along the cell with huge positive entries, and
the solution overshoots beside whatever varies across it. At the nodes it has no such entries.
"""

from __future__ import annotations

from typing import Any

import ufl
from dolfinx import fem

from transport_fem.base.parallel import allreduce_max
from transport_fem.fem.context.form_context import FormContext
from transport_fem.fem.context.model_cache import cached_per_model
from transport_fem.fem.field import unknown
from transport_fem.fem.solvers.assembly import SparsityPattern, VectorAssembler
from transport_fem.fem.solvers.binding import CompiledForm, PlaceholderFunction, PlaceholderValues
from transport_fem.fem.solvers.compiler import compile_form
from transport_fem.forms.cell_axes import excess, to_the_nodes


class ThinCellNodalQuadrature:
    """What nodal quadrature across flat cells adds to the matrix K, for some `numbers`."""

    def __init__(
        self, context: FormContext, pattern: SparsityPattern, numbers: PlaceholderValues
    ) -> None:
        self._context, self._pattern = context, pattern
        self._amounts = fem.Function(context.layout.cell_vectors)
        vectors = context.layout.cell_vectors
        self._excess = [VectorAssembler(form.given(numbers), vectors) for form in _excess(context)]
        self._form: CompiledForm | None = None

    def __call__(self, species: int) -> Any:
        """The values, in an array that the next assembly overwrites; None if no cell is flat."""
        amounts = self._excess[species]()
        if not allreduce_max(self._context.comm, amounts.any()):
            return None
        self._amounts.x.array[: len(amounts)] = amounts
        self._form = self._form or _change(self._context).given({"amounts": self._amounts})
        return self._pattern.assemble(self._form)


@cached_per_model
def _excess(context: FormContext) -> list[CompiledForm]:
    C, w = unknown(context)[0], ufl.TestFunction(context.layout.cell_vectors)
    return [compile_form(excess(at.D(C), w, context.mesh, at.dx)) for at in context.spreading()]


@cached_per_model
def _change(context: FormContext) -> CompiledForm:
    amounts = PlaceholderFunction(context.layout.cell_vectors, "amounts")
    return compile_form(to_the_nodes(amounts, context.trial, context.v, context.mesh))
