"""Stagnant water in the stages of a step.

Each shell is a point with a chemistry of its own, as in `stages.py`, and its exchange with the
others is a linear transport. With the shells' weights w, a stage adds the amounts e to them, where

    w_j e_j + h sum_k (pore_jk c_k + surface_jk sorbed_k) = 0,

with c and the sorbed amounts linearised in e. Solved node by node, this makes the whole uptake
U + Z dC, for a change dC in the flowing water. The system of a stage then keeps its size and its
form, with (I + P Z)^-1 P for P, and x the change in the whole node. The flowing water gets x less
what the shells took, so that mass is conserved however the solves round.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array, split
from transport_fem.chemistry.medium import PorousMediumChemistry, StagnantZones
from transport_fem.chemistry.stages import NodalStages, SlopeRevision
from transport_fem.fem.solvers.rosenbrock import RosenbrockStageArrays
from transport_fem.kernels.library import in_turn, library


class ShellExchange:
    """The shells of some stagnant zones, and the compiled calls for their exchange with `nodes`."""

    def __init__(self, zones: StagnantZones, nodes: NodalStagesWithShells, slack: float) -> None:
        storage, kernels = zones.storage, library("shells")
        self.zones = zones
        self.method = RosenbrockStageArrays((storage.rows, zones.points), storage.has_rates)
        self.points = points = NodalStages(storage, zones.points, self.method, slack)
        common: dict[str, Any] = {
            "count": len(zones.node),
            "nodes": nodes.C.shape[1],
            "species": storage.species,
            "has_rates": int(storage.has_rates),
            "creeps": int(zones.surface.any()),
            "water": np.array([each.water_by_species for each in zones.compartments]),
            "shells": zones.shells,
            "node": zones.node,
            "kind": zones.kind,
            "volume": zones.volume,
            "weights": zones.weights,
            "pore": zones.pore,
            "surface": zones.surface,
            "z": points.z,
            "forcing": points.forcing,
            "solution": points.solution,
            "stage": self.method.stage,
            "increments": self.method.increments,
            "carried": self.method.carried,
            "C": nodes.C,
            "change": nodes.change,
            "node_forcing": nodes.forcing,
            "node_solution": nodes.solution,
        }
        records = []
        by_block = (split(rows, len(storage.blocks)) for rows in (points.slopes, nodes.Z))
        for block, frozen, slopes, Z in zip(storage.blocks, points.frozen, *by_block, strict=True):
            fields = common | {
                "shared": len(block.species),
                "locals": len(block.rows) - len(block.species),
                "rows": block.rows,
                "amounts": int((block.rows < storage.rows).sum()),
                "uptake": Z,
                "frozen": frozen,
                "slopes": slopes,
            }
            size = kernels.bound("work_size", kernels.record("shells_t", **fields))()
            records.append(kernels.record("shells_t", **fields, work=np.zeros(size)))
        self._records = records
        eliminate, reduce, recover = (
            [kernels.bound(name, record) for record in records]
            for name in ("eliminate", "reduce", "recover")
        )
        self.linearising = [points.linearise, *eliminate]
        """Calls that freeze the slopes at the start of a step, and add to the nodes' Z."""
        self.solving: list[Any] = [self.method.combine, points.solve, *reduce]
        """Calls that find the unknowns of a stage, and take U from the nodes' forcing."""
        self.completing = [*recover, points.complete]
        """Calls that find the increment of a stage, and take Z dC from the nodes' solution."""
        self.settling = [self.method.finish, points.settle]
        """Calls that find the unknowns at the step's end."""
        self.keeping = [points.keep]

    def gathering(self, ended: bool, totals: Array) -> list[Callable[[], object]]:
        """Calls that add the points' totals to those of the nodes."""
        amounts = self.points.y if ended else self.points.y0
        return [
            library("shells").bound("gather", record, amounts, totals) for record in self._records
        ]


class NodalStagesWithShells(NodalStages):
    """The stages of the flowing water at the nodes, with the stagnant water eliminated."""

    def __init__(
        self,
        medium: PorousMediumChemistry,
        count: int,
        method: RosenbrockStageArrays,
        slack: float,
        revise: SlopeRevision | None = None,
    ) -> None:
        super().__init__(medium.flowing, count, method, slack, revise)
        self._flowing_slopes = self.slopes
        self.slopes = np.zeros_like(self.slopes)
        self.Z, self.change = np.zeros_like(self.slopes), np.zeros_like(self.C)
        self.exchanges = [ShellExchange(zones, self, slack) for zones in medium.stagnant]
        bound = library("shells").bound
        absorbing, responding = [], []
        blocks = len(self.storage.blocks)
        arrays = self._flowing_slopes, self.Z, self.slopes, self.solution, self.change
        for P, Z, effective, x, change in zip(*(split(a, blocks) for a in arrays), strict=True):
            absorbing.append(bound("absorb", len(x), count, P, Z, effective))
            responding.append(bound("respond", len(x), count, effective, x, change))
        clear = library("algebra").bound("copy", self.Z.size, None, self.Z)

        linearising: list[Any] = [self.linearise, clear]
        solving: list[Any] = [self.solve]
        completing: list[Any] = [*responding]
        settling: list[Any] = [self.settle]
        keeping = [self.keep]
        for exchange in self.exchanges:
            linearising += exchange.linearising
            solving += exchange.solving
            completing += exchange.completing
            settling += exchange.settling
            keeping += exchange.keeping
        self.linearise = in_turn([*linearising, *absorbing], "h")
        self.solve = in_turn(solving, "stage", "h")
        self.complete = in_turn([*completing, self.complete], "stage", "weight", "h")
        self.settle = in_turn(settling, "h")
        self.keep = in_turn(keeping)

    def start(self, C: Array, sorbed: Sequence[Array | None]) -> None:
        super().start(C, sorbed)
        for exchange in self.exchanges:
            by_material = [sorbed[k] for k in exchange.zones.materials]
            spread = [
                None if given is None else exchange.zones.spread(given) for given in by_material
            ]
            exchange.points.start(exchange.zones.spread(C), spread)

    def totals(self, ended: bool = False) -> Array:
        totals, calls = self.totalling(ended)
        for call in calls:
            call()
        return totals

    def totalling(self, ended: bool) -> tuple[Array, list[Callable[[], object]]]:
        totals = np.empty_like(self.C)
        gathering = (
            call for exchange in self.exchanges for call in exchange.gathering(ended, totals)
        )
        return totals, [
            library("algebra").bound("copy", totals.size, super().totals(ended), totals),
            *gathering,
        ]

    def sorbed(self) -> Array:
        return super().sorbed() + self._gathered(NodalStages.sorbed)

    def made(self, dt: float) -> Array:
        whole = self._gathered(lambda points: np.concatenate(points.made(dt)))
        return super().made(dt) + whole.reshape(2, *self.C.shape)

    def solid(self) -> Array:
        return super().solid() + self._gathered(lambda points: points.solid()[None])[0]

    def stagnant(self) -> Array:
        """The mean concentration in the stagnant water at each node; C where there is none."""
        C = self.z0[: len(self.C)]
        water, beyond = np.zeros_like(C), np.zeros_like(C)
        for exchange in self.exchanges:
            zones = exchange.zones
            porosity = exchange.points.storage.water
            # Without a film the outermost shell has no point, and holds C.
            covered = np.tile(zones.weights.sum(axis=1)[zones.kind], zones.shells)
            water += zones.gathered(porosity / covered)
            beyond += zones.gathered(porosity * (exchange.points.z0[: len(C)] - zones.spread(C)))
        return C + beyond / np.where(water > 0, water, 1.0)

    def layers(self) -> Array:
        of_shells = (
            exchange.zones.at_nodes(exchange.points.layers()) for exchange in self.exchanges
        )
        return np.concatenate([super().layers(), *of_shells])

    def further(self) -> Array:
        of_shells = (
            exchange.zones.at_nodes(exchange.points.further()) for exchange in self.exchanges
        )
        return np.concatenate([super().further(), *of_shells])

    def restore(self, layers: Array, further: Array) -> None:
        def parts(rows: Array, count: Callable[[NodalStages], int]) -> list[Array]:
            sizes = [
                exchange.zones.slots * exchange.zones.shells * count(exchange.points)
                for exchange in self.exchanges
            ]
            return np.split(rows, np.cumsum([count(self), *sizes[:-1]]))

        first, *others = zip(
            parts(layers, lambda stages: stages.storage.species + stages.storage.rows),
            parts(further, lambda stages: stages.storage.unknowns - stages.storage.rows),
            strict=True,
        )
        super().restore(*first)
        for exchange, rows in zip(self.exchanges, others, strict=True):
            exchange.points.restore(*map(exchange.zones.at_points, rows))

    def fluids(self) -> list[tuple[NodalStages, Any]]:
        nodes = np.arange(self.C.shape[1])
        return super().fluids() + [
            (exchange.points, exchange.zones.spread(nodes)) for exchange in self.exchanges
        ]

    def available(self, dt: float) -> Array:
        self.linearise(dt)
        self.forcing.fill(0.0)
        for exchange in self.exchanges:
            in_turn(exchange.solving, "stage", "h")(0, dt)
        released = dt * self.forcing + self._times(self.Z, self.C)
        return super().available(dt) + np.clip(released, 0, self.totals() - super().totals())

    def increment_to(self, nodes: Any) -> Callable[[Array, float], Array]:
        flowing = super().increment_to(nodes)

        def towards(C: Array, h: float) -> Array:
            x = flowing(C, h)
            return x + self._times(self.Z[:, nodes], self._times(self._flowing_slopes[:, nodes], x))

        return towards

    def _gathered(self, values: Callable[[NodalStages], Array]) -> Any:
        return sum(exchange.zones.gathered(values(exchange.points)) for exchange in self.exchanges)

    def _times(self, blocks: Array, x: Array) -> Array:
        product = np.zeros_like(x)
        for (a, b), block in zip(self.couplings, blocks, strict=True):
            product[a] += block * x[b]
        return product
