"""A user's formulas at points."""

from __future__ import annotations

from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.errors import InputError
from transport_fem.base.formula import Formula, parse


def coordinates_in(formula: Formula, x: Any, dimension: int, name: str) -> dict[str, Any]:
    """The variables x, y and z of a formula, from the components of `x`."""
    for axis in formula.variables & set("xyz"[dimension:]):
        raise InputError(f"{name} uses {axis}, but the mesh is {dimension}D. Remove {axis}.")
    return {axis: x[i] for i, axis in enumerate("xyz"[:dimension])}


def place_of(point: Array, digits: int = 6) -> str:
    """A point as a message quotes it."""
    return ", ".join(f"{axis} = {x:.{digits}g}" for axis, x in zip("xyz", point, strict=False))


def evaluate(name: str, value: Any, points: Array, **variables: float) -> Array:
    """A number or a formula at points, given as rows. Refuses a value that is not finite."""
    if not isinstance(value, str):
        return np.full(len(points), value)
    formula = parse(value)
    x = coordinates_in(formula, points.T, points.shape[1], name)
    given: dict[str, Any] = {key: np.float64(number) for key, number in variables.items()}
    values = np.array(np.broadcast_to(formula(**x, **given), len(points)), dtype=np.float64)
    for point in points[~np.isfinite(values)][:1]:
        used = {key: number for key, number in given.items() if key in formula.variables}
        place = dict(zip("xyz", point, strict=False)) | used
        at = ", ".join(f"{key} = {number:.6g}" for key, number in place.items())
        raise InputError(f"{name} has no finite value at {at}. Correct the formula.")
    return values
