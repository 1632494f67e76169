"""A field of the plan view as a GeoTIFF, by rasterio."""

from __future__ import annotations

import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.errors import InputError
from transport_fem.base.writing import write_file
from transport_fem.fem.plan.mesh import PlanMesh
from transport_fem.fem.plan.reference import CORNERS_IN_TURN

NODATA = -9999.0
_FEWEST_PIXELS, _MOST_PIXELS = 200**2, 1500**2
# A pixel suits all cells but for this percentage of them, the smallest.
_FINER_CELLS = 10
_PIXELS_AT_ONCE = 2**16
# Cells grow by this share, or rounding could leave a pixel on an edge in neither neighbour.
_OVERLAP = 1e-7


def coordinate_system(name: str | None) -> Any:
    """The CRS of rasterio that `output.crs` names, or None without a name. It is refused if it is
    unknown, and so is any map without rasterio."""
    try:
        import rasterio
    except ImportError:
        raise InputError(
            'output.maps needs rasterio. Install it with pip install "transport-fem[geotiff]".'
        ) from None
    if name is None:
        return None
    cure = 'Give the system of the mesh\'s coordinates, such as "EPSG:25832", or leave it out.'
    try:
        # These parsers read only the text. GDAL's general one would fetch a file or an address.
        with rasterio.Env():
            if "[" in name:
                crs = rasterio.CRS.from_wkt(name)
            elif "=" in name:
                crs = rasterio.CRS.from_proj4(name)
            else:
                authority, _, code = name.strip().partition(":")
                if not (authority.isalpha() and code.isalnum()):
                    raise ValueError(name)
                crs = rasterio.CRS.from_authority(authority.upper(), code)
    except ValueError:
        raise InputError(f'output.crs = "{name}" is not known. {cure}') from None
    if crs.is_geographic:
        raise InputError(f'output.crs = "{name}" is in degrees, and a mesh is not. {cure}')
    return crs


class PixelGrid:
    """Square pixels over a plan mesh, north up, and where in the mesh the centre of each lies."""

    def __init__(self, mesh: PlanMesh) -> None:
        from rasterio import Affine
        from rasterio.features import rasterize

        self._mesh, size = mesh, _pixel_size(mesh)
        west, south = np.floor((mesh.box[0] + mesh.tolerance) / size)
        east, north = np.ceil((mesh.box[1] - mesh.tolerance) / size)
        self._shape = int(north - south), int(east - west)
        self._transform = Affine(size, 0, west * size, 0, -size, north * size)

        # In the coordinates of the pixels: columns to the east, and rows to the south.
        geometry = (mesh.geometry + (mesh.origin - (west * size, north * size))) / (size, -size)
        rims = mesh.geometry_basis(_rim(mesh)) @ geometry
        rims += _OVERLAP * (rims - rims.mean(axis=1, keepdims=True))
        shapes = (
            ({"type": "Polygon", "coordinates": [rim.tolist()]}, k) for k, rim in enumerate(rims)
        )
        with warnings.catch_warnings(action="ignore"):
            cells = rasterize(shapes, self._shape, fill=-1, dtype="int32")
        self._rows, self._columns = np.nonzero(cells >= 0)
        self._cells = cells[self._rows, self._columns]
        centres = np.column_stack([self._columns, self._rows]) + 0.5
        self._X = np.empty_like(centres)
        for part in self._parts():
            self._X[part] = mesh.geometry_basis.pull_back(
                centres[part], geometry[self._cells[part]]
            )

    def sample(self, values: Array, is_wet: Any) -> Any:
        """The field of some nodal values at the pixels, within the range of those values. Outside
        the wet cells there is NODATA."""
        mesh, pixels = self._mesh, np.full(self._shape, NODATA, dtype=np.float32)
        low, high = values.min(), values.max()
        for part in self._parts():
            cells = self._cells[part]
            sampled = (mesh.basis(self._X[part]) * values[mesh.cell_nodes[cells]]).sum(axis=1)
            sampled = np.where(is_wet[cells], sampled.clip(low, high), NODATA)
            pixels[self._rows[part], self._columns[part]] = sampled
        return pixels

    def write(self, path: Path, pixels: Any, crs: Any, name: str, unit: str, t: float) -> None:
        """Write one band, with the `name` and the `unit` of its values and their time."""
        from rasterio.io import MemoryFile

        height, width = self._shape
        band = {"count": 1, "dtype": "float32", "nodata": NODATA}
        place = {"width": width, "height": height, "transform": self._transform, "crs": crs}
        with MemoryFile() as memory, warnings.catch_warnings(action="ignore"):
            with memory.open(driver="GTiff", compress="deflate", **band, **place) as raster:
                raster.write(pixels, 1)
                raster.descriptions, raster.units = (name,), (unit,)
                raster.update_tags(species=name, t=t)
            write_file(path, memory.read())

    def _parts(self) -> list[slice]:
        starts = range(0, len(self._cells), _PIXELS_AT_ONCE)
        return [slice(start, start + _PIXELS_AT_ONCE) for start in starts]


def _pixel_size(mesh: PlanMesh) -> float:
    """A round size of about half the distance between the nodes of the small cells, as far as the
    bounds on the number of pixels allow."""
    box_area = np.ptp(mesh.points, axis=0).prod()
    wanted = math.sqrt(np.percentile(mesh.cell_areas, _FINER_CELLS)) / mesh.basis.degree / 2
    largest = min(wanted, math.sqrt(box_area / _FEWEST_PIXELS)) * (1 + 1e-6)
    least = math.sqrt(box_area / _MOST_PIXELS)
    powers = range(math.floor(math.log10(least)), math.floor(math.log10(least)) + 3)
    sizes = [size for k in powers for n in (1, 2, 2.5, 5) if (size := float(f"{n}e{k}")) >= least]
    return max((size for size in sizes if size <= largest), default=sizes[0])


def _rim(mesh: PlanMesh) -> Array:
    """A closed ring of reference points around a cell, with enough of them for a curved edge."""
    basis = mesh.geometry_basis
    corners = basis.points[CORNERS_IN_TURN[basis.cell]]
    shares = np.linspace(0, 1, 4 * basis.degree - 3, endpoint=False)[:, None]
    edges = corners[:, None] + shares * (np.roll(corners, -1, axis=0) - corners)[:, None]
    return np.vstack([*edges, corners[0]])
