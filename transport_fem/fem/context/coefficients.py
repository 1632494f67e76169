"""Each model's velocity and diffusion, as UFL on a mesh with regions."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import ufl

from transport_fem.base.errors import InputError
from transport_fem.fem.context.expressions import ExpressionBuilder
from transport_fem.fem.context.layout import BoundariesAndRegions
from transport_fem.fem.context.piecewise import PiecewiseByMaterial
from transport_fem.fem.context.signature import FormSignature
from transport_fem.forms.terms import Expr
from transport_fem.forms.transport import bear, burnett_frind


class TransportCoefficients:
    """The velocity, dispersion and sources that a form signature describes."""

    def __init__(
        self, signature: FormSignature, layout: BoundariesAndRegions, expressions: ExpressionBuilder
    ) -> None:
        self._signature, self._make = signature, expressions
        self._spreading = [PiecewiseByMaterial(layout, pieces) for pieces in signature.spreading]
        self._sources, self._recharges = (
            [PiecewiseByMaterial(layout, pieces) for pieces in each]
            for each in (signature.source, signature.recharge_value)
        )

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

    def _chosen(self, key: str, pieces: PiecewiseByMaterial, t: Expr) -> Expr:
        return pieces.choose([self._make.scalar(key, value, t=t) for value in pieces.values])

    def diffusion(self, u: Expr, t: Expr, species: int) -> Callable[..., Expr]:
        """D as a function of C."""
        if self._signature.specification.kind == "diffusion":
            return self._diffusivity(t)
        if self._signature.specification.kind == "sorption":
            spreading = self._spreading[species % len(self._spreading)]
            tensors = [self._dispersion(u, *values) for values in spreading.values]
            if any(tensor.ufl_shape for tensor in tensors):
                tensors = [self._make.as_matrix(tensor) for tensor in tensors]
            D = spreading.choose(tensors)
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

    def _diffusivity(self, t: Expr) -> Callable[..., Expr]:
        floor, ceiling = self._make.placeholder("floor"), self._make.placeholder("ceiling")
        (spreading,) = self._spreading

        def D(C: Expr, side: str | None = None, guarded: bool = True) -> Expr:
            if guarded:
                C = ufl.conditional(ufl.gt(C, floor), C, floor)
                C = ufl.conditional(ufl.lt(C, ceiling), C, ceiling)
            values = [
                self._make.scalar("model.diffusivity", value, C=C, t=t)
                for (value,) in spreading.values
            ]
            if side:
                # Values that are cell functions differ between the sides of a face.
                values = [D(side) if isinstance(D, ufl.Coefficient) else D for D in values]
            return spreading.choose(values, side)

        return D
