"""Steady Darcy flow from pressures and flow rates, by mixed finite elements."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem

from transport_fem.base.arrays import Array
from transport_fem.base.errors import InputError, NotConverged
from transport_fem.base.parallel import together, total
from transport_fem.discretisation.coefficients import check_entries
from transport_fem.discretisation.expressions import Expressions
from transport_fem.discretisation.layout import Layout
from transport_fem.discretisation.piecewise import Piecewise
from transport_fem.forms import darcy as forms
from transport_fem.forms.terms import Expr
from transport_fem.models.settings import Solver
from transport_fem.solvers import options
from transport_fem.solvers.assembly import Pattern, Vector, integral
from transport_fem.solvers.compiler import compiled
from transport_fem.solvers.linear import LinearSolver
from transport_fem.solvers.matrix import Matrix


@dataclass(frozen=True)
class DarcyFlow:
    """A computed flow. `velocity` is a UFL expression, and `pressure` a DOLFINx function."""

    velocity: Expr
    pressure: Any
    pressures: dict[str, float]
    """The mean pressure on each open boundary."""

    @property
    def pressure_drop(self) -> float:
        """The highest of the boundaries' pressures less the lowest."""
        return max(self.pressures.values()) - min(self.pressures.values())


def solve_darcy(layout: Layout, make: Expressions, density: Expr) -> DarcyFlow:
    """The flow that a problem's pressures and flow rates drive.

    A boundary with a flow rate is at one unknown pressure, as behind a distributor. The flow for
    a unit pressure on each such boundary is added in the amounts that give the rates.
    """
    given, rates = _conditions(layout)
    mesh, names = layout.mesh, [*given, *rates]
    # One more degree on an axisymmetric mesh holds the radius times a uniform flow exactly.
    degree = min(layout.problem.space.element_degree, 2) + layout.domain.axisymmetric
    space = _mixed_space(mesh, degree)
    (w, p), (z, q) = ufl.TrialFunctions(space), ufl.TestFunctions(space)
    quadrature = {"quadrature_degree": 2 * degree + 2}
    dx = ufl.Measure("dx", mesh, metadata=quadrature)
    # A measure for each boundary, rather than a number, lets them all share their compiled forms.
    ds = {name: layout.ds([layout.facets[name]], **quadrature)(1) for name in names}
    radial = ufl.max_value(density, 1e-100) if layout.domain.axisymmetric else 1
    resistance, unit = _resistance(layout, make, dx, radial)

    system = compiled(forms.darcy(w, p, z, q, resistance / make.number(unit), radial, dx))
    matrix = Matrix(Pattern(system))
    matrix.values[0] = matrix.pattern.assemble(system)
    closed = np.setdiff1d(layout.surface, np.concatenate([layout.facets[n] for n in names]))
    blocked = fem.locate_dofs_topological(space.sub(0), layout.dimension - 1, closed)
    blocked = blocked[blocked < matrix.pattern.size]
    matrix.fix_rows(blocked)
    matrix.changed()
    solver = LinearSolver(matrix, Solver(), options.pivoting() | {"mat_mumps_icntl_10": -2})

    def load(name: str, pressure: Expr, level: float) -> Array:
        above = pressure - make.number(level)
        values = Vector(forms.pressure_load(above, z, ufl.FacetNormal(mesh), ds[name]), space)()
        values[blocked] = 0.0
        return values.copy()

    def mean(name: str) -> float:
        if isinstance(given[name], float):
            return given[name]
        area = integral(compiled(make.number(1) * radial * ds[name]))
        found = integral(compiled(pressures[name] * radial * ds[name])) / area
        if not math.isfinite(found):
            raise InputError(f"boundary.{name}.pressure is not finite there. Correct the formula.")
        return found

    pressures = {name: make.scalar(f"boundary.{name}.pressure", given[name]) for name in given}
    means = {name: mean(name) for name in given}
    # Only differences drive the flow; a common level would cost digits.
    level = min(means.values())
    loads = [np.sum([load(name, pressures[name], level) for name in given], axis=0)]
    loads += [load(name, make.number(1), 0.0) for name in rates]
    try:
        flows = np.array([solver.solve(values)[0].copy() for values in loads])
        # The load of a unit pressure, times a flow, is the rate at which that flow enters there.
        entering = total(layout.comm, np.array(loads)[1:] @ flows.T) / unit
        found = np.linalg.solve(entering[:, 1:], np.array([*rates.values()]) - entering[:, 0])
        flow = flows[0] + found @ flows[1:]
        if rates:
            # What is pumped into a piece of the mesh with no way out seems to vanish.
            everywhere = np.sum([load(name, make.number(1), 0.0) for name in names], axis=0)
            net = total(layout.comm, everywhere @ flow) / unit
            if not abs(net) <= 1e-3 * max(*map(abs, rates.values()), *abs(entering[:, 0])):
                raise NotConverged
    except (NotConverged, np.linalg.LinAlgError):
        raise InputError(
            "[flow] has no unique solution. Check that the permeability is positive, and that "
            "every piece of the mesh touches a boundary with a pressure."
        ) from None
    means |= {name: level + float(value) for name, value in zip(rates, found, strict=True)}

    solution = fem.Function(space)
    solution.x.array[: matrix.pattern.size] = flow
    solution.x.scatter_forward()
    flux, pressure = (part.collapse() for part in solution.split())
    flux.x.array[:] /= unit
    pressure.x.array[:] += level
    return DarcyFlow(flux / radial, pressure, means)


def _conditions(layout: Layout) -> tuple[dict[str, Any], dict[str, float]]:
    """The pressures and the flow rates. An outflow with neither is at pressure 0."""
    given, rates = {}, {}
    for name, boundary in layout.problem.boundaries.items():
        if not total(layout.comm, len(layout.facets[name])):
            continue
        if boundary.kind != "wall" and not total(
            layout.comm, len(np.intersect1d(layout.facets[name], layout.exterior))
        ):
            raise InputError(f"boundary.{name} lies on the axis, where nothing flows. Remove it.")
        if boundary.flow_rate is not None:
            rates[name] = boundary.flow_rate
        elif boundary.pressure is not None or boundary.kind == "outflow":
            given[name] = 0.0 if boundary.pressure is None else boundary.pressure
        elif boundary.kind == "inflow":
            raise InputError(f"boundary.{name} is an inflow. Give it a pressure or a flow_rate.")
    if not given:
        largest = max(map(abs, rates.values()), default=0.0)
        if not rates or not math.isclose(sum(rates.values()), 0, abs_tol=1e-9 * largest):
            raise InputError(
                "[flow] needs a boundary with a pressure, or flow rates that add up to 0."
            )
        given[rates.popitem()[0]] = 0.0
    return given, rates


def _mixed_space(mesh: Any, degree: int) -> Any:
    cell = mesh.basix_cell()
    if mesh.topology.dim == 1:
        flux = basix.ufl.element("Lagrange", cell, degree, shape=(1,))
    else:
        flux = basix.ufl.element("RT", cell, degree)
    pressure = basix.ufl.element("DG", cell, degree - 1)
    return fem.functionspace(mesh, basix.ufl.mixed_element([flux, pressure]))


def _resistance(layout: Layout, make: Expressions, dx: Any, density: Expr) -> tuple[Expr, float]:
    """viscosity / permeability, and the unit that brings the system's two blocks to one size."""
    flow: Any = layout.problem.flow
    values = {"flow": flow.permeability} | {
        f"region.{name}": flow.permeability if region.permeability is None else region.permeability
        for name, region in layout.problem.regions.items()
    }
    centres = layout.centres()[:, : layout.dimension]
    with together(layout.comm):
        for place, value in values.items():
            check_entries(f"{place}.permeability", value, centres, definite=True)
    pieces = Piecewise(layout, list(values.values()))
    tensors = [
        make.as_matrix(make.tensor(f"{list(values)[first]}.permeability", k))
        for first, k in zip(pieces.firsts, pieces.values, strict=True)
    ]
    resistance = make.number(flow.viscosity) * pieces.choose([ufl.inv(k) for k in tensors])
    volume = integral(compiled(make.number(1) * dx))
    logarithm = integral(compiled(ufl.ln(ufl.tr(resistance) / density) * dx)) / volume
    if not abs(logarithm) < 230:
        raise InputError(
            "flow.permeability over flow.viscosity is 0 in places, or beyond 1e-100 to 1e100. "
            "Give a small positive permeability where nothing should flow."
        )
    typical = math.exp(logarithm)
    cells = layout.mesh.topology.index_map(layout.dimension).size_global
    return resistance, typical * (volume / cells) ** (2 / layout.dimension - 1)
