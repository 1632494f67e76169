"""Nodal quadrature for the dispersion across flat quadrilaterals and hexahedra.

By Gauss's rule that dispersion couples the nodes along the cell with huge positive entries, and
the solution overshoots beside whatever varies across it. At the nodes it has no such entries.
"""

from __future__ import annotations

from typing import Any

import ufl
from dolfinx import fem

from transport_fem.base.parallel import largest
from transport_fem.discretisation.field import unknown
from transport_fem.discretisation.frames.frame import Frame
from transport_fem.discretisation.frames.sharing import shared
from transport_fem.forms.cell_axes import excess, to_the_nodes
from transport_fem.solvers.assembly import Pattern, Vector
from transport_fem.solvers.binding import BlankFunction, Compiled, Numbers
from transport_fem.solvers.compiler import compiled


class FlatCells:
    """What that change of rule adds to the matrix K, for the dispersion that `numbers` give."""

    def __init__(self, frame: Frame, pattern: Pattern, numbers: Numbers) -> None:
        self._frame, self._pattern = frame, pattern
        self._amounts = fem.Function(frame.layout.cell_vectors)
        vectors = frame.layout.cell_vectors
        self._excess = [Vector(form.given(numbers), vectors) for form in _excess(frame)]
        self._form: Compiled | None = None

    def __call__(self, species: int) -> Any:
        """The values, in an array that the next assembly overwrites; None if no cell is flat."""
        amounts = self._excess[species]()
        if not largest(self._frame.comm, amounts.any()):
            return None
        self._amounts.x.array[: len(amounts)] = amounts
        self._form = self._form or _change(self._frame).given({"amounts": self._amounts})
        return self._pattern.assemble(self._form)


@shared
def _excess(frame: Frame) -> list[Compiled]:
    C, w = unknown(frame)[0], ufl.TestFunction(frame.layout.cell_vectors)
    return [compiled(excess(at.D(C), w, frame.mesh, frame.dx)) for at in frame.spreading()]


@shared
def _change(frame: Frame) -> Compiled:
    amounts = BlankFunction(frame.layout.cell_vectors, "amounts")
    return compiled(to_the_nodes(amounts, frame.trial, frame.v, frame.mesh))
