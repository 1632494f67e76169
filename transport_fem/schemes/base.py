"""The interface between the time loop and a scheme."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.parallel import allreduce_sum
from transport_fem.models.schemes import declaration_of
from transport_fem.schemes.bounds.sizes import ErrorReferenceSizes
from transport_fem.schemes.discrete import DiscreteProblem
from transport_fem.schemes.nodal_state import NodalState


class Scheme:
    """A scheme in time: it holds the solution and takes steps.

    Arrays have the shape (species, owned nodes). A mass budget is this rank's share, with a row
    for each species and a column for each of `boundary_fluxes.ITEMS`.
    """

    C: Array
    """The concentrations after the last accepted step."""
    trial: Array
    """The concentrations after the last attempt."""
    solvers: list[Any]
    """The linear or nonlinear solvers of a step, in the order of their use."""
    own_step: float | None = None
    """The fixed step that the scheme asks for if the user gives none."""
    sizes: ErrorReferenceSizes | None = None
    """What the errors of adaptive steps are relative to."""

    def __init__(self, discrete: DiscreteProblem) -> None:
        self.discrete = discrete
        self.order = declaration_of(discrete.numerics.time.scheme).order
        self.error_order = self.order + 1
        """The power of the step that the error estimate grows with."""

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
        return math.isfinite(allreduce_sum(self.discrete.comm, np.vdot(self.trial, self.trial)))

    def accept(self) -> Array:
        """Keep the last attempt, and return its mass budget."""
        raise NotImplementedError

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
        return NodalState.of_concentrations(self.C.copy())

    def restore(self, state: NodalState) -> None:
        """Go on from a `state`, which is left as it is."""
        self.C = state.concentrations.copy()

    def layers(self) -> Array:
        """A copy of what another run is handed, as (layers, species, nodes): C and s at least."""
        sorbs = self.discrete.specification.kind == "sorption"
        return np.array(
            [self.C, self.discrete.chemistry.medium.flowing.stored(self.C) if sorbs else self.C]
        )

    def arrangement(self) -> tuple[Any, ...]:
        """A description of the `layers` beyond C and s: see `Medium.arrangement`."""
        return (0,)

    def fields(self) -> dict[str, Array]:
        """What a snapshot shows of each species besides C, by the suffix of its name."""
        if self.discrete.specification.kind != "sorption":
            return {}
        storage = self.discrete.chemistry.medium.flowing
        solid = np.where(storage.solid > 0, storage.solid, np.inf)
        return {"sorbed": storage.equilibrium(self.C).sorbed / solid}

    def obstacle(self, t: float) -> tuple[str, str] | None:
        """Why no step gets beyond t and what to try, if the scheme knows. Collective."""
        return None

    def warnings(self) -> list[str]:
        """What the user should know about the steps taken."""
        return []


class InterpolatingScheme(Scheme):
    """A scheme whose solution within a step is the polynomial through some of its values."""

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
