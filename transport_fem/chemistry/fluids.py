"""How a material's water and solid are shared between the flow and the stagnant water."""

from __future__ import annotations

from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.species import each_species
from transport_fem.models.stagnant import SHAPES
from transport_fem.models.values import formulas


class Fluid(NamedTuple):
    """Well mixed water, and the solid that it touches, each per volume."""

    material: Any
    water: float
    solid: float | None
    """None if it can touch none."""


class Stagnant(NamedTuple):
    """Shells of stagnant water in `volume` of each total volume, each with the same `fluid`.

    With index 0 for the flowing water, what leaves j per own volume and time is
    sum_k (pore[j, k] c_k + surface[j, k] sorbed_k). Each species has these two matrices.
    """

    fluid: Fluid
    volume: float
    weights: Array
    """Each shell's fraction of the volume. The last touches the flowing water."""
    pore: Array
    surface: Array


def fluids_of(material: Any, instant: float) -> tuple[Fluid, Stagnant | None]:
    """The flowing and the stagnant water. An exchange that meets no resistance has the rate
    `instant`, which is too fast to tell."""
    porosity, density = getattr(material, "porosity", 1.0), getattr(material, "solid_density", 0.0)
    if getattr(material, "particles", None):
        return _with_particles(material, instant)
    if not (immobile := getattr(material, "immobile", None)):
        return Fluid(material, porosity, density * (1 - porosity)), None
    n, fraction = immobile.porosity, immobile.sorbent_fraction
    fraction = n / (porosity + n) if fraction is None else fraction
    solid = density * max(1 - porosity - n, 0.0)
    pore = np.multiply.outer(each_species(immobile.rate, material.names), _between(0, 1, 2) / n)
    decay, sorbed_decay = material.decay_rates(immobile=True)
    inside = replace(material, decay=decay, sorbed_decay=sorbed_decay)
    stagnant = Stagnant(Fluid(inside, 1.0, fraction * solid / n), n, np.ones(1), pore, 0 * pore)
    return Fluid(material, porosity, (1 - fraction) * solid), stagnant


def _with_particles(material: Any, instant: float) -> tuple[Fluid, Stagnant | None]:
    particles, names, volume = material.particles, material.names, 1 - material.porosity
    e, R, dimensions = particles.porosity, particles.radius, SHAPES[particles.shape]
    inside = Fluid(material, e, material.solid_density * (1 - e))
    weights, stiffness = _collocation(particles.points, dimensions)
    last = len(weights)

    def rates(given: Any, factor: float, default: float) -> list[float]:
        return [default if one is None else factor * one for one in each_species(given, names)]

    pore = np.multiply.outer(rates(particles.pore_diffusion, e / R / R, instant), stiffness)
    surface = np.multiply.outer(rates(particles.surface_diffusion, 1 / R / R, 0.0), stiffness)
    read = {name for one in material.reactions for f in formulas(one.rate) for name in f.variables}
    if (
        particles.film_coefficient is not None
        or particles.has_surface_diffusion
        or read - set(names)
    ):
        film = rates(particles.film_coefficient, dimensions / R, instant)
        pore += np.multiply.outer(film, _between(0, last, last + 1))
        stagnant = Stagnant(inside, volume, weights, pore, surface)
        return Fluid(material, material.porosity, None), stagnant
    # With no film, the outermost shell is part of the flowing water, unless its q matters apart.
    outer, order = volume * weights[-1], np.roll(np.arange(1, last + 1), 1)
    flowing = Fluid(material, material.porosity + outer * e, outer * inside.solid)
    pore = pore[:, order][:, :, order]
    return flowing, Stagnant(inside, volume, weights[:-1], pore, 0 * pore) if last > 1 else None


@cache
def _between(j: int, k: int, size: int) -> Array:
    """The matrix of a flux c_j - c_k from j to k."""
    ends = np.eye(size)[j] - np.eye(size)[k]
    return np.outer(ends, ends)


@cache
def _collocation(nodes: int, dimensions: int) -> tuple[Array, Array]:
    """The weights and the matrix (grad v, grad c) in a unit particle of unit volume, for
    polynomials in u = r^2. Its first row and column, for the flowing water, are 0.

    Radau's rule integrates both exactly, so this is Galerkin's method with a diagonal mass.
    """
    if nodes == 1:
        return np.ones(1), np.zeros((2, 2))
    from scipy.special import roots_sh_jacobi

    u, weights = roots_sh_jacobi(nodes - 1, dimensions / 2 + 1, dimensions / 2)
    weights *= dimensions / 2 / (1 - u)
    u, weights = np.append(u, 1.0), np.append(weights, 1 - weights.sum())
    apart = u[:, None] - u + np.eye(nodes)
    products = apart.prod(axis=1)
    slopes = products[:, None] / (products * apart)
    slopes -= np.diag(slopes.sum(axis=1))
    return weights, np.pad(slopes.T @ ((4 * u * weights)[:, None] * slopes), (1, 0))
