"""What a case on a MODFLOW model may say, and the messages for a model that cannot be used."""

import os
import shutil
import time

import numpy as np
import pytest
from modflow_models import (
    falling_water_table,
    mf6,
    new_model,
    on_site,
    rectangles,
    solve,
    spot,
    valley,
    world,
)

import transport_fem as tf
from transport_fem.models.keys import as_tables, changed

CASE = f"""
[model]
kind = "sorption"
porosity = 0.25
dispersivity = [20.0, 6.0, 1.0]
initial = "{spot(110, 100, 35)}"

[flow]
modflow = "flow"
"""


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("valley") / "flow"
    valley(folder, layers=2)
    return folder


@pytest.fixture
def flow(original, tmp_path):
    """A copy of a model in two layers, with the times of its files."""
    return shutil.copytree(original, tmp_path / "flow")


def load(flow, text="", **changes):
    (case := flow.parent / "case.toml").write_text(CASE + text)
    return tf.load_case(case, changes)


def refusal(flow, text="", **changes):
    with pytest.raises(tf.InputError) as error:
        load(flow, text, **changes)
    return str(error.value)


def replace_in(file, old, new):
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new))


def test_the_model_gives_the_units_the_end_the_periods_and_the_wells(flow):
    problem = load(flow, "[boundary.RIVER]\nvalue = 2\n[well.SUPPLY]\n[output]\nprobes = []\n")
    assert (problem.units.length, problem.units.time) == ("m", "d")
    assert (problem.time.end, problem.periods) == (700.0, (0.0, 300.0))
    assert (list(problem.wells), list(problem.boundaries)) == (["supply"], ["river"])
    assert problem.normalised.parameters.well_rates("supply") == [-60.0, -110.0]
    np.testing.assert_allclose(problem.site.wells["supply"].at, world(250, 110), rtol=0, atol=1e-6)
    assert not {"mesh", "end"} & {*as_tables(problem), *as_tables(problem)["time"]}


def test_quantities_and_another_unit_of_time_are_converted(flow):
    text = '[units]\ntime = "year"\n[time]\nend = "365.25 d"\n'
    window = [["411.9 km", "412.2 km"], ["5630 km", "5631 km"]]
    problem = load(flow, text, **{"flow.window": window, "model.dispersion": "1 m^2/d"})
    assert problem.time.end == pytest.approx(1) and problem.periods[1] == pytest.approx(
        300 / 365.25
    )
    assert problem.model.dispersion == pytest.approx(365.25)
    assert problem.site.wells["supply"].rates[0] == pytest.approx(-60 * 365.25)
    assert problem.site.window[0] == (411900.0, 412200.0) and len(problem.site.columns) < 240


def test_a_smaller_window_drops_the_wells_outside_it(flow):
    (x, y), problem = world(60, 100), load(flow)
    assert not changed(problem, {"flow.window": [[x - 50, x + 50], [y - 50, y + 50]]}).wells


def test_the_steps_of_a_steady_period_count_as_one_and_it_may_go_on(tmp_path):
    model = valley(tmp_path, run=False)
    model.simulation.tdis.perioddata = [(300.0, 5, 1.2), (400.0, 3, 1)]
    solve(model.simulation)
    problem = on_site(tmp_path, time=tf.Time(5000.0))
    assert problem.periods == pytest.approx((0.0, 300.0))


def test_a_transient_model_cannot_go_on(tmp_path):
    falling_water_table(tmp_path, steps=2)
    assert {50.0, 200.0, 350.0, 500.0} < set(on_site(tmp_path).periods)
    with pytest.raises(tf.InputError, match=r"beyond the MODFLOW model's end at 650.*transient"):
        on_site(tmp_path, time=tf.Time(700.0))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[mesh]\nsize = 3.0", "mesh.size would be ignored: flow.modflow gives the cells"),
        ("[boundary.rivr]\nvalue = 1", 'no package "rivr". Did you mean "river"?'),
        ("[boundary.supply]\nvalue = 1", "Write it as [well.supply]"),
        ("[well.wells]\nvalue = 1", "write it as [boundary.wells]"),
        ("[well.suply]\nvalue = 1", 'no well "suply". Did you mean "supply"?'),
        ("[well.supply]\nflow_rate = -5", "well.supply.flow_rate would be ignored"),
        ("[well.mine]\nat = [1, 2]\nflow_rate = -5", "well.mine.at would be ignored"),
        ("[boundary.river]\nvalue = 1\npressure = 3", "boundary.river.pressure would be ignored"),
        ('[boundary.river]\nkind = "value"\nvalue = 1', "to hold cells at a value, use a region"),
        ("[boundary.river]", "boundary.river.value is missing"),
        ("[boundary.river]\nvalue = 1\n[boundary.River]\nvalue = 2", "is given twice"),
        ("[region.clay]\nporosity = 0.4", "region.clay.where is missing"),
        ("[region.clay]\nlayers = [3]", "the model has 2 layer(s)"),
        ("[region.clay]\nlayers = [0]", "region.clay.layers"),
        (
            "[region.clay]\nlayers = 1\npermeability = 2",
            "region.clay.permeability would be ignored",
        ),
        ('[units]\nlength = "ft"', 'its coordinates are in "m"'),
        ('[time]\nscheme = "midpoint"', "cannot do the flow of a MODFLOW model"),
        ("[output]\nprobes = [[100, 100, 5]]", "in no active cell. The active cells lie within x"),
        (f"[output]\nprobes = [{[*world(50, 50), 35.0]}]", "active cells lie within z = 0 to 30"),
        (f"[output]\nprobes = [{world(50, 50)}]", "Give each probe 3 coordinate(s)"),
        ("window = [[0, 400], [0, 240]]", "holds the centre of no active cell. The active cells"),
        ("window = [0, 400, 0, 240]", "is not a window"),
        ("permeability = 3", "flow.permeability would be ignored"),
        ("recharge_value = 3", "the boundary of the recharge package"),
        ('model = "other"', 'no flow model "other"'),
    ],
)
def test_a_table_that_does_not_suit_the_model_is_refused(flow, text, message):
    assert message in refusal(flow, text)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: tf.Flow(), "permeability is missing"),
        (lambda: tf.Flow(1.0, window=[[0, 1], [0, 1]]), "no effect without flow.modflow"),
        (lambda: column(wells={"a": tf.Well(value=1.0)}), "well.a.at is missing"),
        (lambda: column(regions={"a": tf.Region(layers=1)}), "layers needs flow.modflow"),
    ],
)
def test_the_keys_of_a_site_need_a_site(make, message):
    with pytest.raises(tf.InputError, match=message):
        make()


def column(**tables):
    model, flow = tf.Sorption(porosity=0.3), tf.Flow(1.0)
    return tf.Problem(model, tf.interval(1.0), time=tf.Time(1.0), flow=flow, **tables)


def test_a_folder_with_no_simulation_or_no_run_is_refused(tmp_path):
    assert "there is no file" in refusal(tmp_path / "flow")
    (tmp_path / "flow").mkdir()
    assert "has no mfsim.nam" in refusal(tmp_path / "flow")
    valley(tmp_path / "flow", run=False).simulation.write_simulation(silent=True)
    assert "has not been run" in refusal(tmp_path / "flow")
    (tmp_path / "flow" / "site.dis").unlink()
    assert "FloPy cannot read the simulation" in refusal(tmp_path / "flow")


def test_a_model_that_saves_too_little_is_refused(tmp_path):
    def refusal_after(change, **options):
        folder = tmp_path / str(len(list(tmp_path.iterdir()))) / "flow"
        model = valley(folder, run=False, **options)
        change(model)
        solve(model.simulation)
        return refusal(folder)

    def heads_only(model):
        model.oc.budget_filerecord = None
        model.oc.saverecord = [("HEAD", "ALL")]

    def only_cells(model):
        model.npf.save_flows = True

    def first_period(model):
        model.oc.saverecord = {0: [("HEAD", "ALL"), ("BUDGET", "ALL")], 1: [("HEAD", "ALL")]}

    def first_heads(model):
        model.oc.saverecord = {0: [("HEAD", "ALL"), ("BUDGET", "ALL")], 1: [("BUDGET", "ALL")]}

    assert "saves no budget" in refusal_after(heads_only)
    assert "SAVE_FLOWS" in refusal_after(lambda model: None, save_flows=False)
    assert "lacks the flows of the package rain" in refusal_after(only_cells, save_flows=False)
    assert "no budget for stress period 2" in refusal_after(first_period)
    assert "lacks the heads of stress period 2" in refusal_after(first_heads)


@pytest.mark.parametrize("name", ["site.cbc", "site.hds", "site.dis.grb"])
def test_a_file_that_is_cut_anywhere_is_refused(flow, name):
    whole, state = (flow / name).read_bytes(), (flow / name).stat()
    sizes = np.random.default_rng(0).integers(1, len(whole), 6).tolist()
    for size in [0, 30, len(whole) // 2, len(whole) - 1, len(whole) - 8, *sizes]:
        (flow / name).write_bytes(whole[:size])
        os.utime(flow / name, ns=(state.st_atime_ns, state.st_mtime_ns))
        message = refusal(flow)
        assert name in message and "again" in message, size


def test_a_model_that_was_changed_after_its_run_is_refused_but_a_copy_is_not(flow, tmp_path):
    load(flow)
    shutil.copytree(flow, copy := tmp_path / "copy" / "flow", copy_function=shutil.copyfile)
    assert load(copy).time.end == 700
    replace_in(flow / "site.wel", "-1.10000000E+02", "-2.10000000E+02")
    assert "site.wel was changed after the model was run" in refusal(flow)
    # In a copy, the times of the files tell less, and the saved times must tell the rest.
    replace_in(copy / "sim.tdis", "400.0", "500.0")
    assert "The model was changed after its run" in refusal(copy)
    os.utime(copy / "site.npf", (time.time() + 600,) * 2)
    assert "site.npf was changed" in refusal(copy)


def test_an_array_in_a_file_of_its_own_counts_as_input(tmp_path):
    model = valley(tmp_path / "flow", run=False)
    model.simulation.set_all_data_external(external_data_folder="arrays")
    solve(model.simulation)
    assert list(load(tmp_path / "flow").wells) == ["supply"]
    os.utime(next((tmp_path / "flow" / "arrays").glob("*_k.txt")), (time.time() + 1,) * 2)
    assert "npf_k.txt was changed" in refusal(tmp_path / "flow")


def test_a_run_that_failed_is_refused(tmp_path):
    model = valley(tmp_path / "flow", run=False, solver={"outer_maximum": 2, "outer_dvclose": 1e-9})
    model.simulation.name_file.continue_ = True
    solve(model.simulation)
    assert "MODFLOW did not converge" in refusal(tmp_path / "flow")


def test_the_mover_and_unstructured_grids_are_refused_by_name(tmp_path):
    model = valley(tmp_path / "a" / "flow", run=False)
    moves = {0: [("wells", 0, "river", 0, "factor", 1.0)]}
    packages = [("wells",), ("river",)]
    mf6().ModflowGwfmvr(model, maxmvr=1, maxpackages=2, packages=packages, perioddata=moves)
    model.simulation.write_simulation(silent=True)
    assert "the water mover (MVR)" in refusal(tmp_path / "a" / "flow")
    model = new_model(tmp_path / "b" / "flow")
    connections = {"iac": [2, 2], "ja": [0, 1, 1, 0], "ihc": 1, "cl12": 1.0, "hwva": 1.0}
    mf6().ModflowGwfdisu(model, nodes=2, nja=4, top=1.0, bot=0.0, area=1.0, **connections)
    model.simulation.write_simulation(silent=True)
    assert "an unstructured grid (DISU)" in refusal(tmp_path / "b" / "flow")


def test_a_model_from_windows_may_name_its_files_with_backslashes(tmp_path):
    model = valley(flow := tmp_path / "flow", run=False)
    model.simulation.set_all_data_external(external_data_folder="arrays")
    solve(model.simulation)
    for file in flow / "site.dis", flow / "site.wel":
        state = file.stat()
        replace_in(file, "arrays/", "arrays\\")
        os.utime(file, ns=(state.st_atime_ns, state.st_mtime_ns))
    assert load(flow).site.wells["supply"].rates.tolist() == [-60.0, -110.0]


@pytest.mark.parametrize("saved", [True, False])
def test_an_exchange_with_another_model_is_a_package_if_its_flows_are_saved(tmp_path, saved):
    west = new_model(tmp_path / "flow", newton=False)
    simulation = west.simulation
    east = mf6().ModflowGwf(simulation, modelname="east", save_flows=True)
    for model, column, head in (west, 0, 12.0), (east, 1, 11.0):
        rectangles(model, 40.0, 20.0, 20.0, 10.0, [0.0])
        mf6().ModflowGwfic(model, strt=12.0)
        mf6().ModflowGwfnpf(model)
        mf6().ModflowGwfchd(model, stress_period_data=[((0, 0, column), head)])
    mf6().ModflowGwfoc(east)
    simulation.register_ims_package(simulation.ims, ["site", "east"])
    link = {"nexg": 1, "exchangedata": [((0, 0, 1), (0, 0, 0), 1, 10.0, 10.0, 20.0)]}
    mf6().ModflowGwfgwf(simulation, exgmnamea="site", exgmnameb="east", save_flows=saved, **link)
    solve(simulation)
    assert "Name one with flow.model" in refusal(tmp_path / "flow")
    if saved:
        assert set(load(tmp_path / "flow", 'model = "SITE"').site.boundaries) == {
            "chd_0",
            "gwf-gwf_1",
        }
    else:
        assert "Give each GWF6-GWF6 exchange" in refusal(tmp_path / "flow", 'model = "site"')
