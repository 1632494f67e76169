"""The equations and the time schemes, as weak forms in UFL. There is no solver here and no I/O.

    d/dt S(C) + div(F(C) - D(C) grad C) = f

C is the concentration, S the stored amount, F the advective flux, D the diffusivity or the
dispersion, and f the source. `terms` defines what all forms are written in. `implicit`, `sorption`
and `advection` hold the steps in time, each of which `transport_fem.Scheme` takes as it is.
"""

from transport_fem.forms import (
    advection,
    burgers,
    conservation,
    darcy,
    diffusion,
    finite_volume,
    implicit,
    isotherms,
    layers,
    reactions,
    sorption,
    storage,
    streamline,
    terms,
    transport,
    uptake,
)
from transport_fem.forms.terms import Step, Terms, Weight, plain

__all__ = [
    "Step", "Terms", "Weight", "advection", "burgers", "conservation", "darcy", "diffusion",
    "finite_volume", "implicit", "isotherms", "layers", "plain", "reactions", "sorption", "storage",
    "streamline", "terms", "transport", "uptake",
]  # fmt: skip
