"""Steady Darcy flow from pressures and flow rates, by mixed finite elements."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.errors import InputError, NotConverged
from transport_fem.base.parallel import together, total
from transport_fem.discretisation.frames.blanks import Blanks
from transport_fem.discretisation.frames.frame import Frame
from transport_fem.discretisation.frames.layout import Layout
from transport_fem.discretisation.frames.sharing import shared
from transport_fem.discretisation.guards import check_entries
from transport_fem.flow.conditions import conditions
from transport_fem.flow.mixed import MixedSystem, mixed_system, permeability_keys
from transport_fem.forms.terms import Expr
from transport_fem.models.problem import Problem
from transport_fem.models.settings import Solver
from transport_fem.models.values import holds_ufl
from transport_fem.solvers import options
from transport_fem.solvers.assembly import integral
from transport_fem.solvers.binding import Numbers, number
from transport_fem.solvers.linear import LinearSolver
from transport_fem.solvers.matrix import Matrix


@dataclass(frozen=True)
class DarcyFlow:
    """A computed flow: two DOLFINx functions, which nothing changes."""

    flux: Any
    pressure: Any
    velocity: Expr
    means: tuple[tuple[str, float], ...]

    @property
    def pressures(self) -> dict[str, float]:
        """The mean pressure on each open boundary."""
        return dict(self.means)

    @property
    def pressure_drop(self) -> float:
        """The highest of the boundaries' pressures less the lowest."""
        return max(self.pressures.values()) - min(self.pressures.values())

    def times(self, factor: float, frame: Frame) -> DarcyFlow:
        """The flow with all differences in pressure that many times as large."""
        flux, pressure, level = self.flux.copy(), self.pressure.copy(), min(self.pressures.values())
        flux.x.array[:] *= factor
        pressure.x.array[:] = level + factor * (pressure.x.array - level)
        means = tuple((name, level + factor * (mean - level)) for name, mean in self.means)
        return DarcyFlow(flux, pressure, flux / frame.radial, means)


def solve_darcy(problem: Problem, frame: Frame) -> DarcyFlow:
    """The flow that a problem's pressures and flow rates drive. Collective."""
    flow: Any = problem.flow
    given, rates = conditions(problem.boundaries, frame.layout)
    permeabilities = [flow.permeability] + [
        flow.permeability if region.permeability is None else region.permeability
        for region in problem.regions.values()
    ]
    # A user's own function may have been changed since an earlier solve.
    solve = _solve if holds_ufl((*permeabilities, *given.values())) else _solve_once
    return solve(
        frame, tuple(permeabilities), flow.viscosity, tuple(given.items()), tuple(rates.items())
    )


def _solve(
    frame: Frame,
    permeabilities: tuple[Any, ...],
    viscosity: float,
    pressures: tuple[tuple[str, Any], ...],
    rates: tuple[tuple[str, float], ...],
) -> DarcyFlow:
    layout, blanks = frame.layout, Blanks("flow")
    centres = layout.centres()[:, : layout.dimension]
    with together(layout.comm):
        for key, value in zip(permeability_keys(frame), permeabilities, strict=True):
            check_entries(key, value, centres, definite=True)
    mixed = mixed_system(
        frame,
        blanks.of_materials(permeabilities),
        blanks.of(viscosity),
        tuple((name, blanks.of(value)) for name, value in pressures),
        tuple(name for name, _ in rates),
    )
    numbers = blanks.numbers(layout)
    unit = _unit(mixed, numbers, layout)
    means = {name: _mean(mixed, numbers, name, value) for name, value in pressures}
    # Only differences drive the flow; a common level would cost digits.
    level = min(means.values())
    numbers |= {"unit": number(unit), "level": number(level)}
    try:
        flow, found = _superposed(mixed, numbers, dict(rates), unit)
    except (NotConverged, np.linalg.LinAlgError):
        raise InputError(
            "[flow] has no unique solution. Check that the permeability is positive, and that "
            "every piece of the mesh touches a boundary with a pressure."
        ) from None
    means |= {name: level + float(value) for (name, _), value in zip(rates, found, strict=True)}
    flux, pressure = mixed.parts(flow)
    flux.x.array[:] /= unit
    pressure.x.array[:] += level
    return DarcyFlow(flux, pressure, flux / frame.radial, tuple(means.items()))


_solve_once = shared(_solve)


def _superposed(
    mixed: MixedSystem, numbers: Numbers, rates: dict[str, float], unit: float
) -> tuple[Array, Array]:
    """The solution, and the pressure above the level on each boundary with a flow rate.

    Such a boundary is at one unknown pressure, as behind a distributor. The flow for a unit
    pressure on each is added in the amounts that give the rates.
    """
    matrix = Matrix(mixed.pattern)
    matrix.values[0] = mixed.pattern.assemble(mixed.matrix.given(numbers))
    matrix.fix_rows(mixed.blocked)
    matrix.changed()
    solver = LinearSolver(matrix, Solver(), options.pivoting() | {"mat_mumps_icntl_10": -2})
    loads = [mixed.load([form.given(numbers) for form in mixed.loads.values()])]
    loads += [mixed.load([mixed.unit_loads[name]]) for name in rates]
    flows = np.array([solver.solve(values)[0].copy() for values in loads])
    # The load of a unit pressure, times a flow, is the rate at which that flow enters there.
    entering = total(matrix.comm, np.array(loads)[1:] @ flows.T) / unit
    found = np.linalg.solve(entering[:, 1:], np.array([*rates.values()]) - entering[:, 0])
    flow = flows[0] + found @ flows[1:]
    if rates:
        # What is pumped into a piece of the mesh with no way out seems to vanish.
        net = total(matrix.comm, mixed.load(mixed.unit_loads.values()) @ flow) / unit
        if not abs(net) <= 1e-3 * max(*map(abs, rates.values()), *abs(entering[:, 0])):
            raise NotConverged
    return flow, found


def _mean(mixed: MixedSystem, numbers: Numbers, name: str, pressure: Any) -> float:
    """The mean of a given pressure over its boundary."""
    if isinstance(pressure, float):
        return pressure
    form, area = mixed.pressure_integrals[name]
    found = integral(form.given(numbers)) / area
    if not math.isfinite(found):
        raise InputError(f"boundary.{name}.pressure is not finite there. Correct the formula.")
    return found


def _unit(mixed: MixedSystem, numbers: Numbers, layout: Layout) -> float:
    """The unit of resistance that brings the system's two blocks to one size."""
    logarithm = integral(mixed.log_resistance.given(numbers)) / mixed.volume
    if not abs(logarithm) < 230:
        raise InputError(
            "flow.permeability over flow.viscosity is 0 in places, or beyond 1e-100 to 1e100. "
            "Give a small positive permeability where nothing should flow."
        )
    cells = layout.mesh.topology.index_map(layout.dimension).size_global
    return math.exp(logarithm) * (mixed.volume / cells) ** (2 / layout.dimension - 1)
