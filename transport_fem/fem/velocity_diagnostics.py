"""Checks of the velocity before the run: where it crosses the boundary, and its divergence."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx import mesh as dmesh

from transport_fem.base.arrays import Array, Indices
from transport_fem.base.checks import listed
from transport_fem.base.errors import InputError
from transport_fem.base.parallel import allreduce_sum
from transport_fem.fem.context.form_context import FLUX, FormContext
from transport_fem.fem.context.layout import BoundariesAndRegions
from transport_fem.fem.context.model_cache import cached_per_model
from transport_fem.fem.context.placeholders import NumberPlaceholder, keys_in
from transport_fem.fem.equation import FormsWithValues
from transport_fem.fem.solvers.assembly import VectorAssembler, integral
from transport_fem.fem.solvers.binding import CompiledForm, PlaceholderValues, number
from transport_fem.fem.solvers.compiler import compile_form
from transport_fem.forms.terms import Expr, Measure
from transport_fem.forms.transport import expansion
from transport_fem.models.parameters import Parameters
from transport_fem.models.values import holds_ufl

# As fractions of the mean speed, and of that over the size of the domain. Smaller values come
# from quadrature, or from a polygon in place of a curved wall.
_LEAK = 1e-4
_DIVERGENCE = 1e-3
# As a fraction of the whole inflow, what rounding lets through a closed boundary.
_STILL = 1e-10
_MOST_JUMPS = 32


@dataclass(frozen=True)
class InflowAndVelocityDiagnostics:
    """The volume of the mesh, and where and how fast the fluid enters it."""

    volume: float
    flow_rate: float = 0.0
    """The total inflow through the boundaries; only its rough size if it varies."""
    inlets: tuple[str, ...] = ()
    """The boundaries through which fluid enters."""
    compressible: bool = False
    warnings: tuple[str, ...] = ()
    dry: tuple[str, ...] = ()
    """The inflows through which nothing enters, unless the water has another source."""


class _VelocityCheckForms(NamedTuple):
    """For each cell the flow through walls and their area, and for each node the divergence.
    Forms that must vanish are empty."""

    leaks: CompiledForm
    wall_area: Array | float
    divergence: CompiledForm
    speed: CompiledForm


class _BoundaryFlowForms(NamedTuple):
    """For each cell, the inflow through each open boundary and the net flow of each outflow."""

    entering: dict[str, CompiledForm]
    net: dict[str, CompiledForm]
    given: _VelocityCheckForms | None


@cached_per_model
def _volume(context: FormContext) -> float:
    return integral(compile_form(ufl.as_ufl(1.0) * context.dx))


@cached_per_model
def _forms(context: FormContext) -> _BoundaryFlowForms:
    layout, at = context.layout, context.terms()
    u_n, kinds = ufl.dot(at.u, at.n), layout.kinds

    def per_cell(integrand: Expr, facets: Indices) -> CompiledForm:
        ds = Measure(layout.ds([facets], **at.ds.plain.metadata())(1), at.ds.density)
        return compile_form(integrand * ufl.TestFunction(layout.cell_space) * ds)

    openings = {name: layout.facets[name] for name, kind in kinds.items() if kind != "wall"}
    entering = {name: per_cell(ufl.max_value(-u_n, 0), part) for name, part in openings.items()}
    net = {name: per_cell(u_n, part) for name, part in openings.items() if kinds[name] == "outflow"}
    if context.signature.velocity is None:
        # A computed flow has neither leaks nor a divergence.
        return _BoundaryFlowForms(entering, net, None)
    walls = layout.of_kind("wall")
    motion = compile_form(ufl.sqrt(ufl.dot(at.u, at.u)) * at.dx)
    uniform = all(isinstance(one, NumberPlaceholder) for one in listed(context.signature.velocity))
    is_even = not layout.domain.axisymmetric and layout.domain.thickness is None
    divergence = compile_form(0 if uniform and is_even else expansion(context.v, at))
    if not allreduce_sum(context.comm, len(walls)):
        return _BoundaryFlowForms(
            entering, net, _VelocityCheckForms(compile_form(0), 0.0, divergence, motion)
        )
    area = VectorAssembler(per_cell(ufl.as_ufl(1.0), walls), layout.cell_space)()
    return _BoundaryFlowForms(
        entering, net, _VelocityCheckForms(per_cell(u_n, walls), area, divergence, motion)
    )


def inflows(equation: FormsWithValues) -> Callable[[float], dict[str, float]]:
    """A function of the time: this rank's part of the inflow through each open boundary."""
    time_level = equation.time_level(has_flow_schedule=False)
    forms = _forms(equation.context).entering
    space = equation.context.layout.cell_space
    vectors = {
        name: VectorAssembler(equation.filled(form, time_level), space)
        for name, form in forms.items()
    }

    def at(t: float) -> dict[str, float]:
        time_level.set(t)
        return {name: float(vector().sum()) for name, vector in vectors.items()}

    return at


def diagnose_velocity(equation: FormsWithValues) -> InflowAndVelocityDiagnostics:
    """Refuse flow through a wall or into an outflow, and measure the rest. Collective."""
    context, numbers, periods = equation.context, equation.numbers, equation.parameters.periods
    if context.specification.kind in ("diffusion", "conservation"):
        return InflowAndVelocityDiagnostics(_volume(context))
    if len(periods) > 1 or context.specification.holds_functions:
        time_level = equation.time_level(has_flow_schedule=False)
        return _diagnose(
            context, {**numbers, **time_level.numbers()}, time_level.set, tuple(_times(equation))
        )
    velocity, times = context.signature.velocity, _times(equation)
    values = tuple((key, float(numbers[key].value)) for key in keys_in(velocity))
    # A user's own function may have been changed since an earlier run.
    diagnose = _diagnose_steady if holds_ufl(velocity) else _diagnose_once
    return diagnose(context, values, equation.functions.get((FLUX,)), tuple(times))


def _diagnose_steady(
    context: FormContext,
    velocity: tuple[tuple[Hashable, float], ...],
    flux: Any,
    times: tuple[float, ...],
) -> InflowAndVelocityDiagnostics:
    """The diagnostics for the numbers of a given velocity, or for the flux of a computed one."""
    numbers = {key: number(value) for key, value in velocity}
    numbers |= {("", FLUX): flux, ("", "t"): (now := number()), ("", "pace"): number(1.0)}
    return _diagnose(context, numbers, now.value.fill, times)


_diagnose_once = cached_per_model(_diagnose_steady)


def _diagnose(
    context: FormContext,
    numbers: PlaceholderValues,
    move_to: Callable[[float], None],
    times: tuple[float, ...],
) -> InflowAndVelocityDiagnostics:
    forms, volume, layout = _forms(context), _volume(context), context.layout
    inward, outward = dict.fromkeys(forms.entering, 0.0), dict.fromkeys(forms.net, 0.0)
    flows = [
        (sums, name, VectorAssembler(form.given(numbers), layout.cell_space))
        for sums, named in ((inward, forms.entering), (outward, forms.net))
        for name, form in named.items()
    ]
    compressible = False
    for t in times:
        move_to(t)
        if forms.given:
            compressible |= _check_given(context, numbers, volume, forms.given)
        for sums, name, vector in flows:
            sums[name] += allreduce_sum(context.comm, float(vector().sum())) / len(times)
    flow_rate = sum(inward.values())
    inlets = tuple(name for name, rate in inward.items() if rate > _STILL * flow_rate)
    if context.specification.kind == "burgers":
        return InflowAndVelocityDiagnostics(volume, 0.0, inlets)
    kinds = layout.kinds
    inner = (
        bool(context.screens or context.signature.recharge_value) or "recharge" in kinds.values()
    )
    dry = tuple(n for n, rate in inward.items() if kinds[n] == "inflow" and not (rate or inner))
    warnings = _check_outflows(inward, outward, inner)
    return InflowAndVelocityDiagnostics(
        volume, flow_rate, inlets, compressible, tuple(warnings), dry
    )


def _check_given(
    context: FormContext, numbers: PlaceholderValues, volume: float, forms: _VelocityCheckForms
) -> bool:
    """Refuse a velocity that is not finite or crosses a wall. Whether it has a divergence."""
    layout, key = (
        context.layout,
        "direction" if context.specification.kind == "burgers" else "velocity",
    )
    speed = integral(forms.speed.given(numbers)) / volume
    if not math.isfinite(speed):
        raise InputError(f"model.{key} is too large, or not finite. Correct it.")
    leaks = VectorAssembler(forms.leaks.given(numbers), layout.cell_space)()
    leaking = abs(leaks) > _LEAK * speed * forms.wall_area
    if allreduce_sum(context.comm, np.count_nonzero(leaking & (forms.wall_area > 0))):
        name = _leakiest_wall(layout, leaking)
        raise InputError(
            f'model.{key} carries flow through the wall "{name}". Give boundary.{name} the kind '
            f'"inflow", "outflow" or "value", or correct the {key}.'
        )
    divergence = VectorAssembler(forms.divergence.given(numbers), context.nodes.space)()
    spread = allreduce_sum(context.comm, abs(divergence).sum())
    return bool(spread > _DIVERGENCE * speed * volume / math.dist(*layout.box))


def _check_outflows(inward: dict[str, float], outward: dict[str, float], inner: bool) -> list[str]:
    """Refuse an outflow through which fluid enters on the whole. Warn of lesser mistakes.

    With `inner` sources of water or rain, the fluid may well leave through every boundary.
    """
    warnings, flow_rate = [], max(sum(inward.values()), sum(outward.values()) * inner)
    for name, back in inward.items():
        if name in outward and back > _LEAK * flow_rate:
            cure = 'Use kind "inflow" there: it is an outflow wherever the fluid leaves.'
            if outward[name] < -_LEAK * back:
                raise InputError(
                    f"boundary.{name} is an outflow, but the fluid enters there. {cure}"
                )
            warnings.append(f"Some fluid enters through the outflow boundary.{name}. {cure}")
    return warnings


def idle_inflows(
    parameters: Parameters, velocity_diagnostics: InflowAndVelocityDiagnostics
) -> list[str]:
    """Warnings of the dry inflows, but for any that only holds a head in clean water."""
    heads = (
        parameters.prescribed if parameters.materials.flow and velocity_diagnostics.inlets else {}
    )
    clean = [name for name, boundary in heads.items() if boundary.value == 0.0]
    return [
        f"No fluid enters through boundary.{name}, so its value has no effect. "
        'Check the flow, or use kind "value".'
        for name in velocity_diagnostics.dry
        if name not in clean
    ]


def _times(equation: FormsWithValues) -> list[float]:
    """When to check: a velocity in t at a few times, at its peaks and between the first jumps."""
    if (
        len(periods := equation.parameters.periods) > 1
        or not equation.specification.unsteady_operator
    ):
        return list(periods)
    timeline, end = equation.timeline, equation.parameters.end
    stops = [0.0, *timeline.jumps, end][:_MOST_JUMPS]
    spread = [fraction * end for fraction in (0.01, 0.19, 0.43, 0.61, 0.97)]
    return spread + timeline.extremes() + [(t0 + t1) / 2 for t0, t1 in pairwise(stops)]


def _leakiest_wall(layout: BoundariesAndRegions, leaking: Any) -> str:
    """The name of the wall that leaks over most of its length."""
    top, walls, shares = layout.dimension, layout.of_kind("wall"), {"all": 1e-9}
    for name, facets in layout.domain.boundaries.items():
        own = np.intersect1d(facets, walls)
        cells = dmesh.compute_incident_entities(layout.mesh.topology, own, top - 1, top)
        cells = cells[cells < len(leaking)]
        shares[name] = allreduce_sum(layout.comm, leaking[cells].sum()) / (
            allreduce_sum(layout.comm, len(cells)) or 1
        )
    return max(shares, key=lambda key: shares[key])
