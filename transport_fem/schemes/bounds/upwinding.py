"""The artificial diffusion that keeps a flow from oscillating at degree 1."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import ufl

from transport_fem.base.arrays import Array
from transport_fem.fem.context.form_context import FormContext
from transport_fem.fem.context.model_cache import cached_per_model
from transport_fem.fem.field import unknown
from transport_fem.fem.solvers.binding import CompiledForm
from transport_fem.fem.solvers.compiler import compiled
from transport_fem.fem.solvers.matrix import transposed
from transport_fem.fem.transport_operator import TransportOperator
from transport_fem.forms.cell_axes import unresolved
from transport_fem.forms.terms import Terms


@cached_per_model
def _forms(
    context: FormContext, convective: bool
) -> list[tuple[CompiledForm | None, CompiledForm | None]]:
    return [_forms_of(context, convective, at) for at in context.spreading()]


def _forms_of(
    context: FormContext, convective: bool, at: Terms
) -> tuple[CompiledForm | None, CompiledForm | None]:
    """The matrix of the flow, where it needs one of its own; or else that of the dispersion."""
    (C, transport), trial, v = unknown(context, convective), context.trial, context.v
    if context.layout.cell == "interval":
        return None, None
    if context.layout.cell in ("quadrilateral", "hexahedron"):
        # Here the entries of dispersion across the cell also hide those of the flow along it.
        u = unresolved(at.u, transport.speed(C, at), at.D(C), context.mesh)
        carried = replace(at, u=u, D=lambda C: 0)
        return compiled(transport.linearised("newton", C, trial, v, carried)), None
    return None, compiled(ufl.dot(at.D(C) * ufl.grad(trial), ufl.grad(v)) * at.dx)


class Upwinding:
    """For each edge, the diffusion that clears it of positive couplings, and their ends as bits.

    Only the flow's couplings count, less what dispersion covers. Dispersion across a flat cell
    has huge positive entries along it, and diffusion against those would smear every front.
    """

    def __init__(self, context: FormContext, balance: TransportOperator) -> None:
        self._balance = balance
        self._forms = [
            [form and form.given(balance.numbers) for form in forms]
            for forms in _forms(context, balance.convective)
        ]
        self._version = -1
        if balance.constant:
            self()

    def __call__(self) -> list[tuple[Array, Any]]:
        """The amounts and the ends for each distinct K, where the balance was last linearised."""
        if self._version != self._balance.version:
            self._version = self._balance.version
            self._kept = list(map(self._find, self._balance.distinct, self._forms))
        return self._kept

    def _find(self, K: Array, forms: list[Any]) -> tuple[Array, Any]:
        pattern, (flow, dispersion) = self._balance.pattern, forms
        if flow is not None:
            K = pattern.assemble(flow)
        elif dispersion is not None:
            K = K - np.maximum(pattern.assemble(dispersion), 0)
        other = transposed(pattern, K)
        ends = (K > 0).astype(np.int8) + 2 * (other > 0).astype(np.int8)
        return np.maximum(np.maximum(K, other, out=other), 0, out=other), ends
