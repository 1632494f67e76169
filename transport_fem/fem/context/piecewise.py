"""A value that is given for each material, as one UFL expression."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import ufl

from transport_fem.fem.context.layout import BoundariesAndRegions
from transport_fem.fem.context.placeholders import CellwisePlaceholder, MaterialPlaceholders
from transport_fem.fem.solvers.binding import PlaceholderFunction
from transport_fem.forms.terms import Expr


class PiecewiseByMaterial:
    """A value by material. Materials that differ only in numbers share one expression, in which
    those numbers are cell functions."""

    def __init__(self, layout: BoundariesAndRegions, pieces: MaterialPlaceholders) -> None:
        def as_functions(value: Any) -> Any:
            if isinstance(value, CellwisePlaceholder):
                return PlaceholderFunction(layout.cell_space, value.key)
            return tuple(map(as_functions, value)) if isinstance(value, tuple) else value

        self.values = as_functions(pieces.values)
        """One value for each group of materials that are alike."""
        self._group = as_functions(pieces.group)

    def choose(self, expressions: Sequence[Expr], side: str | None = None) -> Expr:
        """Pick in each cell, or on a face's `side`, among an expression for each of `values`."""

        def among(first: int, last: int) -> Expr:
            if first == last:
                return expressions[first]
            middle, group = (first + last) // 2, self._group(side) if side else self._group
            return ufl.conditional(
                ufl.le(group, middle), among(first, middle), among(middle + 1, last)
            )

        return among(0, len(expressions) - 1)
