"""Snapshots, read back as ParaView would."""

from xml.etree import ElementTree

from mpi4py import MPI  # noqa: F401

import meshio
import numpy as np
import pytest
from scipy.spatial import ConvexHull
from usage import SHEET, on_two_ranks, run, write_case

import transport_fem as tf
from transport_fem.fem.discretisation import discretise
from transport_fem.outputs.vtk import VtkWriter
from transport_fem.schemes.conservative import ConservativeRosenbrock
from transport_fem.schemes.discrete import discrete_problem

pytestmark = pytest.mark.verification

MESHES = {
    "line": tf.interval(2, 3),
    "triangle": tf.rectangle([2, 1], 2, cell="triangle"),
    "quad": tf.rectangle([2, 1], 2),
    "tetra": tf.box([2, 1, 1], 2, cell="tetrahedron"),
    "hexahedron": tf.box([2, 1, 1], 2),
}


def snapshots(folder):
    """The time and the grid of each snapshot."""
    rows = ElementTree.parse(folder / "fields.pvd").findall(".//DataSet")
    return {float(row.get("timestep")): meshio.read(folder / row.get("file")) for row in rows}


def size(grid, dimension):
    corners = grid.points[grid.cells[0].data][..., :dimension]
    return sum(ConvexHull(cell).volume if dimension > 1 else np.ptp(cell) for cell in corners)


@pytest.mark.long_after(2)
@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize("cell", MESHES)
def test_every_node_and_its_sorbed_amount(tmp_path, cell, degree):
    mesh, dimension = MESHES[cell], MESHES[cell].dimension
    initial = "+".join(["x^3", "y^2", "z"][:dimension])
    bed = tf.Sorption(porosity=0.4, velocity=0, initial=initial, isotherm=tf.Langmuir(3, 2))
    problem = tf.Problem(bed, mesh, {}, tf.Time(1), space=tf.Space(degree=degree))
    discrete = discrete_problem(
        discretise(problem.normalised, mesh.build().mesh.comm), problem.normalised.numerics
    )
    writer = VtkWriter(discrete.context, ["C"])
    writer.write_snapshot(
        tmp_path / "fields.0000.vtu", discrete.initial, ConservativeRosenbrock(discrete).fields()
    )
    grid = meshio.read(tmp_path / "fields.0000.vtu")
    assert (grid.cells[0].type, size(grid, dimension)) == (cell, pytest.approx(2))
    assert len(np.unique(grid.cells[0].data)) == len(grid.points) == discrete.nodes.count
    C = (grid.points ** [3, 2, 1]).sum(axis=1)
    assert grid.point_data["C"] == pytest.approx(C)
    assert grid.point_data["C_sorbed"] == pytest.approx(6 * C / (1 + 2 * C))
    if cell in ("quad", "hexahedron"):
        sides = np.diff(grid.points[grid.cells[0].data[:, [0, 1, 2, 3, 0]]], axis=1)
        assert ((abs(sides) > 1e-12).sum(axis=2) == 1).all(), "the corners are not in VTK's order"


def test_snapshots_land_on_their_times_and_hold_the_kinetic_sites(tmp_path):
    changes = {"model.kinetics.rate": 0.5, "output.fields": 4}
    result = tf.run(tf.load_case(write_case(tmp_path / "a.toml", changes)), tmp_path / "out")
    grids = snapshots(tmp_path / "out")
    assert list(grids) == [0, 0.5, 1, 1.5]
    order = np.argsort(grids[1.5].points[:, 0])
    C, q = (grids[1.5].point_data[name][order] for name in ("C", "C_sorbed"))
    assert (result.profile()[1][:, 0] == C).all()
    assert np.trapezoid((C + q) / 2, dx=0.05) == pytest.approx(result.budgets["C"].final)
    assert (q < 2 * C / (1 + C)).all()


@pytest.mark.mpi
@pytest.mark.long
def test_elements_volumes_and_flow_on_two_ranks(tmp_path):
    sheet = SHEET | {"output.fields": 2, "time.step": 0.01, "time.end": 0.1}
    changes = {
        "elements": {"space.degree": 2},
        "volumes": {
            "model": {"kind": "diffusion", "diffusivity": 0.1, "initial": "x + y"},
            "boundary": {},
            "space.method": "finite-volume",
        },
        "flow": {"model.velocity": None, "flow.permeability": 2, "boundary.left.pressure": 1},
    }
    cases = [write_case(tmp_path / f"{k}.toml", sheet | more) for k, more in changes.items()]
    for case in cases:
        run(case, case.with_suffix(".1"))
    on_two_ranks([["run", case, "--out", case.with_suffix(".2")] for case in cases])

    def rows(grid):
        points = grid.points if grid.point_data else grid.points[grid.cells[0].data].mean(axis=1)
        data = grid.point_data or {name: parts[0] for name, parts in grid.cell_data.items()}
        return np.column_stack([points, *data.values()])[np.lexsort(points.round(9).T)]

    for case in cases:
        for file in case.with_suffix(".1").glob("*.vtu"):
            two = meshio.read(case.with_suffix(".2") / file.name)
            assert size(two, 2) == pytest.approx(0.5)
            assert rows(two) == pytest.approx(rows(meshio.read(file)), abs=1e-8)
    x, y, _, C = rows(snapshots(tmp_path / "volumes.2")[0]).T
    assert pytest.approx(x + y) == C
    assert rows(meshio.read(tmp_path / "flow.2" / "flow.vtu"))[:, 3] == pytest.approx(2)
