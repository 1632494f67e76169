"""Transport on MODFLOW's flows, against exact solutions and against MODFLOW's own transport."""

import runpy
import tempfile
from pathlib import Path

import numpy as np
import pytest
from modflow_models import (
    cells,
    falling_water_table,
    mf6,
    modflow_transport,
    new_model,
    on_site,
    own_axes,
    polygons,
    rectangles,
    solve,
    spot,
    uniform_flow,
    valley,
    world,
)
from scipy.integrate import quad
from scipy.special import erf
from support import ROOT, check_on_two_ranks, long

import transport_fem as tf

pytestmark = pytest.mark.verification

EVERYWHERE = {"all": tf.Inflow(1.0)}
AS_IT_IS = tf.Output(estimate=False, plots=False)
X, Y = own_axes()
# In `uniform_flow`, with the porosity of `on_site`.
SPEED, POROSITY, THICKNESS = 0.1 / 0.25, 0.25, 10.0


@pytest.fixture(scope="module")
def uniform(tmp_path_factory):
    folder = tmp_path_factory.mktemp("uniform")
    uniform_flow(folder, length=600.0, width=280.0, cell=40.0)
    return folder


def worst(curve, truth):
    return abs(curve - truth).max() / abs(truth).max()


def gaussian(t, x, y, spread, along, across):
    """A Gaussian of height 1 at the origin, as uniform flow along x carries and spreads it."""
    variances = [spread**2 + 2 * length * SPEED * t for length in (along, across)]
    exponent = (x - SPEED * t) ** 2 / variances[0] + y**2 / variances[1]
    return spread**2 / np.sqrt(variances[0] * variances[1]) * np.exp(-exponent / 2)


def test_a_spill_far_smaller_than_a_cell_gives_the_exact_curve_area_and_flux(uniform):
    spill, limit = {"initial": spot(133, 147, 3.0), "dispersivity": [6.0, 1.5]}, 2e-3
    output = tf.Output(probes=[world(233, 152)], limit=limit, plots=False)
    fence = tf.Line([world(213, 30), world(213, 250)])
    result = tf.run(on_site(uniform, spill, output=output, lines={"fence": fence}))
    t = result.t
    assert worst(result.probes[:, 0, 0], gaussian(t, 100, 5, 3.0, 6.0, 1.5)) < 0.01
    peak = gaussian(t, SPEED * t, 0, 3.0, 6.0, 1.5)
    assert worst(result.areas["C"], 2 * np.pi * 9 / peak * np.log(peak / limit)) < 0.02
    mass, variance = POROSITY * THICKNESS * 2 * np.pi * 9, 9 + 12 * SPEED * t
    assert result.budgets["C"].initial == pytest.approx(mass, rel=2e-3)
    # The flux is the slope of the mass beyond the line.
    beyond = mass / 2 * (1 - erf((80 - SPEED * t) / np.sqrt(2 * variance)))
    assert worst(result.fluxes["fence"][:, 0], np.gradient(beyond, t)) < 0.02
    assert result.min >= 0 and result.mass_error < 1e-8 and not result.warnings


def test_a_source_zone_across_the_rotated_cells_releases_its_mass_and_decays_as_it_should(uniform):
    east, north = world(130, 140)
    zone = tf.Region(where=f"hypot(x - {east}, y - {north}) < 9", source=1e-2)
    model = {"dispersivity": [10.0, 3.0], "isotherm": tf.Linear(1 / 3), "decay": 4e-3}
    output = tf.Output(probes=[world(200, 140)], samples=26, plots=False)
    result = tf.run(on_site(uniform, model, regions={"leak": zone}, output=output))
    rate = 1e-2 * np.pi * 81

    def response(t):
        # The retardation is 2, and a Gaussian with the disc's variance stands for the disc.
        shape = gaussian(t / 2, 70, 0, 4.5, 10.0, 3.0) / (2 * np.pi * 4.5**2)
        return rate / (2 * POROSITY) * shape * np.exp(-4e-3 * t / 2)

    truth = np.array([quad(response, 0, t)[0] for t in result.t])
    assert worst(result.probes[:, 0, 0], truth) < 0.015
    assert result.budgets["C"].source == pytest.approx(rate * THICKNESS * 500, rel=0.01)


def test_a_uniform_flow_on_polygons_stays_uniform_in_every_part_of_them(tmp_path):
    model = new_model(tmp_path, newton=False)
    x, _ = polygons(model, 200.0, 120.0, 20.0, 10.0, [0.0])
    mf6().ModflowGwfic(model, strt=20.0)
    mf6().ModflowGwfnpf(model, k=10.0)
    held = [(cell, 30 - x[cell[1]] / 100) for cell in cells(abs(x - 100) > 75)]
    mf6().ModflowGwfchd(model, stress_period_data=held)
    solve(model.simulation)
    problem = on_site(tmp_path, {"initial": 1.0}, mesh={"subdivisions": 2}, output=AS_IT_IS)
    points, _, velocities = tf.run(problem).flow_field()
    along = np.subtract(world(1, 0), world(0, 0))
    inner = abs((points - world(0, 0)) @ along - 100) < 45
    assert inner.sum() > 300
    np.testing.assert_allclose(velocities[inner], np.tile(0.1 * along, (inner.sum(), 1)), atol=1e-7)


def test_a_spill_in_one_layer_spreads_into_the_others_as_the_exact_series_says(tmp_path):
    uniform_flow(tmp_path, length=60.0, width=20.0, layers=4, end=100.0)
    depths, spreading = np.array([0.5, 3.0, 6.0]), 0.01
    model = {"dispersivity": None, "dispersion": [0.0, 0.0, spreading]}
    # The water that enters has the profile's mean, and does not reach the probes.
    top = tf.Region(layers=[1], initial=1.0)
    output = tf.Output(probes=[[*world(58, 10), 10 - depth] for depth in depths], plots=False)
    result = tf.run(on_site(tmp_path, model, regions={"top": top}, output=output, time=tf.Time(30)))
    k = np.arange(1, 200)[:, None] * np.pi / 10
    modes = 0.2 * np.sin(2.5 * k) / k * np.cos(k * depths) * np.exp(-(k**2) * spreading * 120)
    np.testing.assert_allclose(result.probes[-1, :, 0], 0.25 + modes.sum(axis=0), atol=0.01)
    assert result.budgets["C"].initial == pytest.approx(POROSITY * 60 * 20 * 2.5, rel=1e-9)


def passing_through(folder):
    """Three layers, of which the second pinches out in the east and one corner is inactive."""
    model = new_model(folder, newton=False)

    def domain(x, y):
        corner = (x < 40) & (y > 80)
        return [1 - corner, np.where(x > 100, -1, 1 - corner), 1 - corner]

    bottoms = [lambda x, y: 12 - x / 50, lambda x, y: 12 - x / 50 - 3 * (x < 100), 0.0]
    x, _ = rectangles(model, 200.0, 120.0, 20.0, 20.0, bottoms, idomain=domain)
    mf6().ModflowGwfic(model, strt=22.0)
    mf6().ModflowGwfnpf(
        model, k=[5.0, 0.1, 8.0], save_specific_discharge=True, save_saturation=True
    )
    mf6().ModflowGwfrcha(model, pname="rain", recharge=2e-3)
    mf6().ModflowGwfchd(model, stress_period_data=[(c, 22.0) for c in cells(x > 180, 2)])
    solve(model.simulation)
    return model


MODELS = {
    "falling water table": lambda folder: falling_water_table(folder),
    "loose solver": lambda f: valley(f, solver={"outer_dvclose": 0.1, "inner_dvclose": 0.01}),
    "pass-through cells": passing_through,
    "one layer that dries": lambda folder: falling_water_table(folder, layers=1),
    "rewetting": lambda folder: falling_water_table(folder, newton=False),
    "polygons in layers": lambda folder: valley(folder, 2, voronoi=True, cell=40.0),
}


@pytest.mark.long_after(3)
@pytest.mark.parametrize("name", MODELS)
def test_a_uniform_concentration_stays_uniform_and_the_water_is_modflows(tmp_path, name):
    model = MODELS[name](tmp_path)
    grid, heads = model.modelgrid, model.output.head().get_alldata()
    bottoms = grid.botm.reshape(heads.shape[1:])
    tops = np.concatenate([grid.top.reshape(bottoms[:1].shape), bottoms[:-1]])
    thickness = (np.clip(heads, bottoms, tops) - bottoms) * (heads < 1e20)
    if "water table" in name or "dries" in name or "wetting" in name:
        dry = (thickness < 1e-3).reshape(len(heads), -1).sum(axis=1)
        assert dry.max() > max(dry[0], dry[-1])
    # With no bounds, nothing could hide an error.
    for space in tf.Space(), tf.Space(stabilisation="none"):
        tables = {"boundaries": EVERYWHERE, "space": space, "output": AS_IT_IS}
        result = tf.run(on_site(tmp_path, {"initial": 1.0}, mesh={"subdivisions": 2}, **tables))
        budget = result.budgets["C"]
        assert abs(np.array([result.min, result.max]) - 1).max() < 1e-8
        assert budget.error < 1e-8 and budget.source == 0
    if grid.grid_type == "structured":
        water = POROSITY * 400 * thickness.reshape(len(heads), -1).sum(axis=1)
        assert [budget.initial, budget.final] == pytest.approx(water[[0, -1]], rel=1e-6)
    if name != "loose solver":
        records = model.output.budget()
        rain = [each["q"].sum() for each in records.get_data(text="RCH")]
        fallen = np.diff([0, *records.get_times()]) @ rain
        assert result.boundaries["rain"]["C"]["inflow"] == pytest.approx(fallen, rel=1e-9)


def curves_beside_modflow(model, cell, dispersivity, steps):
    """Our curve in a cell with a well, and MODFLOW's, extrapolated to steps of no length."""

    def initial(x, y):
        return np.exp(-((x - 110) ** 2 + (y - 100) ** 2) / (2 * 35**2))

    (t, coarse), (_, fine) = (
        modflow_transport(model, [cell], initial, dispersivity, POROSITY, count)
        for count in (steps, 2 * steps)
    )
    tracer = {"initial": spot(110, 100, 35.0), "dispersivity": dispersivity}
    result = tf.run(on_site(model.simulation.sim_path, tracer, output=tf.Output(plots=False)))
    assert result.min >= 0 and result.mass_error < 1e-8
    return np.interp(t, result.t, result.wells["supply"][:, 0]), 2 * fine[1::2, 0] - coarse[:, 0]


@pytest.mark.parametrize("voronoi", [False, long(True)])
def test_a_wells_curve_is_modflows_to_three_percent(tmp_path, voronoi):
    model = valley(tmp_path / "flow", voronoi=voronoi, cell=8.0 if voronoi else 10.0)
    screen = model.wel.stress_period_data.get_data(0)[0][0]
    assert worst(*curves_beside_modflow(model, screen, [25.0, 8.0], 30)) < 0.03


def test_a_spill_under_a_falling_water_table_is_modflows_and_its_budget_closes(tmp_path):
    model = falling_water_table(tmp_path / "flow", steps=20)
    screen = model.wel.stress_period_data.get_data(1)[0][0]
    periods = model.simulation.tdis.perioddata.array["nstp"]

    def initial(x, y):
        return np.exp(-((x - 110) ** 2 + (y - 70) ** 2) / (2 * 50**2))

    t, theirs = modflow_transport(model, [screen], initial, [25.0, 8.0, 2.0], POROSITY, periods)
    tracer = {"initial": spot(110, 70, 50.0), "dispersivity": [25.0, 8.0, 2.0]}
    result = tf.run(on_site(tmp_path / "flow", tracer, mesh={"subdivisions": 2}, output=AS_IT_IS))
    ours = np.interp(t, result.t, result.wells["supply"][:, 0])
    # A cell that wets again has the solute of the water below it here, and none in MODFLOW.
    assert worst(ours[t < 350], theirs[t < 350, 0]) < 0.03
    assert result.min >= 0 and result.mass_error < 1e-8 and result.budgets["C"].storage


def test_draining_cells_lose_no_solute_if_the_specific_yield_is_the_porosity(tmp_path):
    falling_water_table(tmp_path, steps=3)
    spill = tf.Region(where=f"100 < {X} < 180 and 20 < {Y} < 100", layers=1, initial=1.0)
    tables = {"regions": {"spill": spill}, "time": tf.Time(350.0), "output": AS_IT_IS}
    result = tf.run(on_site(tmp_path, {"porosity": 0.1}, mesh={"subdivisions": 1}, **tables))
    assert abs(result.budgets["C"].storage) < 0.04 * result.budgets["C"].initial


def test_a_raster_of_a_spill_far_smaller_than_a_cell_has_its_mass(uniform, tmp_path):
    (x, y), values = np.round(world(133, 147)), np.zeros((500, 500))
    values[247:253, 247:253] = 1.0
    header = f"ncols 500\nnrows 500\nxllcorner {x - 250}\nyllcorner {y - 250}\ncellsize 1"
    np.savetxt(tmp_path / "spill.asc", values, "%g", header=header, comments="")
    zone = tf.Region(
        where=f"hypot(x - {x}, y - {y}) < 99", initial=tf.Raster(tmp_path / "spill.asc")
    )
    tables = {"regions": {"spill": zone}, "time": tf.Time(1.0), "output": AS_IT_IS}
    result = tf.run(on_site(uniform, mesh={"subdivisions": 2}, **tables))
    assert result.budgets["C"].initial == pytest.approx(36 * POROSITY * THICKNESS, rel=0.02)


def test_evaporation_leaves_its_solute_and_an_injecting_well_brings_its_own(tmp_path):
    model = new_model(tmp_path, [(4000.0, 1, 1)], newton=False)
    rectangles(model, 20.0, 20.0, 20.0, 10.0, [0.0])
    mf6().ModflowGwfic(model, strt=12.0)
    mf6().ModflowGwfnpf(model, k=1.0)
    mf6().ModflowGwfevta(model, pname="trees", surface=5.0, rate=2.5e-3, depth=1.0)
    mf6().ModflowGwfghb(model, pname="ditch", stress_period_data=[((0, 0, 0), 12.0, 10.0)])
    wells = [((0, 0, 0), 2.0, "salty"), ((0, 0, 0), 1.0, "fresh")]
    mf6().ModflowGwfwel(model, pname="wells", boundnames=True, stress_period_data=wells)
    solve(model.simulation)
    feeds = {"wells": {"Salty": tf.Well(steps=[[0, 6.0]])}, "boundaries": {"WELLS": tf.Inflow(2.0)}}
    output = tf.Output(probes=[world(10, 10)], accuracy=1e-4, plots=False)
    result = tf.run(on_site(tmp_path, output=output, **feeds))
    # One stirred cell of 1000 m^3 gains 14 a day, and loses 2 m^3 a day with their solute.
    assert worst(result.probes[:, 0, 0], 7 * (1 - np.exp(-result.t / 500))) < 1e-4
    assert result.boundaries["trees"]["C"] == {"inflow": 0.0, "outflow": 0.0}
    assert result.boundaries["wells"]["C"]["inflow"] == pytest.approx(14 * 4000)
    assert worst(result.fluxes["ditch"][:, 0], -2 * result.probes[:, 0, 0]) < 5e-3
    np.testing.assert_allclose(result.wells["salty"], 6.0)


def test_rain_that_is_polluted_on_part_of_the_map_for_a_time_brings_that_mass(tmp_path):
    valley(tmp_path)
    field = f"40 * (63 < {X} < 151 and 75 < {Y} < 128 and t < 250)"
    result = tf.run(on_site(tmp_path, boundaries={"rain": tf.Inflow(field)}))
    mass = 40 * 88 * 53 * 5e-4 * 250
    assert result.boundaries["rain"]["C"]["inflow"] == pytest.approx(mass, rel=5e-3)
    leaving = sum(each["C"]["outflow"] for each in result.boundaries.values())
    assert leaving == pytest.approx(result.budgets["C"].outflow, rel=1e-6)
    pumped = result.summary()["wells"]["supply"]["species"]["C"]["pumped"]
    assert result.boundaries["wells"]["C"]["outflow"] == pytest.approx(pumped, rel=1e-3)


def test_cells_that_no_solute_reaches_are_left_out_and_change_nothing(tmp_path):
    uniform_flow(tmp_path, length=2000.0, width=1200.0)
    tracer, output = {"initial": spot(400, 600, 25.0)}, tf.Output(probes=[world(520, 610)])
    meshes = ({"subdivisions": 1}, {"subdivisions": 1, "cutoff": 0.0})
    small, whole = (tf.run(on_site(tmp_path, tracer, mesh=m, output=output)) for m in meshes)
    assert whole.summary()["resolution"]["cells"][0] >= 6000
    assert small.summary()["resolution"]["cells"][0] < 3000
    assert worst(small.probes, whole.probes) < 2e-3 and not small.budgets["C"].outflow > 1e-3


def test_a_mesh_from_which_solute_escapes_is_reported(tmp_path, monkeypatch):
    uniform_flow(tmp_path, length=1000.0, width=100.0, end=1500.0)
    monkeypatch.setattr("transport_fem.models.site_plume._capacity_and_decay", lambda _: (25, 0))
    tracer = {"initial": spot(100, 50, 25.0)}
    fixed = tf.run(on_site(tmp_path, tracer, mesh={"subdivisions": 1}, output=AS_IT_IS))
    assert any("mesh.cutoff = 0" in warning for warning in fixed.warnings)


def a_chain_in_layers():
    from mpi4py import MPI

    comm = MPI.COMM_WORLD
    folder = Path(comm.bcast(tempfile.mkdtemp() if comm.rank == 0 else None))
    if comm.rank == 0:
        falling_water_table(folder, steps=3)
    comm.barrier()
    chain = {"species": ["A", "B"], "decay": [3e-3, 0.0], "products": {"A": {"B": 0.7}}}
    zone = tf.Region(where=f"70 < {X} < 115 and 50 < {Y} < 90", layers=2, value={"A": 1}, until=200)
    tables = {
        "regions": {"pool": zone, "silt": tf.Region(layers=1, porosity=0.35)},
        "boundaries": {"rain": tf.Inflow({"B": f"0.1 * ({X} > 150)"})},
        "lines": {"fence": tf.Line([world(150, 10), world(140, 130)])},
        "output": tf.Output(probes=[[*world(130, 60), 7.0]], limit=0.05, estimate=False),
    }
    result = tf.run(on_site(folder, chain, mesh={"subdivisions": 1}, **tables))
    assert result.mass_error < 1e-8 and result.min >= 0
    return {
        "well": result.wells["supply"],
        "probe": result.probes,
        "area": result.areas["A"] / 1e4,
        "fence": result.fluxes["fence"] / 10,
        "lake": result.boundaries["lake"]["B"]["outflow"] / 1e3,
        "storage": result.budgets["A"].storage / 1e3,
    }


@pytest.mark.mpi
def test_two_ranks_give_the_same_site():
    check_on_two_ranks(a_chain_in_layers, 1e-4)


@pytest.mark.parametrize("layers", [1, long(3)])
def test_the_benchmarks_site_agrees_with_modflow_in_a_window_too(tmp_path, layers):
    mf6()
    site = runpy.run_path(str(ROOT / "benchmarks/peers/modflow_site.py"))["Site"](tmp_path, layers)
    theirs = site.limit(step=10.0)
    result = tf.run(tf.load_case(tmp_path / "case.toml"))
    curve = result.wells["supply"][:, 0]
    assert worst(np.interp(theirs.t, result.t, curve), theirs.supply) < 0.03
    assert result.boundaries["river"]["C"]["outflow"] == pytest.approx(theirs.to_river, rel=0.03)
    assert result.mass_error < 1e-8 and result.min >= 0 and not result.warnings
    x, y = result.problem.site.wells["supply"].at
    window = {"flow.window": [[x - 330, x + 100], [y - 270, y + 150]]}
    part = tf.run(tf.load_case(tmp_path / "case.toml", window))
    assert len(part.problem.site.columns) < 0.6 * len(result.problem.site.columns)
    assert worst(np.interp(result.t, part.t, part.wells["supply"][:, 0]), curve) < 0.01
    assert part.mass_error < 1e-8 and part.boundaries["window"]["C"]["outflow"] > 0
