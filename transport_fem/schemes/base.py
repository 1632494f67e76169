"""The interface between the time loop and the driver of a scheme."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.parallel import allreduce_sum
from transport_fem.chemistry.amounts import NodalAmounts
from transport_fem.fem.timing.held_jumps import held_jump
from transport_fem.models.schemes import declaration_of
from transport_fem.schemes.bounds.sizes import ErrorReferenceSizes
from transport_fem.schemes.discrete import DiscreteProblem
from transport_fem.schemes.nodal_state import NodalState


class TimeStepMethod:
    """What step control needs of a method: it attempts steps, and keeps those that are accepted."""

    error_order: int
    """The power of the step that the error estimate grows with."""
    own_step: float | None = None
    """The fixed step that the scheme asks for if the user gives none."""
    keeps_factorisation = False
    """Whether a step as long as the last is far cheaper than any other."""

    def impose(self, t: float) -> Array:
        """Set the Dirichlet nodes to their values just after a jump, and return the mass budget."""
        raise NotImplementedError

    def attempt(self, t0: float, t1: float, limit: float) -> float:
        """Try a step, and return its error relative to the species' sizes, or 0 if unknown.

        Raises NotConverged if a solve fails. A step with an error above `limit` is not accepted.
        """
        raise NotImplementedError

    def is_finite(self) -> bool:
        """Whether the last attempt is finite, given that its error is. Collective."""
        return True

    def accept(self) -> Array:
        """Keep the last attempt, and return its mass budget."""
        raise NotImplementedError

    def jump_within(self, t0: float, t1: float) -> float | None:
        """The time of a jump in the data of a step that was refused, if there is one."""
        return None

    def obstacle(self, t: float) -> tuple[str, str] | None:
        """Why no step gets beyond t and what to try, if the scheme knows. Collective."""
        return None


class Driver(TimeStepMethod):
    """The driver of a scheme in time: it holds the solution and takes steps.

    Arrays have the shape (species, owned nodes). A mass budget is this rank's share, with a row
    for each species and the columns that `boundary_fluxes.ITEMS` describes.
    """

    C: Array
    """The concentrations after the last accepted step."""
    trial: Array
    """The concentrations after the last attempt."""
    nodes: NodalAmounts | None = None
    """The state of the chemistry, of which C is then a view, unless C is all that there is."""
    solvers: list[Any]
    """The linear or nonlinear solvers of a step, in the order of their use."""
    sizes: ErrorReferenceSizes | None = None
    """What the errors of adaptive steps are relative to."""
    observed_curves: Callable[[float, Array], Array] | None = None
    """Takes a time and nodal values to this rank's share of the curves that steer the steps."""

    def __init__(self, discrete: DiscreteProblem) -> None:
        self.discrete = discrete
        self.order = declaration_of(discrete.numerics.time.scheme).order
        self.error_order = self.order + 1

    def is_finite(self) -> bool:
        return math.isfinite(allreduce_sum(self.discrete.comm, np.vdot(self.trial, self.trial)))

    def polynomial(self, nodes: Any) -> Array:
        """The unknown at some nodes within the last step: its four coefficients as a cubic in the
        fraction of the step."""
        raise NotImplementedError

    def reader(self, nodes: Any) -> Callable[[Array], Array]:
        """The function that takes values of the `polynomial` at some nodes to concentrations."""
        return lambda C: C

    def clip(self, C: Array) -> Array:
        """Values of the shape (..., species, places) within the bounds that the scheme keeps."""
        return C

    def mass(self) -> Array:
        """The total stored amount of each species, over all ranks."""
        raise NotImplementedError

    def state(self) -> NodalState:
        """A copy of all that the scheme needs to go on."""
        if not self.nodes:
            return NodalState.of_concentrations(self.C.copy())
        species, flowing = len(self.C), self.nodes.storage.rows
        layers = np.split(self.nodes.layers(), [species, 2 * species, species + flowing])
        return NodalState._make([*layers, self.nodes.further().copy()])

    def enter_period(self, period: int) -> None:
        """Give the cells the water that they hold in a period of the flow. Collective."""

    def restore(self, state: NodalState) -> None:
        """Go on from a `state`, which is left as it is."""
        if self.nodes:
            self.nodes.restore(np.concatenate(state[:-1]), state.implicit)
        else:
            self.C = state.concentrations.copy()

    def layers(self) -> Array:
        """A copy of what another run is handed, as (layers, species, nodes): C and s at least."""
        if self.nodes:
            rows = self.nodes.layers()
            return rows.reshape(len(rows) // len(self.C), *self.C.shape)
        stores = self.discrete.specification.has_storage
        return np.array(
            [self.C, self.discrete.chemistry.medium.flowing.stored(self.C) if stores else self.C]
        )

    def arrangement(self) -> tuple[Any, ...]:
        """A description of the `layers` beyond C and s: see `PorousMediumChemistry.arrangement`."""
        return self.discrete.chemistry.medium.arrangement() if self.nodes else (0,)

    def fields(self) -> dict[str, Array]:
        """What a snapshot shows of each species besides C, by the suffix of its name."""
        if self.discrete.specification.kind != "sorption":
            return {}
        if self.nodes:
            sorbed, solid = self.nodes.sorbed(), self.nodes.solid()
        else:
            storage = self.discrete.chemistry.medium.flowing
            sorbed, solid = storage.equilibrium(self.C).sorbed, storage.solid
        return {"sorbed": sorbed / np.where(solid > 0, solid, np.inf)}

    def track_corrections(self) -> Array:
        """An array that from now on sums the mass moved at each node to keep the bounds."""
        return np.zeros_like(self.C)

    def jump_within(self, t0: float, t1: float) -> float | None:
        discrete = self.discrete
        fixed = discrete.dirichlet.at((t0 + t1) / 2)
        return held_jump(fixed, t0, t1, discrete.ranges.scale, discrete.comm)

    def warnings(self) -> list[str]:
        """What the user should know about the steps taken."""
        return []


Scheme = Driver
"""The name under which version 0.1 released the class."""


class InterpolatingDriver(Driver):
    """A driver whose solution within a step is the polynomial through some of its values."""

    def __init__(self, discrete: DiscreteProblem) -> None:
        super().__init__(discrete)
        self.C = discrete.initial.copy()
        self.step_values: list[tuple[float, Array]] = []
        """Fractions of the last step, and C at each."""

    def polynomial(self, nodes: Any) -> Array:
        values = np.array([C.take(nodes, axis=1) for _, C in self.step_values])
        weights = _coefficients(tuple(fraction for fraction, _ in self.step_values))
        return weights.dot(values.reshape(len(values), values[0].size)).reshape(4, *values[0].shape)


@lru_cache(maxsize=16)
def _coefficients(fractions: tuple[float, ...]) -> Array:
    """The matrix that takes values at some fractions to the coefficients of a cubic."""
    inverse = np.linalg.inv(np.vander(fractions, increasing=True))
    return np.pad(inverse, ((0, 4 - len(fractions)), (0, 0)))
