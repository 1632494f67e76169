"""The artificial diffusion that keeps a flow from oscillating at degree 1."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import ufl

from transport_fem.base.arrays import Array
from transport_fem.discretisation.balance import Balance
from transport_fem.discretisation.discrete import Discrete
from transport_fem.forms.cell_axes import unresolved
from transport_fem.solvers.compiler import compiled
from transport_fem.solvers.matrix import transposed


class Upwinding:
    """For each edge, the diffusion that clears it of positive couplings, and their ends as bits.

    Only the flow's couplings count, less what dispersion covers. Dispersion across a flat cell
    has huge positive entries along it, and diffusion against those would smear every front.
    """

    def __init__(self, discrete: Discrete, balance: Balance) -> None:
        self._balance, self._flow, self._dispersion = balance, None, None
        field, at = balance.crossings.field, balance.crossings.terms[0]
        C, transport, trial, v = field.function, field.transport, discrete.trial, discrete.v
        if discrete.cell in ("quadrilateral", "hexahedron"):
            # Here the entries of dispersion across the cell also hide those of the flow along it.
            u = unresolved(at.u, transport.speed(C, at), at.D(C), discrete.mesh)
            carried = replace(at, u=u, D=lambda C: 0)
            self._flow = compiled(transport.linearised("newton", C, trial, v, carried))
        elif discrete.cell != "interval":
            self._dispersion = compiled(ufl.dot(at.D(C) * ufl.grad(trial), ufl.grad(v)) * at.dx)
        self._kept = self._find() if balance.constant else None

    def __call__(self) -> tuple[Array, Any]:
        """The amounts and the ends, where the balance was last linearised."""
        return self._kept or self._find()

    def _find(self) -> tuple[Array, Any]:
        pattern, K = self._balance.pattern, self._balance.K.values[0]
        if self._flow is not None:
            K = pattern.assemble(self._flow)
        elif self._dispersion is not None:
            K = K - np.maximum(pattern.assemble(self._dispersion), 0)
        other = transposed(pattern, K)
        ends = (K > 0).astype(np.int8) + 2 * (other > 0).astype(np.int8)
        return np.maximum(np.maximum(K, other, out=other), 0, out=other), ends
