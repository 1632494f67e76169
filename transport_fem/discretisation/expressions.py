"""Numbers and formulas as UFL, with every number a constant that can change without compiling."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import ufl

from transport_fem.base.checks import listed
from transport_fem.base.errors import InputError
from transport_fem.base.formula import Formula, Operations, parse
from transport_fem.forms.terms import Expr
from transport_fem.models.values import is_ufl
from transport_fem.solvers.compiler import constant

_LARGE = 1.5 * 2.0**52


def _erfc(a: Expr) -> Expr:
    """1 - erf(a); in the tail, where that cancels to 0, Laplace's continued fraction.

    The tail matters in solutions such as Ogata and Banks', which multiply it by an exponential.
    """
    far = fraction = ufl.conditional(ufl.gt(a, 3), a, 3)
    for k in range(24, 0, -1):
        fraction = far + k / 2 / fraction
    tail = ufl.exp(-far * far) / (math.sqrt(math.pi) * fraction)
    return ufl.conditional(ufl.gt(a, 3), tail, 1 - ufl.erf(a))


_UFL: Operations = {
    **{name: getattr(ufl, name) for name in ["sin", "cos", "tan", "exp", "sqrt", "tanh", "erf"]},
    **{name: getattr(ufl, name) for name in ["lt", "le", "gt", "ge", "eq", "ne"]},
    "log": ufl.ln,
    "erfc": _erfc,
    "abs": abs,
    "min": ufl.min_value,
    "max": ufl.max_value,
    "where": ufl.conditional,
    "and": ufl.And,
    "or": ufl.Or,
    "not": ufl.Not,
}


def coordinates_in(formula: Formula, x: Any, dimension: int, name: str) -> dict[str, Any]:
    """The variables x, y and z of a formula, from the components of `x`."""
    for axis in formula.variables & set("xyz"[dimension:]):
        raise InputError(f"{name} uses {axis}, but the mesh is {dimension}D. Remove {axis}.")
    return {axis: x[i] for i, axis in enumerate("xyz"[:dimension])}


class Expressions:
    """Makes UFL expressions on one mesh."""

    def __init__(self, mesh: Any) -> None:
        self.mesh = mesh
        self.dimension = mesh.geometry.dim
        self.number = partial(constant, mesh)
        self.operations: Operations = {
            **_UFL,
            "number": self.number,
            "floor": self._floor,
            "mod": lambda a, b: a - b * self._floor(a / b),
        }

    def scalar(self, name: str, value: Any, **variables: Expr) -> Expr:
        """A number, a formula in the coordinates and `variables`, or the user's own UFL."""
        if is_ufl(value):
            return self._own(name, value, [()])
        if not isinstance(value, str):
            return self.number(value)
        formula = parse(value)
        x = coordinates_in(formula, ufl.SpatialCoordinate(self.mesh), self.dimension, name)
        return formula(self.operations, **x, **variables)

    def vector(self, name: str, value: Any, **variables: Expr) -> Expr:
        """A vector with a component for each axis. A bare 0 serves in any dimension."""
        if is_ufl(value) and value.ufl_shape:
            return self._own(name, value, [(self.dimension,)])
        still = isinstance(value, float) and value == 0
        entries = self._per_axis(name, (0.0,) * self.dimension if still else listed(value))
        return ufl.as_vector([self.scalar(name, entry, **variables) for entry in entries])

    def tensor(self, name: str, value: Any) -> Expr:
        """A scalar for a single value, and a matrix for a diagonal or for rows."""
        if is_ufl(value):
            return self._own(name, value, [(), (self.dimension,) * 2])
        entries = listed(value)
        if len(entries) == 1 and not isinstance(entries[0], tuple):
            return self.scalar(name, entries[0])
        if isinstance(self._per_axis(name, entries)[0], tuple):
            return ufl.as_matrix([[self.scalar(name, entry) for entry in row] for row in entries])
        return ufl.diag(ufl.as_vector([self.scalar(name, entry) for entry in entries]))

    def as_matrix(self, tensor: Expr) -> Expr:
        """A scalar or a matrix as a matrix."""
        return tensor if tensor.ufl_shape else tensor * ufl.Identity(self.dimension)

    def _floor(self, a: Expr) -> Expr:
        """UFL has no floor. Adding 1.5 * 2^52 and taking it away again rounds to a whole number.

        A tiny part of `a` rounds to 0, and is taken off to give the derivative 0.
        """
        large, less, tiny = (self.number(value) for value in (_LARGE, -_LARGE, 2.0**-60))
        nearest = ((a + large) + less) - ((a * tiny + large) + less) / tiny
        return nearest - ufl.conditional(ufl.gt(nearest, a), 1.0, 0.0)

    def _per_axis(self, name: str, entries: tuple[Any, ...]) -> tuple[Any, ...]:
        if len(entries) != self.dimension:
            raise InputError(
                f"{name} has {len(entries)} component(s), but the mesh is {self.dimension}D. "
                "Give one for each axis."
            )
        return entries

    def _own(self, name: str, value: Any, shapes: list[tuple[int, ...]]) -> Expr:
        if value.ufl_shape not in shapes:
            raise InputError(f"{name} has the shape {value.ufl_shape}. Give {shapes[-1]}.")
        if any(domain != self.mesh.ufl_domain() for domain in ufl.domain.extract_domains(value)):
            raise InputError(f"{name} lives on another mesh. Define it on the problem's own mesh.")
        return value
