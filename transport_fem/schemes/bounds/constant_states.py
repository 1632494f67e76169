"""What a conservation law does to a constant state, which tells the bounds that it keeps.

By the comparison principle, the solution stays below a constant that the equation lifts nowhere,
and above one that it lowers nowhere. A source, a flux that varies in space or one that runs into a
wall may do either.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache

import numpy as np
import ufl

from transport_fem.base.arrays import Array
from transport_fem.base.errors import InputError
from transport_fem.base.parallel import allreduce_max, allreduce_sum
from transport_fem.fem.boundary_data import DirichletValues
from transport_fem.fem.context.form_context import FormContext
from transport_fem.fem.context.model_cache import cached_per_model
from transport_fem.fem.equation import FormsWithValues
from transport_fem.fem.field import ConcentrationField, unknown
from transport_fem.fem.solvers.assembly import integral
from transport_fem.fem.solvers.binding import CompiledForm
from transport_fem.fem.solvers.compiler import compile_form
from transport_fem.fem.timing.time_level import inside
from transport_fem.forms.terms import plain
from transport_fem.schemes.bounds.data_ranges import RangesOfData

# Below these fractions of the flux and of the source, a change comes from quadrature or rounding.
_OF_FLUX, _OF_SOURCE = 1e-3, 1e-6
_FURTHER_BOUNDS = (0.0, 1.0)
"""If the range of the data is not kept, these are tried: an amount is not negative, and a
saturation is at most 1."""


@cached_per_model
def _forms(context: FormContext) -> list[CompiledForm]:
    """The operator, the gain, and the integral of the flux's size."""
    (C, transport), at = unknown(context), context.terms()
    size = ufl.sqrt(ufl.dot(at.F(C), at.F(C))) * at.dx if at.F else 0
    forms = transport.operator(C, plain(context.v), at), transport.gain(C, context.v, at), size
    return list(map(compile_form, forms))


class ConstantStates:
    """A conservation law at constant states. Every call is collective."""

    def __init__(self, equation: FormsWithValues, fixed: DirichletValues) -> None:
        self._equation, self._fixed, context = equation, fixed.nodes, equation.context
        self._comm, self._time_level = context.comm, equation.time_level()
        self._field = ConcentrationField(equation, self._time_level)
        given = self._time_level, self._field.numbers()
        operator, gain, size = _forms(context)
        self._operator, self._gain = equation.nodal(operator, *given), equation.nodal(gain, *given)
        self._flux_size = equation.filled(size, *given)
        self._box_volume = np.prod(np.diff(context.layout.box, axis=0))

    def narrow_guard(self, low: float, high: float) -> None:
        """Keep the forms from evaluating a formula beyond where it is defined, for data from `low`
        to `high`. Refuses one that is not defined between those."""
        numbers = self._equation.numbers
        small, floor, ceiling = (numbers[key].value for key in ("small", "floor", "ceiling"))
        for C in np.linspace(low + small, high - small, 5) if high > low else [low + small]:
            if not self._is_defined(C):
                raise InputError(
                    f"model.flux, model.diffusivity or model.source has no finite value at C = "
                    f"{C:.6g} somewhere in the mesh. Correct the formula."
                )
        margin, least = 0.01 * (high - low) + 10 * small, min(low, 0.0)
        if not self._is_defined(least - margin) and self._is_defined(least + small):
            floor[()] = least + small
        elif not self._is_defined(low - margin):
            floor[()] = low + small
        if not self._is_defined(high + margin):
            ceiling[()] = high - small

    def follow(self, ranges: RangesOfData) -> None:
        """Widen some ranges to the bounds that hold, now and as the data change, and give them the
        scale of the source."""
        equation, end = self._equation, self._equation.parameters.end

        def widen(t: float) -> None:
            self._time_level.set(t)
            (low,), (high,) = ranges.bounds()
            flux_noise = self._flux_noise(ranges)
            least, most = self._bound(low, -1, flux_noise), self._bound(high, 1, flux_noise)
            if (least, most) != (low, high):
                ranges.allow(gains=math.isinf(most), losses=math.isinf(least))
                finite = [bound for bound in (least, most) if math.isfinite(bound)]
                if finite:
                    ranges.widen_bounds(min(finite), max(finite))

        if equation.context.signature.reaction:
            pieces = 8 if equation.specification.unsteady_formulas else 1
            rates = []
            for k in range(pieces):
                self._time_level.set(inside(0.0, end, (k + 0.37) / pieces))
                self._field.set(ranges.low)
                rates.append(np.nan_to_num(abs(self._gain()).sum(), posinf=0))
            fastest = allreduce_sum(self._comm, np.array(rates)).max(keepdims=True)
            ranges.expect(1e-6 * end * fastest / self._box_volume)
        widen(inside(0.0, end, 0.0))
        if equation.specification.unsteady_data:
            ranges.on_admit = widen

    def _bound(self, present: float, sign: int, flux_noise: Callable[[float], float]) -> float:
        """The nearest bound that holds, at or beyond the `present` one: above it for the `sign` 1,
        and below it for -1."""
        further = sorted(c for c in _FURTHER_BOUNDS if sign * c > sign * present)[::sign]
        candidates = [present, *further] if math.isfinite(present) else []
        return next((c for c in candidates if self._holds(c, sign, flux_noise)), sign * math.inf)

    def _holds(self, C: float, sign: int, flux_noise: Callable[[float], float]) -> bool:
        push = np.maximum(-sign * self._operator_at(C), 0)
        push[self._fixed] = 0.0
        gain = np.maximum(sign * self._gain(), 0)
        parts = [push.sum(), np.minimum(push, gain).sum(), gain.sum()]
        pushed, by_source, gained = allreduce_sum(self._comm, np.array(parts))
        # A source that vanishes at the bound may leave its rounding.
        rounding = 1e-13 * abs(C) * self._box_volume / self._equation.parameters.end
        allowed = _OF_SOURCE * gained + rounding
        by_flux = flux_noise(C)
        return bool(by_source <= allowed and pushed <= by_flux + allowed)

    def _flux_noise(self, ranges: RangesOfData) -> Callable[[float], float]:
        """For a constant state at the present time, the push that the flux's quadrature and
        rounding may leave."""
        across = cache(self._flux_across)
        # A flux that vanishes at the bound still leaves rounding, since the upwind flux of an
        # inflow boundary starts from that of its feed.
        rounding = 1e-12 * max(across(ranges.low[0]), across(ranges.high[0]))
        return lambda C: _OF_FLUX * across(C) + rounding

    def _flux_across(self, C: float) -> float:
        """About what the flux of a constant state carries across the mesh."""
        self._field.set(np.array(C))
        flux = integral(self._flux_size) if self._flux_size.code else 0.0
        return flux / math.dist(*self._equation.context.layout.box)

    def _is_defined(self, C: float) -> bool:
        return not allreduce_max(self._comm, not np.isfinite(self._operator_at(C)).all())

    def _operator_at(self, C: float) -> Array:
        self._field.set(np.array(C))
        return self._operator()
