"""The stored amount at the nodes, as a function of the concentrations there."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.checks import of_species
from transport_fem.discretisation.alike import groups, merged
from transport_fem.discretisation.equation import Equation
from transport_fem.discretisation.mass import shares_of
from transport_fem.discretisation.shares import Shares
from transport_fem.models.isotherms import Isotherm, Langmuir
from transport_fem.models.problem import Problem

TINY = 1e-200
"""The concentration that stands for 0 where a slope is needed, since that may be infinite."""


def per_species(value: Any, species: int) -> Array:
    """A value or a list of values, as a column with a row for each species."""
    return np.array([[of_species(value, k)] for k in range(species)], dtype=float)


class Sorbent:
    """An isotherm for all species at once. The last two axes of C are species and nodes.

    Given several `isotherms` that are alike, each node takes the one at its place in `chosen`.
    """

    def __init__(self, isotherms: list[Isotherm], species: int, chosen: Any = None) -> None:
        self.isotherm = isotherms[0]
        self.each = [self.isotherm.of_species(k) for k in range(species)]
        if chosen is not None:
            self.each = [
                merged([one.of_species(k) for one in isotherms], lambda v: np.take(v, chosen))
                for k in range(species)
            ]
        self.langmuir = None
        """For Langmuir's isotherm, the slopes at 0 and the affinities."""
        if type(self.isotherm) is Langmuir:
            capacity, affinity = (
                np.array([np.atleast_1d(getattr(one, key)) for one in self.each])
                for key in ("capacity", "affinity")
            )
            self.langmuir = capacity * affinity, affinity
        self.competes = species > 1 and self.langmuir is not None

    def __call__(self, C: Any) -> Any:
        """q, for C >= 0."""
        if self.competes and self.langmuir:
            slope, affinity = self.langmuir
            return slope * C / (1 + (affinity * C).sum(axis=-2, keepdims=True))
        if len(self.each) == 1:
            return self.each[0].sorbed(C)
        return np.stack([one.sorbed(C[..., k, :]) for k, one in enumerate(self.each)], axis=-2)


class Storage:
    """s = water C + fraction Q(C), with Q the amount sorbed at equilibrium per total volume.

    A node between materials holds each in the proportion `shares`. Q is continued oddly below 0.
    """

    def __init__(self, problem: Problem, shares: Shares | None = None) -> None:
        self.problem, self.shares = problem, shares
        self.species = len(problem.model.names)
        materials = problem.materials
        kinetics = getattr(problem.model, "kinetics", None)
        self.fraction = per_species(kinetics.equilibrium_fraction if kinetics else 1, self.species)
        porosities = np.array([getattr(material, "porosity", 1.0) for material in materials])
        densities = [getattr(material, "solid_density", 0.0) for material in materials]
        solids = densities * (1 - porosities)
        self.water, self.solid = self.mixed(porosities), self.mixed(solids)
        isotherms = [getattr(material, "isotherm", None) for material in materials]
        self.sorbents = [
            sorbent
            for group in groups(isotherms)
            if isotherms[group[0]] is not None
            for sorbent in self._sorbents({k: isotherms[k] for k in group}, solids)
        ]
        """Each sorbent, after the mass of its solid per total volume."""
        self._unit = np.eye(self.species)[:, :, None]
        self.competes = any(sorbent.competes for _, sorbent in self.sorbents)

    def _sorbents(self, alike: dict[int, Any], solids: Array) -> list[tuple[Any, Sorbent]]:
        """For some materials: a sorbent for each isotherm, or for each slot if that is fewer."""
        places = {one: k for k, one in enumerate(dict.fromkeys(alike.values()))}
        place = np.full(len(solids), -1)
        place[list(alike)] = [places[one] for one in alike.values()]
        if self.shares is None or len(places) <= len(self.shares.materials):
            return [
                (self.mixed(solids * (place == k)), Sorbent([one], self.species))
                for one, k in places.items()
            ]
        solids = solids * (place >= 0)
        return [
            (solids[own] * fractions, Sorbent(list(places), self.species, place[own]))
            for own, fractions in zip(self.shares.materials, self.shares.fractions, strict=True)
        ]

    def mixed(self, values: Array) -> Any:
        """The nodal mean of a number, or of a column, that is given for each material."""
        if self.shares is None:
            return values[0] if values.ndim == 1 else values
        return self.shares.mixed(values)

    def at(self, nodes: Any) -> Storage:
        """The storage of some of the nodes."""
        return self if self.shares is None else Storage(self.problem, self.shares.at(nodes))

    @cached_property
    def pure(self) -> Storage:
        """The storage of one node of each material."""
        if self.shares is None:
            return self
        return Storage(self.problem, Shares.pure(len(self.problem.materials)))

    def sorbed(self, C: Array) -> Array:
        """Q(C)."""
        return np.sign(C) * self.positive(np.maximum(abs(C), TINY))

    def positive(self, C: Any) -> Any:
        """Q(C) for a positive C, which may carry a complex step."""
        return (
            sum(solid * sorbent(C) for solid, sorbent in self.sorbents) if self.sorbents else 0 * C
        )

    def stored(self, C: Array) -> Array:
        """s(C)."""
        return self.water * C + self.fraction * self.sorbed(C)

    def total(self, C: Array) -> Array:
        """S(C): the stored amount once the kinetic sites are in equilibrium too."""
        return self.water * C + self.sorbed(C)

    def own_slopes(self, C: Array) -> Array:
        """ds_a/dC_a for species that do not compete, in closed form or by a complex step."""
        if len(self.sorbents) == 1 and (langmuir := self.sorbents[0][1].langmuir):
            slope = self.fraction * self.sorbents[0][0] * langmuir[0]
            return self.water + slope / np.square(1 + langmuir[1] * abs(C))
        stepped = np.maximum(abs(C), TINY) * (1 + 1e-30j)
        return self.water + self.fraction * (self.positive(stepped).imag / stepped.imag)

    def sorbed_slopes(self, C: Array) -> Array:
        """dQ_a/dC_b by complex steps, with the shape (..., species, species, nodes)."""
        size, sign = np.maximum(abs(C), TINY), np.copysign(1.0, C)
        step = 1e-30 * size
        # The first axis counts the species that takes the step.
        stepped = size[..., None, :, :] + 1j * step[..., None, :, :] * self._unit
        slopes = (self.positive(stepped).imag / step[..., None, :]).swapaxes(-2, -3)
        return slopes * sign[..., None, :] * sign[..., None, :, :]

    def slopes(self, C: Array) -> Array:
        """ds_a/dC_b."""
        return self._unit * self.water + self.fraction[:, :, None] * self.sorbed_slopes(C)


def nodal_storage(equation: Equation) -> Storage:
    """The storage at a problem's nodes."""
    return Storage(equation.problem, shares_of(equation.frame))
