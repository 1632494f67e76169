"""Any mesh of a site is whole, and each of its cells balances its water."""

import numpy as np
import pytest
from modflow_models import falling_water_table, on_site, own_axes, spot, uniform_flow, valley

import transport_fem as tf
from transport_fem.modflow.mesh_flows import MeshFlows
from transport_fem.modflow.saved_steps import FileRecord

X, Y = own_axes()
MODELS = {
    "rectangles": lambda folder: valley(folder, solver={"outer_dvclose": 0.1}),
    "polygons": lambda folder: valley(folder, 2, voronoi=True, cell=40.0),
    "transient": lambda folder: falling_water_table(folder, steps=2),
}


@pytest.fixture(scope="module", params=MODELS)
def folder(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    MODELS[request.param](folder)
    return folder


def random_mesh(folder, seed):
    random = np.random.default_rng(seed)
    x, y, size = random.uniform([60, 50, 2], [160, 90, 40]).tolist()
    zone = tf.Region(where=f"abs({X} - {x}) + abs({Y} - {y}) < {size}", source=1.0)
    mesh = {"subdivisions": [0.5, 1, 2, 3][seed % 4], "cutoff": 0.0}
    problem = on_site(folder, {"initial": spot(y, x / 2, size)}, mesh=mesh, regions={"zone": zone})
    return problem.normalised.mesh._layered_mesh()


@pytest.mark.parametrize("seed", range(4))
def test_cells_meet_face_to_face_and_each_balances_its_water(folder, seed):
    mesh = random_mesh(folder, seed)
    serial, flows = mesh.serial_mesh({}), MeshFlows(mesh, np.arange(len(mesh.layers)))
    dimension, period = serial.cell.dimension, mesh.periods - 1
    outward = (flows.face_flows(period).reshape(-1, dimension, 2) * [-1, 1]).reshape(
        len(mesh.layers), -1
    )
    saved, largest = flows.of_period(period), abs(outward).max()
    net = flows.in_cells(saved.exchanges) - flows.in_cells(saved.exchanges, -1) + saved.released
    assert abs(outward.sum(axis=1) - flows.shares @ net).max() < 1e-11 * largest

    corners = np.arange(2**dimension)
    sides = [corners[(corners >> axis & 1) == end] for axis in range(dimension) for end in (0, 1)]
    faces = np.sort(serial.cells[:, sides]).reshape(outward.size, -1)
    _, numbers, counts = np.unique(faces, axis=0, return_inverse=True, return_counts=True)
    # What leaves one cell enters the next, and nothing crosses a face that has one cell.
    assert counts.max() == 2 and abs(np.bincount(numbers, outward.ravel())).max() < 1e-11 * largest
    water = saved.thickness @ flows.site.areas[flows.reader.column_places]
    plan_areas = mesh.volumes() / np.ptp(mesh.points_in(flows.cells, np.eye(3))[..., 2], axis=1)
    assert flows.thickness(period) @ plan_areas == pytest.approx(water, rel=1e-5)


def test_a_period_is_read_only_where_the_mesh_is(tmp_path, monkeypatch):
    """Each array hands out only the entries that are asked for, and counts them."""
    uniform_flow(tmp_path, length=2000.0, width=1000.0, end=50.0)
    mesh = on_site(tmp_path, {"initial": spot(300, 500, 20)}).normalised.mesh._layered_mesh()
    mapped, taken = FileRecord.mapped, []

    class Counted:
        def __init__(self, values):
            self.values = values

        def __getitem__(self, places):
            taken.append(self.values[places].size)
            return self.values[places]

    def counted(record):
        return mapped(record) if record.type.names else Counted(mapped(record))

    monkeypatch.setattr(FileRecord, "mapped", counted)
    mesh.reader.balanced(0)
    assert 0 < sum(taken) < 5 * len(mesh.reader.cells) < 0.2 * len(mesh.reader.site.grid.connected)
