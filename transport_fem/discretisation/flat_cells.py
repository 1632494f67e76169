"""Nodal quadrature for the dispersion across flat quadrilaterals and hexahedra.

By Gauss's rule that dispersion couples the nodes along the cell with huge positive entries, and
the solution overshoots beside whatever varies across it. At the nodes it has no such entries.
"""

from __future__ import annotations

from typing import Any

import ufl
from dolfinx import fem

from transport_fem.base.parallel import largest
from transport_fem.discretisation.discrete import Discrete
from transport_fem.forms.cell_axes import excess, to_the_nodes
from transport_fem.forms.terms import Expr, Measure
from transport_fem.solvers.assembly import Pattern, Vector
from transport_fem.solvers.compiler import compiled


class FlatCells:
    """What that change of rule adds to the matrix K, for a dispersion `D`."""

    def __init__(self, discrete: Discrete, pattern: Pattern, D: Expr, dx: Measure) -> None:
        self._discrete, self._pattern = discrete, pattern
        space = fem.functionspace(discrete.mesh, ("DG", 0, (discrete.layout.dimension,)))
        self._amounts = fem.Function(space)
        self._excess = Vector(excess(D, ufl.TestFunction(space), discrete.mesh, dx), space)
        self._form = None

    def __call__(self) -> Any:
        """The values, in an array that the next assembly overwrites; None if no cell is flat."""
        discrete, amounts = self._discrete, self._excess()
        if not largest(discrete.comm, amounts.any()):
            return None
        self._amounts.x.array[: len(amounts)] = amounts
        if self._form is None:
            form = to_the_nodes(self._amounts, discrete.trial, discrete.v, discrete.mesh)
            self._form = compiled(form)
        return self._pattern.assemble(self._form)
