"""The artificial diffusion that keeps a flow from oscillating at degree 1."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import ufl

from transport_fem.base.arrays import Array
from transport_fem.discretisation.balance import Balance
from transport_fem.discretisation.field import unknown
from transport_fem.discretisation.frames.frame import Frame
from transport_fem.discretisation.frames.sharing import shared
from transport_fem.forms.cell_axes import unresolved
from transport_fem.forms.terms import Terms
from transport_fem.solvers.binding import Compiled
from transport_fem.solvers.compiler import compiled
from transport_fem.solvers.matrix import transposed


@shared
def _forms(frame: Frame, convective: bool) -> list[tuple[Compiled | None, Compiled | None]]:
    return [_forms_of(frame, convective, at) for at in frame.spreading()]


def _forms_of(frame: Frame, convective: bool, at: Terms) -> tuple[Compiled | None, Compiled | None]:
    """The matrix of the flow, where it needs one of its own; or else that of the dispersion."""
    (C, transport), trial, v = unknown(frame, convective), frame.trial, frame.v
    if frame.layout.cell == "interval":
        return None, None
    if frame.layout.cell in ("quadrilateral", "hexahedron"):
        # Here the entries of dispersion across the cell also hide those of the flow along it.
        u = unresolved(at.u, transport.speed(C, at), at.D(C), frame.mesh)
        carried = replace(at, u=u, D=lambda C: 0)
        return compiled(transport.linearised("newton", C, trial, v, carried)), None
    return None, compiled(ufl.dot(at.D(C) * ufl.grad(trial), ufl.grad(v)) * at.dx)


class Upwinding:
    """For each edge, the diffusion that clears it of positive couplings, and their ends as bits.

    Only the flow's couplings count, less what dispersion covers. Dispersion across a flat cell
    has huge positive entries along it, and diffusion against those would smear every front.
    """

    def __init__(self, frame: Frame, balance: Balance) -> None:
        self._balance = balance
        self._forms = [
            [form and form.given(balance.numbers) for form in forms]
            for forms in _forms(frame, balance.convective)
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
