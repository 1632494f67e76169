"""The nodes' own part in the stages of a Rosenbrock step.

A node's amounts follow  dy/dt = transport + r(y).  The rates r may be too steep for any one slope
to describe them over a step, so the method is given the same equation in another form:

    dy/dt = transport(Y) + D / h,      0 = Y - y,      where Y solves  Y - h r(Y) = y - D.

Each stage finds Y by a nonlinear solve at each node. Y has a bounded slope however steep r is, and
h r(y) = D holds on every solution, so the order is kept. Once the local unknowns are eliminated,
the linear system of a stage is

    (M / h + K P) x = R(C) + M forcing,      with P = dC/d(y - D).
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array, split
from transport_fem.chemistry.amounts import NodalAmounts
from transport_fem.chemistry.equations import CoupledSpeciesGroup
from transport_fem.chemistry.storage import StorageFunction
from transport_fem.fem.solvers.rosenbrock import GAMMA, RosenbrockStageArrays
from transport_fem.kernels.library import in_turn

type SlopeRevision = Callable[[NodalStages, Array], None]


class NodalStages(NodalAmounts):
    """The chemistry's part in a Rosenbrock step: the state at the nodes, and compiled calls on it
    and on the `method`'s pairs (y, D).

    Every array keeps its memory for good, since those calls hold its address. The unknowns of a
    stage may be off by the fraction `slack`. Those at the end of a step never are. `revise` may
    change the slopes of each step in place.
    """

    def __init__(
        self,
        storage: StorageFunction,
        count: int,
        method: RosenbrockStageArrays,
        slack: float = 0.0,
        revise: SlopeRevision | None = None,
    ) -> None:
        super().__init__(storage, count)
        self.method = method
        self.z, self.last = np.zeros((2, storage.unknowns, count))
        """The unknowns at this stage, or at the end of the step; and those at the last stage."""
        self.y = method.stage[0]
        self.C = self.z[: storage.species]
        self.forcing, self.solution = np.zeros((2, storage.species, count))
        self.mean, self.mean_change = np.zeros((2, storage.species, count))
        """With the method's weights on the stages, the means of C + P x and of P x."""
        self.couplings = [
            (a, b) for block in storage.blocks for a in block.species for b in block.species
        ]
        self.slopes = np.zeros((len(self.couplings), count))
        """P, with a row for each of `couplings`."""

        self._parts, self.frozen = [], []
        for (block, nodes), slopes in zip(
            self._records(count), split(self.slopes, len(storage.blocks)), strict=True
        ):
            self.frozen.append(np.zeros(count * block.library.bound("frozen_size")()))
            step = block.library.record(
                "step_t",
                y0=self.y0,
                z0=self.z0,
                z=self.z,
                last=self.last,
                forcing=self.forcing,
                solution=self.solution,
                mean=self.mean,
                mean_change=self.mean_change,
                start=method.start,
                stage=method.stage,
                carried=method.carried,
                increments=method.increments,
                half=self.y0.size,
                has_rates=int(storage.has_rates),
                # A reaction's rate would magnify what Newton's method has left.
                near=0.0 if storage.reacts else slack**0.5,
                slopes=slopes,
                frozen=self.frozen[-1],
            )
            self._parts.append((block.library, nodes, step))

        self.linearise: Callable[[float], None] = self._compiled("linearise", ["h"])
        """`linearise(h)` goes to the start of a step, and freezes the slopes there."""
        if revise:
            slopes = self.slopes
            self.linearise = in_turn([self.linearise, lambda _: revise(self, slopes)], "h")
        self.solve: Callable[[int, float], None] = self._compiled("prepare", ["stage", "h"])
        """`solve(stage, h)` finds the unknowns of a stage, and its `forcing`."""
        self.complete: Callable[..., None] = self._compiled("complete", ["stage", "weight", "h"])
        """`complete(stage, weight, h)` finds a stage's whole increment from the `solution` x."""
        self.settle_flowing: Callable[[float], None] = self._compiled("settle", ["h"])
        """`settle_flowing(h)` finds the flowing water's unknowns that hold the totals in y."""
        self._shift: Array | float = 0.0
        self.settle = self.settle_flowing
        """`settle(h)` finds the unknowns at the step's end."""
        if storage.reacts:
            self._shift = np.zeros_like(self.C)
            self.settle = self._compiled("project", ["h"], self._shift)
        self.keep: Callable[[], None] = self._compiled("keep", [])
        """`keep()` makes the step's end the state."""

    def begin_step(self, t0: float, t1: float) -> None:
        """Take note of the times of the step that is attempted next."""

    def totals(self, ended: bool = False) -> Array:
        """Each species' whole amount per volume, in the state or at the end of a step."""
        return (self.y if ended else self.y0)[: len(self.C)]

    def totalling(self, ended: bool) -> tuple[Array, list[Callable[[], object]]]:
        """An array that holds the `totals` once some calls have been made."""
        return self.totals(ended), []

    def made(self, dt: float) -> Array:
        """Per volume in the last step: what the rates added in all, and what decay took."""
        totals, D = self.method.mean()[:, : len(self.C)]
        return np.array([D / GAMMA + self._shift, dt * self.storage.decay(self.mean, totals)])

    def available(self, dt: float) -> Array:
        """What can be taken from each node within dt: s, and what the kinetic sites release."""
        amounts = np.empty_like(self.C)
        self._compiled("drain", ["h"], amounts)(dt)
        return np.fmax(amounts, np.minimum(self.storage.water * self.z0[: len(amounts)], 0))

    def foreseen(self) -> Array:
        """The change in C up to this stage that the frozen slopes foresee."""
        change = np.empty_like(self.C)
        self._compiled("foresee", [], change)()
        return change

    def increment_to(self, nodes: Any) -> Callable[[Array, float], Array]:
        """A function of C and h that gives the x which takes some nodes to that C in this stage."""
        target, x = np.zeros((2, len(self.C), len(nodes)))
        call = self._compiled("hold", ["h"], len(nodes), nodes.astype(np.int64), target, x)

        def towards(C: Array, h: float) -> Array:
            target[:] = C
            call(h)
            return x.copy()

        return towards

    def _records(self, count: int) -> Iterable[tuple[CoupledSpeciesGroup, Any]]:
        """Each block of species, with what its library needs to know of the nodes."""
        return self.storage.records(count)

    def _compiled(self, name: str, takes: list[str], *arguments: Any) -> Callable[..., None]:
        """A C function for each block in turn, as one call whose own arguments are `takes`."""
        calls = [library.bound(name, *records, *arguments) for library, *records in self._parts]
        return in_turn(calls, *takes)
