"""Meshes from Gmsh, XDMF and Abaqus files."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from transport_fem.base.checks import Range, RasterBase, flag, shown, whole
from transport_fem.base.errors import InputError, located
from transport_fem.base.hints import OrQuantity
from transport_fem.base.paths import find_file
from transport_fem.base.record import checked
from transport_fem.meshes.memory import check_memory
from transport_fem.meshes.source import MeshSource, check_flat

if TYPE_CHECKING:
    from transport_fem.base.parallel import Comm
    from transport_fem.meshes.cells import SerialMesh
    from transport_fem.meshes.domain import Domain


@dataclass(frozen=True)
class MeshFile(MeshSource):
    """A Gmsh, XDMF or Abaqus file, with coordinates times `scale`, refined `refinements` times.

    Each group stands under its name and under its number. The sides of the bounding box get
    their usual names, where the file leaves those free.
    """

    file: str | Path
    scale: OrQuantity[float] = checked(Range(1e-30, 1e30), 1.0, "length")
    axisymmetric: bool = checked(flag, False)
    refinements: int = checked(partial(whole, least=0, most=30), 0)
    thickness: OrQuantity[float | RasterBase | None] = checked(Range(1e-30, 1e30), None, "length")
    """The thickness of a 2D body in the problem's units, as a number or a raster."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.file, str | PathLike) or self.file == "":
            raise InputError(
                f"file = {shown(self.file)} is not a path. Give a .msh, .xdmf or .inp file."
            )
        if (path := find_file(self.file)) != Path(self.file):
            object.__setattr__(self, "file", path)

    def refined(self) -> MeshFile:
        return replace(self, refinements=self.refinements + 1)

    def companions(self) -> list[Path]:
        """The further files that belong to this one, such as the .h5 file of an .xdmf file."""
        from transport_fem.meshes.readers.formats import companions

        with located(f"{self.file}: "):
            return companions(Path(self.file))

    def create(self, comm: Comm) -> Domain:
        from transport_fem.base.parallel import broadcast, collective_errors
        from transport_fem.meshes.distribution import distribute
        from transport_fem.meshes.domain import Domain, with_sides
        from transport_fem.meshes.refinement import refine

        with located(f"{self.file}: "):
            with collective_errors(comm):
                coarse = self._read() if comm.rank == 0 else None
            cell, count = broadcast(comm, coarse and (coarse.cell, len(coarse.cells)))
            self._check_size(comm, cell.shape, count * 2 ** (cell.dimension * self.refinements))
        with collective_errors(comm):
            fine = coarse
            for _ in range(self.refinements):
                fine = fine and refine(fine)
        mesh, boundaries, regions = distribute(comm, fine)
        return Domain(mesh, with_sides(mesh, boundaries), regions, self.axisymmetric)

    def _read(self) -> SerialMesh:
        from transport_fem.meshes.readers.conversion import snap_to_axis, to_serial_mesh
        from transport_fem.meshes.readers.formats import read_mesh_file

        contents = read_mesh_file(Path(self.file))
        if contents.axisymmetric and not self.axisymmetric:
            raise InputError(
                "The elements are axisymmetric. Set mesh.axisymmetric = true; x is then the "
                "file's second coordinate, along the axis, and y its first, the radius."
            )
        try:
            mesh = to_serial_mesh(contents)
        except InputError as error:
            raise InputError(f"{error} {contents.listing()}") from None
        top = mesh.cell.dimension
        if self.thickness is not None:
            with located("mesh."):
                check_flat(top, self.axisymmetric)
        return replace(
            mesh,
            points=self.scale * (snap_to_axis(mesh.points) if self.axisymmetric else mesh.points),
            boundaries=contents.labelled(top - 1, mesh.boundaries),
            regions=contents.labelled(top, mesh.regions),
        )

    def _check_size(self, comm: Comm, shape: str, cells: int) -> None:
        try:
            check_memory(comm, shape, cells)
        except InputError as error:
            cure = "lower mesh.refinements" if self.refinements else "export a coarser mesh"
            raise InputError(f"{error} For fewer cells from a file, {cure}.") from None
        if cells < comm.size:
            raise InputError(
                f"The mesh has {cells} cell(s) for {comm.size} ranks. "
                "Raise mesh.refinements, or use fewer ranks."
            )
