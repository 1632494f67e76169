"""A look at the velocity before the run: where it crosses the boundary, and its divergence."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx import mesh as dmesh

from transport_fem.base.arrays import Array, Indices
from transport_fem.base.errors import InputError
from transport_fem.base.parallel import total
from transport_fem.discretisation.equation import Equation
from transport_fem.discretisation.frames.frame import Frame, shared
from transport_fem.discretisation.frames.layout import Layout
from transport_fem.discretisation.timing.instant import Instant
from transport_fem.discretisation.timing.timeline import Timeline
from transport_fem.forms.terms import Expr, Measure
from transport_fem.forms.transport import expansion
from transport_fem.models.problem import Problem
from transport_fem.solvers.assembly import Vector, integral
from transport_fem.solvers.binding import Compiled
from transport_fem.solvers.compiler import compiled

# As fractions of the mean speed, and of that over the size of the domain. Smaller values come
# from quadrature, or from a polygon in place of a curved wall.
_LEAK = 1e-4
_DIVERGENCE = 1e-3
# As a fraction of the whole inflow, what rounding lets through a closed boundary.
_STILL = 1e-10
_MOST_JUMPS = 32


@dataclass(frozen=True)
class Survey:
    """What is known of the flow."""

    volume: float
    flow_rate: float = 0.0
    """The total inflow; only its rough size if it varies."""
    inlets: list[str] = field(default_factory=list)
    """The boundaries through which fluid enters."""
    entering: Callable[[float], dict[str, float]] = lambda t: {}
    """This rank's part of the inflow through each open boundary, at a time. Collective."""
    compressible: bool = False
    warnings: list[str] = field(default_factory=list)


class _Forms(NamedTuple):
    """Flows through the facets of each cell, and what tells of a given velocity's soundness."""

    entering: dict[str, Compiled]
    net: dict[str, Compiled]
    """By name, for the open boundaries and for the outflows."""
    given: tuple[Compiled, Array, Compiled, Compiled] | None
    """The flow through walls, their area, the divergence at each node, and the speed's integral."""


@shared
def _volume(frame: Frame) -> float:
    return integral(compiled(ufl.as_ufl(1.0) * frame.dx))


@shared
def _forms(frame: Frame) -> _Forms:
    layout, at = frame.layout, frame.terms()
    u_n, kinds = ufl.dot(at.u, at.n), layout.kinds

    def per_cell(integrand: Expr, facets: Indices) -> Compiled:
        ds = Measure(layout.ds([facets], **at.ds.plain.metadata())(1), at.ds.density)
        return compiled(integrand * ufl.TestFunction(layout.cell_space) * ds)

    openings = {name: layout.facets[name] for name, kind in kinds.items() if kind != "wall"}
    entering = {name: per_cell(ufl.max_value(-u_n, 0), part) for name, part in openings.items()}
    net = {name: per_cell(u_n, part) for name, part in openings.items() if kinds[name] == "outflow"}
    if frame.outline.velocity is None:
        # A computed flow has neither leaks nor a divergence.
        return _Forms(entering, net, None)
    walls = layout.of_kind("wall")
    area = Vector(per_cell(ufl.as_ufl(1.0), walls), layout.cell_space)()
    motion = compiled(ufl.sqrt(ufl.dot(at.u, at.u)) * at.dx)
    divergence = compiled(expansion(frame.v, at))
    return _Forms(entering, net, (per_cell(u_n, walls), area, divergence, motion))


def survey_flow(equation: Equation) -> Survey:
    """Refuse flow through a wall or into an outflow, and measure the rest."""
    problem, frame, instant = equation.problem, equation.frame, equation.instant()
    volume = _volume(frame)
    if problem.model.kind == "diffusion":
        return Survey(volume)
    forms, times = _forms(frame), _times(problem, equation.timeline)
    entering, net = (
        {name: equation.by_cell(form, instant) for name, form in named.items()}
        for named in (forms.entering, forms.net)
    )

    def entering_at(t: float) -> dict[str, float]:
        instant.set(t)
        return {name: float(vector().sum()) for name, vector in entering.items()}

    compressible = forms.given is not None and _check_given(
        equation, instant, times, volume, *forms.given
    )
    inward, outward = dict.fromkeys(entering, 0.0), dict.fromkeys(net, 0.0)
    for t in times:
        instant.set(t)
        for sums, vectors in ((inward, entering), (outward, net)):
            for name, vector in vectors.items():
                sums[name] += total(frame.comm, float(vector().sum())) / len(times)
    flow_rate = sum(inward.values())
    inlets = [name for name, rate in inward.items() if rate > _STILL * flow_rate]
    if problem.model.kind == "burgers":
        return Survey(volume, 0.0, inlets, entering_at)
    warnings = _check_openings(frame.layout.kinds, inward, outward)
    return Survey(volume, flow_rate, inlets, entering_at, compressible, warnings)


def _check_given(
    equation: Equation,
    instant: Instant,
    times: list[float],
    volume: float,
    leak: Compiled,
    wall_area: Array,
    divergence: Compiled,
    motion: Compiled,
) -> bool:
    """Refuse a velocity that is not finite or crosses a wall. Whether it has a divergence."""
    layout, compressible = equation.frame.layout, False
    key = "direction" if equation.problem.model.kind == "burgers" else "velocity"
    leaks, spreads = equation.by_cell(leak, instant), equation.nodal(divergence, instant)
    motion, size = equation.filled(motion, instant), math.dist(*layout.box)
    for t in times:
        instant.set(t)
        speed = integral(motion) / volume
        if not math.isfinite(speed):
            raise InputError(f"model.{key} is too large, or not finite. Correct it.")
        leaking = abs(leaks()) > _LEAK * speed * wall_area
        if total(layout.comm, np.count_nonzero(leaking & (wall_area > 0))):
            name = _leakiest_wall(layout, leaking)
            raise InputError(
                f'model.{key} carries flow through the wall "{name}". Give boundary.{name} the '
                f'kind "inflow", "outflow" or "value", or correct the {key}.'
            )
        spread = total(layout.comm, abs(spreads()).sum())
        compressible |= bool(spread > _DIVERGENCE * speed * volume / size)
    return compressible


def _check_openings(
    kinds: Mapping[str, str], inward: dict[str, float], outward: dict[str, float]
) -> list[str]:
    """Refuse an outflow through which fluid enters on the whole. Warn of lesser mistakes."""
    warnings, flow_rate = [], sum(inward.values())
    for name, back in inward.items():
        if kinds[name] == "inflow" and back == 0:
            warnings.append(
                f"No fluid enters through boundary.{name}, so its value has no effect. "
                'Check the flow, or use kind "value".'
            )
        if name in outward and back > _LEAK * flow_rate:
            cure = 'Use kind "inflow" there: it is an outflow wherever the fluid leaves.'
            if outward[name] < -_LEAK * back:
                raise InputError(
                    f"boundary.{name} is an outflow, but the fluid enters there. {cure}"
                )
            warnings.append(f"Some fluid enters through the outflow boundary.{name}. {cure}")
    return warnings


def _times(problem: Problem, timeline: Timeline) -> list[float]:
    """When to look: a velocity in t at a few times, at its peaks and between the first jumps."""
    if not problem.unsteady_operator:
        return [0.0]
    stops = [0.0, *timeline.jumps, problem.time.end][:_MOST_JUMPS]
    spread = [fraction * problem.time.end for fraction in (0.01, 0.19, 0.43, 0.61, 0.97)]
    return spread + timeline.extremes() + [(t0 + t1) / 2 for t0, t1 in pairwise(stops)]


def _leakiest_wall(layout: Layout, leaking: Any) -> str:
    """The name of the wall that leaks over most of its length."""
    top, walls, shares = layout.dimension, layout.of_kind("wall"), {"all": 1e-9}
    for name, facets in layout.domain.boundaries.items():
        own = np.intersect1d(facets, walls)
        cells = dmesh.compute_incident_entities(layout.mesh.topology, own, top - 1, top)
        cells = cells[cells < len(leaking)]
        shares[name] = total(layout.comm, leaking[cells].sum()) / (
            total(layout.comm, len(cells)) or 1
        )
    return max(shares, key=lambda key: shares[key])
