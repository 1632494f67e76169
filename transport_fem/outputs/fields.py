"""Snapshots for ParaView: fields.pvd lists a VTU file for each. A computed flow is in flow.vtu."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.parallel import collective_errors, gather
from transport_fem.meshes.cells import Cell
from transport_fem.report.linear_cells import linear_cells
from transport_fem.results.flow_field import cell_pressures, flow_field
from transport_fem.schemes.discrete import Discrete

if TYPE_CHECKING:
    from transport_fem.flow.periods import DarcyFlow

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
    shape = Cell(cell)
    centre = shape.vertices.mean(axis=0, keepdims=True)
    slopes = shape.element.tabulate(1, centre)[1:, 0, :, 0]
    corners = points[:, : shape.dimension][cells]
    inverted = np.linalg.det(slopes @ (corners - corners[:, :1])) < 0
    # Swapping the corners 0 and 1, and on a box each pair along that edge, mirrors a cell.
    order = np.arange(cells.shape[1])
    order[: 2 if cell in ("triangle", "tetrahedron") else None] ^= 1
    return np.where(inverted[:, None], cells[:, order], cells)


class Fields:
    """Writes nodal values on the mesh, split into linear cells so that any degree shows whole."""

    def __init__(self, discrete: Discrete, folder: Path) -> None:
        self._discrete, self._folder = discrete, folder
        points, cells = linear_cells(discrete.nodes)
        cells = _oriented(points, cells, discrete.layout.cell)
        if discrete.nodes.degree:
            numbering = discrete.nodes.space.dofmap.index_map
        else:
            numbering = discrete.context.mesh.geometry.index_map()
        cells = numbering.local_to_global(cells.ravel()).reshape(cells.shape)
        self._points = self._gathered(points[: numbering.size_local])
        self._cells = self._gathered(cells[:, _VTK[discrete.layout.cell][1]])
        self.times: list[float] = []

    def snapshot(self, t: float, C: Array, others: Mapping[str, Array]) -> None:
        """Add the concentrations at a time, and each species' other fields by their suffixes."""
        names = self._discrete.specification.species
        data = dict(zip(names, C, strict=True))
        for suffix, rows in others.items():
            for name, values in zip(names, rows, strict=True):
                key = f"{name}_{suffix}"
                while key in data:
                    key += "_"
                data[key] = values
        self._write(snapshot_name(len(self.times)), data)
        self.times.append(t)

    def write_index(self, present: list[int]) -> None:
        """Write fields.pvd, on rank 0, for the snapshots with the numbers `present`."""
        rows = [
            f'<DataSet timestep="{float(self.times[k])}" file="{snapshot_name(k)}"/>'
            for k in present
        ]
        lines = [
            '<?xml version="1.0"?>',
            '<VTKFile type="Collection" version="0.1">',
            "<Collection>",
        ]
        (self._folder / "fields.pvd").write_text(
            "\n".join([*lines, *rows, "</Collection>", "</VTKFile>\n"])
        )

    def write_flow(self, flows: DarcyFlow, period: int) -> None:
        """Write the velocity and the pressure of a period at the centre of each cell, and its
        material. With several periods, the pressure of each follows."""
        discrete, field = self._discrete, flow_field(self._discrete.context, flows, period)
        owned, dimension = field.centres.shape
        pieces = len(linear_cells(discrete.nodes)[1]) // max(owned, 1)
        vectors = np.pad(field.velocity, ((0, 0), (0, 3 - dimension)))
        data = {"velocity": vectors, "pressure": field.pressure}
        if discrete.layout.materials is not None:
            data["material"] = discrete.layout.materials.x.array[:owned]
        for k in range(len(flows.starts)) if len(flows.starts) > 1 else ():
            data[f"pressure_{k + 1}"] = cell_pressures(discrete.context, flows, k)
        spread = {name: np.repeat(values, pieces, axis=0) for name, values in data.items()}
        self._write("flow.vtu", spread, on_cells=True)

    def _gathered(self, rows: Any) -> Any:
        parts = gather(self._discrete.comm, rows)
        return None if parts is None else np.concatenate(parts)

    def _write(self, name: str, data: dict[str, Array], on_cells: bool = False) -> None:
        import meshio

        discrete = self._discrete
        from xml.sax.saxutils import escape  # It brings in urllib and ssl, so not at the start.

        # meshio writes names into the XML as they are.
        quoted = (escape(key, {'"': "&quot;"}).encode("ascii", "xmlcharrefreplace") for key in data)
        whole = {
            key.decode(): self._gathered(v) for key, v in zip(quoted, data.values(), strict=True)
        }
        with collective_errors(discrete.comm):
            if discrete.comm.rank == 0:
                cells = [(_VTK[discrete.layout.cell][0], self._cells)]
                if on_cells or not discrete.nodes.degree:
                    mesh = meshio.Mesh(
                        self._points, cells, cell_data={k: [v] for k, v in whole.items()}
                    )
                else:
                    mesh = meshio.Mesh(self._points, cells, point_data=whole)
                meshio.write(self._folder / name, mesh, file_format="vtu")
