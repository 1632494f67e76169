"""Steady Darcy flows for some drives, by mixed finite elements."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from dolfinx import fem

from transport_fem.base.arrays import Array
from transport_fem.base.errors import InputError, NotConverged
from transport_fem.base.parallel import allreduce_max, allreduce_sum, collective_errors
from transport_fem.fem.context.form_context import FormContext
from transport_fem.fem.context.model_cache import cached_per_model
from transport_fem.fem.context.placeholders import PlaceholderTable
from transport_fem.fem.context.screens import WellScreenCells
from transport_fem.fem.guards import check_entries
from transport_fem.fem.raster_values import RasterCellValues
from transport_fem.fem.solvers.assembly import VectorAssembler
from transport_fem.fem.solvers.saddle import SaddlePointSolver
from transport_fem.flow.conditions import PRESSURE, RATE, Drive, named
from transport_fem.flow.loads import DarcyLoad, DarcyLoadAssembler
from transport_fem.flow.mixed import mixed_system, permeability_keys
from transport_fem.models.parameters import Parameters
from transport_fem.models.values import functions_in, holds_ufl

# By dimension, the unknowns up to which a factorisation is faster, and up to which it is possible.
_DIRECT, _AT_NEED = (math.inf, 100_000, 10_000), (math.inf, 3_000_000, 400_000)
# Above the lowest degree, multigrid does badly on long cells.
_DIRECT_IF_HIGHER = (math.inf, 3_000_000, 100_000)


@dataclass(frozen=True)
class SteadyDarcyFlow:
    """One flow: two DOLFINx functions, which nothing changes."""

    flux: Any
    pressure: Any
    recharge: Array | None
    rain: Array | None
    """The water that each cell gets from above, as the flow's load has it."""
    means: tuple[tuple[str, float], ...]
    """The mean pressure on each boundary that is open at one."""


class DarcySolution(NamedTuple):
    """A flow for each drive."""

    flows: list[SteadyDarcyFlow]
    screens: dict[str, WellScreenCells]
    """Each well's cells, with their shares of its flow."""
    iterations: int


class UnbalancedFlowError(Exception):
    """The rates of a drive with no pressure do not add up to 0. The arguments are its place and
    their sum."""


class _DarcyCoefficients(NamedTuple):
    permeabilities: tuple[Any, ...]
    viscosity: float
    thickness: float
    solver: str | None


def solve_darcy(
    parameters: Parameters, context: FormContext, maps: RasterCellValues, drives: list[Drive]
) -> DarcySolution:
    """Solve for the steady flow of each drive. Collective."""
    grounds = parameters.materials.grounds
    permeabilities = tuple(ground.permeability for ground in grounds)
    ground = _DarcyCoefficients(
        permeabilities, grounds[0].viscosity, parameters.thickness, grounds[0].solver
    )
    # A user's own function or file may have been changed since an earlier solve.
    given = [permeabilities, *(list(drive.values()) for drive in drives)]
    if maps or maps.pressures or holds_ufl(given) or functions_in(given):
        return _DarcySolver(context, ground, maps, drives).solve()
    return _solve_once(context, ground, tuple(tuple(drive.items()) for drive in drives))


@cached_per_model
def _solve_once(
    context: FormContext, ground: _DarcyCoefficients, drives: tuple[Any, ...]
) -> DarcySolution:
    return _DarcySolver(context, ground, {}, list(map(dict, drives))).solve()


class _DarcySolver:
    """Solves for the flows of some drives on one factorisation.

    A boundary with a flow rate is at one unknown pressure, as behind a distributor. The flow for
    a unit pressure on each is added in the amounts that give the rates."""

    def __init__(
        self, context: FormContext, ground: _DarcyCoefficients, maps: Any, drives: list[Drive]
    ) -> None:
        self._layout = layout = context.layout
        self._comm, self._solver, self._drives = context.comm, ground.solver, drives
        centres = layout.centres()[:, : layout.dimension]
        with collective_errors(layout.comm):
            for key, value in zip(permeability_keys(context), ground.permeabilities, strict=True):
                check_entries(key, value, centres, definite=True)
        self._opened, self._pumped = named(drives[0], PRESSURE, RATE), named(drives[0], RATE)
        self._closed = len(self._opened) == len(self._pumped)
        """Whether no pressure is given. The last flow rate then follows from the others."""
        self._base = {self._pumped.pop().place: 0.0} if self._closed and self._pumped else {}
        placeholders = PlaceholderTable("flow")
        values = placeholders.of_materials(ground.permeabilities), placeholders.of(ground.viscosity)
        self._mixed = mixed_system(context, *values, tuple(driver.place for driver in self._opened))
        self._numbers = placeholders.numbers(layout, maps)
        self._screens = self._by_conductivity(context.screens) if context.screens else {}
        self._loads = list(
            map(
                DarcyLoadAssembler(self._mixed, layout, self._screens, maps, ground.thickness),
                drives,
            )
        )

    def solve(self) -> DarcySolution:
        for place, (*_, rates) in enumerate(self._loads):
            if self._closed and abs(sum(rates)) > 1e-9 * max(map(abs, rates)):
                raise UnbalancedFlowError(place, sum(rates))
        for direct in self._methods():
            with suppress(NotConverged, np.linalg.LinAlgError):
                return self._solved(direct)
        cure = ""
        if not direct:
            cure = ' If so, the iterative solver has failed: try flow.solver = "direct".'
        raise InputError(
            "[flow] has no unique solution. Check that the permeability is positive, and that "
            f"every piece of the mesh touches a boundary with a pressure.{cure}"
        )

    def _methods(self) -> list[bool]:
        """For each method to try, whether it is a factorisation."""
        if self._solver:
            return [self._solver == "direct"]
        spaces, k = (self._mixed.fluxes, self._mixed.pressures), self._layout.dimension - 1
        size = sum(space.dofmap.index_map.size_global for space in spaces)
        limits = _DIRECT if self._mixed.pressures is self._layout.cell_space else _DIRECT_IF_HIGHER
        if size <= limits[k]:
            return [True]
        return [False, True] if size <= _AT_NEED[k] else [False]

    def _solved(self, direct: bool) -> DarcySolution:
        mixed, loads = self._mixed, self._loads
        units = np.array([mixed.pressure_load(driver, 1.0) for driver in self._pumped])
        sides = [(load.on_flux.copy(), load.on_pressure.copy()) for load in loads]
        for unit in units:
            unit[mixed.given] = 0.0
            sides.append((unit.copy(), np.zeros_like(loads[0].on_pressure)))
        friction = mixed.friction.given(self._numbers)
        with SaddlePointSolver(
            friction, mixed.continuity, mixed.given, pinned=not self._opened
        ) as saddle:
            usable = ((saddle.diagonal > 1e-200) & (saddle.diagonal < 1e200)).all()
            if allreduce_max(self._comm, not usable):
                raise InputError(
                    "flow.permeability over flow.viscosity is 0 in places, or beyond 1e-100 to "
                    "1e100. Give a small positive permeability where nothing should flow."
                )
            solutions = saddle.solve(sides, direct)
        by_drive = zip(self._drives, loads, solutions, strict=False)
        flows = [self._flow(*row, units, solutions[len(loads) :]) for row in by_drive]
        return DarcySolution(flows, self._screens, saddle.iterations)

    def _by_conductivity(self, screens: dict[str, WellScreenCells]) -> dict[str, WellScreenCells]:
        form = self._mixed.conductivity.given(self._numbers)
        conductivity = VectorAssembler(form, self._layout.cell_space)()
        weights = {name: shares * conductivity[cells] for name, (cells, shares) in screens.items()}
        with np.errstate(all="ignore"):
            return {
                name: WellScreenCells(
                    screens[name].cells, weight / allreduce_sum(self._comm, weight.sum())
                )
                for name, weight in weights.items()
            }

    def _flow(
        self,
        drive: Drive,
        load: DarcyLoad,
        solution: tuple[Array, Array],
        units: Array,
        per_unit: list[Any],
    ) -> SteadyDarcyFlow:
        (w, p), means, comm = solution, load.means | self._base, self._comm
        allowed = allreduce_sum(comm, 1e-11 * abs(w).sum()) + 1e-6 * sum(map(abs, load.rates))
        if per_unit:
            # The load of a unit pressure, times a flow, is the rate at which that enters there.
            fluxes = w, *(of_w for of_w, _ in per_unit)
            entering = allreduce_sum(comm, np.transpose([units @ flux for flux in fluxes]))
            rates = np.array([drive[driver] for driver in self._pumped])
            heights = np.linalg.solve(entering[:, 1:], rates - entering[:, 0])
            for driver, height, (of_w, of_p) in zip(self._pumped, heights, per_unit, strict=True):
                w += height * of_w
                p += height * of_p
                means[driver.place] = load.level + float(height)
        flux, pressure = _function(self._mixed.fluxes, w), _function(self._mixed.pressures, p)
        pressure.x.array[:] += (
            load.level if self._opened else allreduce_max(comm, -p.min(initial=np.inf))
        )
        # What is pumped into a piece of the mesh with no way out seems to vanish.
        if (
            not allreduce_sum(comm, abs(self._mixed.divergence(flux) - load.on_pressure).sum())
            <= allowed
        ):
            raise NotConverged
        return SteadyDarcyFlow(flux, pressure, load.recharge, load.rain, tuple(means.items()))


def _function(space: Any, owned: Array) -> Any:
    function = fem.Function(space)
    function.x.array[: len(owned)] = owned
    function.x.scatter_forward()
    return function
