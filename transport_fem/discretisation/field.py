"""A function of the solution's space, with the model's transport forms for it."""

from __future__ import annotations

from typing import Any

import ufl
from dolfinx import fem

from transport_fem.base.arrays import Array
from transport_fem.base.errors import InputError
from transport_fem.base.parallel import total
from transport_fem.discretisation.discrete import Discrete
from transport_fem.forms.burgers import BurgersTransport
from transport_fem.forms.diffusion import DiffusionTransport
from transport_fem.forms.finite_volume import FiniteVolumeTransport
from transport_fem.forms.terms import Terms
from transport_fem.forms.transport import LinearTransport
from transport_fem.solvers.assembly import Vector, integral
from transport_fem.solvers.compiler import compiled


def linear_transport(discrete: Discrete) -> LinearTransport:
    """The form of u C - D grad C for sorption or advection."""
    compressible = discrete.survey.compressible
    if discrete.problem.model.kind == "advection":
        return LinearTransport(convective=compressible)
    convective = discrete.problem.space.advection_form == "convective"
    if convective and compressible:
        raise InputError(
            'space.advection_form = "convective" holds only where div u = 0, and model.velocity '
            'has a divergence. Use "divergence".'
        )
    return LinearTransport(convective)


class Field:
    """One species' concentration as forms read it, at the time level of `at`."""

    def __init__(self, discrete: Discrete, at: Terms) -> None:
        self.function = discrete.nodes.function()
        self._vector = self.function.x
        self.values = self._vector.array[: discrete.nodes.count]
        self._shared = discrete.comm.size > 1
        self._gradient: Any = None
        self.transport: Any
        if discrete.problem.space.finite_volume:
            self.transport = self._finite_volumes(discrete, at)
        elif nonlinear := {"burgers": BurgersTransport, "diffusion": DiffusionTransport}.get(
            discrete.problem.model.kind
        ):
            self.transport = nonlinear()
        else:
            self.transport = linear_transport(discrete)

    def set(self, values: Array) -> None:
        """Take the values at the owned nodes. Every rank must call this."""
        self.values[:] = values
        if self._shared:
            self._vector.scatter_forward()
        if self._gradient:
            gradient, sums, volumes = self._gradient
            gradient.x.array[: len(volumes)] = sums() / volumes
            gradient.x.scatter_forward()

    def _finite_volumes(self, discrete: Discrete, at: Terms) -> FiniteVolumeTransport:
        vectors, mean = discrete.centre.function_space, discrete.problem.space.face_mean
        gradient = fem.Function(vectors) if mean == "tvd" else None
        transport = FiniteVolumeTransport(mean or "harmonic", discrete.centre, gradient)
        if gradient is not None:
            w = ufl.TestFunction(vectors)
            volumes = Vector(sum(w[i] for i in range(len(w))) * at.dx.plain, vectors)()
            sums = Vector(transport.gradient_of_D(self.function, w, at), vectors)
            self._gradient = gradient, sums, volumes
        return transport


def check_finite_volumes(discrete: Discrete) -> None:
    """Refuse a mesh on which two-point fluxes are wrong, and warn of a front that cannot move."""
    at = discrete.terms(discrete.instant())
    cells = discrete.mesh.topology.index_map(discrete.layout.dimension)
    if discrete.comm.size > 1 and not total(discrete.comm, cells.num_ghosts):
        raise InputError("Finite volumes need a mesh made with GhostMode.shared_facet.")
    skewness = FiniteVolumeTransport("linear", discrete.centre, None).skewness(at)
    if discrete.cell in ("triangle", "tetrahedron") or integral(compiled(skewness)) > 1e-12 * (
        integral(compiled(1.0 * at.dS.plain))
    ):
        raise InputError(
            f'space.method = "finite-volume" needs an orthogonal mesh, and this {discrete.cell} '
            'mesh is not one. Use rectangles or boxes, or method "finite-element".'
        )
    mean = discrete.problem.space.face_mean or "harmonic"
    if discrete.coefficients.degenerate and mean in ("harmonic", "geometric"):
        discrete.warnings.append(
            f"The {mean} face mean is 0 beside a cell where the diffusivity is 0, so a front "
            'cannot advance. Use space.face_mean = "linear".'
        )
