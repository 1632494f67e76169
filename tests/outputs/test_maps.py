"""The GeoTIFF and GeoJSON files of a run."""

import json
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.path import Path
from plan_meshes import ROUGH, SIDE, R, S, at_rest, layers_of, local
from support import command, long, summary, table

import transport_fem as tf
from transport_fem.fem.plan.outline import polygons_above
from transport_fem.fem.plan.reference import lattice
from transport_fem.simulation.run import Run

rasterio = pytest.importorskip("rasterio")
pytestmark = pytest.mark.verification

CASE = """
[units]
length = "m"
time = "d"
concentration = "mg/L"

[mesh]
size = [200, 60]
origin = [412000, 5630000]
cells = [40, 12]

[model]
kind = "sorption"
species = ["TCE", "Cl"]
porosity = 0.25
velocity = [0.25, 0]
dispersivity = [5, 1]
initial = "exp(-((x - 412040)**2 + (y - 5630035)**2) / 200)"

[boundary]
left = { kind = "inflow", value = 0 }
right = { kind = "outflow" }

[line.fence]
points = [[412070, 5630000], ["412.08 km", 5630060]]

[time]
end = 40
step = 2

[output]
limit = { TCE = "50 ug/L" }
maps = [0, "300 h", 40]
crs = "EPSG:25832"
samples = 81
estimate = false
plots = false
"""
MAPS = {
    f"map-{name}-{t}.{suffix}"
    for t in ("0", "12.5", "40")
    for name, suffix in (("TCE", "tif"), ("TCE", "geojson"), ("Cl", "tif"))
}


@pytest.fixture
def case(tmp_path):
    (tmp_path / "case.toml").write_text(CASE)
    return tmp_path / "case.toml"


def maps_in(folder):
    return {file.name for file in folder.glob("map-*")}


def pixels(path):
    """The centres of a raster's pixels, and their values, which are masked where it has none."""
    with rasterio.open(path) as raster:
        assert raster.dtypes == ("float32",) and raster.transform.e == -raster.transform.a < 0
        values = raster.read(1, masked=True).ravel()
        return np.transpose(raster.xy(*np.indices(raster.shape).reshape(2, -1))), values


def enclosed(ring):
    x, y = np.subtract(ring, ring[0]).T
    return (x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2


def checked_area(polygons):
    """The area of polygons whose rings are closed, simple, and turn as RFC 7946 says."""
    for shell, *holes in polygons:
        assert enclosed(shell) > 0 and all(enclosed(hole) < 0 for hole in holes)
        for ring in (shell, *holes):
            assert tuple(ring[0]) == tuple(ring[-1]) and len(set(map(tuple, ring))) == len(ring) - 1
    return sum(enclosed(ring) for rings in polygons for ring in rings)


def outline(path):
    features = json.loads(path.read_text())["features"]
    polygons = [feature["geometry"]["coordinates"] for feature in features]
    assert checked_area(polygons) == pytest.approx(sum(f["properties"]["area"] for f in features))
    return polygons


@pytest.mark.parametrize(
    ("cell", "degree"),
    [("triangle", 1), ("quadrilateral", 1), ("hexahedron", 1), long("quadrilateral", 3)],
)
def test_the_maps_of_a_rough_site_lie_at_the_right_place(cell, degree, tmp_path):
    tf.run(at_rest(cell, f"10 + {S} + 2 * {R}", degree, limit=25.0, maps=[1]), tmp_path)
    centres, values = pixels(tmp_path / "map-C-1.tif")
    s, r = local(centres)
    i, j = (np.clip(x // SIDE + 1, 0, 12).astype(int) for x in (s, r))
    is_inside = np.pad(layers_of(ROUGH), ((1, 4), (1, 4)))[i, j] > 0
    is_clear = np.minimum(*(abs((x + 5) % SIDE - 5) for x in (s, r))) > 1e-6
    assert (values.mask != is_inside)[is_clear].all()
    assert abs(values - (10 + s + 2 * r)).max() < 1e-4

    polygons = outline(tmp_path / "map-C-1.geojson")
    exact = SIDE**2 * (layers_of(ROUGH) > 0).sum() - 15 * 7.5 / 2
    assert checked_area(polygons) == pytest.approx(exact, rel=1e-5)
    assert list(map(len, polygons)) == [4, 1, 1]


@pytest.mark.unit
@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.integers(0, 10**6), st.sampled_from(["triangle", "quadrilateral"]))
def test_polygons_hold_just_the_points_above_the_limit(seed, cell):
    """Triangles are missing at random, and many nodes are at the limit itself."""
    random, (points, triangles) = np.random.default_rng(seed), lattice(cell, 6)
    triangles = triangles[random.random(len(triangles)) < 0.85]
    values = random.choice([0.0, 1.0, 2.0, 3.0], len(points), p=[0.1, 0.1, 0.4, 0.4])
    polygons = polygons_above(points, triangles, values, 1.0)
    checked_area(polygons)
    everywhere, shares = lattice(cell, 6)[1], np.array([0.21, 0.33, 0.46])
    is_kept = (everywhere[:, None] == triangles).all(axis=2).any(axis=1)
    inside = sum(
        np.sign(enclosed(ring)) * Path(ring).contains_points(shares @ points[everywhere])
        for rings in polygons
        for ring in rings
    )
    assert (inside == (is_kept & (values[everywhere] @ shares > 1 + 1e-9))).all()
    for shell, *holes in polygons:
        assert all(Path(shell).contains_point(hole[:2].mean(axis=0)) for hole in holes)


def test_a_case_writes_maps_that_agree_with_its_areas(case, tmp_path):
    result = tf.run(tf.load_case(case), out := tmp_path / "out")
    assert maps_in(out) == MAPS
    areas = dict(table(out / "areas.csv"))
    for t in (0, 12.5, 40):
        area = checked_area(outline(out / f"map-TCE-{t}.geojson"))
        assert area == pytest.approx(areas[t], rel=1e-5)
    content = json.loads((out / "map-TCE-12.5.geojson").read_text())
    assert content["crs"]["properties"]["name"] == "urn:ogc:def:crs:EPSG::25832"
    properties = {"species": "TCE", "limit": 0.05, "t": 12.5, "area": pytest.approx(areas[12.5])}
    assert [feature["properties"] for feature in content["features"]] == [properties]
    with rasterio.open(out / "map-Cl-12.5.tif") as raster:
        assert raster.crs.to_epsg() == 25832 and raster.units == ("mg/L",)
        assert raster.bounds == (412_000, 5_630_000, 412_200, 5_630_060)
    centres, values = pixels(out / "map-Cl-12.5.tif")
    assert centres[values.argmax()] == pytest.approx([412_052.5, 5_630_035], abs=3)
    assert values @ centres[:, 0] / values.sum(dtype=float) == pytest.approx(412_052.5, abs=0.05)

    result.save(saved := tmp_path / "saved")
    assert all((saved / name).read_bytes() == (out / name).read_bytes() for name in MAPS)
    assert tf.load_case(saved / "case.toml") == result.problem


def test_the_maps_of_an_earlier_run_are_removed_and_the_users_own_stay(case, tmp_path):
    tf.run(tf.load_case(case), out := tmp_path / "out")
    (out / "map-mine-1.tif").write_text("a file of the user's")
    tf.run(tf.load_case(case, {"output.maps": [20], "output.limit.Cl": 5.0}), out)
    new = {f"map-{name}-20.{suffix}" for name in ("TCE", "Cl") for suffix in ("tif", "geojson")}
    assert maps_in(out) == {"map-mine-1.tif", *new} and not outline(out / "map-Cl-20.geojson")


def test_a_search_keeps_the_maps_of_its_chosen_run(case, tmp_path, monkeypatch):
    meshes, set_up = [], Run.__init__

    def noting_the_mesh(run, problem, *arguments, **options):
        meshes.append(problem.mesh)
        set_up(run, problem, *arguments, **options)

    monkeypatch.setattr(Run, "__init__", noting_the_mesh)
    problem = tf.load_case(case)
    problem = replace(problem, mesh=replace(problem.mesh, cells=None), time=tf.Time(40.0))
    result = tf.run(problem, out := tmp_path / "out")
    assert meshes.count(result.problem.mesh) == 1 and maps_in(out) == MAPS
    area = checked_area(outline(out / "map-TCE-40.geojson"))
    assert area == pytest.approx(summary(out)["areas"]["TCE"]["final"], rel=1e-5)


def assert_same_results(folder, other):
    assert maps_in(folder) == maps_in(other) == MAPS
    for name in ("areas.csv", "fluxes.csv"):
        assert table(folder / name) == pytest.approx(table(other / name), rel=1e-5, abs=1e-6)
    for name in MAPS:
        if name.endswith(".tif"):
            assert abs(pixels(folder / name)[1] - pixels(other / name)[1]).max() < 1e-6


def test_maps_areas_and_lines_survive_a_checkpoint(case, tmp_path):
    problem = tf.load_case(case, {"output.checkpoint_every": 10, "output.plots": True})
    tf.run(problem, tmp_path / "whole")

    def stop(simulation):
        if simulation.t >= 20:
            raise RuntimeError("enough")

    with pytest.raises(RuntimeError, match="enough"):
        tf.run(problem, out := tmp_path / "out", watch=stop)
    assert maps_in(out) == {name for name in MAPS if "-40." not in name}
    for changes, message in [
        ({"output.maps": [5]}, "the checkpoint at t = 20 has no map of that time"),
        ({"output.limit.TCE": 0.1}, r"output\.limit differs"),
        ({"line.fence.points.1.1": 412_060}, "line differs"),
    ]:
        with pytest.raises(tf.InputError, match=message):
            tf.run(tf.load_case(case, changes), out, resume=True)
    tf.run(problem, out, resume=True)
    assert_same_results(out, tmp_path / "whole")


@pytest.mark.mpi
def test_one_rank_goes_on_from_the_maps_of_two(case, tmp_path):
    first = ["time.end=20", "output.maps=[0, 12.5]", "output.checkpoint_every=20"]
    settings = [word for text in [*first, "output.plots=true"] for word in ("--set", text)]
    command("run", case, "--out", tmp_path / "out", *settings, ranks=2)
    tf.run(tf.load_case(case, {"output.plots": True}), tmp_path / "out", resume=True)
    tf.run(tf.load_case(case), tmp_path / "whole")
    assert_same_results(tmp_path / "out", tmp_path / "whole")


@pytest.mark.unit
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"output.maps": [10, 41]}, "output.maps holds 41, but the run ends at t = 40"),
        ({"output.maps": [-1]}, "out of range"),
        ({"output.maps": []}, "output.crs would be ignored"),
        ({"output.crs": "EPSG:99999999"}, "is not known. Give the system"),
        ({"output.crs": "UTM 32"}, "is not known"),
        ({"output.crs": "EPSG:4326"}, "is in degrees"),
        ({"output.crs": 25832}, "names no coordinate system"),
    ],
)
def test_maps_that_cannot_be_written_are_refused_before_any_solve(case, changes, message, capfd):
    with pytest.raises(tf.InputError, match=message):
        tf.run(tf.load_case(case, changes))
    assert not capfd.readouterr().err


@pytest.mark.unit
def test_a_missing_rasterio_is_named_before_any_solve(case, monkeypatch):
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with pytest.raises(tf.InputError, match=r"needs rasterio.*transport-fem\[geotiff\]"):
        tf.run(tf.load_case(case))
