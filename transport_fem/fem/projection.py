"""Freeing a user's computed velocity of the divergence that its own discretisation has left.

A Stokes flow on Taylor-Hood elements is free of divergence only against linear functions. At a
higher degree, that divergence would act as sources and sinks of solute. So the velocity becomes
u - b grad(phi),  where b is a bubble that vanishes on the faces of each cell, and

    (b grad(phi), grad v) = -(div u, v)    for every test function v of the transport.

The flow through each face stays as it was, and a uniform concentration stays uniform.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import extract_coefficients

from transport_fem.base.checks import listed
from transport_fem.base.errors import NotConverged
from transport_fem.base.parallel import allreduce_sum
from transport_fem.fem.context.form_context import FormContext
from transport_fem.fem.context.layout import volume_measure
from transport_fem.fem.solvers import options
from transport_fem.fem.solvers.assembly import SparsityPattern, VectorAssembler, integral
from transport_fem.fem.solvers.binding import PlaceholderValues, number
from transport_fem.fem.solvers.compiler import compile_form
from transport_fem.fem.solvers.linear import LinearSolver, suited_to
from transport_fem.fem.solvers.matrix import BlockMatrix
from transport_fem.forms.terms import Expr
from transport_fem.forms.transport import expansion
from transport_fem.meshes.domain import Domain
from transport_fem.models.settings import Solver
from transport_fem.models.values import is_python_object, is_ufl

# As fractions of the mean speed times the volume over the size of the domain: a divergence below
# the first is left, and one above the second may be meant.
_NEGLIGIBLE, _SLIGHT = 1e-6, 1e-3
# A divergence that is meant is smooth, and linear test functions see more than this share of it.
_SEEN = 0.3


class ProjectedVelocity(NamedTuple):
    """A velocity with no divergence, and how far that is from the user's, relatively and in L2."""

    velocity: Expr
    change: float


def projected_velocity(
    context: FormContext, numbers: PlaceholderValues
) -> ProjectedVelocity | None:
    """The projection of a steady velocity of sorption that holds a `Function` and is nearly free
    of divergence. None if it needs none, or has a divergence that is meant. Collective."""
    specification, given = context.specification, context.signature.velocity
    entries = [given] if is_ufl(given) else listed(given)
    is_candidate = specification.kind == "sorption" and not specification.unsteady_operator
    if not (is_candidate and all(map(is_python_object, entries))):
        return None
    at, space = context.terms(), context.nodes.space
    if not extract_coefficients(at.u):
        return None
    u = context.make.vector("model.velocity", given)
    numbers = {**numbers, ("", "pace"): number(1.0)}
    divergence = VectorAssembler(compile_form(expansion(context.v, at)).given(numbers), space)()
    speed = integral(compile_form(ufl.sqrt(ufl.dot(u, u)) * context.dx))
    scale = speed / math.dist(*context.layout.box)
    net, spread = allreduce_sum(context.comm, np.array([divergence.sum(), abs(divergence).sum()]))
    if not (spread > _NEGLIGIBLE * scale and abs(net) <= _SLIGHT * scale):
        return None
    if not _is_rough(given if is_ufl(given) else u, context, scale):
        return None

    top = context.layout.dimension
    is_simplex = context.layout.cell in ("interval", "triangle", "tetrahedron")
    bubble = fem.Function(fem.functionspace(context.mesh, ("Bubble", top + 1 if is_simplex else 2)))
    bubble.x.array[:] = 1.0
    volumes = VectorAssembler(context.v * context.dx, space)()
    load = volumes * net / allreduce_sum(context.comm, volumes.sum()) - divergence
    try:
        correction = bubble * ufl.grad(_potential(context, bubble, load))
    except NotConverged:
        return None
    squares = [integral(compile_form(ufl.dot(w, w) * context.dx)) for w in (correction, u)]
    return ProjectedVelocity(u - correction, math.sqrt(squares[0] / squares[1]))


def projection_warnings(change: float) -> list[str]:
    """The note that a velocity has been projected, if it has."""
    if not change:
        return []
    return [
        "model.velocity is nearly free of divergence, but the rest would act as sources and sinks "
        f"of solute. It was projected to have none, which changed it by {100 * change:.2g} %."
    ]


def _is_rough(u: Expr, context: FormContext, scale: float) -> bool:
    """Whether a velocity's divergence all but cancels from cell to cell of its own mesh."""
    domain = context.layout.domain
    own = ufl.domain.extract_unique_domain(u)
    mesh = next(m for m in (domain.mesh, *domain.coarser_meshes) if m.ufl_domain() == own)
    dx = volume_measure(Domain(mesh, {}, axisymmetric=domain.axisymmetric), 6)
    divergence = ufl.div(dx.density * (u if u.ufl_shape else ufl.as_vector([u])))
    linear = fem.functionspace(mesh, ("Lagrange", 1))
    seen = VectorAssembler(divergence * ufl.TestFunction(linear) * dx.plain, linear)()
    whole = integral(compile_form(abs(divergence) * dx.plain))
    return bool(allreduce_sum(mesh.comm, abs(seen).sum()) <= max(_SLIGHT * scale, _SEEN * whole))


def _potential(context: FormContext, bubble: Any, load: Any) -> Any:
    form = compile_form(bubble * ufl.dot(ufl.grad(context.trial), ufl.grad(context.v)) * context.dx)
    pattern = SparsityPattern(form)
    matrix = BlockMatrix(pattern)
    matrix.values[0] = pattern.assemble(form)
    # The potential is known only up to a constant. A spring at one node fixes that, and carries
    # nothing, since the load adds up to 0.
    if context.nodes.space.dofmap.index_map.local_range[0] == 0:
        matrix.values[0, matrix.pattern.diagonal[:1]] *= 2
    chosen = suited_to(matrix, constant=True)
    if chosen["ksp_type"] != "preonly" and context.layout.dimension > 1:
        chosen = options.multigrid(context.layout.dimension) | {"ksp_rtol": 1e-12}
    return context.nodes.function(LinearSolver(matrix, Solver(), chosen).solve(load[None])[0])
