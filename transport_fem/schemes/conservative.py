"""The default scheme: Rosenbrock steps on the amounts at the nodes,  M dy/dt = R(t, C) + M r(y).

y holds the amounts per volume and C the concentrations. M is the mass matrix, R the residual of the
transport, and r the rates of the chemistry. The sum of R over the nodes is what crosses the
boundary, so every stage conserves mass. The method is Steinebach's RODAS4P.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from transport_fem.fem.solvers.rosenbrock import GAMMA
from transport_fem.schemes.stages.scheme import RosenbrockScheme
from transport_fem.schemes.table import drives


@drives("conservative")
class ConservativeRosenbrock(RosenbrockScheme):
    """Six stages with one matrix, each a nonlinear solve at the nodes and then a linear one."""

    def step(self, t0: float, t1: float) -> None:
        h = GAMMA * (t1 - t0)
        self.nodes.linearise(h)  # P = dC/dy, and D = h r(y)
        solve = self.system.factorise(t0, t1, h)  # M / h + K P
        self.stages(solve)(h)
        self.method.finish()
        self.nodes.settle(h)

    def stage(self, solve: Callable[..., None]) -> list[Callable[..., Any]]:
        return [
            self.method.combine,  # (y, D)_i = (y, D) + sum_j A_ij u_j
            self.nodes.solve,  # C_i, from  Y - h r(Y) = y_i - D_i
            solve,  # (M / h + K P) x = R(t_i, C_i) + M forcing
            self.nodes.complete,  # u_i, from x
        ]
