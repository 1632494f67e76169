"""Rasters: ESRI ASCII grids, and GeoTIFF files through rasterio."""

from __future__ import annotations

import hashlib
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.errors import InputError, located
from transport_fem.base.text import decode, read_bytes, read_start

_MAX_BYTES = 2_000_000_000
_HEADER_BYTES = 4096
_CACHED_RASTERS = 4
_MAX_CELLS = 200_000_000
_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_HEADER = re.compile(
    r"\s*(ncols|nrows|[xy]ll(?:corner|cent(?:er|re))|cellsize|d[xy]|nodata_?value)"
    r"[ \t]+(\S+)[ \t]*(?:\n|$)",
    re.IGNORECASE,
)
_CURE = "Export it again, as an ESRI ASCII grid or a GeoTIFF."
# As a fraction of a raster's cell, what rounding moves a point by.
_ROUNDING = 1e-7


class RasterData(NamedTuple):
    """A raster's values by row and column, NaN where there are no data, and their coordinates."""

    values: Array
    corner: Array
    """The outer corner of the first value's cell."""
    strides: Array
    """A matrix whose columns are the steps in x and y to the next column and to the next row."""

    def at(self, points: Array) -> tuple[Array, Any]:
        """The values at rows of x and y, and whether each point is covered.

        A point on the line between two cells goes to the one east or north of it.
        """
        nudge = _ROUNDING * abs(self.strides).max(axis=1)
        places = np.linalg.solve(self.strides, (points - self.corner + nudge).T)
        column, row = np.clip(places, 0, self._counts - 1).astype(np.intp)
        return self.values[row, column], self._covers(places)

    def interpolated(self, points: Array) -> tuple[Array, Any]:
        """The bilinear values at rows of x and y, and whether each point is covered.

        Where some of the four centres around a point have no data or lie beyond the edge, the mean
        of the others is continued along their slope. So a plane is exact wherever it has a value.
        """
        places = np.linalg.solve(self.strides, (points - self.corner).T)
        first = np.floor(np.clip(places, 0, self._counts) - 0.5).astype(np.intp)
        cells = first + np.array(list(product((0, 1), repeat=2)))[:, :, None]
        offsets = places - (cells + 0.5)
        values = np.array([self._in_cells(corner) for corner in cells])
        weights = (1 - abs(offsets)).prod(axis=1) * ~np.isnan(values)
        result = _mean(values, weights)
        for axis, step in enumerate(np.eye(2, dtype=np.intp)[:, :, None]):
            ahead = np.array([self._in_cells(corner + step) for corner in cells]) - values
            behind = values - np.array([self._in_cells(corner - step) for corner in cells])
            slope = _mean(np.concatenate([ahead, behind]), np.tile(weights, (2, 1)))
            result += np.nan_to_num(slope) * _mean(offsets[:, axis], weights)
        return result, self._covers(places)

    def filled(self, nodata: float | None) -> RasterData:
        """The raster with the value `nodata`, if that is given, where it has no data."""
        if nodata is None:
            return self
        return self._replace(values=np.where(np.isnan(self.values), nodata, self.values))

    def box(self) -> tuple[Array, Array]:
        """The lowest and the highest x and y."""
        corners = np.array([[0, 0], [0, 1], [1, 0], [1, 1]]) * self.values.shape[::-1]
        corners = self.corner + corners @ self.strides.T
        return corners.min(axis=0), corners.max(axis=0)

    def edges(self, axis: int) -> dict[float, float]:
        """Where the values change along x or y; nowhere if the raster is rotated.

        Each coordinate comes with the logarithm of the greatest factor by which they change there.
        """
        if axis > 1 or self.strides[0, 1] or self.strides[1, 0]:
            return {}
        rows = abs(self.values if axis else self.values.T)
        with np.errstate(all="ignore"):
            logarithms = np.log(np.maximum(rows, 1e-12 * np.fmax.reduce(rows, axis=None)))
            jumps = np.fmax.reduce(abs(np.diff(logarithms, axis=0)), axis=1, initial=0.0)
        places = self.corner[axis] + self.strides[axis, axis] * np.arange(1, len(rows))
        return dict(zip(places[jumps > 0].tolist(), jumps[jumps > 0].tolist(), strict=True))

    @property
    def _counts(self) -> Any:
        """The numbers of columns and of rows, as a column vector."""
        return np.array(self.values.shape[::-1])[:, None]

    def _covers(self, places: Array) -> Any:
        return ((places > -2 * _ROUNDING) & (places < self._counts + 2 * _ROUNDING)).all(axis=0)

    def _in_cells(self, cells: Any) -> Array:
        """The values at some columns and rows; NaN beyond the edge."""
        column, row = nearest = np.clip(cells, 0, self._counts - 1)
        return np.where((nearest == cells).all(axis=0), self.values[row, column], np.nan)


def _mean(values: Array, weights: Array) -> Array:
    """The weighted mean of the numbers in each column; NaN if they have no weight."""
    weights = np.where(np.isnan(values), 0.0, weights)
    total = weights.sum(axis=0)
    with np.errstate(all="ignore"):
        return np.where(total > _ROUNDING, np.nansum(weights * values, axis=0) / total, np.nan)


_cache: dict[tuple[bytes, ...], RasterData] = {}


def read_raster(path: Path) -> RasterData:
    """The raster in a file, whose kind is told by its content. The last few are cached."""
    main, *others = raster_files(path)
    data = read_bytes(main, _MAX_BYTES)
    key = (hashlib.sha256(data).digest(), *map(_digest, others))
    if (raster := _cache.pop(key, None)) is None:
        raster = _parse(data, path)
    _cache[key] = raster
    for oldest in list(_cache)[:-_CACHED_RASTERS]:
        _cache.pop(oldest, None)
    return raster


def raster_files(path: Path) -> list[Path]:
    """A raster's own file, and then those beside a GeoTIFF that GDAL reads with it, such as a world
    file or an .aux.xml. Only the header is read, and a raster that is too large is refused."""
    start = read_start(path, _HEADER_BYTES, _MAX_BYTES)
    with located(f"{path}: "):
        if start.startswith(_TIFF):
            with _open_geotiff(path) as dataset:
                _check_size(dataset.height, dataset.width)
                return [path, *map(Path, dataset.files[1:])]
        *whole_lines, _ = re.split(r"[\r\n]", start.decode("ascii", errors="ignore"))
        header, _ = _header("\n".join(whole_lines))
        _check_size(header.get("nrows", 0), header.get("ncols", 0))
    return [path]


def _check_size(rows: float, columns: float) -> None:
    if rows * columns > _MAX_CELLS:
        raise InputError(
            f"this raster has over {_MAX_CELLS:,} cells, in {rows:,.0f} rows of {columns:,.0f}. "
            "Cut it to the mesh, or resample it."
        )


def _digest(path: Path) -> bytes:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").digest()


def _parse(data: bytes, path: Path) -> RasterData:
    if data.startswith(_TIFF):
        with located(f"{path}: "), _open_geotiff(path) as dataset:
            return _geotiff_grid(dataset)
    try:
        text = decode(data, path)
    except InputError:
        cause = "is neither an ESRI ASCII grid nor a GeoTIFF" if data.strip() else "is empty"
        raise InputError(f"{path} {cause}. {_CURE}") from None
    with located(f"{path}: "):
        return _ascii_grid(text)


def _header(text: str) -> tuple[dict[str, float], int]:
    """The entries of an ASCII grid's header, and where in the text its values start."""
    header, start = {}, 0
    while match := _HEADER.match(text, start):
        key, start = match[1].lower().replace("centre", "center").replace("_", ""), match.end()
        if key in header:
            raise InputError(f"the header has {match[1]} twice. {_CURE}")
        header[key] = _numbers(match[2], f"the header's {match[1]}")[0]
    return header, start


def _ascii_grid(text: str) -> RasterData:
    header, start = _header(text)

    def entry(*names: str) -> float:
        given = [header[name] for name in names if name in header]
        if len(given) != 1 or not np.isfinite(given[0]):
            raise InputError(f"the header needs one line with {' or '.join(names)}. {_CURE}")
        return given[0]

    columns, rows = entry("ncols"), entry("nrows")
    sizes = np.array([entry("cellsize", "dx"), entry("cellsize", "dy")])
    if columns % 1 or rows % 1 or min(columns, rows, *sizes) <= 0:
        raise InputError(
            f"ncols, nrows and cellsize must be above 0, and the first two whole. {_CURE}"
        )
    low = np.array([entry(f"{axis}llcorner", f"{axis}llcenter") for axis in "xy"])
    low -= sizes / 2 * [f"{axis}llcenter" in header for axis in "xy"]
    values = _numbers(text[start:], "the grid")
    if len(values) != columns * rows:
        raise InputError(
            f"there are {len(values):,} values, but the header says {rows:.0f} rows of "
            f"{columns:.0f}. {_CURE}"
        )
    # Some programs write the header's value in double precision, and the grid's in single.
    absent = np.isclose(values, header.get("nodatavalue", -9999.0), rtol=1e-6, atol=0)
    values = np.where(absent, np.nan, values).reshape(int(rows), int(columns))
    return RasterData(values, low + sizes * (0, rows), np.diag(sizes * [1, -1]))


def _numbers(text: str, place: str) -> Array:
    """The numbers between spaces, with decimal points or else with decimal commas."""
    words = (text if "." in text else text.replace(",", ".")).split()
    try:
        return np.array(words, dtype=float)
    except ValueError as error:
        word = str(error).rpartition(": ")[2][:40]
        raise InputError(f"{place} holds {word}, which is not a number. {_CURE}") from None


@contextmanager
def _open_geotiff(path: Path) -> Iterator[Any]:
    """A GeoTIFF, as a dataset of rasterio."""
    try:
        import rasterio
    except ImportError:
        raise InputError(
            'reading GeoTIFF needs rasterio. Install it with pip install "transport-fem[geotiff]", '
            "or export an ESRI ASCII grid."
        ) from None
    try:
        quiet = warnings.catch_warnings(action="ignore")
        with quiet, rasterio.open(path.absolute(), driver="GTiff") as dataset:
            yield dataset
    except rasterio.errors.RasterioError as error:
        raise InputError(
            f"this GeoTIFF cannot be read: {error.__cause__ or error}. {_CURE}"
        ) from None


def _geotiff_grid(dataset: Any) -> RasterData:
    transform, crs = dataset.transform, dataset.crs
    faults = {
        "has no coordinates. Export it with them": transform.is_identity or transform.is_degenerate,
        f"has {dataset.count} bands. Export the one that holds the values": dataset.count != 1,
        "is in degrees. Project it to the mesh's coordinates": crs and crs.is_geographic,
        "holds complex numbers. Export real ones": dataset.dtypes[0].startswith("complex"),
    }
    for fault in (fault for fault, present in faults.items() if present):
        raise InputError(f"this GeoTIFF {fault}.")
    values = dataset.read(1, masked=True).astype(float).filled(np.nan)
    strides = np.array([[transform.a, transform.b], [transform.d, transform.e]])
    return RasterData(
        values * dataset.scales[0] + dataset.offsets[0],
        np.array([transform.c, transform.f]),
        strides,
    )
