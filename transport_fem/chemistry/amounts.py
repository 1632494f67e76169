"""The state of the chemistry at the nodes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.chemistry.storage import StorageFunction


class NodalAmounts:
    """The unknowns `z0` and the amounts `y0` at `count` nodes, at the start of a step.

    `equations.py` describes their rows. They are only ever changed in place.
    """

    def __init__(self, storage: StorageFunction, count: int) -> None:
        self.storage = storage
        self.y0, self.z0 = np.zeros((storage.rows, count)), np.zeros((storage.unknowns, count))

    def start(self, C: Array, sorbed: Sequence[Array | None]) -> None:
        """Take the state that `StorageFunction.start` gives."""
        self.z0[:], self.y0[:], _ = self.storage.start(C, sorbed)

    def sorbed(self) -> Array:
        """What each species has on the solid."""
        return (
            self.y0[: self.storage.species] - self.storage.water * self.z0[: self.storage.species]
        )

    def solid(self) -> Array:
        """The mass of solid per volume at each node."""
        return self.storage.solid + np.zeros(self.y0.shape[1])

    def layers(self) -> Array:
        """The state as rows of each species: C, s, and each solid's p."""
        C, y = self.z0[: self.storage.species], self.y0
        return np.concatenate([C, self.storage.at_once(y), y[len(C) :]])

    def further(self) -> Array:
        """The further unknowns of implicit isotherms, which follow from the `layers`."""
        return self.z0[self.storage.rows :]

    def restore(self, layers: Array, further: Array) -> None:
        """Take a state. Without rows of `further`, they are solved for."""
        species, storage = self.storage.species, self.storage
        self.z0[:species], self.y0[:] = layers[:species], layers[species:]
        self.z0[species : storage.rows] = self.y0[species:]
        self.y0[:species] += storage.by_solid(self.y0).sum(axis=0)
        if len(further):
            self.z0[storage.rows :] = further
        elif storage.unknowns > storage.rows:
            self.z0[:] = storage.completed(self.z0).z

    def fluids(self) -> list[tuple[Any, Any]]:
        """The amounts in each compartment of water, with the node of each of its points."""
        return [(self, np.arange(self.y0.shape[1]))]
