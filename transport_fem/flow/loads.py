"""What a drive puts on the right-hand side of the mixed system."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from dolfinx import fem

from transport_fem.base.arrays import Array
from transport_fem.base.errors import InputError
from transport_fem.base.parallel import allreduce_sum
from transport_fem.fem.context.layout import BoundariesAndRegions
from transport_fem.fem.context.screens import WellScreenCells
from transport_fem.flow.conditions import (
    PRESSURE,
    RAIN,
    RATE,
    RECHARGE,
    WELL,
    Drive,
    FlowForcing,
    named,
)
from transport_fem.flow.mixed import MixedDarcySystem


class DarcyLoad(NamedTuple):
    """The right-hand side of the mixed system for one drive."""

    on_flux: Array
    """The load of the pressures, and the flux itself where that is given."""
    on_pressure: Array
    recharge: Array | None
    """What each cell gets, ghosts included, if any does."""
    rain: Array | None
    """What each owned cell gets through the boundaries that have a recharge."""
    level: float
    """What the pressures are measured from."""
    means: dict[str, float]
    """The means of the given pressures."""
    rates: list[float]
    """All that is given of what enters and leaves."""


class DarcyLoadAssembler:
    """Assembles the load of a drive, for a body of some thickness. Collective."""

    def __init__(
        self,
        mixed: MixedDarcySystem,
        layout: BoundariesAndRegions,
        screens: dict[str, WellScreenCells],
        maps: Any,
        thickness: float,
    ) -> None:
        self._mixed, self._layout, self._screens = mixed, layout, screens
        self._maps, self._thickness, self._materials = maps, thickness, layout.material_of_cells()

    def __call__(self, drive: Drive) -> DarcyLoad:
        mixed, owned = self._mixed, self._layout.cell_space.dofmap.index_map.size_local
        means = {d.place: self._mean(d, drive[d]) for d in named(drive, PRESSURE)}
        # Only differences drive the flow; a common level would cost digits.
        level = min(means.values(), default=0.0)
        on_flux = np.zeros(mixed.fluxes.dofmap.index_map.size_local)
        for driver in named(drive, PRESSURE):
            on_flux += mixed.pressure_load(driver, drive[driver], level, self._maps)
        on_flux[mixed.given] = 0.0
        rain, recharge = self._rain(drive), self._recharge(drive)
        for driver in named(drive, RAIN):
            on_flux += mixed.rain(driver, drive[driver], self._maps)
        rates = [drive[driver] for driver in named(drive, RATE, WELL)]
        for falling in (water[:owned] for water in (rain, recharge) if water is not None):
            signed = np.array([falling[falling > 0].sum(), falling[falling < 0].sum()])
            rates += allreduce_sum(self._layout.comm, signed).tolist()
        return DarcyLoad(on_flux, self._gains(drive, recharge), recharge, rain, level, means, rates)

    def _gains(self, drive: Drive, recharge: Array | None) -> Array:
        if not named(drive, WELL, RECHARGE):
            return np.zeros(self._mixed.pressures.dofmap.index_map.size_local)
        gains = np.zeros(len(self._materials)) if recharge is None else recharge.copy()
        for driver in named(drive, WELL):
            cells, shares = self._screens[driver.place]
            gains[cells] += drive[driver] * shares
        return self._mixed.source_load(gains)

    def _rain(self, drive: Drive) -> Any:
        by_driver = {d: self._mixed.by_cell(d, drive[d], self._maps) for d in named(drive, RAIN)}
        for driver, rain in by_driver.items():
            _finite(driver, allreduce_sum(self._layout.comm, rain.sum()))
        return sum(by_driver.values()) if by_driver else None

    def _recharge(self, drive: Drive) -> Array | None:
        if not (drivers := named(drive, RECHARGE)):
            return None
        function, index = fem.Function(self._layout.cell_space), self._materials
        for driver in {driver.key: driver for driver in drivers}.values():
            rates = self._mixed.recharge(driver, drive[driver], self._maps) / self._thickness
            wet = np.isin(index[: len(rates)], [d.place for d in drivers if d.key == driver.key])
            _finite(driver, allreduce_sum(self._layout.comm, rates[wet].sum()))
            function.x.array[: len(rates)][wet] = rates[wet]
        function.x.scatter_forward()
        return function.x.array.copy()

    def _mean(self, driver: FlowForcing, pressure: Any) -> float:
        if isinstance(pressure, float):
            return pressure
        return _finite(driver, self._mixed.mean(driver, pressure, self._maps))


def _finite(driver: FlowForcing, value: float) -> float:
    if not math.isfinite(value):
        raise InputError(f"{driver.key} is not finite there. Correct the formula.")
    return value
