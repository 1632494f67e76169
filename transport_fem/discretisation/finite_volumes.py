"""Where two-point finite volumes go wrong."""

from __future__ import annotations

from transport_fem.base.errors import InputError
from transport_fem.base.parallel import total
from transport_fem.discretisation.frames.frame import Frame
from transport_fem.discretisation.frames.sharing import shared
from transport_fem.forms.finite_volume import FiniteVolumeTransport
from transport_fem.models.settings import Space
from transport_fem.solvers.assembly import integral
from transport_fem.solvers.compiler import compiled


@shared
def check_mesh(frame: Frame) -> None:
    """Refuse a mesh on which two-point fluxes are wrong."""
    at, cell = frame.terms(), frame.layout.cell
    cells = frame.mesh.topology.index_map(frame.layout.dimension)
    if frame.comm.size > 1 and not total(frame.comm, cells.num_ghosts):
        raise InputError("Finite volumes need a mesh made with GhostMode.shared_facet.")
    skewness = FiniteVolumeTransport("linear", frame.centre, None).skewness(at)
    if cell in ("triangle", "tetrahedron") or integral(compiled(skewness)) > 1e-12 * (
        integral(compiled(1.0 * at.dS.plain))
    ):
        raise InputError(
            f'space.method = "finite-volume" needs an orthogonal mesh, and this {cell} '
            'mesh is not one. Use rectangles or boxes, or method "finite-element".'
        )


def mean_warnings(space: Space, degenerate: bool) -> list[str]:
    """Of a front that cannot move, given whether the diffusivity is 0 ahead of it."""
    mean = space.face_mean or "harmonic"
    if not (space.finite_volume and degenerate and mean in ("harmonic", "geometric")):
        return []
    return [
        f"The {mean} face mean is 0 beside a cell where the diffusivity is 0, so a front "
        'cannot advance. Use space.face_mean = "linear".'
    ]
