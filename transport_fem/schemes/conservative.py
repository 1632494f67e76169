"""The default scheme: Rosenbrock steps on the stored amount at the nodes.

The state y is (s,), or (s, p) with kinetics. Every stage conserves its sum, so the step does.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.parallel import total
from transport_fem.bounds.across_layers import AcrossLayers
from transport_fem.bounds.correction import SINK_WARNING, Bounds
from transport_fem.chemistry.inverse import inverse_of
from transport_fem.chemistry.reactions import times
from transport_fem.chemistry.storage import nodal_storage
from transport_fem.discretisation.crossings import DECAYED, ITEMS, book
from transport_fem.discretisation.timing.instant import inside
from transport_fem.schemes.base import Scheme
from transport_fem.schemes.discrete import Discrete
from transport_fem.schemes.stages.error_norm import ErrorNorm
from transport_fem.schemes.stages.system import StageSystem
from transport_fem.solvers.rosenbrock import GAMMA, MEAN_SLOPE, SLOPES, TIMES, Rosenbrock, weighted

# Data are differentiated in time over this fraction of a step.
_NUDGE = 1e-3


class Conservative(Scheme):
    """Adaptive or fixed steps for any model, within bounds if the stabilisation is "bounded"."""

    def __init__(self, discrete: Discrete) -> None:
        super().__init__(discrete)
        self.error_order = 4
        problem, ranges = discrete.problem, discrete.ranges
        self._storage = storage = nodal_storage(discrete.equation)
        self._concentration = inverse_of(storage, ranges.magnitude)
        self._system = system = StageSystem(discrete, storage)
        self.solvers = [system.solver]
        self._crossings, self._fixed = system.balance.crossings, discrete.fixed
        self._stored_where_fixed = storage.at(self._fixed.nodes).stored
        self._timed = problem.unsteady_formulas or any(b.table for b in problem.prescribed.values())
        self._affine = system.balance.linear and not self._timed
        ranges.allow(gains=storage.competes, dilutes=system.reactions.decays | storage.competes)
        self._bounds = Bounds(discrete, system, system.repair) if system.repair else None
        self._across = None
        if system.limiter and storage.sorbents and discrete.layout.dimension > 1:
            across = AcrossLayers(discrete.frame, system.balance)
            self._across = across if across.present else None

        self.C = discrete.initial.copy()
        self._y = storage.stored(self.C)[None]
        if system.reactions.rate is not None:
            self._y = np.array([self._y[0], system.reactions.kinetic_capacity(self.C)])
        self._method = Rosenbrock(self._y.shape)
        self._stage_C = np.zeros((len(TIMES), *self.C.shape))
        self._P: Any = None
        self._norm = ErrorNorm(discrete, storage, self._crossings)
        self._span = 0.0, 0.0

    def impose(self, t: float) -> Array:
        exchange, nodes = np.zeros((len(self.C), len(ITEMS))), self._fixed.nodes
        if self._fixed.present:
            self.C[:, nodes] = self._fixed(t)
            jump = self._stored_where_fixed(self.C[:, nodes]) - self._y[0][:, nodes]
            self._y[0][:, nodes] += jump
            book(exchange, self._system.mass.weights[:, nodes] * jump)
            self._P = None
        return exchange

    def attempt(self, t0: float, t1: float, limit: float) -> float:
        system, dt = self._system, t1 - t0
        self._span = t0, t1
        start = inside(t0, t1, 0.0)
        self._times = [inside(t0, t1, c) for c in TIMES] if self._timed else [start] * len(TIMES)
        self._norm.refresh()
        K = system.balance.linearise(start, self.C)
        if self._P is None:
            self._P = system.slopes(self.C)
            if system.limiter:
                C = self.C * self._norm.per_C
                stored = self.stored() * self._norm.per_s if self._storage.sorbents else C
                system.limiter.freeze(C, stored)
        if self._bounds:
            self._bounds.refresh()
            self._bounds.throttle_sinks(start, dt, self._y[0], self.C, system.residual)
        if self._across:
            self._across.refresh()
        system.factorise(K, self.C, self._P, GAMMA * dt)
        self._drift = self._time_derivatives() if self._timed else None
        self._wanted = self._at_fixed_nodes(start)
        self._records: list[tuple[Array, Array]] = []

        y, estimate = self._method.step(self._y, dt, self._stage)
        C = self._concentration(y[0])
        error = system.reactions.caution * self._norm(estimate, C - self._stage_C[-1])
        if not error <= limit:
            return error
        exchange = self._exchange(y)
        if self._bounds:
            self._bounds.refresh()
            error = max(
                error, self._bounds.correct(y, self._y, exchange, self._norm.span, self._span)
            )
            C = self._bounds.clip(self._concentration(y[0]))
            error += 0.0 * total(self.discrete.comm, float(C.sum()))  # not finite if C is not
        self._trial = y, C, exchange
        return error

    def accept(self) -> Array:
        self._y, self.C, exchange = self._trial
        self._P = None
        if self._bounds:
            self._bounds.accept()
        return exchange

    def polynomial(self, nodes: Any) -> Array:
        cubic = self._method.cubic(nodes)
        if self._bounds:
            # End at the corrected state.
            cubic[1] += self._y[0][:, nodes] - cubic.sum(axis=0)
        return cubic

    def reader(self, nodes: Any) -> Callable[[Array], Array]:
        inverse, bounds = (
            inverse_of(self._storage.at(nodes), self.discrete.ranges.magnitude),
            self._bounds,
        )
        return (lambda s: bounds.clip(inverse(s))) if bounds else inverse

    def mass(self) -> Array:
        return total(self.discrete.comm, (self._system.mass.weights * self.stored()).sum(axis=1))

    def state(self) -> Array:
        return np.concatenate([self.C, *self._y])

    def restore(self, state: Array) -> None:
        self.C, self._y = state[: len(self.C)], state[len(self.C) :].reshape(self._y.shape)

    def stored(self) -> Array:
        return self._y.sum(axis=0)

    def warnings(self) -> list[str]:
        return [SINK_WARNING] if self._bounds and self._bounds.sink_was_cut else []

    def _stage(self, i: int, y: Array, carried: Array) -> Array:
        t = self._times[i]
        C = self._stage_C[i] = self._concentration(y[0]) if i else self.C
        R, wanted = self._system.residual(t, C), self._wanted
        if self._across and i:
            self._across.restrain(C - self.C, times(self._P, y[0] - self._y[0]), R)
        if not self._affine:
            self._records.append((self._crossings.rates(t, C), R[:, self._fixed.nodes]))
        if self._drift:
            R += SLOPES[i] * self._drift[0]
            if wanted is not None:
                wanted = self._at_fixed_nodes(t) + SLOPES[i] * self._drift[2]
        return self._system.solve(R, y, C, carried, wanted)

    def _at_fixed_nodes(self, t: float) -> Any:
        return self._stored_where_fixed(self._fixed(t)) if self._fixed.present else None

    def _time_derivatives(self) -> list[Any]:
        """dt times the time derivatives of R, of the rates and of the fixed amounts."""
        samples = []
        nudge = _NUDGE * (self._span[1] - self._span[0])
        for t in (self._times[0] + k * nudge for k in range(3)):
            fixed = self._at_fixed_nodes(t) if self._fixed.present else 0.0
            samples.append(
                (self._system.residual(t, self.C), self._crossings.rates(t, self.C), fixed)
            )
        return [(4 * (b - a) - (c - a)) / (2 * _NUDGE) for a, b, c in zip(*samples, strict=True)]

    def _exchange(self, y: Array) -> Array:
        """The budget of the step, with the method's own weights on the fluxes that it applied."""
        system, method, nodes = self._system, self._method, self._fixed.nodes
        t, dt, increment = self._times[0], self._span[1] - self._span[0], method.mean_increment()
        dC = times(self._P, increment[0])
        C = weighted(self._stage_C) + dC
        if self._affine:
            rates = self._crossings.rates(t, C)
            R = system.residual(t, C)[:, nodes] if self._fixed.present else 0.0
        else:
            rates, R = (weighted(np.array(part)) for part in zip(*self._records, strict=True))
            rates += self._crossings.change(t, self.C, dC)
            if self._fixed.present:
                R += system.residual_change(t, dC)[:, nodes]
            if self._drift:
                rates += MEAN_SLOPE * self._drift[1]
                R += MEAN_SLOPE * self._drift[0][:, nodes]
        exchange = self._crossings.exchange(dt * rates)
        decayed: Any = 0.0
        if system.reactions.present:
            decayed = dt * system.reactions.decay(method.mean_stage() + increment, C)
            exchange[:, DECAYED] = (system.mass.weights * decayed).sum(axis=1)
        if self._fixed.present:
            # What a fixed node's own equation lacks has come through the boundary there.
            book(exchange, system.mass((y - self._y).sum(axis=0) + decayed)[:, nodes] - dt * R)
        return exchange
