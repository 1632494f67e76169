"""Which forms give the transport of each kind of model."""

from __future__ import annotations

from transport_fem.forms.burgers import BurgersTransport
from transport_fem.forms.conservation import ConservationTransport
from transport_fem.forms.diffusion import DiffusionTransport
from transport_fem.forms.terms import Transport
from transport_fem.forms.transport import LinearTransport
from transport_fem.models.specification import Specification

_NONLINEAR: dict[str, Transport] = {
    "burgers": BurgersTransport(),
    "diffusion": DiffusionTransport(),
    "conservation": ConservationTransport(),
}


def transport_of(specification: Specification, convective: bool) -> Transport:
    """A model's transport by finite elements. A linear flux may take the `convective` form."""
    if specification.has_velocity:
        return LinearTransport(convective)
    return _NONLINEAR[specification.kind]
