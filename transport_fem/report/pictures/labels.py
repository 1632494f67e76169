"""The words on a plot's axes, with their units."""

from __future__ import annotations

from collections.abc import Sequence

from transport_fem.models.problem import Problem
from transport_fem.report.pictures.drawing import literal


def label(problem: Problem, text: str, kind: str, species: Sequence[str] = ()) -> str:
    """The same as `with_unit`, in the form that Matplotlib draws as it is."""
    return literal(with_unit(problem, text, kind, species))


def with_unit(problem: Problem, text: str, kind: str, species: Sequence[str] = ()) -> str:
    """A text with its unit of some kind; for a concentration, with those of some species."""
    return labelled(text, unit_text(problem, kind, species))


def labelled(text: str, unit: str) -> str:
    """A text with a unit in brackets, unless the unit is empty."""
    return f"{text} ({unit})" if unit else text


def unit_text(problem: Problem, kind: str, species: Sequence[str] = ()) -> str:
    """The unit of some kind, or an empty text. Species whose units differ are named."""
    unit = problem.units and problem.units.summary(problem.model.names)[kind]
    if isinstance(unit, dict):
        each = {name: unit[name] for name in species or unit}
        mixed = [f"{name}: {own}" for name, own in each.items() if own]
        unit = ", ".join(mixed) if len(set(each.values())) > 1 else next(iter(each.values()))
    return unit or ""


def coordinate_label(problem: Problem, axis: str, dimension: int) -> str:
    """The label of the coordinate x, y or z. An axisymmetric mesh has its radius last."""
    if getattr(problem.mesh, "axisymmetric", False):
        axis = "radius" if axis == "xyz"[dimension - 1] else "axial position"
    return with_unit(problem, axis, "length")
