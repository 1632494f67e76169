"""Discrete upwinding, after Kuzmin and Turek: the artificial diffusion that keeps a flow from
oscillating at degree 1."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import ufl

from transport_fem.base.arrays import Array
from transport_fem.fem.context.form_context import FormContext
from transport_fem.fem.context.model_cache import cached_per_model
from transport_fem.fem.field import unknown
from transport_fem.fem.solvers.binding import CompiledForm
from transport_fem.fem.solvers.compiler import compile_form
from transport_fem.fem.solvers.matrix import transposed
from transport_fem.fem.transport_operator import TransportOperator
from transport_fem.forms.cell_axes import unresolved
from transport_fem.forms.terms import Terms


@cached_per_model
def _compiled_forms(
    context: FormContext, convective: bool
) -> list[tuple[CompiledForm | None, CompiledForm | None]]:
    return [_compile(context, convective, at) for at in context.spreading()]


def _compile(
    context: FormContext, convective: bool, at: Terms
) -> tuple[CompiledForm | None, CompiledForm | None]:
    """The matrix of the flow, where it needs one of its own; or else that of the dispersion."""
    C, transport = unknown(context, convective)
    trial, v = context.trial, context.v
    if context.layout.cell == "interval":
        return None, None
    if context.layout.cell in ("quadrilateral", "hexahedron"):
        # Here the entries of dispersion across the cell also hide those of the flow along it.
        u = unresolved(at.u, transport.speed(C, at), at.D(C), context.mesh)
        carried = replace(at, u=u, D=lambda C: 0)
        return compile_form(transport.linearised("newton", C, trial, v, carried)), None
    return None, compile_form(ufl.dot(at.D(C) * ufl.grad(trial), ufl.grad(v)) * at.dx)


class EdgeUpwinding(NamedTuple):
    """The upwind diffusion of each entry of a matrix."""

    size: Array
    ends: Any
    """As bits, whether the row and whether the column has a positive coupling."""
    in_full: Any = None
    """The entries that take all of it, however smooth the solution is."""

    @classmethod
    def of(cls, K: Array, K_transposed: Array) -> EdgeUpwinding:
        """The upwinding that clears K of positive couplings. It overwrites `K_transposed`."""
        ends = (K > 0).astype(np.int8) + 2 * (K_transposed > 0).astype(np.int8)
        size = np.maximum(np.maximum(K, K_transposed, out=K_transposed), 0, out=K_transposed)
        return cls(size, ends)


class UpwindDiffusion:
    """For each edge, the diffusion that clears it of positive couplings.

    Only the flow's couplings count, less what dispersion covers. Dispersion across a flat cell
    has huge positive entries along it, and diffusion against those would smear every front.
    """

    def __init__(self, context: FormContext, operator: TransportOperator) -> None:
        self._operator = operator
        self._compiled_forms = [
            [form and form.given(operator.numbers) for form in forms]
            for forms in _compiled_forms(context, operator.convective)
        ]
        self._version = -1
        if operator.constant:
            self()

    def __call__(self, C: Array | None = None) -> list[EdgeUpwinding]:
        """The upwinding for each distinct K, where the operator was last linearised."""
        if self._version != self._operator.version:
            self._version = self._operator.version
            self._diffusion = list(map(self._find, self._operator.distinct, self._compiled_forms))
        return self._diffusion

    def _find(self, K: Array, forms: list[CompiledForm | None]) -> EdgeUpwinding:
        pattern = self._operator.pattern
        flow, dispersion = forms
        if flow is not None:
            K = pattern.assemble(flow)
        elif dispersion is not None:
            K = K - np.maximum(pattern.assemble(dispersion), 0)
        return EdgeUpwinding.of(K, transposed(pattern, K))
