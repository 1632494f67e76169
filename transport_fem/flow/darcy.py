"""Steady Darcy flows for some drives, by mixed finite elements."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from dolfinx import fem

from transport_fem.base.arrays import Array
from transport_fem.base.errors import InputError, NotConverged
from transport_fem.base.parallel import largest, together, total
from transport_fem.discretisation.frames.blanks import Blanks
from transport_fem.discretisation.frames.frame import Frame
from transport_fem.discretisation.frames.screens import Screen
from transport_fem.discretisation.frames.sharing import shared
from transport_fem.discretisation.guards import check_entries
from transport_fem.discretisation.maps import Maps
from transport_fem.flow.conditions import PRESSURE, RAIN, RATE, RECHARGE, WELL, Drive, Driver, named
from transport_fem.flow.mixed import mixed_system, permeability_keys
from transport_fem.models.problem import Problem
from transport_fem.models.values import holds_ufl
from transport_fem.solvers.assembly import Vector
from transport_fem.solvers.saddle import Saddle

# By dimension, the unknowns up to which a factorisation is faster, and up to which it is possible.
_DIRECT, _AT_NEED = (math.inf, 100_000, 10_000), (math.inf, 3_000_000, 400_000)


@dataclass(frozen=True)
class Steady:
    """One flow: two DOLFINx functions, which nothing changes."""

    flux: Any
    pressure: Any
    recharge: Array | None
    """What each cell gets, ghosts included, if any does."""
    rain: Array | None
    """Likewise for each owned cell, through the boundaries that have a recharge."""
    means: tuple[tuple[str, float], ...]
    """The mean pressure on each boundary that is open at one."""


class Solution(NamedTuple):
    """A flow for each drive."""

    flows: list[Steady]
    screens: dict[str, Screen]
    """Each well's cells, with their shares of its flow."""
    iterations: int


class Unbalanced(Exception):
    """Its arguments are the place of a drive that has no pressure, and the sum of its rates."""


class _Ground(NamedTuple):
    permeabilities: tuple[Any, ...]
    viscosity: float
    thickness: float
    solver: str | None


def solve_darcy(problem: Problem, frame: Frame, maps: Maps, drives: list[Drive]) -> Solution:
    """Collective."""
    flow: Any = problem.flow
    permeabilities = tuple(ground.permeability for ground in problem.grounds)
    ground = _Ground(permeabilities, flow.viscosity, problem.thickness, flow.solver)
    # A user's own function or file may have been changed since an earlier solve.
    if maps or holds_ufl([permeabilities, *(list(drive.values()) for drive in drives)]):
        return _Darcy(frame, ground, maps, drives).solve()
    return _solve_once(frame, ground, tuple(tuple(drive.items()) for drive in drives))


@shared
def _solve_once(frame: Frame, ground: _Ground, drives: tuple[Any, ...]) -> Solution:
    return _Darcy(frame, ground, {}, list(map(dict, drives))).solve()


class _Case(NamedTuple):
    """A drive as numbers."""

    load: Array
    """On the flux; where that is given, the flux itself."""
    gains: Array
    recharge: Array | None
    rain: Array | None
    level: float
    means: dict[str, float]
    rates: Array


class _Darcy:
    """A boundary with a flow rate is at one unknown pressure, as behind a distributor. The flow for
    a unit pressure on each is added in the amounts that give the rates."""

    def __init__(self, frame: Frame, ground: _Ground, maps: Any, drives: list[Drive]) -> None:
        self._layout = layout = frame.layout
        self._ground, self._maps, self._drives, self._comm = ground, maps, drives, frame.comm
        self._materials, centres = (
            layout.material_of_cells(),
            layout.centres()[:, : layout.dimension],
        )
        with together(layout.comm):
            for key, value in zip(permeability_keys(frame), ground.permeabilities, strict=True):
                check_entries(key, value, centres, definite=True)
        self._opened, self._pumped = named(drives[0], PRESSURE, RATE), named(drives[0], RATE)
        self._closed = len(self._opened) == len(self._pumped)
        """Whether no pressure is given. The last flow rate then follows from the others."""
        self._base = self._pumped.pop() if self._closed and self._pumped else None
        blanks = Blanks("flow")
        values = blanks.of_materials(ground.permeabilities), blanks.of(ground.viscosity)
        self._mixed = mixed_system(frame, *values, tuple(one.place for one in self._opened))
        self._numbers = blanks.numbers(layout, maps)
        self._screens = self._by_conductivity(frame.screens) if frame.screens else {}

    def solve(self) -> Solution:
        dimension, wanted = self._layout.dimension - 1, self._ground.solver
        size = sum(
            one.dofmap.index_map.size_global for one in (self._mixed.fluxes, self._mixed.pressures)
        )
        direct = wanted == "direct" or (not wanted and size <= _DIRECT[dimension])
        for method in [direct] + [True] * (not (direct or wanted) and size <= _AT_NEED[dimension]):
            with suppress(NotConverged, np.linalg.LinAlgError):
                return self._solved(method)
        cure = (
            "" if method else ' If so, the iterative solver has failed: try flow.solver = "direct".'
        )
        raise InputError(
            "[flow] has no unique solution. Check that the permeability is positive, and that "
            f"every piece of the mesh touches a boundary with a pressure.{cure}"
        )

    def _solved(self, direct: bool) -> Solution:
        mixed, cases = self._mixed, [self._case(k, drive) for k, drive in enumerate(self._drives)]
        units = np.array([mixed.pressure_load(driver, 1.0) for driver in self._pumped])
        loads = [(case.load, case.gains.copy()) for case in cases]
        for unit in units:
            unit[mixed.given] = 0.0
            loads.append((unit.copy(), np.zeros_like(cases[0].gains)))
        friction = mixed.friction.given(self._numbers)
        with Saddle(friction, mixed.continuity, mixed.given, pinned=not self._opened) as saddle:
            if largest(
                self._comm, not ((saddle.diagonal > 1e-200) & (saddle.diagonal < 1e200)).all()
            ):
                raise InputError(
                    "flow.permeability over flow.viscosity is 0 in places, or beyond 1e-100 to "
                    "1e100. Give a small positive permeability where nothing should flow."
                )
            found = saddle.solve(loads, direct)
        per_unit = found[len(cases) :]
        flows = [self._flow(*pair, units, per_unit) for pair in zip(cases, found, strict=False)]
        return Solution(flows, self._screens, saddle.iterations)

    def _by_conductivity(self, screens: dict[str, Screen]) -> dict[str, Screen]:
        conductivity = Vector(
            self._mixed.conductivity.given(self._numbers), self._layout.cell_space
        )()
        each = {name: shares * conductivity[cells] for name, (cells, shares) in screens.items()}
        with np.errstate(all="ignore"):
            return {
                name: Screen(screens[name].cells, own / total(self._comm, own.sum()))
                for name, own in each.items()
            }

    def _case(self, place: int, drive: Drive) -> _Case:
        mixed, layout = self._mixed, self._layout
        means = {d.place: self._mean(d, drive[d]) for d in named(drive, PRESSURE)}
        # Only differences drive the flow; a common level would cost digits.
        level = min(means.values(), default=0.0)
        load = np.zeros(mixed.fluxes.dofmap.index_map.size_local)
        for driver in named(drive, PRESSURE):
            load += mixed.pressure_load(driver, drive[driver], level)
        load[mixed.given] = 0.0
        rates = [drive[driver] for driver in named(drive, RATE, WELL)]
        rain, recharge = None, self._recharge(drive)
        for driver in named(drive, RAIN):
            own = mixed.by_cell(driver, drive[driver], self._maps)
            _finite(driver, total(self._comm, own.sum()))
            rain = own if rain is None else rain + own
            load += mixed.rain(driver, drive[driver], self._maps)
        gains = np.zeros(len(self._materials)) if recharge is None else recharge.copy()
        for falling in (one for one in (rain, recharge) if one is not None):
            owned = falling[: layout.cell_space.dofmap.index_map.size_local]
            rates += total(
                self._comm, np.array([owned[owned > 0].sum(), owned[owned < 0].sum()])
            ).tolist()
        for driver in named(drive, WELL):
            cells, shares = self._screens[driver.place]
            gains[cells] += drive[driver] * shares
        if self._closed and abs(sum(rates)) > 1e-9 * max(map(abs, rates)):
            raise Unbalanced(place, sum(rates))
        means |= {self._base.place: 0.0} if self._base else {}
        wanted = np.array([drive[driver] for driver in self._pumped])
        inner = named(drive, WELL, RECHARGE)
        count = mixed.pressures.dofmap.index_map.size_local
        source = mixed.source_load(gains) if inner else np.zeros(count)
        return _Case(load, source, recharge, rain, level, means, wanted)

    def _recharge(self, drive: Drive) -> Array | None:
        if not (drivers := named(drive, RECHARGE)):
            return None
        function, index = fem.Function(self._layout.cell_space), self._materials
        for driver in {driver.key: driver for driver in drivers}.values():
            rates = self._mixed.recharge(driver, drive[driver], self._maps) / self._ground.thickness
            own = np.isin(index[: len(rates)], [d.place for d in drivers if d.key == driver.key])
            _finite(driver, total(self._comm, rates[own].sum()))
            function.x.array[: len(rates)][own] = rates[own]
        function.x.scatter_forward()
        return function.x.array.copy()

    def _mean(self, driver: Driver, pressure: Any) -> float:
        if isinstance(pressure, float):
            return pressure
        return _finite(driver, self._mixed.mean(driver, pressure))

    def _flow(
        self, case: _Case, found: tuple[Array, Array], units: Array, per_unit: Sequence[Any]
    ) -> Steady:
        (w, p), means, comm = found, dict(case.means), self._comm
        allowed = total(comm, 1e-11 * abs(w).sum() + 1e-6 * abs(case.gains).sum())
        if per_unit:
            # The load of a unit pressure, times a flow, is the rate at which that enters there.
            entering = total(
                comm, np.transpose([units @ own for own in (w, *(u for u, _ in per_unit))])
            )
            heights = np.linalg.solve(entering[:, 1:], case.rates - entering[:, 0])
            for driver, height, (of_w, of_p) in zip(self._pumped, heights, per_unit, strict=True):
                w += height * of_w
                p += height * of_p
                means[driver.place] = case.level + float(height)
        flux, pressure = _function(self._mixed.fluxes, w), _function(self._mixed.pressures, p)
        pressure.x.array[:] += case.level if self._opened else largest(comm, -p.min(initial=np.inf))
        # What is pumped into a piece of the mesh with no way out seems to vanish.
        lost = total(comm, abs(self._mixed.divergence(flux) - case.gains).sum())
        if not lost <= allowed + 1e-3 * abs(case.rates).sum():
            raise NotConverged
        return Steady(flux, pressure, case.recharge, case.rain, tuple(means.items()))


def _function(space: Any, owned: Array) -> Any:
    function = fem.Function(space)
    function.x.array[: len(owned)] = owned
    function.x.scatter_forward()
    return function


def _finite(driver: Driver, value: float) -> float:
    if not math.isfinite(value):
        raise InputError(f"{driver.key} is not finite there. Correct the formula.")
    return value
