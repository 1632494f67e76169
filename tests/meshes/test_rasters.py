"""Rasters: reading them, and mapped values against flows and masses worked out by hand."""

import os
import shutil
import sys
import warnings
from dataclasses import replace

import numpy as np
import pytest
from aquifers import site, write_grid, write_site
from hypothesis import given, settings
from hypothesis import strategies as st
from support import long, summary
from usage import attempt, on_two_ranks, run

import transport_fem as tf
from transport_fem.meshes import rasters
from transport_fem.meshes.rasters import read_raster
from transport_fem.outputs.fingerprint import case_digest

pytestmark = pytest.mark.verification

VALUES = np.array([[1.0, 2.0, 3.0], [4.0, 5.0, 6.0]])
CORNERS = np.array([[100.1, 219.9], [129.9, 219.9], [100.1, 200.1], [129.9, 200.1]])
HEADER = "ncols 3\nnrows 2\nxllcorner 100\nyllcorner 200\ncellsize 10\n"
BODY = "1 2 3\n4 5 6\n"
NO_WELLS = {"well": None, "model.initial": 1.0}


def write_tiff(path, values=VALUES, transform=(10, 0, 100, 0, -10, 220), **options):
    rasterio = pytest.importorskip("rasterio", reason="the geotiff extra is not installed")
    bands = np.reshape(values, (-1, *np.shape(values)[-2:]))
    shape = dict(zip(("count", "height", "width"), bands.shape, strict=True))
    options |= {"transform": rasterio.Affine(*transform), "dtype": bands.dtype, **shape}
    tags = options.pop("tags", {})
    with rasterio.open(path, "w", driver="GTiff", **options) as file:
        file.update_tags(**tags)
        file.write(bands)
    return path


@pytest.mark.unit
@pytest.mark.parametrize(
    "text",
    [
        HEADER + BODY,
        HEADER.replace("corner 100", "center 105").replace("corner 200", "center 205") + BODY,
        HEADER.replace("corner 200", "centre 205") + "NODATA_value -9999\n" + BODY,
        "\ufeff" + (HEADER.upper() + "\n1 2\n3 4\n5\t6").replace("\n", " \r\n"),
        HEADER.replace("cellsize 10", "dx 10,0\ndy 10,0") + "1,0 2,0 3,0\n4,0 5,0 6,0\n",
    ],
)
def test_rows_run_from_north_to_south_with_either_origin(tmp_path, text):
    (tmp_path / "a.asc").write_bytes(text.encode())
    raster = read_raster(tmp_path / "a.asc")
    values, covered = raster.at(CORNERS)
    assert (values.tolist(), covered.all()) == ([1, 3, 4, 6], True)
    assert not raster.at(CORNERS + np.sign(CORNERS - [115, 210]) * [0.2, 0])[1].any()
    assert not raster.at(CORNERS + np.sign(CORNERS - [115, 210]) * [0, 0.2])[1].any()


@pytest.mark.unit
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"compress": "lzw", "crs": "EPSG:32632", "values": VALUES.astype("int16")},
        {"tags": {"AREA_OR_POINT": "Point"}, "crs": "EPSG:32632"},
        {"values": VALUES[::-1], "transform": (10, 0, 100, 0, 10, 200)},
        {"values": VALUES.T, "transform": (0, 10, 100, -10, 0, 220)},
    ],
)
def test_a_geotiff_is_placed_by_its_own_transform(tmp_path, options):
    raster = read_raster(write_tiff(tmp_path / "a.tif", **options))
    assert raster.at(CORNERS)[0].tolist() == [1, 3, 4, 6]


@pytest.mark.unit
@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.integers(1, 5), st.integers(1, 5), st.floats(0.01, 1e3), st.floats(-6e6, 6e6), st.booleans()
)
def test_any_grid_gives_back_its_values(tmp_path_factory, rows, columns, size, corner, centre):
    path = tmp_path_factory.mktemp("grid") / "a.asc"
    values = np.arange(rows * columns).reshape(rows, columns) / 7
    write_grid(path, values, size, (corner, -corner), centre)
    i, j = np.indices(values.shape).reshape(2, -1)
    points = np.column_stack([corner + size * (j + 0.9), size * (rows - i - 0.9) - corner])
    assert read_raster(path).at(points)[0].tolist() == values.ravel().tolist()


DAMAGED = {
    "there are 5 values, but the header says 2 rows of 3": HEADER + BODY[:-2],
    "needs one line with cellsize": HEADER.replace("cellsize 10\n", "") + BODY,
    "needs one line with ncols": "x,y,k\n0,0,1\n",
    "holds 'n/a', which is not a number": HEADER + BODY.replace("5", "n/a"),
    "must be above 0": HEADER.replace("size 10", "size 0") + BODY,
    "is neither an ESRI ASCII grid nor a GeoTIFF": "\x01\x02\x03",
    "is empty": "",
    "GeoTIFF (cannot be read|needs rasterio)": "II*\0 and nothing else",
}


@pytest.mark.unit
@pytest.mark.parametrize("message", DAMAGED)
def test_a_damaged_file_is_refused(tmp_path, message):
    (tmp_path / "a.asc").write_text(DAMAGED[message])
    with pytest.raises(tf.InputError, match=f"a.asc.*{message}"):
        read_raster(tmp_path / "a.asc")


@pytest.mark.unit
def test_a_geotiff_that_cannot_serve_is_refused(tmp_path, monkeypatch):
    faults = {"is in degrees": {"crs": "EPSG:4326"}, "has 2 bands": {"values": [VALUES] * 2}}
    for message, options in faults.items():
        with pytest.raises(tf.InputError, match=message):
            read_raster(write_tiff(tmp_path / "a.tif", **options))
    assert np.isnan(read_raster(write_tiff(tmp_path / "a.tif", nodata=6)).at(CORNERS)[0][3])
    path = write_tiff(tmp_path / "a.tif", VALUES + 1)
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with pytest.raises(tf.InputError, match=r"transport-fem\[geotiff\]"):
        read_raster(path)


@pytest.mark.long
def test_a_mapped_conductivity_gives_the_flow_through_its_layers(tmp_path):
    """Three strips side by side, of which the northern one is the fastest."""
    strips = write_grid(tmp_path / "k.asc", [[30.0] * 5, [3.0] * 5, [0.3] * 5], 20.0)
    result = tf.run(site(tmp_path, NO_WELLS | {"flow.permeability": strips | {"scale": 2.0}}))
    centres, _, velocity = result.flow_field()
    assert velocity[:, 0] == pytest.approx(6e-3 * 10 ** (centres[:, 1] // 20), rel=1e-9)
    in_series = write_grid(tmp_path / "k.asc", [[1.0, 10.0, 100.0, 0.01, 1.0]] * 3, 20.0)
    result = tf.run(site(tmp_path, NO_WELLS | {"flow.permeability": [in_series, 1.0]}))
    assert result.flow_rate == pytest.approx(60 * 5 / (20 * 102.11), rel=1e-9)


@pytest.mark.long
def test_a_grid_that_is_chosen_has_lines_where_a_raster_changes(tmp_path):
    strips = write_grid(tmp_path / "k.asc", [[1.0] * 3 + [0.01] + [1.0] * 11] * 9, 7.0)
    changes = {"flow.permeability": strips, "mesh.cells": None, "boundary.left.value": 1.0}
    problem = tf.Simulation(site(tmp_path, NO_WELLS | changes | {"space.degree": 1}))
    assert problem.result().flow_rate == pytest.approx(60 * 5 / (93 + 700), rel=1e-9)


@pytest.mark.long
def test_a_wall_in_a_rough_raster_gets_lines_of_its_own(tmp_path):
    row = 10 * np.random.default_rng(2).uniform(0.9, 1.1, 200)
    row[77] = 1e-3
    changes = {"flow.permeability": write_grid(tmp_path / "k.asc", [row] * 120, 0.5)}
    given = tf.Simulation(site(tmp_path, NO_WELLS | changes)).result()
    assert "Some of the raster in flow.permeability is thinner than the cells" in given.warnings[0]
    chosen = site(tmp_path, NO_WELLS | changes | {"mesh.cells": None, "space.degree": 1})
    flow = tf.Simulation(chosen).result().flow_rate
    assert flow == pytest.approx(60 * 5 / (0.5 / row).sum(), rel=2e-3)


@pytest.mark.long
def test_a_scale_may_give_the_unit_of_a_raster(tmp_path):
    mapped = write_grid(tmp_path / "k.asc", [[1e-4]], 100.0) | {"scale": "1 m/s"}
    changes = {"flow.permeability": mapped, "units": {"length": "m", "time": "d"}}
    assert tf.run(site(tmp_path, NO_WELLS | changes)).flow_rate == pytest.approx(8.64 * 3)


@pytest.mark.long
@pytest.mark.parametrize("levels", [3, long(None)])
def test_mapped_chemistry_holds_the_mass_of_its_cells(tmp_path, levels):
    rng = np.random.default_rng(2)
    share = rng.integers(0, levels, (2, 12, 20)) / levels if levels else rng.random((2, 12, 20))
    porosity, kd = 0.1 + 0.3 * share[0], 0.01 * 100 ** share[1]
    maps = {
        "model.porosity": write_grid(tmp_path / "n.asc", porosity, 5.0),
        "model.isotherm": {
            "kind": "linear",
            "coefficient": write_grid(tmp_path / "d.asc", kd, 5.0),
        },
    }
    result = tf.run(site(tmp_path, NO_WELLS | maps))
    held = 125 * (porosity + (1 - porosity) * kd).sum()
    assert result.budgets["C"].initial == pytest.approx(held, rel=1e-10)
    assert result.mass_error < 1e-9


@pytest.mark.long
@pytest.mark.parametrize("kind", ["sorbed", "mapped sorbed", "immobile"])
def test_every_level_of_a_raster_starts_with_its_own_store(tmp_path, kind):
    porosity, q = np.array([[0.2, 0.4], [0.3, 0.1]]), np.array([[1.0, 1.0], [3.0, 0.5]])
    keys = {
        "model.porosity": write_grid(tmp_path / "n.asc", porosity, 50.0),
        "mesh.size": [100, 100],
    }
    keys |= {"mesh.cells": [8, 8], "model.isotherm": {"kind": "linear", "coefficient": 1.0}}
    if kind == "immobile":
        keys["model.immobile"], held = {"porosity": 0.1, "rate": 0.3}, np.ones(4)
    else:
        given = write_grid(tmp_path / "q.asc", q, 50.0) if "mapped" in kind else 2.0
        keys |= {"model.kinetics": {"rate": 0.3}, "model.initial_sorbed": given}
        held = porosity + (1 - porosity) * (q if "mapped" in kind else 2.0)
    result = tf.run(site(tmp_path, NO_WELLS | keys))
    assert result.budgets["C"].initial == pytest.approx(5 * 2500 * held.sum(), rel=1e-10)
    assert result.mass_error < 1e-9


@pytest.mark.long
def test_a_resolution_is_chosen_for_particles_in_a_mapped_bed(tmp_path):
    porosity = tf.Raster(write_grid(tmp_path / "n.asc", [[0.3, 0.4]], 1.0)["raster"])
    beads = tf.Particles(radius=1.0, porosity=0.5, film_coefficient=20.0, pore_diffusion=2.0)
    bed = tf.Sorption(porosity=porosity, velocity=[1.0, 0.0], dispersion=0.05, particles=beads)
    ends = {"left": tf.Inflow(1.0), "right": tf.Outflow()}
    result = tf.solve(bed, tf.rectangle([2.0, 1.0]), ends, end=8.0)
    assert result.budgets["C"].final == pytest.approx(0.65 + 0.7, rel=1e-3)


RICH = {
    "model.isotherm": {"kind": "langmuir", "capacity": 0.3, "affinity": 0.3},
    "model.kinetics": {"rate": 0.3}, "model.immobile": {"porosity": 0.3, "rate": 0.3},
    "flow.recharge": 1e-3, "time.end": 5.0, "region.z": {"where": "x > 50"},
}  # fmt: skip
KEYS = [
    "model.porosity", "model.solid_density", "model.dispersion", "model.dispersivity.2",
    "model.decay", "model.initial", "model.source", "model.initial_sorbed",
    "model.isotherm.affinity", "model.kinetics.rate", "model.immobile.porosity",
    "model.immobile.rate", "flow.recharge", "flow.recharge_value", "region.z.permeability",
    "region.z.porosity", "region.z.initial", "region.z.source", "region.z.recharge",
]  # fmt: skip


@pytest.mark.long
@pytest.mark.parametrize("key", KEYS)
def test_an_even_raster_serves_as_its_number_does(tmp_path, key):
    even = write_grid(tmp_path / "a.asc", [[0.2]], 100.0)
    number, mapped = (tf.run(site(tmp_path, RICH | {key: value})) for value in (0.2, even))
    assert mapped.profile()[1] == pytest.approx(number.profile()[1], rel=1e-3, abs=1e-4)
    assert mapped.budgets["C"].final == pytest.approx(number.budgets["C"].final, rel=1e-4)


@pytest.mark.long
def test_recharge_may_be_mapped_in_each_period_and_on_a_boundary(tmp_path):
    wet, dry = (write_grid(tmp_path / f"{k}.asc", [[k, 3 * k]] * 2, 50.0) for k in (2e-3, 1e-3))
    closed = NO_WELLS | {"boundary.left": None}
    flat = tf.run(site(tmp_path, closed | {"flow.recharge": [[0.0, wet], [25.0, dry]]}))
    assert [period["flow_rate"] for period in flat.summary()["periods"]] == pytest.approx([24, 12])
    rain = {"kind": "inflow", "value": 1.0, "recharge": wet}
    section = tf.run(site(tmp_path, closed | {"boundary.top": rain}))
    assert section.flow_rate == pytest.approx(4e-3 * 100 * 5, rel=1e-10)


@pytest.mark.long
def test_a_raster_need_cover_only_the_cells_that_use_it(tmp_path):
    west = write_grid(tmp_path / "k.asc", [[2.0, -9999.0]] * 2, 50.0)
    east = {
        "where": "x > 50",
        "permeability": write_grid(tmp_path / "e.asc", [[8.0]], 60.0, (50, 0)),
    }
    result = tf.run(site(tmp_path, NO_WELLS | {"flow.permeability": west, "region.east": east}))
    unused = {"model.porosity": west, "region.all": {"where": "x > 0", "porosity": 0.5}}
    assert tf.run(site(tmp_path, NO_WELLS | unused)).budgets["C"].initial == pytest.approx(15_000)
    assert result.flow_rate == pytest.approx(60 * 5 / (50 / 2 + 50 / 8), rel=1e-9)


def test_a_raster_that_does_not_suit_the_mesh_is_refused(tmp_path):
    faults = {
        r"k.asc does not cover the mesh. It runs from \(0, 0\) to \(80, 80\)": ([[1.0]], 80.0),
        "k.asc has no-data cells inside the mesh": ([[1.0, -9999.0], [1.0, 1.0]], 50.0),
        "the value of .*k.asc = 0.0 is out of range": ([[1.0, 1.0], [0.0, 1.0]], 50.0),
    }
    for message, grid in faults.items():
        with pytest.raises(tf.InputError, match=f"flow.permeability: .*{message}"):
            tf.run(site(tmp_path, {"flow.permeability": write_grid(tmp_path / "k.asc", *grid)}))
    whole = write_grid(tmp_path / "k.asc", [[0.3]], 100.0)
    for message, changes in {
        "flow.viscosity cannot be a raster": {"flow.viscosity": whole},
        "boundary.left.value cannot be a raster": {"boundary.left.value": whole},
        'Write it as { raster = "k.asc" }': {"flow.permeability": "k.asc"},
        "scale = .1 m. is not allowed here": {"model.porosity": whole | {"scale": "1 m"}},
        "there is no file": {"model.porosity": {"raster": "absent.asc"}},
        "model.porosity.scael is not a known key": {"model.porosity": whole | {"scael": 1}},
        "cannot do a raster in the chemistry": {"model.porosity": whole, "time.scheme": "midpoint"},
        "a raster needs a 2D or 3D mesh": NO_WELLS
        | {"model.porosity": whole, "mesh": {"size": 1.0, "cells": 4}},
    }.items():
        with pytest.raises(tf.InputError, match=message):
            tf.run(site(tmp_path, changes))
    with pytest.raises(tf.InputError, match=r"time\.end cannot be a raster"):
        replace(site(tmp_path), time=tf.Time(tf.Raster(whole["raster"])))


@pytest.mark.cli
@pytest.mark.long
def test_the_results_keep_a_copy_and_a_resume_sees_other_values(tmp_path):
    path = tmp_path / "k.asc"
    changes = {"flow.permeability": write_grid(path, [[3.0, 9.0]], 60.0)}
    case = write_site(tmp_path / "a.toml", changes | {"output.checkpoint_every": 1e3})
    out = run(case, tmp_path / "out")
    write_grid(path, [[3.0, 8.0]], 60.0)
    refused = attempt("run", case, "--out", out, "--resume", "--set", "time.end=120")
    assert "flow.permeability has other values" in refused.err
    before = summary(out)["flow_rate"]
    run(out / "case.toml", out, "--resume", "--set", "time.end=120")
    assert summary(out)["flow_rate"] == pytest.approx(before, rel=1e-12)


def write_tiff_with_companions(path, ending=".tfw", factor=4.0):
    """Values of 1 to 3 in strips along the site. A world file places them, and an .aux.xml gives
    them a factor."""
    strips = np.array([[1.0] * 5, [2.0] * 5, [3.0] * 5])
    with warnings.catch_warnings(action="ignore"):
        write_tiff(path, strips, (1, 0, 0, 0, 1, 0), profile="BASELINE")
    path.with_suffix(ending).write_text("20\n0\n0\n-20\n10\n50\n")
    band = f'<PAMRasterBand band="1"><Scale>{factor}</Scale></PAMRasterBand>'
    path.with_name(f"{path.name}.aux.xml").write_text(f"<PAMDataset>{band}</PAMDataset>")
    return {"raster": str(path)}


@pytest.mark.cli
@pytest.mark.long
def test_the_files_beside_a_geotiff_are_part_of_the_saved_case(tmp_path):
    """The mean conductivity is 2 times the factor, and the flow 3 times that."""
    (tmp_path / "maps").mkdir()
    mapped = write_tiff_with_companions(tmp_path / "maps" / "k.tif")
    changes = {"flow.permeability": mapped, "output.checkpoint_every": 1e3, "output.plots": False}
    case = write_site(tmp_path / "a.toml", NO_WELLS | changes)
    out = run(case, tmp_path / "out")
    assert summary(out)["flow_rate"] == pytest.approx(24, rel=1e-9)
    write_tiff_with_companions(tmp_path / "maps" / "k.tif", factor=5.0)
    assert summary(run(case, tmp_path / "scaled"))["flow_rate"] == pytest.approx(30, rel=1e-9)
    refused = attempt("run", case, "--out", out, "--resume", "--set", "time.end=120")
    assert "flow.permeability has other values" in refused.err
    shutil.rmtree(tmp_path / "maps")
    again = run(out / "case.toml", tmp_path / "again")
    assert summary(again)["flow_rate"] == pytest.approx(24, rel=1e-9)


@pytest.mark.unit
@pytest.mark.parametrize("ending", [".tfw", ".TFW", ".wld"])
def test_a_world_file_tells_one_run_of_a_sweep_from_another(tmp_path, ending):
    mapped = write_tiff_with_companions(tmp_path / "k.tif", ending)
    problem = site(tmp_path, {"flow.permeability": mapped})
    before = case_digest(problem)
    (tmp_path / f"k{ending}").write_text("25\n0\n0\n-25\n10\n50\n")
    assert case_digest(problem) not in ("", before)


@pytest.mark.cli
def test_a_raster_that_is_too_large_is_refused_by_its_header(tmp_path, monkeypatch):
    rasterio = pytest.importorskip("rasterio", reason="the geotiff extra is not installed")
    shape = {"width": 20_000, "height": 15_000, "count": 1, "dtype": "uint8", "sparse_ok": True}
    place = rasterio.Affine(1, 0, 0, 0, -1, 60)
    rasterio.open(tmp_path / "wide.tif", "w", driver="GTiff", transform=place, **shape).close()
    wide = HEADER.replace("ncols 3", "ncols 150000000") + BODY
    (tmp_path / "wide.asc").write_text(wide, newline="\r\n")
    (tmp_path / "long.asc").write_text(HEADER + BODY)
    os.truncate(tmp_path / "long.asc", 2_000_000_001)
    monkeypatch.setattr(rasters, "read_bytes", lambda *_: pytest.fail("it was read"))
    monkeypatch.setattr(shutil, "copyfile", lambda *_: pytest.fail("it was copied"))
    for name, message in {
        "wide.tif": "over 200,000,000 cells, in 15,000 rows of 20,000. Cut it",
        "wide.asc": "over 200,000,000 cells, in 2 rows of 150,000,000. Cut it",
        "long.asc": "larger than the limit of 2,000,000,000 bytes",
    }.items():
        case = write_site(tmp_path / "a.toml", {"flow.permeability": {"raster": name}})
        status, _, error = attempt("run", case, "--out", tmp_path / "out")
        assert status == 2 and "flow.permeability" in error and message in error
        hashed = []
        case_digest(tf.load_case(case), hashed.append)
        assert tmp_path / name not in hashed


@pytest.mark.mpi
@pytest.mark.long
def test_rasters_on_two_ranks(tmp_path):
    porosity = 0.1 + 0.3 * np.random.default_rng(3).random((12, 20))
    maps = {"model.porosity": write_grid(tmp_path / "n.asc", porosity, 5.0)}
    case = write_site(tmp_path / "a.toml", NO_WELLS | maps)
    porosity_with_a_gap = np.where(np.arange(240).reshape(12, 20) == 239, -9999, porosity)
    gap = {"model.porosity": write_grid(tmp_path / "gap.asc", porosity_with_a_gap, 5.0)}
    faulty = write_site(tmp_path / "b.toml", NO_WELLS | gap)
    good, bad = on_two_ranks(
        [["run", path, "--out", tmp_path / path.stem] for path in (case, faulty)]
    )
    assert (good.status, bad.status) == (0, 2)
    assert "no-data cells inside the mesh, as at x = 97.5, y = 2.5" in bad.err
    assert summary(tmp_path / "a")["mass"]["initial"] == pytest.approx(125 * porosity.sum())
