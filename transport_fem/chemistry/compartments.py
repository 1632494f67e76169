"""How a material's water and solid are shared between the flow and the stagnant water."""

from __future__ import annotations

from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.species import each_species
from transport_fem.models.equations import Sorption
from transport_fem.models.stagnant import SHAPES, Particles
from transport_fem.models.values import formulas

# A species that is kept out of the pores has this share of them, so that its C has a value there.
_LEAST_ACCESSIBLE = 1e-9


class WaterCompartment(NamedTuple):
    """Well mixed water, and the solid that it touches, each per volume."""

    material: Sorption
    water: float
    solid: float | None
    """The mass of solid; None if the water can touch none."""
    accessible: tuple[float, ...] | None = None
    """The share of the water that each species can enter; None if all can enter all of it."""

    @property
    def water_by_species(self) -> Array:
        """The volume of water that holds each species."""
        shares = self.accessible or (1.0,) * len(self.material.names)
        return self.water * np.maximum(shares, _LEAST_ACCESSIBLE)


class StagnantShells(NamedTuple):
    """Shells of stagnant water in `volume` of each total volume, each the same `compartment`.

    With index 0 for the flowing water, what leaves j per own volume and time is
    sum_k (pore[j, k] c_k + surface[j, k] sorbed_k). Each species has these two matrices.
    """

    compartment: WaterCompartment
    volume: float
    weights: Array
    """Each shell's fraction of the volume. The last touches the flowing water."""
    pore: Array
    surface: Array
    squared_radii: Array
    """Where each shell's point lies in a particle of radius 1."""


def compartments_of(
    material: Sorption, instant_rate: float
) -> tuple[WaterCompartment, StagnantShells | None]:
    """A material's flowing and stagnant water. An exchange that meets no resistance has the rate
    `instant_rate`, which is too fast to tell."""
    porosity, density = material.porosity, material.solid_density
    if material.particles:
        return _with_particles(material, material.particles, instant_rate)
    if not (immobile := material.immobile):
        return WaterCompartment(material, porosity, density * (1 - porosity)), None
    n, fraction = immobile.porosity, immobile.sorbent_fraction
    fraction = n / (porosity + n) if fraction is None else fraction
    solid = density * max(1 - porosity - n, 0.0)
    pore = np.multiply.outer(
        each_species(immobile.rate, material.names), _exchange_matrix(0, 1, 2) / n
    )
    decay, sorbed_decay = material.decay_rates(immobile=True)
    inner = replace(material, decay=decay, sorbed_decay=sorbed_decay)
    stagnant = StagnantShells(
        WaterCompartment(inner, 1.0, fraction * solid / n),
        n,
        np.ones(1),
        pore,
        0 * pore,
        np.ones(1),
    )
    return WaterCompartment(material, porosity, (1 - fraction) * solid), stagnant


def _with_particles(
    material: Sorption, particles: Particles, instant_rate: float
) -> tuple[WaterCompartment, StagnantShells | None]:
    """The general rate model: the water between the particles, and shells within them."""
    names, volume = material.names, 1 - material.porosity
    e, R, dimensions = particles.porosity, particles.radius, SHAPES[particles.shape]
    shares = particles.accessible_shares(names)
    inner = WaterCompartment(material, e, material.solid_density * (1 - e))
    if excludes := min(shares) < 1:
        inner = inner._replace(material=_reacting_within(material, shares), accessible=shares)
    u, weights, stiffness = _collocation(particles.points, dimensions)
    last = len(weights)

    def rates(given: Any, factor: float, default: float) -> list[float]:
        return [default if rate is None else factor * rate for rate in each_species(given, names)]

    in_pores = np.maximum(shares, _LEAST_ACCESSIBLE) * rates(
        particles.pore_diffusion, e / R / R, instant_rate
    )
    pore = np.multiply.outer(in_pores, stiffness)
    surface = np.multiply.outer(rates(particles.surface_diffusion, 1 / R / R, 0.0), stiffness)
    laws = [formula for reaction in material.reactions for formula in formulas(reaction.rate)]
    reacts_on_solid = any(set(formula.variables) - set(names) for formula in laws)
    has_film = particles.film_coefficient is not None
    if has_film or particles.has_surface_diffusion or reacts_on_solid or excludes:
        film = rates(particles.film_coefficient, dimensions / R, instant_rate)
        pore += np.multiply.outer(film, _exchange_matrix(0, last, last + 1))
        stagnant = StagnantShells(inner, volume, weights, pore, surface, u)
        return WaterCompartment(material, material.porosity, None), stagnant
    # With no film, the outermost shell is part of the flowing water, unless it differs from that.
    outer, order = volume * weights[-1], np.roll(np.arange(1, last + 1), 1)
    flowing = WaterCompartment(material, material.porosity + outer * e, outer * inner.solid)
    pore = pore[:, order][:, :, order]
    stagnant = StagnantShells(inner, volume, weights[:-1], pore, 0 * pore, u[:-1])
    return flowing, stagnant if last > 1 else None


def _reacting_within(material: Sorption, shares: tuple[float, ...]) -> Sorption:
    """A material whose reactions go on in the share of the water that all their reactants enter."""
    share_of, reactions = dict(zip(material.names, shares, strict=True)), []
    for reaction in material.reactions:
        reactants = reaction.dissolved_reactants(material.names)
        share = min((share_of[name] for name in reactants), default=1.0)
        yields = {name: share * number for name, number in reaction.yields.items()}
        reactions.append(replace(reaction, yields=yields))
    return replace(material, reactions=reactions)


@cache
def _exchange_matrix(j: int, k: int, size: int) -> Array:
    """The matrix of a flux c_j - c_k from j to k."""
    ends = np.eye(size)[j] - np.eye(size)[k]
    return np.outer(ends, ends)


@cache
def _collocation(nodes: int, dimensions: int) -> tuple[Array, Array, Array]:
    """The points, their weights and the matrix (grad v, grad c) in a unit particle of unit volume,
    for polynomials in u = r^2. Its first row and column, for the flowing water, are 0.

    Radau's rule integrates both exactly, so this is Galerkin's method with a diagonal mass.
    """
    if nodes == 1:
        return np.ones(1), np.ones(1), np.zeros((2, 2))
    from scipy.special import roots_sh_jacobi

    u, weights = roots_sh_jacobi(nodes - 1, dimensions / 2 + 1, dimensions / 2)
    weights *= dimensions / 2 / (1 - u)
    u, weights = np.append(u, 1.0), np.append(weights, 1 - weights.sum())
    apart = u[:, None] - u + np.eye(nodes)
    products = apart.prod(axis=1)
    slopes = products[:, None] / (products * apart)
    slopes -= np.diag(slopes.sum(axis=1))
    return u, weights, np.pad(slopes.T @ ((4 * u * weights)[:, None] * slopes), (1, 0))
