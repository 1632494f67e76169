"""Sites as a user runs them: the command and its files, checkpoints, and studies."""

import json
import shutil

import numpy as np
import pytest
import rasterio
from modflow_models import falling_water_table, on_site, own_axes, spot, valley, world
from support import command, summary, table

import transport_fem as tf

pytestmark = pytest.mark.verification

X, Y = own_axes()
CASE = f"""
[units]
concentration = "mg/L"

[model]
kind = "sorption"
porosity = 0.25
dispersivity = ["25 m", 8.0, 1.0]
initial = "{spot(110, 100, 35, 10)}"

[flow]
modflow = "flow"

[output]
limit = "500 ug/L"
maps = [0, 650]
crs = "EPSG:25832"
accuracy = 0.05
"""


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    valley(folder / "flow")
    (folder / "case.toml").write_text(CASE)
    return folder / "case.toml"


def contents(folder):
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.iterdir()}


@pytest.mark.cli
@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.long)])
def test_the_command_writes_curves_fluxes_and_maps_and_leaves_the_model_alone(
    case, tmp_path, ranks
):
    before = contents(case.parent / "flow")
    done = command("run", case, "--out", out := tmp_path / "out", ranks=ranks)
    assert "Well supply" in done.stdout and contents(case.parent / "flow") == before
    figures = summary(out)
    assert set(figures["boundaries"]) == {"rain", "upland", "river", "wells"}
    assert figures["units"]["mass"] == {"C": "g"} and figures["error_estimate"] < 0.05
    names, rates = (out / "fluxes.csv").read_text().split()[0].split(","), table(out / "fluxes.csv")
    to_river = -np.trapezoid(rates[:, names.index("C@river")], rates[:, 0])
    assert to_river == pytest.approx(figures["boundaries"]["river"]["C"]["outflow"], rel=2e-3)
    with rasterio.open(out / "map-C-0.tif") as image:
        points = [world(110, 100), world(110, 135), world(180, 100)]
        values = [value for (value,) in image.sample(points)]
        assert image.crs.to_epsg() == 25832
    np.testing.assert_allclose(values, 10 * np.exp([0, -0.5, -2]), atol=0.6)
    (outline,) = json.loads((out / "map-C-0.geojson").read_text())["features"]
    assert outline["properties"]["area"] == pytest.approx(2 * np.pi * 35**2 * np.log(20), rel=0.05)
    report = (out / "report.html").read_text()
    assert all(name in report for name in ("river", "heads", "flow paths"))

    again = tf.run(tf.load_case(out / "case.toml"))
    np.testing.assert_allclose(
        again.wells["supply"][:, 0], table(out / "wells.csv")[:, 1], atol=1e-4
    )


def test_results_never_go_into_the_models_folder(case):
    with pytest.raises(tf.InputError, match="within the MODFLOW model's folder"):
        tf.run(tf.load_case(case), out=case.parent / "flow" / "results")
    assert not (case.parent / "flow" / "results").exists()


def test_a_region_outside_the_active_cells_is_refused(case):
    changes = {"region.spill": {"where": "100 < x < 120 and 90 < y < 110", "initial": 1.0}}
    with pytest.raises(tf.InputError, match=r"region\.spill holds no active cell.*world coord"):
        tf.run(tf.load_case(case, changes))


def test_a_run_goes_on_from_a_checkpoint_in_a_transient_period_of_a_moved_model(tmp_path):
    falling_water_table(tmp_path / "flow", steps=3)

    def run(folder, end, out, **options):
        output = tf.Output(checkpoint_every=100.0, estimate=False, plots=False)
        tables = {"time": tf.Time(end, step=10.0), "output": output, "mesh": {"subdivisions": 1}}
        problem = on_site(tmp_path / folder, {"initial": spot(110, 70, 40)}, **tables)
        return tf.run(problem, out=tmp_path / out, **options)

    whole = run("flow", 650.0, "whole")
    run("flow", 250.0, "parts")
    shutil.copytree(tmp_path / "flow", tmp_path / "moved")
    resumed = run("moved", 650.0, "parts", resume=True)
    assert resumed.mass_error < 1e-8
    assert resumed.budgets["C"].summary() == pytest.approx(whole.budgets["C"].summary(), abs=1e-2)
    falling_water_table(tmp_path / "other", steps=2)
    with pytest.raises(tf.InputError, match=r"flow\.modflow differs"):
        run("other", 650.0, "parts", resume=True)


def test_a_fit_finds_the_porosity_from_a_wells_record(case):
    plain = {"output": {"accuracy": 0.05, "plots": False}}
    made = tf.run(tf.load_case(case, plain | {"model.porosity": 0.31}))
    data = made.t[20::20], made.wells["supply"][20::20, 0]
    fit = tf.fit(tf.load_case(case, plain), *data, ["model.porosity"])
    assert fit.parameters["model.porosity"] == pytest.approx(0.31, rel=0.02)


@pytest.mark.long
def test_a_sweep_and_a_convergence_study_take_a_site(case):
    problem = tf.load_case(case, {"output": {"accuracy": 0.05, "plots": False}})
    sweep = tf.sweep(problem, {"model.decay": [0.0, 1e-3, 5e-3]})
    masses = [run.summary["boundaries"]["river"]["C"]["outflow"] for run in sweep.runs]
    assert masses[0] > 1.3 * masses[1] > 5 * masses[2] > 0
    assert tf.converge(problem, levels=4).levels[-2].order == pytest.approx(2, abs=0.4)


@pytest.mark.long
def test_slow_nonlinear_sorption_and_immobile_water_keep_their_mass_as_cells_dry(tmp_path):
    falling_water_table(tmp_path, steps=3)
    model = {
        "isotherm": tf.Freundlich(0.2, 0.7),
        "kinetics": tf.Kinetics(rate=0.05),
        "immobile": tf.Immobile(porosity=0.1, rate=2e-3),
    }
    spill = tf.Region(where=f"80 < {X} < 120 and 50 < {Y} < 90", initial=1.0)
    tables = {"regions": {"spill": spill}, "output": tf.Output(estimate=False)}
    result = tf.run(on_site(tmp_path, model, mesh={"subdivisions": 1}, **tables))
    assert result.mass_error < 1e-8 and result.min >= 0 and result.max <= 1 + 1e-12
    assert result.boundaries["wells"]["C"]["outflow"] > 0.05 * result.budgets["C"].initial
