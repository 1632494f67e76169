"""A look at the velocity before the run: where it crosses the boundary, and its divergence."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
import ufl
from dolfinx import mesh as dmesh

from transport_fem.base.arrays import Indices
from transport_fem.base.errors import InputError
from transport_fem.base.parallel import total
from transport_fem.discretisation.instant import Instant
from transport_fem.discretisation.layout import Layout
from transport_fem.discretisation.timeline import Timeline
from transport_fem.forms.terms import Expr, Measure, Terms
from transport_fem.forms.transport import expansion
from transport_fem.models.problem import Problem
from transport_fem.solvers.assembly import Vector, integral
from transport_fem.solvers.compiler import compiled

# As fractions of the mean speed, and of that over the size of the domain. Smaller values come
# from quadrature, or from a polygon in place of a curved wall.
_LEAK = 1e-4
_DIVERGENCE = 1e-3
# As a fraction of the whole inflow, what rounding lets through a closed boundary.
_STILL = 1e-10
_MOST_JUMPS = 32


@dataclass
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


def survey_flow(
    layout: Layout, space: Any, timeline: Timeline, instant: Instant, at: Terms
) -> Survey:
    """Refuse flow through a wall or into an outflow, and measure the rest."""
    problem, comm, one = layout.problem, layout.comm, ufl.as_ufl(1.0)
    volume = integral(compiled(one * at.dx))
    survey = Survey(volume)
    if problem.model.kind == "diffusion":
        return survey
    u_n, walls = ufl.dot(at.u, at.n), layout.of_kind("wall")

    def per_cell(integrand: Expr, facets: Indices) -> Vector:
        ds = Measure(layout.ds([facets], **at.ds.plain.metadata())(1), at.ds.density)
        return Vector(integrand * ufl.TestFunction(layout.cell_space) * ds, layout.cell_space)

    kinds = {name: boundary.kind for name, boundary in problem.boundaries.items()}
    openings = {name: layout.facets[name] for name, kind in kinds.items() if kind != "wall"}
    entering = {name: per_cell(ufl.max_value(-u_n, 0), part) for name, part in openings.items()}
    net = {name: per_cell(u_n, part) for name, part in openings.items() if kinds[name] == "outflow"}
    # A computed flow has neither leaks nor a divergence.
    if given := not problem.flow:
        leak, wall_area = per_cell(u_n, walls), per_cell(one, walls)()
        divergence = Vector(expansion(ufl.TestFunction(space), at), space)
        motion = compiled(ufl.sqrt(ufl.dot(at.u, at.u)) * at.dx)
    size = np.linalg.norm(layout.box[1] - layout.box[0])

    def entering_at(t: float) -> dict[str, float]:
        instant.set(t)
        return {name: float(vector().sum()) for name, vector in entering.items()}

    times = _times(problem, timeline)
    inward, outward = dict.fromkeys(openings, 0.0), dict.fromkeys(net, 0.0)
    for t in times:
        instant.set(t)
        if given:
            speed = integral(motion) / volume
            if not np.isfinite(speed):
                raise InputError(f"model.{_key(layout)} is too large, or not finite. Correct it.")
            leaking = abs(leak()) > _LEAK * speed * wall_area
            if total(comm, np.count_nonzero(leaking & (wall_area > 0))):
                raise InputError(_through_wall(layout, walls, leaking))
            spread = total(comm, abs(divergence()).sum())
            survey.compressible |= bool(spread > _DIVERGENCE * speed * volume / size)
        for sums, vectors in ((inward, entering), (outward, net)):
            for name, vector in vectors.items():
                sums[name] += total(comm, float(vector().sum())) / len(times)
    survey.flow_rate, survey.entering = sum(inward.values()), entering_at
    survey.inlets = [name for name, rate in inward.items() if rate > _STILL * survey.flow_rate]
    if problem.model.kind == "burgers":
        return Survey(volume, 0.0, survey.inlets, entering_at)
    for name, back in inward.items():
        if kinds[name] == "inflow" and back == 0:
            survey.warnings.append(
                f"No fluid enters through boundary.{name}, so its value has no effect. "
                'Check the flow, or use kind "value".'
            )
        if name in net and back > _LEAK * survey.flow_rate:
            cure = 'Use kind "inflow" there: it is an outflow wherever the fluid leaves.'
            if outward[name] < -_LEAK * back:
                raise InputError(
                    f"boundary.{name} is an outflow, but the fluid enters there. {cure}"
                )
            survey.warnings.append(f"Some fluid enters through the outflow boundary.{name}. {cure}")
    return survey


def _times(problem: Problem, timeline: Timeline) -> list[float]:
    """When to look: a velocity in t at a few times, at its peaks and between the first jumps."""
    if not problem.unsteady_operator:
        return [0.0]
    stops = [0.0, *timeline.jumps, problem.time.end][:_MOST_JUMPS]
    spread = [fraction * problem.time.end for fraction in (0.01, 0.19, 0.43, 0.61, 0.97)]
    return spread + timeline.extremes() + [(t0 + t1) / 2 for t0, t1 in pairwise(stops)]


def _key(layout: Layout) -> str:
    return "direction" if layout.problem.model.kind == "burgers" else "velocity"


def _through_wall(layout: Layout, walls: Indices, leaking: Any) -> str:
    """The message, which names the wall that leaks over most of its length."""
    top, shares = layout.dimension, {"all": 1e-9}
    for name, facets in layout.domain.boundaries.items():
        own = np.intersect1d(facets, walls)
        cells = dmesh.compute_incident_entities(layout.mesh.topology, own, top - 1, top)
        cells = cells[cells < len(leaking)]
        shares[name] = total(layout.comm, leaking[cells].sum()) / (
            total(layout.comm, len(cells)) or 1
        )
    name = max(shares, key=lambda key: shares[key])
    key = _key(layout)
    return (
        f'model.{key} carries flow through the wall "{name}". Give boundary.{name} the kind '
        f'"inflow", "outflow" or "value", or correct the {key}.'
    )
