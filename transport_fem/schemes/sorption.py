"""The sorption schemes that step the concentration in  g(C) C_t + div phi(C) = f.

g is the slope of the stored amount, and phi the flux. The forms are in `forms/sorption.py`.
"""

from __future__ import annotations

from transport_fem.base.errors import InputError
from transport_fem.forms import sorption as forms
from transport_fem.schemes.discrete import DiscreteProblem
from transport_fem.schemes.galerkin import AT_BOTH_ENDS, AT_MIDDLE, Galerkin  # noqa: F401
from transport_fem.schemes.table import drives


class SchemeDividedByRetardation(Galerkin):
    """A scheme that divides the equation by g, which must then be the same in all regions."""

    def __init__(self, discrete: DiscreteProblem) -> None:
        sorbing = discrete.parameters.materials if discrete.specification.kind == "sorption" else ()
        if len({(m.porosity, m.solid_density, m.isotherm) for m in sorbing}) > 1:
            raise InputError(
                f'Scheme "{discrete.numerics.time.scheme}" divides by g, which jumps between '
                'regions of different porosity, density or isotherm. Use "midpoint-scaled" or '
                '"conservative".'
            )
        super().__init__(discrete)


@drives("extrapolated-euler")
class ExtrapolatedEuler(Galerkin):
    """A half step with g frozen, extrapolated; order 2 for a linear isotherm."""

    equations = (forms.extrapolated_euler,)


@drives("extrapolated-euler-predicted")
class ExtrapolatedEulerPredicted(Galerkin):
    """An extrapolated half step, taken again with the storage slope g of the first."""

    equations = (forms.extrapolated_euler, forms.extrapolated_euler_predicted)


@drives("trapezoid")
class Trapezoid(SchemeDividedByRetardation):
    """Trapezoid rule on the equation over g."""

    equations = (forms.trapezoid,)


@drives("trapezoid-scaled")
class TrapezoidScaled(SchemeDividedByRetardation):
    """The trapezoid rule on the equation over the storage slope g, times the old g."""

    equations = (forms.trapezoid_scaled,)


@drives("midpoint")
class Midpoint(SchemeDividedByRetardation):
    """Midpoint rule on the equation over g."""

    equations = (forms.midpoint,)


@drives("midpoint-linearised")
class MidpointLinearised(SchemeDividedByRetardation):
    """The midpoint rule on the equation over the storage slope g, with g predicted."""

    equations = (forms.extrapolated_euler, forms.midpoint_linearised)


@drives("midpoint-scaled")
class MidpointScaled(Galerkin):
    """Midpoint rule with g on the left."""

    equations = (forms.midpoint_scaled,)


@drives("midpoint-scaled-linearised")
class MidpointScaledLinearised(Galerkin):
    """The midpoint rule with the storage slope g on the left, and g predicted."""

    equations = (forms.extrapolated_euler, forms.midpoint_scaled_linearised)
