"""A value that is given for each material, as one UFL expression."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from transport_fem.discretisation.alike import groups, merged
from transport_fem.discretisation.layout import Layout
from transport_fem.forms.terms import Expr


class Piecewise:
    """Materials that differ only in numbers share one expression, with cell functions for those."""

    def __init__(self, layout: Layout, values: Sequence[Any]) -> None:
        self._layout, self._count, self.values = layout, len(values), list(values)
        """One value for each group of materials that are alike."""
        alike = groups(values)
        self.firsts = [group[0] for group in alike]
        """The first material of each group."""
        if layout.materials is None:
            return
        self.values = [
            merged([values[k] for k in group], partial(self._function, group)) for group in alike
        ]
        places = [place for place, group in enumerate(alike) for _ in group]
        self._group = self._function([k for group in alike for k in group], places)

    def choose(self, expressions: Sequence[Expr], side: str | None = None) -> Expr:
        """Of an expression for each of `values`, the one in each cell, or on a face's `side`."""

        def among(first: int, last: int) -> Expr:
            if first == last:
                return expressions[first]
            middle, group = (first + last) // 2, self._group(side) if side else self._group
            return ufl.conditional(
                ufl.le(group, middle), among(first, middle), among(middle + 1, last)
            )

        return among(0, len(expressions) - 1)

    def _function(self, materials: Sequence[int], numbers: Sequence[float]) -> Any:
        """A cell function with these numbers in these materials, and the first elsewhere."""
        table = np.full(self._count, numbers[0], dtype=float)
        table[materials] = numbers
        function, index = fem.Function(self._layout.cell_space), self._layout.materials
        function.x.array[:] = table[index.x.array.astype(np.intp)]  # type: ignore[union-attr]
        return function
