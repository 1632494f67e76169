"""Each model's velocity, flux, diffusion and source, as UFL on a mesh with regions."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import ufl

from transport_fem.base.errors import InputError
from transport_fem.fem.context.expressions import ExpressionBuilder
from transport_fem.fem.context.layout import BoundariesAndRegions
from transport_fem.fem.context.piecewise import PiecewiseByMaterial
from transport_fem.fem.context.signature import FormSignature
from transport_fem.forms.layers import in_flat_layers
from transport_fem.forms.terms import Expr
from transport_fem.forms.transport import bear, burnett_frind


class TransportCoefficients:
    """The velocity, dispersion and sources that a form signature describes."""

    def __init__(
        self, signature: FormSignature, layout: BoundariesAndRegions, expressions: ExpressionBuilder
    ) -> None:
        self._signature, self._make = signature, expressions
        flows = layout.domain.flows
        self._thinnest = flows and layout.cell_function(flows.thinnest)
        self._limits = expressions.placeholder("floor"), expressions.placeholder("ceiling")
        self._spreading = [PiecewiseByMaterial(layout, pieces) for pieces in signature.spreading]
        self._sources, self._recharges = (
            [PiecewiseByMaterial(layout, pieces) for pieces in each]
            for each in (signature.source, signature.recharge_value)
        )
        self._reaction = signature.reaction and PiecewiseByMaterial(layout, signature.reaction)

    def velocity(self, t: Expr) -> Expr:
        """The given velocity; for Burgers' equation, the direction."""
        key = "direction" if self._signature.specification.kind == "burgers" else "velocity"
        return self._make.vector(f"model.{key}", self._signature.velocity, t=t)

    def source(self, t: Expr, species: int) -> Expr:
        """What a species gains per volume and time."""
        return self._chosen("model.source", self._sources[species], t)

    def recharge_value(self, t: Expr, species: int) -> Expr:
        """A species' concentration in the recharge."""
        return self._chosen("flow.recharge_value", self._recharges[species], t)

    def flux(self, t: Expr) -> Callable[[Expr], Expr] | None:
        """F as a function of C, for a conservation law that has a flux."""
        if (flux := self._signature.flux) is None:
            return None
        return lambda C: self._make.vector("model.flux", flux, C=self._guarded(C), t=t)

    def reaction(self, t: Expr) -> Callable[[Expr], Expr] | None:
        """f as a function of C, for a conservation law that has a source."""
        if not (pieces := self._reaction):
            return None
        return lambda C: self._chosen("model.source", pieces, t, C=self._guarded(C))

    def _chosen(self, key: str, pieces: PiecewiseByMaterial, t: Expr, **more: Expr) -> Expr:
        return pieces.choose([self._make.scalar(key, v, t=t, **more) for v in pieces.values])

    def _guarded(self, C: Expr) -> Expr:
        """C within the range in which the user's formulas are defined."""
        floor, ceiling = self._limits
        C = ufl.conditional(ufl.gt(C, floor), C, floor)
        return ufl.conditional(ufl.lt(C, ceiling), C, ceiling)

    def diffusion(
        self, u: Expr, t: Expr, species: int, density: Expr = None
    ) -> Callable[..., Expr]:
        """D as a function of C. The layers of a site have the `density` of their thickness."""
        if self._signature.specification.kind in ("diffusion", "conservation"):
            return self._diffusivity(t)
        if self._signature.specification.kind == "sorption":
            spreading = self._spreading[species % len(self._spreading)]

            def dispersion(u: Expr) -> Expr:
                tensors = [self._dispersion(u, *values) for values in spreading.values]
                return spreading.choose(self._of_one_shape(tensors))

            if density is None or self._make.dimension == 2:
                D = dispersion(u)
            else:
                D = in_flat_layers(dispersion, u, density, self._thinnest, self._make.mesh)
        else:
            D = self._make.scalar("model.viscosity", self._signature.viscosity)
        return lambda C: D

    def _dispersion(self, u: Expr, dispersion: Any, dispersivity: Any) -> Expr:
        D = self._make.tensor("model.dispersion", dispersion)
        if dispersivity is None:
            return D
        if len(dispersivity) == 1 and self._make.dimension > 1:
            raise InputError("model.dispersivity needs [longitudinal, transverse] in 2D and 3D.")
        given = dispersivity if len(dispersivity) > 1 else (*dispersivity, 0.0)
        lengths = [self._make.scalar("model.dispersivity", length) for length in given]
        return self._make.as_matrix(D) + (bear if len(lengths) == 2 else burnett_frind)(u, *lengths)

    def _of_one_shape(self, tensors: list[Expr]) -> list[Expr]:
        has_matrix = any(tensor.ufl_shape for tensor in tensors)
        return list(map(self._make.as_matrix, tensors)) if has_matrix else tensors

    def _diffusivity(self, t: Expr) -> Callable[..., Expr]:
        (spreading,) = self._spreading
        is_scalar = self._signature.specification.kind == "diffusion"
        make = self._make.scalar if is_scalar else self._make.tensor

        def D(C: Expr, side: str | None = None, guarded: bool = True) -> Expr:
            C = self._guarded(C) if guarded else C
            values = [make("model.diffusivity", value, C=C, t=t) for (value,) in spreading.values]
            if side:
                # Values that are cell functions differ between the sides of a face.
                values = [D(side) if isinstance(D, ufl.Coefficient) else D for D in values]
            return spreading.choose(self._of_one_shape(values), side)

        return D
