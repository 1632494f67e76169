"""Each model's storage, velocity and diffusion, as UFL on a mesh with regions."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from functools import partial
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from transport_fem.base.checks import listed
from transport_fem.base.errors import InputError
from transport_fem.base.parallel import largest, together
from transport_fem.discretisation.expressions import Expressions
from transport_fem.discretisation.layout import Layout
from transport_fem.discretisation.nodes import evaluate
from transport_fem.discretisation.piecewise import Piecewise
from transport_fem.discretisation.sorbents import in_ufl, isotherm_of
from transport_fem.forms.storage import continued, stored
from transport_fem.forms.terms import Expr
from transport_fem.forms.transport import bear
from transport_fem.models.values import formulas, is_ufl, varies_in_time

# Below this fraction of the largest concentration, a form treats an isotherm as linear.
_NEGLIGIBLE = 1e-10


class Coefficients:
    """The coefficients of a problem whose concentrations run from `low` to about `high`."""

    def __init__(self, layout: Layout, expressions: Expressions, low: float, high: float) -> None:
        self.layout, self.make = layout, expressions
        self.model: Any = layout.problem.model
        self.materials = layout.problem.materials
        self.small = _NEGLIGIBLE * (max(abs(low), abs(high)) or 1.0)
        self.degenerate = False
        """Whether the diffusivity is 0 at the lowest concentration."""
        self._floor, self._ceiling = -1e300, 1e300
        self._checked = low, high
        self._check_formulas(low, high)
        keys = {"sorption": ("dispersion", "dispersivity"), "diffusion": ("diffusivity",)}
        self._spreading = Piecewise(
            layout,
            [
                tuple(getattr(m, key) for key in keys.get(self.model.kind, ()))
                for m in self.materials
            ],
        )

    @property
    def disperses(self) -> bool:
        """Whether any dispersion, diffusivity or viscosity is given."""
        keys = ("dispersion", "dispersivity", "diffusivity", "viscosity")
        given = (getattr(material, key, None) for material in self.materials for key in keys)
        return any(is_ufl(value) or value for value in given)

    def velocity(self, t: Expr) -> Expr:
        """The given velocity; for Burgers' equation, the direction."""
        along_x = (1.0, 0.0, 0.0)[: self.make.dimension]
        if self.model.kind == "burgers":
            direction = listed(self.model.direction or along_x)
            if self.layout.domain.axisymmetric and any(direction[1:]):
                raise InputError("model.direction must lie along x on an axisymmetric mesh.")
            return self.make.vector("model.direction", direction)
        return self.make.vector("model.velocity", getattr(self.model, "velocity", 0.0), t=t)

    def diffusion(self, u: Expr, t: Expr) -> Callable[..., Expr]:
        """D as a function of C."""
        if self.model.kind == "diffusion":
            return self._diffusivity(t)
        if self.model.kind == "sorption":
            tensors = [self._dispersion(u, *values) for values in self._spreading.values]
            if any(tensor.ufl_shape for tensor in tensors):
                tensors = [self.make.as_matrix(tensor) for tensor in tensors]
            D = self._spreading.choose(tensors)
        else:
            D = self.make.number(getattr(self.model, "viscosity", 0.0))
        return lambda C: D

    def storage(self) -> Callable[[Expr], Expr]:
        """S as a function of C, for one species at equilibrium."""
        if self.model.kind != "sorption":
            return lambda C: C
        pieces = Piecewise(self.layout, [self._storing(material) for material in self.materials])
        parts = [self._stored(*values) for values in pieces.values]
        return lambda C: pieces.choose([part(C) for part in parts])

    def _storing(self, material: Any) -> tuple[Any, ...]:
        """The water and, if it sorbs, the solid, its isotherm's program and that one's numbers."""
        if material.isotherm is None:
            return (material.porosity,)
        if not (sorbent := in_ufl(material.isotherm, 1)):
            raise InputError(
                f'Scheme "{self.layout.problem.time.scheme}" needs the isotherm in UFL, but '
                f"{material.isotherm.kind}.sorbed takes only NumPy arrays. Write it with "
                'self.operations, or use scheme "conservative".'
            )
        solid = material.solid_density * (1 - material.porosity)
        return material.porosity, solid, sorbent.program, *sorbent.numbers

    def _stored(
        self, water: Any, solid: Any = 0.0, program: Any = None, *numbers: Any
    ) -> Callable[[Expr], Expr]:
        number = partial(self.make.scalar, "model")
        water = number(water)
        if program is None:
            return lambda C: water * C
        solid, small, *given = map(number, (solid, self.small, *numbers))
        q = partial(isotherm_of, program, given)
        return lambda C: stored(C, solid * continued(q, ufl.as_vector([C]), small)[0], water)

    def _dispersion(self, u: Expr, dispersion: Any, dispersivity: Any) -> Expr:
        D = self.make.tensor("model.dispersion", dispersion)
        if dispersivity is None:
            return D
        if len(dispersivity) == 1 and self.make.dimension > 1:
            raise InputError("model.dispersivity needs [longitudinal, transverse] in 2D and 3D.")
        lengths = [self.make.scalar("model.dispersivity", one) for one in (*dispersivity, 0.0)[:2]]
        return self.make.as_matrix(D) + bear(u, *lengths)

    def _diffusivity(self, t: Expr) -> Callable[..., Expr]:
        floor, ceiling = self.make.number(self._floor), self.make.number(self._ceiling)

        def D(C: Expr, side: str | None = None, guarded: bool = True) -> Expr:
            if guarded:
                C = ufl.conditional(ufl.gt(C, floor), C, floor)
                C = ufl.conditional(ufl.lt(C, ceiling), C, ceiling)
            values = [
                self.make.scalar("model.diffusivity", value, C=C, t=t)
                for (value,) in self._spreading.values
            ]
            if side:
                # Those that are cell functions differ between the sides of a face.
                given = zip(values, self._spreading.values, strict=True)
                values = [
                    own(side) if isinstance(own, fem.Function) else made for made, (own,) in given
                ]
            return self._spreading.choose(values, side)

        return D

    def warnings(self, low: float, high: float) -> list[str]:
        """Of a diffusivity that fails where sources have taken the solution. Collective."""
        if self.model.kind != "diffusion" or (self._checked[0] <= low and high <= self._checked[1]):
            return []
        try:
            copy(self)._check_formulas(low, high)
        except InputError as error:
            return [
                f"The solution ran from {low:.4g} to {high:.4g}, and cannot be trusted: {error}"
            ]
        return []

    def _check_formulas(self, low: float, high: float) -> None:
        """Refuse coefficients that are not finite, or are negative, at the cells' centres."""
        problem, layout = self.layout.problem, self.layout
        keys = ("velocity", "source", "dispersion", "diffusivity")
        given = [(k, key, getattr(m, key, 0)) for k, m in enumerate(self.materials) for key in keys]
        if not any(formulas([value for *_, value in given])):
            return
        centres = layout.centres()[:, : layout.dimension]
        index = np.zeros(len(centres)) if layout.materials is None else layout.materials.x.array
        places = ["model", *(f"region.{name}" for name in problem.regions)]
        guard = np.zeros(2, dtype=bool)
        with together(layout.comm):
            for k, key, value in given:
                name = f"{places[k] if key in keys[2:] else 'model'}.{key}"
                times = np.linspace(0.05, 0.95, 5 if varies_in_time(value) else 1)
                for t in times * problem.time.end:
                    if key == "diffusivity" and isinstance(value, str):
                        guard |= self._check_diffusivity(
                            name, value, centres[index == k], t, low, high
                        )
                    else:
                        check_entries(name, value, centres[index == k], t, key == "dispersion")
        below, above, self.degenerate = largest(layout.comm, [*guard, self.degenerate])
        if below:
            self._floor = low + self.small
        if above:
            self._ceiling = high - self.small

    def _check_diffusivity(
        self, name: str, text: str, points: Any, t: float, low: float, high: float
    ) -> list[bool]:
        """Whether the formula is negative or not defined just below `low`, and above `high`."""
        points = points[:: 1 + len(points) // 1000]
        for C in np.linspace(low, high, 17):
            D = evaluate(name, text, points, t=t, C=C)
            if (D < 0).any():
                raise InputError(f"{name} is negative at C = {C:.6g}. Correct the formula.")
            self.degenerate |= low == C and bool((D == 0).any())

        def fails(C: float) -> bool:
            try:
                return bool((evaluate(name, text, points, t=t, C=C) < 0).any())
            except InputError:
                return True

        margin = 0.01 * (high - low or self.small)
        return [fails(low - margin), fails(high + margin)]


def check_entries(name: str, value: Any, points: Any, t: float = 0, definite: bool = False) -> None:
    """Refuse formulas that are not finite at the points or, if `definite`, have a negative
    diagonal."""
    for i, row in enumerate(() if is_ufl(value) else listed(value)):
        for j, entry in enumerate(listed(row)):
            if isinstance(entry, str):
                negative = (evaluate(name, entry, points, t=t) < 0).any()
                if definite and negative and (i == j or not isinstance(row, tuple)):
                    raise InputError(f"{name} is negative in places. Correct the formula.")
