"""What surrounds a step on the amounts at the nodes: its parts, error, bounds, budget and state."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.parallel import together, total
from transport_fem.bounds.across_layers import AcrossLayers
from transport_fem.bounds.correction import SINK_WARNING, Bounds
from transport_fem.bounds.limiter import Limiter
from transport_fem.bounds.repair import Repair
from transport_fem.chemistry.stages import NodalStages
from transport_fem.discretisation.balance import Balance
from transport_fem.discretisation.crossings import DECAYED, ITEMS, book
from transport_fem.discretisation.mass import Mass
from transport_fem.discretisation.timing.instant import inside
from transport_fem.schemes.base import Scheme
from transport_fem.schemes.discrete import Discrete
from transport_fem.schemes.stages.error_norm import ErrorNorm
from transport_fem.schemes.stages.system import StageSystem
from transport_fem.solvers.rosenbrock import GAMMA, Rosenbrock


class NodalScheme(Scheme):
    """Base of a scheme whose `step` takes `method`, `nodes` and `system` through a step."""

    _moved: bool
    """Whether the state has changed since the limiter saw it."""

    def __init__(self, discrete: Discrete) -> None:
        super().__init__(discrete)
        self.error_order = self.order
        self._fixed, self._storage = discrete.fixed, discrete.storage
        self._set_up_nodes()
        self._set_up_transport()

    def _set_up_nodes(self) -> None:
        discrete, storage, C = self.discrete, self._storage, self.discrete.initial
        with together(discrete.comm):
            self.method = Rosenbrock((storage.rows, discrete.nodes.count))
        self.nodes = nodes = NodalStages(storage, discrete.nodes.count, self.method)
        self.C, self.trial, self._totals = nodes.z0[: len(C)], nodes.C, nodes.y0[: len(C)]
        self.restore(np.concatenate([C, storage.stored(C), storage.kinetic_capacity(C)]))
        discrete.ranges.allow(gains=storage.competes, dilutes=storage.decays | storage.competes)
        self._decays = storage.decays.any()

    def _set_up_transport(self) -> None:
        discrete, storage, nodes, fixed = self.discrete, self._storage, self.nodes, self._fixed
        problem, equation, ranges = discrete.problem, discrete.equation, discrete.ranges
        balance = Balance(equation, discrete.convective, ranges.allow)
        self._crossings, bounded = balance.crossings, problem.stabilisation == "bounded"
        # Before the other matrices are made, since making it takes much memory for a moment.
        repair = Repair(discrete.frame, balance.pattern, fixed.nodes) if bounded else None
        typical = (ranges.magnitude + 1e-9 * ranges.scale)[:, None]
        held = storage.pure().total(typical) if storage.shares else typical
        self._mass = mass = Mass(equation, balance.pattern, storage.shares, held)
        tolerance = problem.time.accuracy
        self._bounds = self._limiter = across = None
        if repair:
            self._bounds = Bounds(nodes, ranges, self._crossings, mass, repair, tolerance)
        if bounded and discrete.nodes.degree == 1:
            self._limiter = Limiter(equation, ranges, balance, mass, storage.shares)
        if balance.constant:
            balance.pattern.release()
        if self._limiter and storage.sorbs and discrete.layout.dimension > 1:
            across = AcrossLayers(discrete.frame, balance)
            across = across if across.present else None

        timed = problem.unsteady_formulas or any(b.table for b in problem.prescribed.values())
        self.system = StageSystem(nodes, balance, mass, fixed, self._limiter, across, timed)
        self.solvers = [self.system.choose_solver(problem.solver, discrete.nodes.points)]
        outlet = self._crossings if balance.linear and not problem.time.step else None
        estimate = self.method.increments[-1, 0]
        self._norm = ErrorNorm(nodes, estimate, ranges, tolerance, outlet, discrete.comm)

    def step(self, t0: float, t1: float) -> None:
        """Take the nodes from their state at t0 to that at t1."""
        raise NotImplementedError

    def attempt(self, t0: float, t1: float, limit: float) -> float:
        start, bounds, norm = inside(t0, t1, 0.0), self._bounds, self._norm
        norm.refresh()
        self.system.linearise(start, self.C)
        if self._limiter and self._moved:
            C = self.C * norm.per_C
            self._limiter.freeze(C, self._totals * norm.per_total if self._storage.sorbs else C)
        self._moved = False
        if bounds:
            bounds.throttle_sinks(start, t1 - t0, self.system.residual)
        self.step(t0, t1)
        error = norm()
        if error <= limit:
            self._exchange = self._measured(t1 - t0)
            if bounds:
                return max(error, bounds.correct(self._exchange, norm.span, t0, t1))
        return error

    def accept(self) -> Array:
        self.nodes.keep()
        self._moved = True
        if self._bounds:
            self._bounds.accept()
        return self._exchange

    def impose(self, t: float) -> Array:
        exchange, fixed = np.zeros((len(self.C), len(ITEMS))), self._fixed.nodes
        if self._fixed.present:
            self.C[:, fixed] = self._fixed(t)
            jump = (
                self._storage.at(fixed).stored(self.C[:, fixed])
                - self._storage.at_once(self.nodes.y0)[:, fixed]
            )
            self._totals[:, fixed] += jump
            book(exchange, self._mass.weights[:, fixed] * jump)
            self._moved = True
        return exchange

    def polynomial(self, nodes: Any) -> Array:
        cubic = self.method.cubic(nodes)
        if self._bounds or self._storage.kinetic:
            # End at the state that was kept.
            cubic[1] += self.nodes.y0[:, nodes] - cubic.sum(axis=0)
        return self._storage.at_once(cubic)

    def reader(self, nodes: Any) -> Callable[[Array], Array]:
        inverse, bounds = self._storage.at(nodes).concentration, self._bounds
        return (lambda s: bounds.clip(inverse(s))) if bounds else inverse

    def mass(self) -> Array:
        return total(self.discrete.comm, (self._mass.weights * self._totals).sum(axis=1))

    def state(self) -> Array:
        y = self.nodes.y0
        return np.concatenate([self.C, self._storage.at_once(y), y[len(self.C) :]])

    def restore(self, state: Array) -> None:
        nodes, species, self._moved = self.nodes, len(self.C), True
        self.C[:], nodes.y0[:] = state[:species], state[species : species + len(nodes.y0)]
        if self._storage.kinetic:
            nodes.z0[species:] = nodes.y0[species:]
            self._totals += nodes.y0[species:]

    def stored(self) -> Array:
        return self._totals

    def warnings(self) -> list[str]:
        return [SINK_WARNING] if self._bounds and self._bounds.sink_was_cut else []

    def _measured(self, dt: float) -> Array:
        """The budget of a step, from the fluxes that it applied."""
        exchange = self._crossings.exchange(dt * self.system.mean_rates())
        decayed: Any = 0.0
        if self._decays:
            decayed = self.method.mean()[1, : len(self.C)] / -GAMMA
            exchange[:, DECAYED] = (self._mass.weights * decayed).sum(axis=1)
        if self._fixed.present:
            # What a fixed node's own equation lacks has come through the boundary there.
            gained = self._mass(self.nodes.y[: len(self.C)] - self._totals + decayed)
            book(exchange, gained[:, self._fixed.nodes] - dt * self.system.mean_where_fixed())
        return exchange
