"""Curves of any 2D site, by cell-centred finite volumes with central differences.

The dispersive flux through a face is -(D_nn dC/dn + D_nt dC/dt), along its normal n and its tangent
t. Each of the two half cells has Bear's tensor of the face's normal velocity and of its own
tangential one, and the two act in series. That holds at the edge of a lens too, where D jumps.
"""

import numpy as np
from scipy import sparse

from .curves import Curves
from .darcy_flow import DarcyFlow, neighbours, outward_signs
from .graded_grid import GradedGrid
from .sites import Site, value_at
from .time_stepping import integrate, sample_times


def extrapolated_curves(site: Site, coarsest: int = 2) -> Curves:
    """Richardson's extrapolation from the last two of three grids, each twice as fine as the last.

    The doubt is its difference from the extrapolation from the first two.
    """
    t = sample_times(site, 400)
    coarse, middle, fine = (solve(site, t, coarsest * factor) for factor in (1, 2, 4))
    earlier, values = middle + (middle - coarse) / 3, fine + (fine - middle) / 3
    return Curves(site, t, values, float(Curves(site, t, values).errors(t, earlier).max()))


def solve(site: Site, t: np.ndarray, refinement: int) -> np.ndarray:
    """The values of the curves at the times `t`, with cells and steps of one refinement."""
    grid = GradedGrid(site, refinement)
    flow, volumes = DarcyFlow(site, grid), grid.volumes.ravel()
    initial, released = np.zeros(volumes.size), np.zeros(volumes.size)
    for zone in site.zones:
        initial += zone.initial * grid.inside(zone.box).ravel()
        released += zone.source * grid.inside(zone.box).ravel() * volumes

    def equations(start: float) -> tuple[sparse.sparray, np.ndarray]:
        water, inflow = site.recharge * volumes / site.thickness, released.copy()
        pumped = np.zeros(volumes.size)
        for well in site.wells:
            rates = value_at(well.rates, start) * grid.shares(well.at).ravel()
            water += rates
            pumped += np.maximum(-rates, 0.0)
            inflow += np.maximum(rates, 0.0) * value_at(well.feed, start)
        return _transport(site, grid, flow.face_flows(water)) + sparse.diags_array(pumped), inflow

    weights = [grid.interpolation(probe).ravel() for probe in site.probes]
    weights += [grid.shares(well.at).ravel() for well in site.pumping_wells]
    observation = sparse.csr_array(np.array(weights))
    return integrate(site, site.capacity * volumes, equations, initial, observation, t, refinement)


def _transport(site: Site, grid: GradedGrid, flows: list[np.ndarray]) -> sparse.sparray:
    """The matrix of what each cell loses through its faces."""
    x, y = (_Faces(site, grid, flows, axis) for axis in (0, 1))
    return x.losses(tangential_gradient=y.gradient) + y.losses(tangential_gradient=x.gradient)


class _Faces:
    """The faces across one axis. Those on a side carry out what leaves, with no dispersion."""

    def __init__(self, site: Site, grid: GradedGrid, flows: list[np.ndarray], axis: int) -> None:
        behind, ahead = neighbours(grid, axis)
        self.flow, self.difference = flows[axis], ahead - behind
        self.outward = outward_signs(self.difference)
        widths, volumes = grid.widths[axis].ravel(), grid.volumes.ravel()
        areas = (behind + ahead) @ (volumes / widths) / (behind + ahead).sum(axis=1)
        mean_cross_flow = sum(neighbours(grid, 1 - axis)).T @ flows[1 - axis] / 2
        cross_velocity = mean_cross_flow * grid.widths[1 - axis].ravel() / volumes

        resistances, self.skew = [], np.zeros(len(areas))
        for side in (behind, ahead):
            normal, mixed = _tensor(site, self.flow / areas, side @ cross_velocity)
            resistances.append(side @ widths / 2 / normal)
            self.skew += resistances[-1] * mixed
        self.conductance = np.where(self.outward == 0, areas / sum(resistances), 0.0)
        share = np.where(self.outward == 0, resistances[1] / sum(resistances), self.outward > 0)
        self.mean = sparse.diags_array(share) @ behind + sparse.diags_array(1 - share) @ ahead
        self.gradient = -sparse.diags_array(1 / widths) @ self.difference.T @ self.mean

    def losses(self, tangential_gradient: sparse.sparray) -> sparse.sparray:
        """The matrix of what each cell loses through these faces."""
        carrying = np.where(self.outward * self.flow >= 0, self.flow, 0.0)
        drop = self.difference + sparse.diags_array(self.skew) @ self.mean @ tangential_gradient
        advection = sparse.diags_array(carrying) @ self.mean
        return -self.difference.T @ (advection - sparse.diags_array(self.conductance) @ drop)


def _tensor(
    site: Site, normal: np.ndarray, tangential: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The entries D_nn and D_nt of Bear's tensor, from the two parts of the Darcy velocity."""
    along, across = site.dispersivity
    speed = np.hypot(normal, tangential)
    speed = np.maximum(speed, 1e-12 * speed.max())
    excess = (along - across) * normal / speed
    return across * speed + excess * normal, excess * tangential
