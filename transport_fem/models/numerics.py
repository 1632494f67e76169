"""The numerical method of a run."""

from __future__ import annotations

from dataclasses import dataclass

from transport_fem.models.settings import Solver, Space, Time


@dataclass(frozen=True)
class Numerics:
    """The discretisation in space and in time, and the settings of the solvers."""

    space: Space
    stabilisation: str
    """The stabilisation in force, which `space` may leave open."""
    time: Time
    solver: Solver
