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
from transport_fem.chemistry.medium import Bodies, Medium
from transport_fem.chemistry.stages import NodalStages
from transport_fem.fem.solvers.rosenbrock import Rosenbrock
from transport_fem.kernels.library import in_turn, library


class Shells:
    """The points of some bodies, and the compiled calls for their exchange with the `nodes`."""

    def __init__(self, bodies: Bodies, nodes: WithShells, slack: float) -> None:
        storage, kernels = bodies.storage, library("shells")
        self.bodies = bodies
        self.method = Rosenbrock((storage.rows, bodies.points), storage.has_rates)
        self.points = points = NodalStages(storage, bodies.points, self.method, slack)
        common: dict[str, Any] = {
            "count": len(bodies.node),
            "nodes": nodes.C.shape[1],
            "species": storage.species,
            "has_rates": int(storage.has_rates),
            "creeps": int(bodies.surface.any()),
            "water": np.array([fluid.water for fluid in bodies.fluids]),
            **{name: getattr(bodies, name) for name in ("shells", "node", "kind", "volume")},
            **{name: getattr(bodies, name) for name in ("weights", "pore", "surface")},
            **{name: getattr(points, name) for name in ("z", "forcing", "solution")},
            **{name: getattr(self.method, name) for name in ("stage", "increments", "carried")},
            **{"C": nodes.C, "change": nodes.change},
            **{"node_forcing": nodes.forcing, "node_solution": nodes.solution},
        }
        records = []
        parts = (split(one, len(storage.blocks)) for one in (points.slopes, nodes.Z))
        for block, frozen, slopes, Z in zip(storage.blocks, points.frozen, *parts, strict=True):
            shared = len(block.species)
            own = common | {
                "shared": shared,
                "locals": len(block.rows) - shared,
                "rows": block.rows,
            }
            own |= {"amounts": int((block.rows < storage.rows).sum()), "uptake": Z}
            own |= {"frozen": frozen, "slopes": slopes}
            size = kernels.bound("work_size", kernels.record("shells_t", **own))()
            records.append(kernels.record("shells_t", **own, work=np.zeros(size)))
        self._records = records
        eliminate, reduce, recover = (
            [kernels.bound(name, record) for record in records]
            for name in ("eliminate", "reduce", "recover")
        )
        self.linearising = [points.linearise, *eliminate]
        """Freeze the slopes at the start of a step, and add to the nodes' Z."""
        self.solving: list[Any] = [self.method.combine, points.solve, *reduce]
        """Find the unknowns of a stage, and take U from the nodes' forcing."""
        self.completing = [*recover, points.complete]
        """Find the increment of a stage, and take Z dC from the nodes' solution."""
        self.settling = [self.method.finish, points.settle]
        """Find the unknowns at the step's end."""
        self.keeping = [points.keep]

    def gathering(self, ended: bool, totals: Array) -> list[Callable[[], object]]:
        """Calls that add the points' totals to those of the nodes."""
        amounts = self.points.y if ended else self.points.y0
        return [library("shells").bound("gather", one, amounts, totals) for one in self._records]


class WithShells(NodalStages):
    """The flowing water at the nodes, with the stagnant water eliminated."""

    def __init__(self, medium: Medium, count: int, method: Rosenbrock, slack: float) -> None:
        super().__init__(medium.flowing, count, method, slack)
        self._own_slopes, self.slopes = self.slopes, np.zeros_like(self.slopes)
        self.Z, self.change = np.zeros_like(self.slopes), np.zeros_like(self.C)
        self.shells = [Shells(bodies, self, slack) for bodies in medium.stagnant]
        absorbing, responding, bound = [], [], library("shells").bound
        blocks = len(self.storage.blocks)
        arrays = self._own_slopes, self.Z, self.slopes, self.solution, self.change
        for P, Z, effective, x, change in zip(*(split(a, blocks) for a in arrays), strict=True):
            absorbing.append(bound("absorb", len(x), count, P, Z, effective))
            responding.append(bound("respond", len(x), count, effective, x, change))
        clear = library("algebra").bound("copy", self.Z.size, None, self.Z)

        def of_shells(name: str) -> list[Callable[..., None]]:
            return [call for one in self.shells for call in getattr(one, name)]

        self.linearise = in_turn(
            [self.linearise, clear, *of_shells("linearising"), *absorbing], "h"
        )
        self.solve = in_turn([self.solve, *of_shells("solving")], "stage", "h")
        completing: list[Any] = [*responding, *of_shells("completing"), self.complete]
        self.complete = in_turn(completing, "stage", "weight", "h")
        self.settle = in_turn([self.settle, *of_shells("settling")], "h")
        self.keep = in_turn([self.keep, *of_shells("keeping")])

    def start(self, C: Array, sorbed: Sequence[Array | None]) -> None:
        super().start(C, sorbed)
        for one in self.shells:
            own = [sorbed[k] for k in one.bodies.materials]
            spread = [None if given is None else one.bodies.spread(given) for given in own]
            one.points.start(one.bodies.spread(C), spread)

    def totals(self, ended: bool = False) -> Array:
        totals, calls = self.totalling(ended)
        for call in calls:
            call()
        return totals

    def totalling(self, ended: bool) -> tuple[Array, list[Callable[[], object]]]:
        totals = np.empty_like(self.C)
        gathering = (call for one in self.shells for call in one.gathering(ended, totals))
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
        water, beyond = np.zeros_like(C[:1]), np.zeros_like(C)
        for one in self.shells:
            bodies, own = one.bodies, one.points.storage.water
            # Without a film the outermost shell has no point, and holds C.
            covered = np.tile(bodies.weights.sum(axis=1)[bodies.kind], bodies.shells)
            water += bodies.gathered((own / covered)[None])
            beyond += bodies.gathered(own * (one.points.z0[: len(C)] - bodies.spread(C)))
        return C + beyond / np.where(water > 0, water, 1.0)

    def layers(self) -> Array:
        own = (one.bodies.at_nodes(one.points.layers()) for one in self.shells)
        return np.concatenate([super().layers(), *own])

    def further(self) -> Array:
        own = (one.bodies.at_nodes(one.points.further()) for one in self.shells)
        return np.concatenate([super().further(), *own])

    def restore(self, layers: Array, further: Array) -> None:
        def parts(rows: Array, count: Callable[[NodalStages], int]) -> list[Array]:
            sizes = [
                one.bodies.slots * one.bodies.shells * count(one.points) for one in self.shells
            ]
            return np.split(rows, np.cumsum([count(self), *sizes[:-1]]))

        first, *others = zip(
            parts(layers, lambda one: one.storage.species + one.storage.rows),
            parts(further, lambda one: one.storage.unknowns - one.storage.rows),
            strict=True,
        )
        super().restore(*first)
        for one, rows in zip(self.shells, others, strict=True):
            one.points.restore(*map(one.bodies.at_points, rows))

    def fluids(self) -> list[tuple[NodalStages, Any]]:
        nodes = np.arange(self.C.shape[1])
        return super().fluids() + [(one.points, one.bodies.spread(nodes)) for one in self.shells]

    def available(self, dt: float) -> Array:
        self.linearise(dt)
        self.forcing.fill(0.0)
        for one in self.shells:
            in_turn(one.solving, "stage", "h")(0, dt)
        released = dt * self.forcing + self._times(self.Z, self.C)
        return super().available(dt) + np.clip(released, 0, self.totals() - super().totals())

    def increment_to(self, nodes: Any) -> Callable[[Array, float], Array]:
        flowing = super().increment_to(nodes)

        def towards(C: Array, h: float) -> Array:
            x = flowing(C, h)
            return x + self._times(self.Z[:, nodes], self._times(self._own_slopes[:, nodes], x))

        return towards

    def _gathered(self, values: Callable[[NodalStages], Array]) -> Any:
        return sum(one.bodies.gathered(values(one.points)) for one in self.shells)

    def _times(self, blocks: Array, x: Array) -> Array:
        product = np.zeros_like(x)
        for (a, b), block in zip(self.couplings, blocks, strict=True):
            product[a] += block * x[b]
        return product
