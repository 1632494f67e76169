"""The spaces and forms of Darcy flow in mixed form, with blanks for its numbers."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem

from transport_fem.base.arrays import Array
from transport_fem.discretisation.frames.blanks import Number, Pieces
from transport_fem.discretisation.frames.frame import Frame
from transport_fem.discretisation.frames.piecewise import Piecewise
from transport_fem.discretisation.frames.sharing import shared
from transport_fem.forms import darcy as forms
from transport_fem.forms.terms import Expr
from transport_fem.solvers.assembly import Pattern, Vector, integral
from transport_fem.solvers.binding import Compiled
from transport_fem.solvers.compiler import compiled


def permeability_keys(frame: Frame) -> list[str]:
    """The key of each material's permeability."""
    places = ["flow", *(f"region.{name}" for name, _ in frame.outline.regions)]
    return [f"{place}.permeability" for place in places]


class MixedSystem:
    """For the `pressures` given on some boundaries, and for others that are `pumped`.

    The resistance is measured in the blank "unit", and pressures from the blank "level".
    """

    def __init__(
        self,
        frame: Frame,
        permeability: Pieces,
        viscosity: Number,
        pressures: tuple[tuple[str, Any], ...],
        pumped: tuple[str, ...],
    ) -> None:
        layout, make, radial, degree = frame.layout, frame.make, frame.radial, frame.flux_degree
        self._spaces = frame.flux_space, fem.functionspace(frame.mesh, ("DG", degree - 1))
        element = basix.ufl.mixed_element([space.ufl_element() for space in self._spaces])
        self._space = space = fem.functionspace(frame.mesh, element)
        (w, p), (z, q) = ufl.TrialFunctions(space), ufl.TestFunctions(space)
        quadrature, names = {"quadrature_degree": 2 * degree + 2}, [*dict(pressures), *pumped]
        dx = ufl.Measure("dx", frame.mesh, metadata=quadrature)
        # A measure for each boundary, rather than a number, lets all share their compiled forms.
        ds = {name: layout.ds([layout.facets[name]], **quadrature)(1) for name in names}

        resistance = _resistance(frame, permeability, viscosity)
        self.volume = integral(compiled(make.number(1) * dx))
        self.log_resistance = compiled(ufl.ln(ufl.tr(resistance) / radial) * dx)
        scaled = resistance / make.blank("unit")
        self.matrix = compiled(forms.darcy(w, p, z, q, scaled, radial, dx))
        self.pattern = Pattern(self.matrix)
        closed = np.setdiff1d(layout.surface, np.concatenate([layout.facets[n] for n in names]))
        blocked = fem.locate_dofs_topological(space.sub(0), layout.dimension - 1, closed)
        self.blocked = blocked[blocked < self.pattern.size]

        def load(name: str, pressure: Expr, level: Expr) -> Compiled:
            n = ufl.FacetNormal(frame.mesh)
            return compiled(forms.pressure_load(pressure - level, z, n, ds[name]))

        self.loads: dict[str, Compiled] = {}
        self.pressure_integrals: dict[str, tuple[Compiled, float]] = {}
        """For each pressure that is no plain number, its integral and its boundary's area."""
        for name, value in pressures:
            pressure = make.scalar(f"boundary.{name}.pressure", value)
            self.loads[name] = load(name, pressure, make.blank("level"))
            if not isinstance(value, Number):
                area = integral(compiled(make.number(1) * radial * ds[name]))
                self.pressure_integrals[name] = compiled(pressure * radial * ds[name]), area
        self.unit_loads = {n: load(n, make.number(1), make.number(0)) for n in names if pumped}
        """That of a unit pressure on each open boundary, if any is pumped."""

    def load(self, parts: Iterable[Compiled]) -> Array:
        """The sum of some loads, with 0 where no fluid passes."""
        values = np.sum([Vector(form, self._space)() for form in parts], axis=0)
        values[self.blocked] = 0.0
        return values

    def parts(self, solution: Array) -> list[Any]:
        """The flux and the pressure of a solution, as new functions."""
        whole, parts = fem.Function(self._space), list(map(fem.Function, self._spaces))
        whole.x.array[: len(solution)] = solution
        whole.x.scatter_forward()
        # In each cell, the unknowns of the flux come before those of the pressure.
        in_cells = np.split(self._space.dofmap.list, [self._spaces[0].dofmap.list.shape[1]], axis=1)
        for part, unknowns in zip(parts, in_cells, strict=True):
            part.x.array[part.function_space.dofmap.list] = whole.x.array[unknowns]
        return parts


mixed_system = shared(MixedSystem)


def _resistance(frame: Frame, permeability: Pieces, viscosity: Number) -> Expr:
    """viscosity / permeability."""
    make, keys, pieces = frame.make, permeability_keys(frame), Piecewise(frame.layout, permeability)
    tensors = [
        make.as_matrix(make.tensor(keys[first], k))
        for first, k in zip(permeability.firsts, pieces.values, strict=True)
    ]
    return make.scalar("flow.viscosity", viscosity) * pieces.choose(list(map(ufl.inv, tensors)))
