"""Reading XDMF files: meshio's single grid, and DOLFINx's mesh followed by grids of tags."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import h5py
import numpy as np
from meshio.xdmf.common import xdmf_idx_to_meshio_type, xdmf_to_meshio_type

from transport_fem.base.arrays import Array, IntegerArray
from transport_fem.base.errors import InputError
from transport_fem.meshes.readers.contents import (
    ElementBlock,
    MeshFileContents,
    dimension_of,
    node_count,
    rows_by_tag,
)

_KINDS = {name.lower(): kind for name, kind in xdmf_to_meshio_type.items()}
_PHYSICAL = "gmsh:physical"


def read_xdmf(path: Path) -> MeshFileContents:
    """The first mesh in an .xdmf file, with the tags that follow it."""
    points, parts = None, []
    for grid in ElementTree.parse(path).iterfind("Domain/Grid[Topology]"):
        if (geometry := grid.find("Geometry[DataItem]")) is not None:
            if points is not None:
                break
            points = _points(path, geometry)
        tags = _tag_arrays(path, grid)
        for kind, rows, nodes in _elements(path, grid.findall("Topology")[0]):
            dimension = dimension_of(kind)
            parts.append((kind, dimension, nodes, {name: tags[name][rows] for name in tags}))
    if points is None:
        raise InputError("The file holds no mesh. Write one with meshio or XDMFFile.write_mesh.")

    arrays = Counter(d for d, _ in {(d, name) for _, d, _, tags in parts for name in tags})
    blocks = []
    for kind, dimension, nodes, tags in parts:
        groups = {
            f"{name}:{tag}" if arrays[dimension] > 1 else str(tag): rows
            for name, values in tags.items()
            for tag, rows in rows_by_tag(values).items()
            if tag or name != _PHYSICAL
        }
        blocks.append(ElementBlock(kind, dimension, nodes, groups))
    return MeshFileContents(points, blocks)


def data_files(path: Path) -> list[Path]:
    """The files in which an .xdmf file keeps its arrays."""
    items = ElementTree.parse(path).iter("DataItem")
    return list(
        dict.fromkeys(_array_location(path, item)[0] for item in items if _format(item) != "XML")
    )


def _points(path: Path, geometry: Element) -> Array:
    """The points, which are one array, or one for each axis."""
    arrays = [_array(path, item).astype(np.float64) for item in geometry.findall("DataItem")]
    axes = geometry.get("GeometryType") or geometry.get("Type", "XYZ")
    if "_" in axes:
        return np.column_stack([values.ravel() for values in arrays])
    return arrays[0] if arrays[0].ndim == 2 else arrays[0].reshape(-1, len(axes))


def _format(item: Element) -> str:
    return item.get("Format", "XML")


def _array_location(path: Path, item: Element) -> tuple[Path, str]:
    """The file that holds an array, and the array's name in it if it is an HDF5 file."""
    text = (item.text or "").strip()
    file, name = text.rsplit(":", 1) if _format(item) == "HDF" else (text, "")
    beside = path.parent / Path(file).name
    # meshio refers to raw arrays by the path that it was given, wherever they have moved since.
    return (beside if not name and beside.is_file() else path.parent / file), name


def _array(path: Path, item: Element) -> Any:
    shape = [int(n) for n in item.attrib["Dimensions"].split()]
    if _format(item) == "XML":
        words = np.array((item.text or "").split())
        try:
            return words.astype(np.int64).reshape(shape)
        except ValueError:
            return words.astype(np.float64).reshape(shape)
    file, name = _array_location(path, item)
    if not file.is_file():
        raise InputError(f"Its data file {file} is missing. Keep the two files together.")
    if name:
        with h5py.File(file, "r") as store:
            return store[name][()].reshape(shape)
    number = item.get("DataType") or item.get("NumberType", "Float")
    order = {"Big": ">", "Little": "<"}.get(item.get("Endian", ""), "=")
    dtype = f"{order}{number[0].lower()}{item.get('Precision', '4')}"
    start = int(item.get("Seek", 0))
    return np.fromfile(file, dtype, math.prod(shape), offset=start).reshape(shape)


def _tag_arrays(path: Path, grid: Element) -> dict[str, IntegerArray]:
    """The attributes of a grid that give each element one whole number."""
    arrays = {}
    for attribute in grid.iterfind("Attribute[@Center='Cell'][DataItem]"):
        name, values = attribute.get("Name", ""), _array(path, attribute.findall("DataItem")[0])
        is_integer = values.dtype.kind in "iu" or name == _PHYSICAL
        if is_integer and values.size == len(values) and name != "gmsh:geometrical":
            arrays[name] = values.ravel().astype(np.int64)
    return {_PHYSICAL: arrays[_PHYSICAL]} if _PHYSICAL in arrays else arrays


def _elements(path: Path, topology: Element) -> list[tuple[str, IntegerArray, IntegerArray]]:
    """For each kind of element in a grid: its name, its positions in the grid, and its nodes."""
    name = topology.get("TopologyType") or topology.get("Type", "")
    if name.lower() not in (*_KINDS, "mixed"):
        raise InputError(
            f'The topology "{name}" cannot be read. '
            "Write an unstructured mesh of first or second order."
        )
    data = _array(path, topology.findall("DataItem")[0]).astype(np.int64)
    base = int(topology.get("BaseOffset", 0))
    if name.lower() != "mixed":
        kind = _KINDS[name.lower()]
        nodes = data if data.ndim == 2 else data.reshape(-1, node_count(kind))
        return [(kind, np.arange(len(nodes)), nodes - base)]

    # A mixed topology is one stream: a code for the kind, a count for points and lines, the nodes.
    data, starts = data.ravel(), defaultdict(list)
    position = row = 0
    while position < len(data):
        kind = xdmf_idx_to_meshio_type[data[position]]
        position += 2 if kind in ("vertex", "line") else 1
        starts[kind].append((row, position))
        position, row = position + node_count(kind), row + 1
    elements = []
    for kind, pairs in starts.items():
        rows, first = np.array(pairs).T
        elements.append((kind, rows, data[first[:, None] + np.arange(node_count(kind))] - base))
    return elements
