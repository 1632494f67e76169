"""Upwinding for a flux that need not be convex, so that the limiter finds the entropy solution.

Between two nodes the waves may be faster than at either. So the upwind diffusion of an edge is the
most that any state within the range around it asks for. Where the wave speed F'(C) / S'(C) has an
extremum in that range, a sharp limiter can hold up a shock that should open into a fan, as
Kurganov, Petrova and Popov showed. Such an edge takes all of its upwind diffusion.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import ufl

from transport_fem.base.arrays import Array
from transport_fem.fem.context.form_context import FormContext
from transport_fem.fem.context.model_cache import cached_per_model
from transport_fem.fem.equation import FormsWithValues
from transport_fem.fem.field import ConcentrationField, unknown
from transport_fem.fem.solvers.binding import CompiledForm
from transport_fem.fem.solvers.compiler import compile_form
from transport_fem.fem.solvers.matrix import transposed
from transport_fem.fem.transport_operator import TransportOperator
from transport_fem.forms.cell_axes import unresolved
from transport_fem.forms.terms import plain
from transport_fem.forms.transport import LinearTransport
from transport_fem.schemes.bounds.upwinding import EdgeUpwinding

_STATES = np.linspace(0.0, 1.0, 5)
"""The fractions of the range around a node at which the wave speed is taken."""
# A speed that turns back by less than this fraction of its change counts as monotone.
_TURN = 0.01
# An adaptive step may take a node this share of the range beyond the values that were around it.
_OUTRUN = 0.01


@cached_per_model
def _forms(context: FormContext) -> tuple[CompiledForm, CompiledForm | None]:
    """The matrix of a flow at the speed F'(C), and that of the diffusion unless it is counted in
    the first."""
    (C, transport), at, trial, v = unknown(context), context.terms(), context.trial, context.v
    speed, diffusion = transport.speed(C, at), None
    if context.layout.cell in ("quadrilateral", "hexahedron"):
        speed = unresolved(speed, speed, at.D(C), context.mesh)
    else:
        diffusion = compile_form(ufl.dot(at.D(C) * ufl.grad(trial), ufl.grad(v)) * at.dx)
    carried = replace(at, u=speed, D=lambda C: 0)
    return compile_form(LinearTransport(False).operator(trial, plain(v), carried)), diffusion


class EntropyUpwinding:
    """The upwinding of a conservation law. `stored` gives S at the nodes, unless that is C."""

    def __init__(
        self,
        equation: FormsWithValues,
        operator: TransportOperator,
        stored: Callable[[Array], Array] | None,
    ) -> None:
        self._pattern, self._stored = operator.pattern, stored
        self._state = ConcentrationField(equation, operator.boundary_fluxes.time_level)
        flow, diffusion = _forms(equation.context)
        self._flow = flow.given(operator.numbers, self._state.numbers())
        self._diffusion = diffusion and diffusion.given(operator.numbers)
        self._mirror: Any = None
        if not self._pattern.shared:
            places = np.arange(len(self._pattern.columns), dtype=float)
            self._mirror = transposed(self._pattern, places).astype(np.intp)

    def __call__(self, C: Array) -> list[EdgeUpwinding]:
        """The upwinding at the concentrations where the operator was last linearised."""
        pattern = self._pattern
        around = pattern.by_column(C[0])
        low, high = (pattern.reduce_rows(bound, around) for bound in (np.minimum, np.maximum))
        self._around = low, high
        most, turned = np.full(len(around), -np.inf), np.zeros(len(around))
        first: Any = None
        before: Any = None
        for fraction in _STATES:
            state = low + fraction * (high - low)
            self._state.set(state)
            K = pattern.assemble(self._flow)
            np.maximum(most, K, out=most)
            speed = (K - self._transposed(K)) / self._storage_slope(state, high - low, fraction)
            if before is None:
                first = speed
            else:
                turned += abs(speed - before)
            before = speed
        if self._diffusion:
            most += np.minimum(pattern.assemble(self._diffusion), 0)
        upwinding = EdgeUpwinding.of(most, self._transposed(most))
        inflects = (1 - _TURN) * turned > abs(before - first) + 1e-9 * abs(first)
        return [upwinding._replace(in_full=np.flatnonzero(inflects & (upwinding.size > 0)))]

    def outrun(self, C: Array, scale: float) -> float:
        """How far some new concentrations on this rank have left the ranges around their nodes, as
        a multiple of what a step may do. `scale` is the range of the solution.

        The limiter is frozen over a step. A shock that gets past the nodes that it has upwinded
        leaves a spike, which the bounds do not catch if it lies within them.
        """
        low, high = self._around
        return float(np.maximum(C[0] - high, low - C[0]).max(initial=0.0)) / (_OUTRUN * scale)

    def _transposed(self, values: Array) -> Array:
        return transposed(self._pattern, values) if self._mirror is None else values[self._mirror]

    def _storage_slope(self, state: Array, width: Array, fraction: float) -> Array | float:
        """For each edge, the sum of S' at its two nodes."""
        if not self._stored:
            return 1.0
        step = (1e-2 if fraction < 1 else -1e-2) * width
        rise = self._stored((state + step)[None])[0] - self._stored(state[None])[0]
        slope = np.divide(rise, step, out=np.zeros_like(step), where=step != 0)
        return np.maximum(self._pattern.by_row(slope) + self._pattern.by_column(slope), 1e-200)


def entropy_warnings(equation: FormsWithValues) -> list[str]:
    """Warn where bounds hide the ripples of a shock that nothing makes the right one."""
    specification, numerics = equation.specification, equation.numerics
    is_hyperbolic = specification.has_flux and not equation.parameters.materials.disperses
    is_unlimited = numerics.stabilisation == "bounded" and numerics.space.element_degree > 1
    if not (specification.kind == "conservation" and is_hyperbolic and is_unlimited):
        return []
    return [
        "Above degree 1 there is no limiter, so a flux that is not convex may give a shock that is "
        "not the entropy solution's. If the solution has shocks, use space.degree = 1."
    ]
