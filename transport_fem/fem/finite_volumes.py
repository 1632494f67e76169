"""Where two-point finite volumes go wrong."""

from __future__ import annotations

from transport_fem.base.errors import InputError
from transport_fem.base.parallel import allreduce_sum
from transport_fem.fem.context.form_context import FormContext
from transport_fem.fem.context.model_cache import cached_per_model
from transport_fem.fem.solvers.assembly import integral
from transport_fem.fem.solvers.compiler import compile_form
from transport_fem.forms.finite_volume import FiniteVolumeTransport
from transport_fem.models.settings import Space


@cached_per_model
def check_mesh(context: FormContext) -> None:
    """Refuse a mesh on which two-point fluxes are wrong."""
    at, cell = context.terms(), context.layout.cell
    cells = context.mesh.topology.index_map(context.layout.dimension)
    if context.comm.size > 1 and not allreduce_sum(context.comm, cells.num_ghosts):
        raise InputError("Finite volumes need a mesh made with GhostMode.shared_facet.")
    skewness = FiniteVolumeTransport("linear", context.centre, None).skewness(at)
    if cell in ("triangle", "tetrahedron") or integral(compile_form(skewness)) > 1e-12 * (
        integral(compile_form(1.0 * at.dS.plain))
    ):
        raise InputError(
            f'space.method = "finite-volume" needs an orthogonal mesh, and this {cell} '
            'mesh is not one. Use rectangles or boxes, or method "finite-element".'
        )


def mean_warnings(space: Space, degenerate: bool) -> list[str]:
    """Warn of a front that cannot move, given whether the diffusivity is 0 ahead of it."""
    mean = space.face_mean or "harmonic"
    if not (space.finite_volume and degenerate and mean in ("harmonic", "geometric")):
        return []
    return [
        f"The {mean} face mean is 0 beside a cell where the diffusivity is 0, so a front "
        'cannot advance. Use space.face_mean = "linear".'
    ]
