"""What a scheme holds at the nodes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from transport_fem.base.arrays import Array


class NodalState(NamedTuple):
    """Arrays whose last axis is this rank's nodes. One that the scheme has no use for is empty."""

    concentrations: Array
    """C in the flowing water, as (species, nodes)."""
    stored: Array
    """The amounts in that water and at equilibrium with it, as (species, nodes)."""
    kinetic: Array
    """The amounts on kinetic sites: a row for each species of each solid."""
    stagnant: Array
    """The concentrations and amounts in each shell of the particles, or in the immobile water."""
    implicit: Array
    """The unknowns of implicit isotherms. If they are left empty, they are solved for."""

    @classmethod
    def of_concentrations(cls, C: Array) -> NodalState:
        """The state of a scheme that steps the concentrations alone."""
        return cls(C, *[C[:0]] * 4)

    def rows(self) -> Array:
        """All the arrays as one, which is how a checkpoint stores them."""
        return np.concatenate(self)

    def with_rows(self, rows: Array) -> NodalState:
        """A state of the same shape as this one, from the first of some `rows`."""
        *parts, _ = np.split(rows, np.cumsum([len(part) for part in self]))
        return NodalState(*parts)
