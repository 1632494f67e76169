"""Steady flow on a graded grid, by two-point fluxes with harmonic means of the conductivity."""

import numpy as np
from scipy import sparse

from .graded_grid import GradedGrid
from .sites import Site
from .time_stepping import factorised


class DarcyFlow:
    """The flow of a site, for any rates of its wells."""

    def __init__(self, site: Site, grid: GradedGrid) -> None:
        self.site, self.grid = site, grid
        conductivity = np.full(grid.volumes.shape, site.conductivity)
        for lens in site.lenses:
            conductivity[grid.inside(lens.box)] = lens.conductivity
        self.differences = [differences(grid, axis) for axis in (0, 1)]
        self.conductances = [self._conductances(conductivity, axis) for axis in (0, 1)]
        x, y = (
            difference.T @ sparse.diags_array(conductance) @ difference
            for difference, conductance in zip(self.differences, self.conductances, strict=True)
        )
        self.factors = factorised(x + y)

    def face_flows(self, sources: np.ndarray) -> list[np.ndarray]:
        """The volume per time through all faces across x and across y, for the cells' sources."""
        driven = [-self.conductances[axis] * self._heads_on_sides(axis) for axis in (0, 1)]
        gains = sum(d.T @ flow for d, flow in zip(self.differences, driven, strict=True))
        heads = self.factors.solve(sources + gains)
        return [driven[a] - self.conductances[a] * (self.differences[a] @ heads) for a in (0, 1)]

    def _conductances(self, conductivity: np.ndarray, axis: int) -> np.ndarray:
        half_cells = self.grid.widths[axis] ** 2 / (2 * conductivity * self.grid.volumes)
        conductances = 1 / (abs(self.differences[axis]) @ half_cells.ravel())
        if axis in self.site.closed_axes:
            conductances[outward_signs(self.differences[axis]) != 0] = 0.0
        return conductances

    def _heads_on_sides(self, axis: int) -> np.ndarray:
        """The regional head at each face on a side, times its outward sign; 0 at other faces."""
        places = [self.grid.lines[a] if a == axis else self.grid.centres[a] for a in (0, 1)]
        x, y = np.meshgrid(*places, indexing="ij")
        along_x, along_y = self.site.regional_flux
        heads = -(along_x * x + along_y * y) / self.site.conductivity
        return outward_signs(self.differences[axis]) * heads.ravel()


def neighbours(grid: GradedGrid, axis: int) -> tuple[sparse.sparray, sparse.sparray]:
    """Matrices that pick the cell behind and the cell ahead of each face across an axis."""
    count, others = grid.volumes.shape[axis], sparse.eye_array(grid.volumes.shape[1 - axis])
    picks = (sparse.eye_array(count + 1, count, k=offset) for offset in (-1, 0))
    behind, ahead = (
        sparse.kron(*((pick, others) if axis == 0 else (others, pick)), format="csr")
        for pick in picks
    )
    return behind, ahead


def differences(grid: GradedGrid, axis: int) -> sparse.sparray:
    """The matrix of the value ahead of each face less the value behind it, with 0 outside."""
    behind, ahead = neighbours(grid, axis)
    return ahead - behind


def outward_signs(difference: sparse.sparray) -> np.ndarray:
    """-1 for the faces on the lower side, 1 for those on the upper side, and 0 for the others."""
    return -difference.sum(axis=1)
