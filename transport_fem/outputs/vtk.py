"""Snapshots for ParaView: fields.pvd lists a VTU file for each. A computed flow is in flow.vtu."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.parallel import gather, on_root
from transport_fem.base.writing import atomic_write, write_file
from transport_fem.fem.context.form_context import FormContext
from transport_fem.flow.cell_values import cell_pressures, flow_at_cells
from transport_fem.meshes.cells import ReferenceCell
from transport_fem.report.linear_cells import linear_cells

if TYPE_CHECKING:
    from transport_fem.flow.stress_periods import StressPeriods

# meshio's name for each linear cell, and VTK's order of its corners.
_VTK = {
    "interval": ("line", [0, 1]),
    "triangle": ("triangle", [0, 1, 2]),
    "quadrilateral": ("quad", [0, 1, 3, 2]),
    "tetrahedron": ("tetra", [0, 1, 2, 3]),
    "hexahedron": ("hexahedron", [0, 1, 3, 2, 4, 5, 7, 6]),
}


def snapshot_name(number: int) -> str:
    """The file of a snapshot, counted from 0."""
    return f"fields.{number:04d}.vtu"


def _oriented(points: Array, cells: Any, cell: str) -> Any:
    """The cells, mirrored where need be: DOLFINx allows either sense, but VTK only the positive."""
    shape = ReferenceCell(cell)
    centre = shape.vertices.mean(axis=0, keepdims=True)
    slopes = shape.element.tabulate(1, centre)[1:, 0, :, 0]
    corners = points[:, : shape.dimension][cells]
    inverted = np.linalg.det(slopes @ (corners - corners[:, :1])) < 0
    # Swapping the corners 0 and 1, and on a box each pair along that edge, mirrors a cell.
    order = np.arange(cells.shape[1])
    order[: 2 if cell in ("triangle", "tetrahedron") else None] ^= 1
    return np.where(inverted[:, None], cells[:, order], cells)


class VtkWriter:
    """Writes fields on a mesh as VTU files. Cells are split into linear ones, so that any degree
    shows whole. Every rank makes each call, and the first one writes."""

    def __init__(self, context: FormContext, species: Sequence[str]) -> None:
        self._context, self._species = context, species
        nodes, cell = context.nodes, context.layout.cell
        points, cells = linear_cells(nodes)
        cells = _oriented(points, cells, cell)
        numbering = (
            nodes.space.dofmap.index_map if nodes.degree else nodes.mesh.geometry.index_map()
        )
        cells = numbering.local_to_global(cells.ravel()).reshape(cells.shape)
        self._cell_type, corner_order = _VTK[cell]
        self._points = self._gathered(points[: numbering.size_local])
        self._cells = self._gathered(cells[:, corner_order])
        self._local_cell_count = len(cells)

    def write_snapshot(self, path: Path, C: Array, others: Mapping[str, Array]) -> None:
        """Write the concentrations, and each species' other fields under their suffixes."""
        data = dict(zip(self._species, C, strict=True))
        for suffix, rows in others.items():
            for name, values in zip(self._species, rows, strict=True):
                key = f"{name}_{suffix}"
                while key in data:
                    key += "_"
                data[key] = values
        self._write(path, data, on_cells=not self._context.nodes.degree)

    def write_flow(self, path: Path, flow: StressPeriods, period: int) -> None:
        """Write the velocity and the pressure of a period at the centre of each cell, and its
        material. With several periods, the pressure of each follows."""
        context = self._context
        at_cells = flow_at_cells(context, flow, period)
        owned, dimension = at_cells.centres.shape
        vectors = np.pad(at_cells.velocity, ((0, 0), (0, 3 - dimension)))
        data = {"velocity": vectors, "pressure": at_cells.pressure}
        if context.layout.materials is not None:
            data["material"] = context.layout.materials.x.array[:owned]
        # A MODFLOW model may have very many periods, and has its heads in a file of its own.
        if len(flow.starts) > 1 and not context.specification.is_site:
            for k in range(len(flow.starts)):
                data[f"pressure_{k + 1}"] = cell_pressures(context, flow, k)
        pieces = self._local_cell_count // max(owned, 1)
        on_pieces = {name: np.repeat(values, pieces, axis=0) for name, values in data.items()}
        self._write(path, on_pieces, on_cells=True)

    def _gathered(self, rows: Any) -> Any:
        parts = gather(self._context.comm, rows)
        return None if parts is None else np.concatenate(parts)

    def _write(self, path: Path, data: dict[str, Array], on_cells: bool) -> None:
        import meshio

        arrays = {_xml_escaped(name): self._gathered(values) for name, values in data.items()}

        def write() -> None:
            cells = [(self._cell_type, self._cells)]
            if on_cells:
                cell_data = {name: [values] for name, values in arrays.items()}
                mesh = meshio.Mesh(self._points, cells, cell_data=cell_data)
            else:
                mesh = meshio.Mesh(self._points, cells, point_data=arrays)
            with atomic_write(path) as draft:
                meshio.write(draft, mesh, file_format="vtu")

        on_root(self._context.comm, write)


def write_index(path: Path, times: Sequence[float]) -> None:
    """Write fields.pvd for the snapshots at some times, leaving out any whose file is missing."""
    lines = ['<?xml version="1.0"?>', '<VTKFile type="Collection" version="0.1">', "<Collection>"]
    for k, t in enumerate(times):
        if path.with_name(snapshot_name(k)).exists():
            lines.append(f'<DataSet timestep="{float(t)}" file="{snapshot_name(k)}"/>')
    lines += ["</Collection>", "</VTKFile>\n"]
    write_file(path, "\n".join(lines).encode())


def _xml_escaped(name: str) -> str:
    """A name as an XML attribute in ASCII. meshio writes names as they are."""
    from xml.sax.saxutils import escape  # It brings in urllib and ssl, so not at the start.

    return escape(name, {'"': "&quot;"}).encode("ascii", "xmlcharrefreplace").decode()
