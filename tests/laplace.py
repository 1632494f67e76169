"""Exact outlet curves of linear columns, from their Laplace transforms.

A bed is a function of s: what a volume of it holds, over the concentration in the flowing water.
"""

import numpy as np
from scipy.special import ive


def outlet(times, beds, velocity=1.0, dispersion=0.05):
    """The response to a unit step of some (length, bed) in series, by Talbot's contour."""
    angles = np.arange(1, 28) * np.pi / 28
    contour = np.append(1, angles * (1 / np.tan(angles) + 1j))
    slopes = np.append(0.5, 1 + 1j * (angles + (angles / np.tan(angles) - 1) / np.tan(angles)))

    def transform(s):
        # From the outlet, where C = 1, back to the inlet: C and the total flux.
        C, flux = 1.0, velocity
        for length, bed in reversed(beds):
            root = np.sqrt(velocity**2 + 4 * dispersion * s * bed(s))
            rates = (velocity + np.array([root, -root])) / (2 * dispersion)
            carried = velocity - dispersion * rates
            modes = np.linalg.solve([[1, 1], carried], [C, flux]) * np.exp(-rates * length)
            C, flux = modes.sum(), modes @ carried
        return velocity / flux / s

    def at(t):
        radius = 2 * 28 / 5 / t
        terms = [np.exp(s * t) * transform(s) for s in radius * contour]
        return radius / 28 * (slopes @ terms).real

    return np.array([at(t) for t in times])


def plain(water, sorbed, rate=np.inf):
    """`sorbed` is the amount on the solid over C, at equilibrium."""
    return lambda s: water + sorbed / (1 + s / rate)


def immobile(flowing, stagnant, rate):
    return lambda s: flowing(s) + 1 / (1 / stagnant(s) + s / rate)


def particles(between, inside, radius, dimensions, film=np.inf, diffusion=None):
    """`inside` is the bed in a particle, and `diffusion` its flux over the gradient of c."""

    def bed(s):
        mean = inside(s)
        if diffusion:
            x = radius * np.sqrt(s * mean / diffusion)
            mean *= dimensions / x * ive(dimensions / 2, x) / ive(dimensions / 2 - 1, x)
        return between + (1 - between) / (1 / mean + s * radius / (dimensions * film))

    return bed


def creeping_slabs(between, pores, sorbed, rate, radius, film, in_pores, on_surface):
    """Slabs whose kinetic sites diffuse by themselves, and pass nothing through the surface."""

    def bed(s):
        taken = np.array([[pores * s + rate * sorbed, -rate], [-rate * sorbed, s + rate]])
        squares, modes = np.linalg.eig(taken / [[pores * in_pores], [on_surface]])
        slopes = np.sqrt(squares) * np.tanh(radius * np.sqrt(squares))
        amplitudes = np.linalg.solve([modes[0], modes[1] * slopes], [1, 0])
        mean = pores * in_pores * (modes[0] * slopes) @ amplitudes / (radius * s)
        return between + (1 - between) / (1 / mean + s * radius / film)

    return bed
