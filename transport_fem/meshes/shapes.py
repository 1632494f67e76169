"""Built-in meshes: intervals, rectangles and boxes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, Any

from transport_fem.base.checks import (
    EachEntryCheck,
    ListCheck,
    Range,
    RasterBase,
    check_length,
    finite,
    flag,
    is_list,
    listed,
    one_of,
    positive,
    positive_fraction,
    shown,
    whole,
)
from transport_fem.base.errors import InputError
from transport_fem.base.record import NOT_A_KEY, checked
from transport_fem.base.species import TableByNameCheck
from transport_fem.meshes.memory import check_memory
from transport_fem.meshes.source import MeshSource, check_flat
from transport_fem.meshes.spacing import RefinementFocus, axis_coordinates

if TYPE_CHECKING:
    from transport_fem.base.arrays import Array
    from transport_fem.base.parallel import Comm
    from transport_fem.meshes.domain import Domain

_CELLS = (("interval",), ("quadrilateral", "triangle"), ("hexahedron", "tetrahedron"))
_BY_AXIS = ("focus", "breaks", "widths")
# Beyond this range, volumes and their squares leave double precision.
_length = Range(1e-30, 1e30)


def _foci(name: str, value: Any) -> tuple[RefinementFocus, ...]:
    rows = listed(value) if is_list(value) and all(map(is_list, value)) else (value,)
    if not all(is_list(row) and len(row) == 3 for row in rows):
        raise InputError(f"{name} = {shown(value)} is not allowed. Give rows [at, width, share].")
    foci = tuple(
        RefinementFocus(
            finite(f"{name}: at", at),
            _length(f"{name}: width", width),
            positive_fraction(f"{name}: share", share),
        )
        for at, width, share in rows
    )
    if sum(focus.share for focus in foci) > 1 + 1e-12:
        raise InputError(f"{name} has shares that add up to more than 1. Lower them.")
    return foci


def _breaks(name: str, value: Any) -> tuple[float, ...]:
    return tuple(sorted(set(ListCheck(finite)(name, value))))


@dataclass(frozen=True)
class Grid(MeshSource):
    """A structured mesh. Along each axis, node i of n lies at origin + size (i/n)^grading, unless
    the axis has a `focus`, `breaks` or `widths`. Without `cells`, a run chooses them, and without
    `size`, the problem's column gives it."""

    size: Any = checked(EachEntryCheck(_length), None, "length")
    cells: Any = checked(EachEntryCheck(partial(whole, most=10**15)), None)
    origin: Any = checked(EachEntryCheck(finite), 0.0, "length")
    cell: str | None = None
    grading: Any = checked(EachEntryCheck(positive), 1.0)
    axisymmetric: bool = checked(flag, False)
    focus: Any = checked(TableByNameCheck(_foci), None, ("length", "length", ""))
    """By axis, where the cells crowd: rows of a `RefinementFocus`."""
    breaks: Any = checked(TableByNameCheck(_breaks), None, "length")
    """By axis, coordinates at which cells must end."""
    thickness: float | RasterBase | None = checked(_length, None, "length")
    """The thickness of a 2D body, as a number or a raster. Masses and flow rates are then the
    whole body's."""
    column_depth: float | None = field(default=None, repr=False, compare=False, metadata=NOT_A_KEY)
    """The size that a problem's column has given the grid, if any."""
    widths: Any = checked(TableByNameCheck(ListCheck(_length)), None)
    """By axis, the relative widths of the cells. Any other number of cells is spaced alike."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.dimension > 3:
            raise InputError(f"size has {self.dimension} entries. Give one, two or three.")
        for name in ("cells", "origin", "grading"):
            check_length(name, getattr(self, name), self.axes, "axes of mesh.size")
        if self.thickness is not None:
            check_flat(self.dimension, self.axisymmetric)
        if self.cell is not None:
            one_of(*_CELLS[self.dimension - 1])("cell", self.cell)
        for name in _BY_AXIS:
            for axis in getattr(self, name) or ():
                one_of(*self.axes)(f"{name}: axis", axis)
        for k, axis in enumerate(self.axes):
            is_graded = self.along_axes("focus")[k] or self.along_axes("grading")[k] != 1
            if is_graded and self.along_axes("widths")[k]:
                raise InputError(
                    f"widths.{axis} spaces the cells of an axis that has a focus or a grading. "
                    "Remove one of them."
                )
        for axis, breaks in (self.breaks or {}).items():
            if self._in_numbers and type(breaks) is tuple:
                self._check_breaks(axis, breaks)

    @property
    def _in_numbers(self) -> bool:
        return all(isinstance(x, float) for x in (*listed(self.size), *listed(self.origin)))

    @property
    def follows_column(self) -> bool:
        """Whether `size` was left out, and is that of a problem's column."""
        return self.size is not None and self.size == self.column_depth

    @property
    def dimension(self) -> int:
        """The number of axes."""
        return len(listed(self.size))

    @property
    def axes(self) -> str:
        """The names of the axes."""
        return "xyz"[: self.dimension]

    @property
    def cell_type(self) -> str:
        """The name of the cell shape."""
        return self.cell or _CELLS[self.dimension - 1][0]

    @property
    def cell_count(self) -> int:
        """The number of cells in the whole mesh."""
        return _cell_count(self.cell_type, self.along_axes("cells"))

    def along_axes(self, name: str) -> tuple[Any, ...]:
        """A field with one entry for each axis."""
        if name in _BY_AXIS:
            return tuple((getattr(self, name) or {}).get(axis, ()) for axis in self.axes)
        if name == "cells" and self.cells is None:
            raise InputError(
                "mesh.cells is left to a run to choose, so there is no mesh yet. Give the cells, "
                "or take the mesh of a result: result.problem.mesh."
            )
        values = listed(getattr(self, name))
        return values * (self.dimension // len(values))

    def lines(self) -> list[Array]:
        """The coordinates of the nodes along each axis."""
        if not self._in_numbers:
            raise InputError(
                "Only a whole problem knows the size of this mesh. Give it in bare numbers, or "
                "take the mesh of the problem: problem.mesh."
            )
        by_axis = map(self.along_axes, ("cells", "origin", "size", "grading", *_BY_AXIS))
        return [nodes.copy() for nodes in map(axis_coordinates, *by_axis)]

    def refined(self) -> Grid:
        return replace(self, cells=tuple(2 * n for n in self.along_axes("cells")))

    def create(self, comm: Comm) -> Domain:
        check_memory(comm, self.cell_type, self.cell_count)
        return _create_domain(self.lines(), self.cell_type, self.axisymmetric, comm)

    def _check_breaks(self, axis: str, breaks: tuple[float, ...]) -> None:
        k = self.axes.index(axis)
        low, size = (self.along_axes(name)[k] for name in ("origin", "size"))
        if not low < breaks[0] <= breaks[-1] < low + size:
            raise InputError(
                f"breaks.{axis} = {shown(list(breaks))} is not inside the mesh, which runs from "
                f"{low:g} to {low + size:g}. Correct it."
            )
        if min(b - a for a, b in pairwise([low, *breaks, low + size])) < 1e-10 * size:
            raise InputError(
                f"breaks.{axis} has a piece thinner than 1e-10 of the mesh. Remove one of its ends."
            )
        if self.cells is not None and self.along_axes("cells")[k] <= len(breaks):
            raise InputError(
                f"breaks.{axis} cuts the axis into {len(breaks) + 1} pieces. "
                "Give mesh.cells at least that many."
            )


@dataclass(frozen=True)
class RectilinearGrid(MeshSource):
    """A structured mesh with its nodes at given coordinates along each axis."""

    coordinates: tuple[tuple[float, ...], ...]
    cell_type: str
    axisymmetric: bool
    thickness: float | RasterBase | None = None

    @property
    def cell_count(self) -> int:
        """The number of cells in the whole mesh."""
        return _cell_count(self.cell_type, [len(nodes) - 1 for nodes in self.coordinates])

    def create(self, comm: Comm) -> Domain:
        return _create_domain(self.coordinates, self.cell_type, self.axisymmetric, comm)


def _cell_count(cell: str, cells: Sequence[int]) -> int:
    return {"triangle": 2, "tetrahedron": 6}.get(cell, 1) * math.prod(cells)


def _create_domain(coordinates: Sequence[Any], cell: str, axisymmetric: bool, comm: Comm) -> Domain:
    import numpy as np
    from dolfinx import mesh as dmesh

    from transport_fem.meshes.distribution import partitioner
    from transport_fem.meshes.domain import Domain, bounding_box_sides

    cells = [len(nodes) - 1 for nodes in coordinates]
    if (count := _cell_count(cell, cells)) < comm.size:
        raise InputError(
            f"mesh.cells gives {count} cell(s) for {comm.size} ranks. "
            "Use more cells or fewer ranks."
        )
    if not all(np.all(np.diff(nodes) > 0) for nodes in coordinates):
        raise InputError(
            "mesh.grading or mesh.origin leaves cells of no width in double precision. "
            "Use a grading nearer 1, a wider mesh.focus, or an origin nearer 0."
        )
    if len(cells) == 1:
        mesh = dmesh.create_unit_interval(comm, *cells, partitioner=partitioner())
    else:
        create = dmesh.create_unit_square if len(cells) == 2 else dmesh.create_unit_cube
        mesh = create(comm, *cells, dmesh.CellType[cell], partitioner=partitioner())
    boundaries, x = bounding_box_sides(mesh), mesh.geometry.x
    for axis, (n, nodes) in enumerate(zip(cells, coordinates, strict=True)):
        x[:, axis] = np.take(nodes, np.rint(n * x[:, axis]).astype(int))
    return Domain(mesh, boundaries, axisymmetric=axisymmetric)


def interval(size: Any = None, cells: int | None = None, **options: Any) -> Grid:
    """An interval with the ends `left` and `right`. Without `cells`, a run chooses its resolution.

    Without `size`, it serves a problem's `column`. Options: `origin`, `grading`, `focus`, `breaks`,
    `widths`.
    """
    if size is None:
        return Grid(None, cells, **options)
    return _grid(1, size, cells, options)


def rectangle(size: Any, cells: Any = None, **options: Any) -> Grid:
    """A rectangle with the sides `left`, `right`, `bottom` and `top`.

    Options: those of `interval`, `axisymmetric`, `thickness`, and `cell`, which is
    "quadrilateral" or "triangle".
    """
    return _grid(2, size, cells, options)


def box(size: Any, cells: Any = None, **options: Any) -> Grid:
    """A box: a rectangle's sides, and `front` and `back`.

    Options: those of `interval`, and `cell`, which is "hexahedron" or "tetrahedron".
    """
    return _grid(3, size, cells, options)


def _grid(dimension: int, size: Any, cells: Any, options: dict[str, Any]) -> Grid:
    sizes = listed(size)
    check_length("size", sizes, "xyz"[:dimension], "axes")
    return Grid(sizes * (dimension // len(sizes)), cells, **options)
