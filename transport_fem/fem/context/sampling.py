"""A user's Python function of the coordinates, evaluated as `Function.interpolate` would."""

from __future__ import annotations

import math
from typing import Any

import basix.ufl
import numpy as np
from dolfinx import fem
from dolfinx import mesh as dmesh

from transport_fem.base.arrays import Array
from transport_fem.base.errors import InputError
from transport_fem.base.parallel import collective_errors
from transport_fem.fem.context.points import place_of
from transport_fem.models.functions import PythonFunction


def called_on(function: PythonFunction, points: Array, t: float) -> Array:
    """A function's values at rows of coordinates, as (components, points). It is given x as an
    array of the shape (3, points)."""
    x = np.zeros((3, len(points)))
    x[: points.shape[1]] = points.T
    with np.errstate(all="ignore"):
        return _components(function.of({"x": x, "t": t}), len(points))


def _components(value: Any, count: int) -> Array:
    if isinstance(value, list | tuple):
        return np.concatenate([_components(entry, count) for entry in value])
    array = np.asarray(value)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"it gives {type(value).__name__}, and no real numbers")
    if array.shape[-1:] != (count,):
        array = np.multiply.outer(array, np.ones(count))
    return array.astype(float).reshape(math.prod(array.shape[:-1]), count)


def values_at(name: str, function: PythonFunction, points: Array, t: float) -> Array:
    """As `called_on`, but a failure or a value that is not finite is refused under `name`."""
    values = _checked_call(name, function, points, t)
    for point in points[~np.isfinite(values).all(axis=0)][:1]:
        raise InputError(f"{name} has no finite value at {place_of(point)}. Correct the function.")
    return values


def _checked_call(name: str, function: PythonFunction, points: Array, t: float) -> Array:
    try:
        return called_on(function, points, t)
    except Exception as error:
        raise InputError(f"{name}: the function fails: {error!r}. Correct it.") from error


class SampledFunction:
    """A function of NumPy arrays, interpolated in a space of some degree. Collective.

    A value that only cells read is interpolated inside each, so that it may jump between them. One
    of a boundary is evaluated on the mesh's surface alone.
    """

    def __init__(
        self, name: str, function: PythonFunction, mesh: Any, degree: int, shape: tuple[int, ...]
    ) -> None:
        self._name, self._function, self._size = name, function, math.prod(shape)
        inside = {"lagrange_variant": basix.LagrangeVariant.gl_centroid, "discontinuous": True}
        options = inside if is_read_in_cells(name) else {}
        element = basix.ufl.element("P", mesh.basix_cell(), degree, shape=shape or None, **options)
        self.space = fem.functionspace(mesh, element)
        self._points = self.space.tabulate_dof_coordinates()[:, : mesh.geometry.dim]
        self._surface = None
        if name.startswith("boundary."):
            top = mesh.topology.dim
            facets = dmesh.exterior_facet_indices(mesh.topology)
            self._surface = fem.locate_dofs_topological(self.space, top - 1, facets)

    def values(self, t: float) -> Array:
        """The values of a function in `space` at a time, ghosts included."""
        values = np.zeros((len(self._points), self._size))
        with collective_errors(self.space.mesh.comm):
            if self._surface is None:
                values[:] = values_at(self._name, self._function, self._points, t)[: self._size].T
            else:
                # It need have no value on the other boundaries.
                found = _checked_call(self._name, self._function, self._points[self._surface], t)
                values[self._surface] = np.nan_to_num(found.T, posinf=0, neginf=0)
        return values.ravel()

    def at(self, t: float) -> Any:
        """A new DOLFINx function with the values at a time."""
        function = fem.Function(self.space)
        function.x.array[:] = self.values(t)
        return function


def is_read_in_cells(name: str) -> bool:
    """Whether the value at a dotted key needs no continuity from cell to cell."""
    keys = "source", "dispersion", "diffusivity", "permeability", "recharge_value", "recharge"
    return not name.startswith("boundary.") and name.endswith(keys)
