"""Numbers, formulas, functions and their placeholders as UFL. No number is compiled into a form."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property, partial
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.corealg.traversal import traverse_unique_terminals

from transport_fem.base.checks import listed
from transport_fem.base.errors import InputError
from transport_fem.base.formula import parse
from transport_fem.base.parallel import collective_errors
from transport_fem.fem.context.moving import ExpressionMover
from transport_fem.fem.context.placeholders import FormulaPlaceholder, NumberPlaceholder
from transport_fem.fem.context.points import coordinates_in
from transport_fem.fem.context.regions import centres_of
from transport_fem.fem.context.sampling import SampledFunction, called_on, is_read_in_cells
from transport_fem.fem.solvers.binding import PlaceholderConstant, PlaceholderFunction, constant
from transport_fem.forms.functions import operations
from transport_fem.forms.terms import Expr
from transport_fem.meshes.domain import Domain
from transport_fem.models.functions import PythonFunction
from transport_fem.models.values import is_python_object, is_ufl

type Shapes = list[tuple[int, ...]]

# More points than a vector or a matrix has entries, so that the two cannot be confused.
_TRIAL_POINTS = 11


class ExpressionBuilder:
    """Makes UFL expressions on one mesh, for a solution of some degree."""

    def __init__(self, domain: Domain, degree: int) -> None:
        self.mesh, self._coarser, self._degree = domain.mesh, domain.coarser_meshes, degree
        self.dimension = self.mesh.geometry.dim
        self.number = partial(constant, self.mesh)
        self.placeholder = partial(PlaceholderConstant, self.mesh)
        self._operations = operations(self.number)
        self._move = ExpressionMover(self.mesh)
        self._on_arrays: dict[PythonFunction, int | Exception] = {}
        """For each function, the number of its components on NumPy's arrays, or how it failed."""
        self._sampled: dict[Hashable, SampledFunction] = {}
        self._steady: dict[Hashable, Expr] = {}
        self.users_objects: dict[str, list[Expr]] = {}
        """By dotted key, the user's own constants and functions in the expressions so far."""

    def scalar(self, name: str, value: Any, **variables: Expr) -> Expr:
        """A number, a formula in the coordinates and `variables`, a function, or UFL."""
        if is_python_object(value):
            return self._users(name, value, [()], variables)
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
        if isinstance(value, PythonFunction) or (is_ufl(value) and value.ufl_shape):
            shapes: Shapes = [(), (1,)] if self.dimension == 1 else [(self.dimension,)]
            vector = self._users(name, value, shapes, variables)
            return vector if vector.ufl_shape else ufl.as_vector([vector])
        entries = self._per_axis(name, listed(value))
        return ufl.as_vector([self.scalar(name, entry, **variables) for entry in entries])

    def tensor(self, name: str, value: Any, **variables: Expr) -> Expr:
        """A scalar for a single value, and a matrix for a diagonal or for rows."""
        if is_python_object(value):
            return self._users(name, value, [(), (self.dimension,) * 2], variables)

        def scalar(entry: Any) -> Expr:
            return self.scalar(name, entry, **variables)

        entries = listed(value)
        if len(entries) == 1 and not isinstance(entries[0], tuple):
            return scalar(entries[0])
        if isinstance(self._per_axis(name, entries)[0], tuple):
            return ufl.as_matrix([list(map(scalar, row)) for row in entries])
        return ufl.diag(ufl.as_vector(list(map(scalar, entries))))

    def differentiable(self, name: str, value: Any, t: Expr) -> Expr:
        """As `scalar`, but a Python function must give UFL."""
        if not isinstance(value, PythonFunction):
            return self.scalar(name, value, t=t)
        cure = "To derive a source from it, write it with UFL's functions, or as a formula."
        return self._own(name, self._traced(name, value, {"t": t}, cure), [()], t)

    def sample_of(self, name: str, function: PythonFunction) -> Expr:
        """A function at t = 0 and at one C, which tells it from most others."""
        if self.takes_arrays(function):
            return self.sampled(name, function)[1].at(0.0)
        variables = {"C": self.number(0.37), "t": self.number()}
        return self._traced(name, function, variables, "Use UFL's functions.")

    def as_matrix(self, tensor: Expr) -> Expr:
        """A scalar or a matrix as a matrix."""
        return tensor if tensor.ufl_shape else tensor * ufl.Identity(self.dimension)

    def takes_arrays(self, value: Any) -> bool:
        """Whether a value is a function of NumPy's arrays, not one that gives UFL. Collective."""
        if not isinstance(value, PythonFunction) or value.takes("C"):
            return False
        if value not in self._on_arrays:
            try:
                self._on_arrays[value] = len(called_on(value, self._trial_points, 0.0))
            except Exception as error:
                self._on_arrays[value] = error
        return isinstance(self._on_arrays[value], int)

    def sampled(self, name: str, function: PythonFunction) -> tuple[Hashable, SampledFunction]:
        """The interpolation of a function that `takes_arrays`, after its key in a time level."""
        key = function, is_read_in_cells(name), name.startswith("boundary.")
        if key not in self._sampled:
            count, size = self._on_arrays[function], self.dimension
            is_vector = name.endswith(("velocity", "flux")) and count in (size, 3)
            shapes: dict[Any, tuple[int, ...]] = {size * size: (size, size), 1: ()}
            shape = (size,) if is_vector and count != 1 else shapes.get(count, (count,))
            degree = max(self._degree, 1) + 1
            self._sampled[key] = SampledFunction(name, function, self.mesh, degree, shape)  # type: ignore[arg-type]
        return key, self._sampled[key]

    @cached_property
    def _trial_points(self) -> Any:
        """Some points in the mesh, which are the same on every rank."""
        centres = np.concatenate(self.mesh.comm.allgather(centres_of(self.mesh)[:_TRIAL_POINTS]))
        return np.resize(centres, (_TRIAL_POINTS, 3))

    def _per_axis(self, name: str, entries: tuple[Any, ...]) -> tuple[Any, ...]:
        if len(entries) != self.dimension:
            raise InputError(
                f"{name} has {len(entries)} component(s), but the mesh is {self.dimension}D. "
                "Give one for each axis."
            )
        return entries

    def _users(self, name: str, value: Any, shapes: Shapes, variables: dict[str, Expr]) -> Expr:
        """The user's own UFL or function."""
        if not isinstance(value, PythonFunction):
            return self._own(name, value, shapes)
        if not self.takes_arrays(value):
            failure = self._on_arrays.get(value)
            cure = f"On arrays it fails too: {failure!r}." if failure else "Use UFL's functions."
            traced = self._traced(name, value, variables, cure)
            return self._own(name, traced, shapes, *variables.values())
        key, sampled = self.sampled(name, value)
        if value.takes("t"):
            level, _ = variables["t"].key
            return self._checked(name, PlaceholderFunction(sampled.space, (level, key)), shapes)
        if key not in self._steady:
            self._steady[key] = sampled.at(0.0)
        return self._checked(name, self._steady[key], shapes)

    def _traced(
        self, name: str, function: PythonFunction, variables: dict[str, Expr], cure: str
    ) -> Expr:
        """What a function gives for UFL expressions."""

        def in_ufl(value: Any) -> Expr:
            if is_ufl(value):
                return value
            if isinstance(value, list | tuple | np.ndarray):
                return ufl.as_tensor(list(map(in_ufl, value)))
            return self.number(float(value))

        with collective_errors(self.mesh.comm):
            try:
                return in_ufl(function.of({"x": ufl.SpatialCoordinate(self.mesh), **variables}))
            except Exception as error:
                raise InputError(f"{name}: the function fails on UFL: {error!r}. {cure}") from error

    def _own(self, name: str, value: Expr, shapes: Shapes, *variables: Expr) -> Expr:
        """The user's UFL, `_checked`. What it holds besides the `variables` is noted."""
        given = {part for variable in variables for part in traverse_unique_terminals(variable)}
        known = self.users_objects.setdefault(name, [])
        for part in traverse_unique_terminals(value):
            if isinstance(part, fem.Constant | fem.Function) and part not in {*given, *known}:
                known.append(part)
        return self._checked(name, value, shapes)

    def _checked(self, name: str, value: Expr, shapes: Shapes) -> Expr:
        """UFL of one of some shapes, on this mesh. It is moved here from a coarser one."""
        if value.ufl_shape not in shapes:
            raise InputError(f"{name} has the shape {value.ufl_shape}. Give {shapes[-1]}.")
        foreign = set(ufl.domain.extract_domains(value)) - {self.mesh.ufl_domain()}
        if foreign - {mesh.ufl_domain() for mesh in self._coarser}:
            raise InputError(
                f"{name} lives on another mesh. Define it on the problem's own mesh, or give the "
                "problem that one, such as result.problem.mesh."
            )
        return self._move(name, value) if foreign else value
