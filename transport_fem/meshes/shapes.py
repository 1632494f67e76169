"""Built-in meshes: intervals, rectangles and boxes."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

from transport_fem.base.checks import (
    Each,
    Range,
    check_length,
    finite,
    flag,
    listed,
    one_of,
    positive,
    whole,
)
from transport_fem.base.errors import InputError
from transport_fem.base.record import checked
from transport_fem.meshes.memory import check_memory
from transport_fem.meshes.source import MeshSource

if TYPE_CHECKING:
    from transport_fem.base.parallel import Comm
    from transport_fem.meshes.domain import Domain

_CELLS = (("interval",), ("quadrilateral", "triangle"), ("hexahedron", "tetrahedron"))
# Beyond this range, volumes and their squares leave double precision.
_length = Range(1e-30, 1e30)


@dataclass(frozen=True)
class Grid(MeshSource):
    """A structured mesh. Along each axis, node i of n lies at origin + size (i/n)^grading."""

    size: Any = checked(Each(_length))
    cells: Any = checked(Each(partial(whole, most=10**15)))
    origin: Any = checked(Each(finite), 0.0)
    cell: str | None = None
    grading: Any = checked(Each(positive), 1.0)
    axisymmetric: bool = checked(flag, False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.dimension > 3:
            raise InputError(f"size has {self.dimension} entries. Give one, two or three.")
        for name in ("cells", "origin", "grading"):
            check_length(name, getattr(self, name), "xyz"[: self.dimension], "axes of mesh.size")
        if self.cell is not None:
            one_of(*_CELLS[self.dimension - 1])("cell", self.cell)

    @property
    def dimension(self) -> int:
        """The number of axes."""
        return len(listed(self.size))

    @property
    def cell_type(self) -> str:
        """The name of the cell shape."""
        return self.cell or _CELLS[self.dimension - 1][0]

    @property
    def cell_count(self) -> int:
        """The number of cells in the whole mesh."""
        per_block = {"triangle": 2, "tetrahedron": 6}.get(self.cell_type, 1)
        return per_block * math.prod(self.along_axes("cells"))

    def along_axes(self, name: str) -> tuple[Any, ...]:
        """A field with one entry for each axis."""
        values = listed(getattr(self, name))
        return values * (self.dimension // len(values))

    def refined(self) -> Grid:
        return replace(self, cells=tuple(2 * n for n in self.along_axes("cells")))

    def create(self, comm: Comm) -> Domain:
        import numpy as np
        from dolfinx import mesh as dmesh

        from transport_fem.meshes.distribution import partitioner
        from transport_fem.meshes.domain import Domain, sides

        check_memory(comm, self.cell_type, self.cell_count)
        if self.cell_count < comm.size:
            raise InputError(
                f"mesh.cells gives {self.cell_count} cell(s) for {comm.size} ranks. "
                "Use more cells or fewer ranks."
            )
        cells = self.along_axes("cells")
        if self.dimension == 1:
            mesh = dmesh.create_unit_interval(comm, *cells, partitioner=partitioner())
        else:
            create = dmesh.create_unit_square if self.dimension == 2 else dmesh.create_unit_cube
            mesh = create(comm, *cells, dmesh.CellType[self.cell_type], partitioner=partitioner())
        boundaries = sides(mesh)
        axes = zip(cells, *map(self.along_axes, ("origin", "size", "grading")), strict=True)
        for axis, (n, origin, size, grading) in enumerate(axes):
            nodes = origin + size * (np.arange(n + 1) / n) ** grading
            if not np.all(np.diff(nodes) > 0):
                raise InputError(
                    "mesh.grading or mesh.origin leaves cells of no width in double precision. "
                    "Use a grading nearer 1, or an origin nearer 0."
                )
            mesh.geometry.x[:, axis] = nodes[np.rint(n * mesh.geometry.x[:, axis]).astype(int)]
        return Domain(mesh, boundaries, axisymmetric=self.axisymmetric)


def interval(size: float, cells: int, **options: Any) -> Grid:
    """A column with the ends `left` and `right`. Options: `origin`, `grading`."""
    return _grid(1, size, cells, options)


def rectangle(size: Any, cells: Any, **options: Any) -> Grid:
    """A rectangle with the sides `left`, `right`, `bottom` and `top`.

    Options: `origin`, `cell`, `grading`, `axisymmetric`.
    """
    return _grid(2, size, cells, options)


def box(size: Any, cells: Any, **options: Any) -> Grid:
    """A box: a rectangle's sides, and `front` and `back`. Options: `origin`, `cell`, `grading`."""
    return _grid(3, size, cells, options)


def _grid(dimension: int, size: Any, cells: Any, options: dict[str, Any]) -> Grid:
    sizes = listed(size)
    check_length("size", sizes, "xyz"[:dimension], "axes")
    return Grid(sizes * (dimension // len(sizes)), cells, **options)
