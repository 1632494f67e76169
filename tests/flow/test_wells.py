"""Wells and periods: against references, exact flows, and masses that are worked out by hand."""

import math
from dataclasses import replace

import meshio
import numpy as np
import pytest
from aquifers import four_decades, site, write_site
from hypothesis import given, settings
from hypothesis import strategies as st
from support import EXAMPLES, long, reference, summary, table
from usage import attempt, on_two_ranks, run

import transport_fem as tf
from transport_fem.meshes.line_cells import cells_on_line

pytestmark = pytest.mark.verification

CASES = {"plume": "probes.csv", "push-pull": "wells.csv", "doublet": "wells.csv"}
ROWS = [[0.0, -12.0], [30.0, 0.0], [50.0, 6.0], [70.0, -20.0]]


def check_against_reference(name, folder):
    truth, found, figures = reference(name), table(folder / CASES[name]), summary(folder)
    for exact, ours in zip(truth.T[:0:-1], found.T[:0:-1], strict=False):
        assert abs(np.interp(truth[:, 0], found[:, 0], ours) - exact).max() < 1e-2 * exact.max()
    assert (figures["stabilisation"], figures["warnings"]) == ("bounded", [])
    assert figures["mass"]["error"] < 1e-9
    assert figures["min"] >= -1e-9 * figures["max"]


@pytest.mark.cli
@pytest.mark.long
@pytest.mark.parametrize("name", [long("plume"), "push-pull", long("doublet")])
def test_an_example_meets_its_reference(tmp_path, name):
    check_against_reference(name, run(EXAMPLES / f"{name}.toml", tmp_path))


@pytest.mark.mpi
@pytest.mark.long
def test_the_examples_on_two_ranks(tmp_path):
    commands = [["run", EXAMPLES / f"{name}.toml", "--out", tmp_path / name] for name in CASES]
    assert [outcome.status for outcome in on_two_ranks(commands)] == [0] * 3
    for name in CASES:
        check_against_reference(name, tmp_path / name)


def uniform(folder):
    """Without the bounds, which would hold a uniform state whatever the flow."""
    return {
        "model.initial": 3.0, "space.stabilisation": "none", "time.end": 3000.0,
        "flow.permeability": four_decades(folder / "k.asc"),
        "flow.recharge": [[0.0, "1e-3 * (1 + x/50)"], [40.0, 2e-4]], "flow.recharge_value": 3.0,
        "boundary.left.value": 3.0, "boundary.right.value": 3.0,
        "well.in.value": 3.0, "well.out.value": 3.0, "well.out.flow_rate": ROWS,
    }  # fmt: skip


IN_3D = {
    "mesh": {"size": [100.0, 60.0, 10.0], "cells": [10, 6, 3]},
    "model.dispersivity": [5.0, 1.0, 0.1],
    "well.in.screen": [2.0, 9.0],
    "well.out.screen": [0.0, 5.0],
}
RAIN = {"flow.recharge": None, "flow.recharge_value": None}
RAIN["boundary.back"] = {"kind": "inflow", "value": 3.0, "recharge": "1e-3 * (1 + x/50)"}


@pytest.mark.long
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"flow.solver": "iterative"},
        long({"mesh.cell": "triangle"}),
        long({"mesh.cell": "triangle", "space.degree": 2}),
        long({"space.degree": 2, "flow.solver": "iterative"}),
        long({"time.scheme": "midpoint", "time.step": 100.0}),
        long(IN_3D | RAIN),
        long(IN_3D | RAIN | {"mesh.cell": "tetrahedron", "flow.solver": "iterative"}),
    ],
    ids=str,
)
def test_a_uniform_concentration_stays_uniform(tmp_path, changes):
    result = tf.run(site(tmp_path, uniform(tmp_path) | changes))
    assert (result.min, result.max) == pytest.approx((3, 3), rel=1e-9)
    assert result.wells["out"] == pytest.approx(3, rel=1e-9)
    assert result.mass_error < 1e-9


@pytest.mark.long
def test_it_does_so_in_cells_that_are_no_parallelograms(tmp_path):
    problem = site(tmp_path, uniform(tmp_path) | {"mesh.focus": {}})
    x = problem.mesh.build().mesh.geometry.x
    x[:, 0] += 1.5 * np.sin(x[:, 0] * math.pi / 20) * np.cos(x[:, 1])
    result = tf.run(problem)
    assert (result.min, result.max) == pytest.approx((3, 3), rel=1e-9)


@pytest.mark.cli
@pytest.mark.long
def test_what_the_wells_do_is_in_the_budget_and_the_files(tmp_path):
    changes = {"well.out.flow_rate": ROWS, "well.out.steps": [[0.0, 2.0], [60.0, 0.5]]}
    changes |= {"well.in.table": [[0.0, 0.0], [40.0, 1.0]], "output.samples": 101}
    out = run(write_site(tmp_path / "a.toml", changes), tmp_path / "out")
    found, (t, first, second) = summary(out), table(out / "wells.csv").T
    assert (out / "wells.csv").read_text().startswith("t,C@in,C@out\n")
    assert first == pytest.approx(np.minimum(t / 40, 1))
    assert second[50:70].tolist() == [2.0] * 10 + [0.5] * 10
    assert 0 < second[40] < 1
    wells, mass = found["wells"], found["mass"]
    assert [wells["out"][key] for key in ("injected", "pumped")] == pytest.approx([120, 960])
    injected = [wells[name]["species"]["C"]["injected"] for name in ("in", "out")]
    assert injected == pytest.approx([8 * 80, 6 * 25])
    assert mass["inflow"] == pytest.approx(790, rel=1e-9)
    assert 0.5 * mass["outflow"] < wells["out"]["species"]["C"]["pumped"] < mass["outflow"]
    assert [period["start"] for period in found["periods"]] == [0, 30, 50, 70]
    assert {"pressure", "pressure_1", "pressure_4"} < set(meshio.read(out / "flow.vtu").cell_data)
    again = run(out / "case.toml", tmp_path / "again")
    assert (again / "wells.csv").read_text() == (out / "wells.csv").read_text()


def test_each_period_has_its_own_flow_and_dispersion():
    """With dispersion in proportion to the velocity, only the volume that has passed counts."""
    sand, mesh = tf.Sorption(porosity=0.3, dispersivity=0.05), tf.interval(1.0, 40)

    def final(end, **driven):
        ends = {"left": tf.Inflow(1.0, **driven), "right": tf.Outflow()}
        result = tf.solve(sand, mesh, ends, end=end, tolerance=1e-7, flow=tf.Flow(2.0))
        return result.profile()[1], result.flow_rate * end

    steady, volume = final(0.2, flow_rate=1.0)
    rates = [[0.0, 0.5], [0.1, 0.0], [0.3, 2.0], [0.35, 0.25], [0.45, 0.5]]
    for driven in ({"flow_rate": rates}, {"pressure": [[t, rate / 2] for t, rate in rates]}):
        profile, passed = final(0.5, **driven)
        assert passed == pytest.approx(volume, rel=1e-12)
        assert profile == pytest.approx(steady, abs=2e-5)


@pytest.mark.long
def test_the_heads_around_a_well_follow_thiems_law():
    cone = "100 / (2*pi*10*5) * log(hypot(x - 3, y + 2) / 50)"
    result = tf.solve(
        tf.Sorption(porosity=0.25, dispersivity=[5.0, 1.0]),
        tf.rectangle(100.0, 40, origin=-50.0, thickness=5.0),
        {"all": tf.Inflow(0.0, pressure=cone)},
        end=1.0,
        flow=tf.Flow(10.0),
        wells={"pump": tf.Well([3.0, -2.0], -100.0)},
    )
    centres, heads, velocity = result.flow_field()
    r = np.hypot(*(centres - [3, -2]).T)
    assert np.sort(r)[3] < 0.5  # The grid is graded.
    assert heads[r > 2] == pytest.approx(np.log(r[r > 2] / 50) / math.pi, abs=5e-3)
    assert (np.hypot(*velocity.T) * r)[r > 2] == pytest.approx(10 / math.pi, rel=0.02)
    assert result.flow_rate == pytest.approx(100, rel=1e-10)


@pytest.mark.long
@pytest.mark.parametrize("cell", ["hexahedron", "tetrahedron"])
def test_a_screen_shares_its_flow_by_conductivity(cell):
    """A quarter of its length lies where the conductivity is 1, and the rest where that is 9."""
    layers = {"upper": tf.Region(where="z > 4", permeability=[9.0, 9.0, 1e-6], initial=2.0)}
    result = tf.solve(
        tf.Sorption(porosity=0.25, initial=30.0),
        tf.box([40.0, 40.0, 12.0], [4, 4, 12], cell=cell, focus={}),
        {"left": tf.Inflow(0.0, pressure=0.0)},
        end=1e-3,
        flow=tf.Flow([1.0, 1.0, 1e-6]),
        regions=layers,
        wells={"w": tf.Well([20.0, 20.0], -1.0, screen=[10.0, 2.0])},
        output=tf.Output(estimate=False),
    )
    centres, _, velocity = result.flow_field()
    upper, passing = centres[:, 2] > 4, velocity[:, 0] * (centres[:, 0] < 10)
    assert passing[upper].sum() / passing.sum() == pytest.approx(
        54 / 56, rel=1e-3 if cell[0] == "h" else 1e-2
    )
    # The nodes between the layers hold the mean of the two.
    expected = (1.5 * 30 + (0.5 + 4.5) * 16 + 49.5 * 2) / 56
    assert result.wells["w"][0, 0] == pytest.approx(expected, rel=1e-9 if cell[0] == "h" else 0.1)


@pytest.fixture(scope="module")
def meshes():
    shapes = [tf.interval(4.0, 4), tf.rectangle(4.0, 4), tf.rectangle(4.0, 4, cell="triangle")]
    return [
        one.build().mesh for one in [*shapes, tf.box(4.0, 4), tf.box(4.0, 4, cell="tetrahedron")]
    ]


@pytest.mark.unit
@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(0, 4), st.lists(st.integers(0, 4) | st.floats(0, 4), min_size=4, max_size=4))
def test_any_point_or_screen_lies_in_the_cells_around_it(meshes, kind, numbers):
    mesh = meshes[kind]
    start = np.array(numbers[: mesh.geometry.dim], dtype=float)
    end = np.append(start[:2], numbers[3]) if len(start) == 3 else start
    if 0 < abs(end - start).max() < 1e-3:
        end = start
    cells, shares, covered = cells_on_line(mesh, start, end)
    assert (shares.sum(), covered) == pytest.approx((1, 1), abs=1e-3)
    corners = mesh.geometry.x[mesh.geometry.dofmaps[0][cells], : len(start)]
    assert (corners.min(axis=1) < np.maximum(start, end) + 1e-3).all()
    assert (corners.max(axis=1) > np.minimum(start, end) - 1e-3).all()
    assert cells_on_line(mesh, start + 4.01, end + 4.01)[2] == 0


@pytest.mark.mpi
@pytest.mark.long
def test_wells_on_the_edges_between_two_ranks(tmp_path):
    """A row of them, along and across whatever the cut is. The run is resumed on one rank."""
    places = [(x, y) for x in (45.0, 50.0, 55.0) for y in (0.0, 30.0, 35.0)]
    wells = {f"well.w{k}": {"at": at, "flow_rate": -1.0} for k, at in enumerate(places)}
    changes = wells | {"mesh.focus": {}, "well.out.flow_rate": ROWS, "time.tolerance": 1e-6}
    changes |= {"flow.solver": "iterative", "flow.permeability": four_decades(tmp_path / "k.asc")}
    case = write_site(tmp_path / "a.toml", changes | {"output.checkpoint_every": 1e3})
    level = write_site(tmp_path / "level.toml", changes | uniform(tmp_path))
    outside = write_site(tmp_path / "b.toml", changes | {"well.in.at": [101.0, 0.0]})
    first = ["--set", "time.end=60", "--set", "output.samples=13"]
    outcomes = on_two_ranks(
        [
            ["run", case, "--out", tmp_path / "two", *first],
            ["run", level, "--out", tmp_path / "level"],
            ["run", outside, "--out", tmp_path / "none"],
        ]
    )
    assert [outcome.status for outcome in outcomes] == [0, 0, 2]
    assert "well.in.at = [101.0, 0.0] is outside the mesh" in outcomes[2].err
    assert [summary(tmp_path / "level")[key] for key in ("min", "max")] == pytest.approx(
        [3, 3], 1e-9
    )
    one, two = run(case, tmp_path / "one"), run(case, tmp_path / "two", "--resume")
    assert table(two / "wells.csv") == pytest.approx(table(one / "wells.csv"), abs=2e-4)
    assert summary(two)["mass"]["error"] < 1e-9
    assert summary(two)["flow_rate"] == pytest.approx(summary(one)["flow_rate"], rel=1e-7)
    moved = attempt("run", case, "--out", two, "--resume", "--set", "well.in.flow_rate=9")
    assert "well.in.flow_rate differs" in moved.err


@pytest.mark.long
def test_a_closed_aquifer_keeps_what_its_wells_leave(tmp_path):
    problem = site(tmp_path, {"boundary": {}, "well.out.flow_rate": -8.0, "time.end": 2e4})
    for solver in ("direct", "iterative"):
        result = tf.run(replace(problem, flow=tf.Flow(10.0, solver=solver)))
        assert result.wells["out"][-1, 0] == pytest.approx(1, abs=1e-3)
        assert result.budgets["C"].final == pytest.approx(100 * 60 * 5 * 0.25, rel=0.01)
        assert result.mass_error < 1e-9


@pytest.mark.long
def test_a_well_in_a_line_dilutes_the_flow():
    ends = {"left": tf.Inflow(1.0, flow_rate=3.0), "right": tf.Outflow()}
    wells = {"in": tf.Well(0.3, 1.0, 5.0), "out": tf.Well(0.7, -2.0)}
    sand = tf.Sorption(porosity=0.3, dispersivity=0.01)
    result = tf.solve(sand, tf.interval(1.0), ends, end=1.0, flow=tf.Flow(1.0), wells=wells)
    assert [result.outlet[-1, 0], result.wells["out"][-1, 0]] == pytest.approx([2, 2], rel=1e-3)


@pytest.mark.long
def test_another_scheme_gives_the_same_curve(tmp_path):
    changes = {"well.out.flow_rate": ROWS, "flow.recharge": 1e-3, "flow.recharge_value": 0.5}
    changes |= {"space.stabilisation": "none", "space.lumped": False}
    default = tf.run(site(tmp_path, changes))
    other = tf.run(site(tmp_path, changes | {"time.scheme": "midpoint-scaled", "time.step": 0.25}))
    assert other.wells["out"] == pytest.approx(default.wells["out"], abs=2e-3)
    assert other.mass_error < 1e-8


@pytest.mark.long
def test_quantities_and_parameters(tmp_path):
    plain = {"well.out.flow_rate": [[0.0, -12.0], [30.0, -24.0]], "flow.recharge": 2e-3}
    stated = {
        "units": {"length": "m", "time": "d", "concentration": "mg/L", "volume": "L"},
        "parameters": {"feed": 1.0}, "mesh.thickness": "500 cm", "flow.recharge": "2 mm/d",
        "well.in": {"at": ["0.03 km", 30.0], "flow_rate": 8000.0, "value": "feed"},
        "well.out.flow_rate": [[0.0, "-0.5 m^3/h"], ["720 h", "-1 m^3/h"]],
    }  # fmt: skip
    first, second = (tf.run(site(tmp_path, changes)) for changes in (plain, stated))
    assert second.wells["out"] == pytest.approx(first.wells["out"], abs=1e-9)
    assert second.budgets["C"].inflow == pytest.approx(1000 * 8 * 100)


@pytest.mark.long
def test_a_run_goes_on_from_another_with_other_wells(tmp_path):
    first = tf.run(problem := site(tmp_path))
    wells = {"late": tf.Well([50.0, 30.0], -20.0)}
    second = tf.run(replace(problem, model=replace(problem.model, initial=first), wells=wells))
    assert second.budgets["C"].initial == pytest.approx(first.budgets["C"].final, rel=1e-9)
    assert second.budgets["C"].final < 0.5 * second.budgets["C"].initial


@pytest.mark.long
def test_a_tracer_test_is_fitted_at_its_well(tmp_path):
    truth, keys = tf.run(site(tmp_path)), ["model.porosity", "model.dispersivity.1"]
    start = site(tmp_path, dict(zip(keys, (0.35, 3.0), strict=True)))
    data = np.column_stack([truth.t, truth.wells["out"]])
    several = tf.fit([tf.Experiment(start, data, against="well.out")], vary=keys)
    for found in (tf.fit(start, *data.T, keys), several):
        assert list(found.parameters.values()) == pytest.approx([0.25, 5], rel=0.03)


REFUSED = {
    r"well.in.at = \[130.0, 30.0\] is outside the mesh": {"well.in.at": [130.0, 30.0]},
    "is partly outside the mesh": IN_3D | {"well.out.screen": [5.0, 12.0]},
    r"well.in.at has 3 coordinate\(s\), but the mesh is 2D": {"well.in.at": [1.0, 1.0, 1.0]},
    r"Give \[x, y\] and screen": IN_3D | {"well.in.screen": None},
    "screen has no meaning in 2D": {"well.in.screen": [0.0, 1.0]},
    "is not a span": {"well.in.screen": [1.0, 1.0]},
    "cannot be in an axisymmetric": {"mesh.thickness": None, "mesh.axisymmetric": True},
    "mesh.thickness has no meaning for a 3D": IN_3D | {"mesh.thickness": 1.0},
    "cannot balance.* add up to -4, and": {"boundary": {}},
    "cannot balance.* add up to 8 from t = 30": {
        "boundary": {},
        "well.out.flow_rate": [[0.0, -8.0], [30.0, 0.0]],
    },
    "cannot balance.* add up to 2,": {"boundary": {}, "flow.recharge": 1e-3},
    r"well.in.flow_rate has no effect without \[flow\]": {"flow": None, "boundary": {}},
    "well.out.flow_rate is missing": {"well.out.flow_rate": None},
    "Give rising times": {"well.out.flow_rate": [[5.0, 1.0], [5.0, 2.0]]},
    "or rows of a time and a value": {"well.out.flow_rate": [5.0, 1.0]},
    "pressure starts at t = 5": {"boundary.left.pressure": [[5.0, 1.0]]},
    "value and steps are both": {"well.in": {"at": 1, "flow_rate": 1, "value": 1, "steps": [0, 1]}},
    'cannot use "x"': {"well.in.value": "x"},
    "well.in.value.B is not a species": {"well.in.value": {"B": 1.0}},
    "Each well needs a name": {"well": {"at": [1.0, 1.0]}},
    "need model.kind": {"model": {"kind": "advection"}},
    "do not go with phases": {"phase": [{"duration": 1.0}]},
    "does not go with wells": {"space.stabilisation": "supg"},
    "wells and recharge give it a divergence": {"space.advection_form": "convective"},
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_fault_is_named(tmp_path, message):
    with pytest.raises(tf.InputError, match=message):
        tf.run(site(tmp_path, REFUSED[message]))


@pytest.mark.long
def test_values_with_no_effect_are_warned_of(tmp_path):
    result = tf.run(site(tmp_path, {"well.out.value": 1.0, "model.dispersivity": [5.0, 9.0, 1.0]}))
    assert "well.out never injects" in result.warnings[0]
    assert "taken for a vertical section" in result.warnings[1]
    assert result.wells["out"] == pytest.approx(tf.run(site(tmp_path)).wells["out"], abs=1e-9)


@pytest.mark.long
def test_what_seems_meant_otherwise_is_warned_of(tmp_path):
    rain = {"kind": "inflow", "value": 0.0, "recharge": 1e-3}
    changes = {"well.out.flow_rate": [[100.0, -12.0]], "boundary.top": rain}
    late, side = tf.run(site(tmp_path, changes)).warnings
    assert "well.out.flow_rate starts at t = 100, which this run does not reach" in late
    assert "For rain on the ground, use flow.recharge" in side
    (dry,) = tf.run(site(tmp_path, {"well": None, "boundary.right.value": 1.0})).warnings
    assert "No fluid enters through boundary.right" in dry


@pytest.mark.long
def test_a_study_of_convergence_judges_the_wells(tmp_path):
    problem = site(tmp_path, {"mesh.focus": {}, "time.step": 5.0})
    study = tf.converge(problem, "time", 2)
    coarse, fine = (
        tf.run(replace(problem, time=tf.Time(100.0, step=h))).wells["out"] for h in (5.0, 2.5)
    )
    assert study.levels[0].outlet_error == pytest.approx(abs(coarse - fine).max(), rel=1e-6)
    assert "each well's curve is accurate to about" in study.report()
