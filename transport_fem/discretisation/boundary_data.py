"""Boundary data at the nodes."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.checks import of_species
from transport_fem.base.parallel import Comm, total
from transport_fem.discretisation.frames.frame import Frame
from transport_fem.discretisation.nodal_values import nodal_values
from transport_fem.models.boundaries import Prescribed
from transport_fem.models.values import varies_in_time


class BoundaryData:
    """The data of one boundary, at the owned nodes on it."""

    def __init__(
        self,
        name: str,
        condition: Prescribed,
        frame: Frame,
        tabulated: Callable[[float, int], float] | None,
    ) -> None:
        self.name, self.condition, self._tabulated = name, condition, tabulated
        self.nodes = frame.data_nodes[name]
        self._frame, self._species = frame, range(frame.outline.species)
        self.unsteady = bool(self.condition.rows) or varies_in_time(self.condition.value)
        self._steady = None if self.unsteady else self._evaluate(0.0)

    def __call__(self, t: float) -> Array:
        """The values at a time, with the shape (species, nodes). Every rank must call this."""
        return self._evaluate(t) if self._steady is None else self._steady

    def _evaluate(self, t: float) -> Array:
        if self._tabulated:
            values = [[self._tabulated(t, k)] for k in self._species]
            return np.repeat(values, len(self.nodes), axis=1)
        key, value = f"boundary.{self.name}.value", self.condition.value
        return np.array(
            [
                nodal_values(self._frame, key, of_species(value, k), t, self.nodes)
                for k in self._species
            ]
        )


class FixedValues:
    """Nodes held at boundary data. A node on two boundaries takes the later one's value.

    `masks` picks, for each boundary, the nodes that are held; by default all of them.
    """

    def __init__(
        self,
        parts: list[BoundaryData],
        comm: Comm,
        species: int,
        masks: list[Any] | None = None,
    ) -> None:
        masks = masks or [np.ones(len(part.nodes), dtype=bool) for part in parts]
        held = [part.nodes[mask] for part, mask in zip(parts, masks, strict=True)]
        self.nodes = np.unique(np.concatenate([np.empty(0, dtype=np.intp), *held]))
        self.present = total(comm, len(self.nodes)) > 0
        """Whether any rank has such a node."""
        places = [np.searchsorted(self.nodes, own) for own in held]
        self._parts = list(zip(parts, masks, places, strict=True))
        self._species = species
        self._steady = None if any(part.unsteady for part in parts) else self._evaluate(0.0)

    def __call__(self, t: float) -> Array:
        """The values at a time, with the shape (species, nodes). Every rank must call this."""
        return self._evaluate(t) if self._steady is None else self._steady

    def _evaluate(self, t: float) -> Array:
        values = np.zeros((self._species, len(self.nodes)))
        for part, mask, places in self._parts:
            values[:, places] = part(t)[:, mask]
        return values
