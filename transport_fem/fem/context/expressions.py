"""Numbers, formulas and their placeholders as UFL. No number is compiled into a form."""

from __future__ import annotations

from functools import partial
from typing import Any

import ufl

from transport_fem.base.checks import listed
from transport_fem.base.errors import InputError
from transport_fem.base.formula import parse
from transport_fem.fem.context.placeholders import FormulaPlaceholder, NumberPlaceholder
from transport_fem.fem.context.points import coordinates_in
from transport_fem.fem.solvers.binding import PlaceholderConstant, constant
from transport_fem.forms.functions import operations
from transport_fem.forms.terms import Expr
from transport_fem.models.values import is_ufl


class ExpressionBuilder:
    """Makes UFL expressions on one mesh."""

    def __init__(self, mesh: Any) -> None:
        self.mesh = mesh
        self.dimension = mesh.geometry.dim
        self.number = partial(constant, mesh)
        self.placeholder = partial(PlaceholderConstant, mesh)
        self._operations = operations(self.number)

    def scalar(self, name: str, value: Any, **variables: Expr) -> Expr:
        """A number, a formula in the coordinates and `variables`, or the user's own UFL."""
        if is_ufl(value):
            return self._users_ufl(name, value, [()])
        if isinstance(value, NumberPlaceholder):
            return self.placeholder(value.key)
        if isinstance(value, FormulaPlaceholder):
            keys, formula = iter(value.keys), parse(value.text)
            meaning = {**self._operations, "number": lambda _: self.placeholder(next(keys))}
        elif isinstance(value, str):
            formula, meaning = parse(value), self._operations
        else:
            return self.number(value)
        x = coordinates_in(formula, ufl.SpatialCoordinate(self.mesh), self.dimension, name)
        return formula(meaning, **x, **variables)

    def vector(self, name: str, value: Any, **variables: Expr) -> Expr:
        """A vector with a component for each axis."""
        if is_ufl(value) and value.ufl_shape:
            return self._users_ufl(name, value, [(self.dimension,)])
        entries = self._per_axis(name, listed(value))
        return ufl.as_vector([self.scalar(name, entry, **variables) for entry in entries])

    def tensor(self, name: str, value: Any) -> Expr:
        """A scalar for a single value, and a matrix for a diagonal or for rows."""
        if is_ufl(value):
            return self._users_ufl(name, value, [(), (self.dimension,) * 2])
        entries = listed(value)
        if len(entries) == 1 and not isinstance(entries[0], tuple):
            return self.scalar(name, entries[0])
        if isinstance(self._per_axis(name, entries)[0], tuple):
            return ufl.as_matrix([[self.scalar(name, entry) for entry in row] for row in entries])
        return ufl.diag(ufl.as_vector([self.scalar(name, entry) for entry in entries]))

    def as_matrix(self, tensor: Expr) -> Expr:
        """A scalar or a matrix as a matrix."""
        return tensor if tensor.ufl_shape else tensor * ufl.Identity(self.dimension)

    def _per_axis(self, name: str, entries: tuple[Any, ...]) -> tuple[Any, ...]:
        if len(entries) != self.dimension:
            raise InputError(
                f"{name} has {len(entries)} component(s), but the mesh is {self.dimension}D. "
                "Give one for each axis."
            )
        return entries

    def _users_ufl(self, name: str, value: Any, shapes: list[tuple[int, ...]]) -> Expr:
        if value.ufl_shape not in shapes:
            raise InputError(f"{name} has the shape {value.ufl_shape}. Give {shapes[-1]}.")
        if any(domain != self.mesh.ufl_domain() for domain in ufl.domain.extract_domains(value)):
            raise InputError(
                f"{name} lives on another mesh. Define it on the problem's own mesh, or give the "
                "problem that one, such as result.problem.mesh."
            )
        return value
