"""Probes read the solution where they stand, and are refused outside the mesh."""

import meshio
import numpy as np
import pytest
from support import table
from usage import SHEET, on_two_ranks, write_case

import transport_fem as tf

pytestmark = pytest.mark.verification


def probed(mesh, initial, probes, degree=1):
    model = tf.Sorption(porosity=0.5, velocity=0, initial=initial)
    settings = {"output": tf.Output(probes=probes), "space": tf.Space(degree=degree)}
    return (
        tf.Simulation(tf.Problem(model, mesh, {}, tf.Time(1), **settings)).result().probes[0, :, 0]
    )


def one_triangle(folder, points, scale):
    kind = "triangle" if len(points) == 3 else "triangle6"
    meshio.Mesh(np.array(points, float), [(kind, [range(len(points))])]).write(folder / "a.xdmf")
    return tf.MeshFile(folder / "a.xdmf", scale=scale)


@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e6])
def test_inside_a_bounding_box_is_not_inside_the_mesh(tmp_path, scale):
    mesh = one_triangle(tmp_path, [[0, 0], [1, 0], [0, 1]], scale)
    points = np.array([[0.2, 0.3], [0.5, 0.5], [1, 0]])
    assert probed(mesh, f"(x + 2*y)/{scale}", scale * points) == pytest.approx(points @ [1, 2])
    for outside in ([0.9, 0.9], [0.5, 0.500001], [-1e-6, 0.5]):
        with pytest.raises(tf.InputError, match="outside the mesh"):
            probed(mesh, 0, scale * np.array([outside]))


@pytest.mark.long
@pytest.mark.parametrize("scale", [1e-9, 1.0])
def test_curved_cells(tmp_path, scale):
    """One side bulges beyond the box of the nodes, to x = 1.04, and another is hollow."""
    nodes = [[0, 0], [1, 0], [0, 1], [0.5, 0], [0.85, 0.6], [0.05, 0.5]]
    mesh, points = one_triangle(tmp_path, nodes, scale), np.array([[1.025, 0.19], [0.7, 0.6]])
    assert probed(mesh, f"(x + 2*y)/{scale}", scale * points, 2) == pytest.approx(points @ [1, 2])
    with pytest.raises(tf.InputError, match="outside the mesh"):
        probed(mesh, 0, [[0.03 * scale, 0.5 * scale]], 2)


def test_far_from_the_origin():
    mesh = tf.rectangle([30, 20], 3, origin=[5e5, 6e6])
    points = [[5e5 + 12.3, 6e6 + 20], [5e5 + 30, 6e6]]
    assert probed(mesh, "x - 5e5", points) == pytest.approx([12.3, 30])


@pytest.mark.mpi
@pytest.mark.long
def test_on_the_border_between_ranks_a_probe_counts_once(tmp_path):
    """Every vertex and the middle of every side is probed, so some lie on the border."""
    points = np.array([[x, y] for x in np.linspace(0, 1, 13) for y in np.linspace(0, 0.5, 7)])
    changes = {"output.probes": points.tolist(), "model.initial": "1 + x + 2*y", "time.end": 0.01}
    case = write_case(tmp_path / "a.toml", SHEET | changes)
    assert on_two_ranks([["run", case, "--out", tmp_path / "out"]])[0].status == 0
    assert table(tmp_path / "out" / "probes.csv")[0, 1:] == pytest.approx(1 + points @ [1, 2])
