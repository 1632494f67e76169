"""The cells of VTU files have the sense that VTK asks for. As a script, it writes such files."""

import itertools
import sys
from pathlib import Path

from mpi4py import MPI

import meshio
import numpy as np
import pytest
from support import python
from test_fields import MESHES
from usage import SHEET, run, write_case

import transport_fem as tf
from transport_fem.fem.discretisation import discretise
from transport_fem.outputs.vtk import VtkWriter
from transport_fem.schemes.discrete import discrete_problem

pytestmark = pytest.mark.verification

# In VTK, the edges from corner 0 to these are right-handed; and the parallelepiped over the cell.
EDGES = {
    "line": ([1], 1),
    "triangle": ([1, 2], 2),
    "quad": ([1, 3], 1),
    "tetra": ([1, 2, 3], 6),
    "hexahedron": ([1, 3, 4], 1),
}


def volumes(path):
    grid = meshio.read(path)
    (block,) = grid.cells
    ends, ratio = EDGES[block.type]
    corners = grid.points[block.data][..., : len(ends)]
    return np.linalg.det(corners[:, ends] - corners[:, :1]) / ratio


def write_snapshot(folder, mesh, degree):
    folder.mkdir(exist_ok=True)
    dimension = mesh.build().mesh.topology.dim
    initial = "+".join(["x^3", "y^2", "z"][:dimension])
    bed = tf.Sorption(porosity=0.4, velocity=0, initial=initial, isotherm=tf.Langmuir(3, 2))
    problem = tf.Problem(bed, mesh, {}, tf.Time(1), space=tf.Space(degree=degree))
    discrete = discrete_problem(
        discretise(problem.normalised, MPI.COMM_WORLD), problem.normalised.numerics
    )
    writer = VtkWriter(discrete.context, ["C"])
    writer.write_snapshot(folder / "fields.0000.vtu", discrete.initial, {})
    return folder / "fields.0000.vtu"


def write_mirrored(path, cell):
    """A mesh file in which every cell is inside out."""
    grid = meshio.read(write_snapshot(path.with_suffix(""), MESHES[cell], 1))
    points = grid.points * [-1, 1, 1] + [2, 0, 0]
    meshio.Mesh(points, grid.cells).write(path, data_format="XML")
    return path


@pytest.mark.long_after(1)
@pytest.mark.parametrize("cell", MESHES)
def test_snapshots_at_each_degree_and_from_a_refined_file(tmp_path, cell):
    file = write_mirrored(tmp_path / "a.xdmf", cell)
    meshes = [MESHES[cell], tf.MeshFile(file), tf.MeshFile(file, refinements=1)]
    for mesh, degree in itertools.product(meshes, [1, 2, 3]):
        signed = volumes(write_snapshot(tmp_path, mesh, degree))
        assert (signed.min() > 0, signed.sum()) == (True, pytest.approx(2)), (mesh, degree)


@pytest.mark.cli
@pytest.mark.long
def test_the_flow_and_finite_volumes(tmp_path):
    sheet = SHEET | {"output.fields": 2, "time.step": 0.01, "time.end": 0.02}
    sheet["mesh"] = {"file": str(write_mirrored(tmp_path / "a.xdmf", "quad"))}
    flow = {"model.velocity": None, "flow.permeability": 2, "boundary.left.pressure": 1}
    model = {"kind": "diffusion", "diffusivity": 0.1, "initial": "x + y"}
    cells = {"model": model, "boundary": {}, "space.method": "finite-volume"}
    for name, changes in (("flow.vtu", flow | {"space.degree": 2}), ("fields.0001.vtu", cells)):
        folder = run(write_case(tmp_path / "a.toml", sheet | changes), tmp_path / name)
        signed = volumes(folder / name)
        assert (signed.min() > 0, signed.sum()) == (True, pytest.approx(2))


@pytest.mark.mpi
@pytest.mark.long
def test_on_two_ranks(tmp_path):
    files = [write_mirrored(tmp_path / f"{cell}.xdmf", cell) for cell in MESHES]
    python(__file__, *files, ranks=2)
    for file in files:
        signed = volumes(file.with_suffix(".2") / "fields.0000.vtu")
        assert (signed.min() > 0, signed.sum()) == (True, pytest.approx(2))


if __name__ == "__main__":
    for file in map(Path, sys.argv[1:]):
        write_snapshot(file.with_suffix(".2"), tf.MeshFile(file, refinements=1), 2)
