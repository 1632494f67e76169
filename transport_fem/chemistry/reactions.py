"""Decay and two-site kinetics, node by node.

With p the amount on the kinetic sites per total volume, transport aside,

    ds/dt = -exchange - decay water C - sorbed_decay (s - water C),
    dp/dt =  exchange - sorbed_decay p,        exchange = rate ((1 - f) Q(C) - p).
"""

from __future__ import annotations

from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.parallel import Comm, largest
from transport_fem.chemistry.storage import Storage, per_species


def times(matrices: Array, vectors: Array) -> Array:
    """At each node, a species by species matrix times a vector."""
    return (
        matrices[0] * vectors if len(vectors) == 1 else np.einsum("abn,bn->an", matrices, vectors)
    )


def _onset(storage: Storage, typical: Array) -> Array:
    """For each species, the concentration below which the kinetic sites see a linear isotherm.

    A Rosenbrock step cannot follow an uptake whose slope falls by many decades within it. So Q / C
    is capped at a multiple of its value at the largest concentration: 1000 at the default
    tolerance, and more at a tighter one. That changes C by less than the largest over the multiple.
    """
    cap = 100 * storage.problem.time.accuracy**-0.25
    C = typical * np.geomspace(1e-30, 1, 601)[:, None, None]
    secants = storage.pure.sorbed(C) / C
    return np.where(secants > cap * secants[-1], C, C[0]).max(axis=(0, 2))[:, None]


class Reactions:
    """The nodal terms of a state (s,) or (s, p), and their part in a Rosenbrock stage."""

    def __init__(self, storage: Storage, magnitude: Array, comm: Comm) -> None:
        self.storage, species = storage, storage.species
        materials: list[Any] = storage.problem.materials
        kinetics = getattr(materials[0], "kinetics", None)
        self.rate = per_species(kinetics.rate, species) if kinetics else None
        dissolved, sorbed = (
            np.hstack([per_species(getattr(m, key, 0.0), species) for m in materials])
            for key in ("decay", "sorbed_decay")
        )
        self.decays = (dissolved + sorbed).any(axis=1)
        """For each species, whether it decays anywhere."""
        self.present = kinetics is not None or bool(self.decays.any())
        self.caution = 1.0
        """The factor on a step's error estimate, which a steep uptake makes too small."""
        if not self.present:
            return
        typical: Array = np.where(magnitude > 0, magnitude, 1.0)[:, None]
        # Between materials, each rate counts by the amount that it acts on.
        held = storage.pure.sorbed(typical) + 1e-300 * np.ones_like(sorbed)
        self._on_solid = storage.mixed(sorbed * held) / storage.mixed(held)
        in_water = storage.mixed(dissolved * storage.pure.water)
        self._on_C = in_water - self._on_solid * storage.water
        self._small = _onset(storage, typical)
        if kinetics:
            near_zero, overall = (
                abs(storage.sorbed(C)) / C for C in np.array([self._small, typical])
            )
            buffered = overall + storage.fraction * near_zero + 1e-300
            steepness = ((1 - storage.fraction) * near_zero / buffered).max(initial=0.0)
            self.caution = float(np.clip(largest(comm, steepness) / 100, 1, 10))

    def kinetic_capacity(self, C: Array) -> Array:
        """(1 - f) Q(C): what the kinetic sites hold at equilibrium."""
        size = np.maximum(abs(C), self._small)
        return (1 - self.storage.fraction) * self.storage.positive(size) * (C / size)

    def decay(self, y: Array, C: Array) -> Array:
        """The rate at which s and p together decay."""
        return self._on_C * C + self._on_solid * y.sum(axis=0)

    def linearise(self, C: Array, P: Array, h: float) -> Array:
        """N, where M N + K P is the matrix of a stage once p is eliminated. P is dC/ds."""
        unit = np.eye(len(C))[:, :, None]
        N = unit * (1 / h + self._on_solid[:, None]) + self._on_C[:, None] * P
        if self.rate is None:
            return N
        size = np.maximum(abs(C), self._small)
        slopes = self.storage.sorbed_slopes(np.copysign(size, C))
        secants = unit * (self.storage.positive(size) / size)[:, None]
        slopes = np.where((size > abs(C))[:, None], secants, slopes)
        uptake = (self.rate * (1 - self.storage.fraction))[:, None] * slopes
        self._uptake = np.einsum("abn,bcn->acn", uptake, P)
        self._relax = 1 / (1 / h + self.rate + self._on_solid)
        return N + (1 - self.rate * self._relax)[:, None] * self._uptake

    def forcing(self, y: Array, C: Array, carried: Array) -> Array:
        """What M multiplies on the right of a stage, given the earlier stages' `carried` terms."""
        forcing = carried[0] - self._on_C * C - self._on_solid * y[0]
        if self.rate is None:
            return forcing
        exchange = self.rate * (self.kinetic_capacity(C) - y[1])
        self._on_p = carried[1] + exchange - self._on_solid * y[1]
        return forcing - exchange + self.rate * self._relax * self._on_p

    def completed(self, u: Array) -> Array:
        """The increment of the whole state, from that of s in the same stage."""
        if self.rate is None:
            return u
        return np.array([u, self._relax * (self._on_p + times(self._uptake, u))])
