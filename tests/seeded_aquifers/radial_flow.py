"""Curves around a single well with no regional flow, by finite volumes along the radius.

The flux through a circle is Q C - dispersivity |Q| dC/dr, where Q is the well's rate. That stays
finite at the well, so the first node lies at r = 0 and the well needs no radius.
"""

import numpy as np
from scipy import sparse

from .curves import Curves
from .sites import Site, value_at
from .time_stepping import integrate, sample_times


def radial_curves(site: Site) -> Curves:
    """The curves, with their difference from those of half the cells and steps as the doubt."""
    t = sample_times(site, 2000)
    coarse, fine = (_solve(site, t, refinement) for refinement in (1, 2))
    return Curves(site, t, fine, float(Curves(site, t, fine).errors(t, coarse).max()))


def _solve(site: Site, t: np.ndarray, refinement: int) -> np.ndarray:
    (well,) = site.wells
    injected = sum(max(value_at(well.rates, a), 0.0) * (b - a) for a, b in site.periods)
    front = np.sqrt(injected / (np.pi * site.thickness * site.capacity))
    nodes = (2 * front + 10 * site.dispersivity[0]) * np.linspace(0, 1, 2000 * refinement + 1)
    circles = np.concatenate([[0.0], (nodes[1:] + nodes[:-1]) / 2, nodes[-1:]])
    storage = site.capacity * site.thickness * np.pi * np.diff(circles**2)
    shape = (len(nodes) - 1, len(nodes))
    difference = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=shape)

    def equations(start: float) -> tuple[sparse.sparray, np.ndarray]:
        rate = float(value_at(well.rates, start))
        conductance = site.dispersivity[0] * abs(rate) / nodes[1]
        flux = rate * abs(difference) / 2 - conductance * difference
        outflow, inflow = np.zeros(len(nodes)), np.zeros(len(nodes))
        outflow[0 if rate < 0 else -1] = abs(rate)
        inflow[0] = max(rate, 0.0) * value_at(well.feed, start)
        return sparse.diags_array(outflow) - difference.T @ flux, inflow

    radii = [np.hypot(*np.subtract(probe, well.at)) for probe in site.probes]
    radii += [0.0 for _ in site.pumping_wells]
    weights = np.maximum(1 - abs(np.subtract.outer(radii, nodes)) / nodes[1], 0.0)
    observation, clean = sparse.csr_array(weights), np.zeros(len(nodes))
    return integrate(site, storage, equations, clean, observation, t, refinement, steps=2000)
