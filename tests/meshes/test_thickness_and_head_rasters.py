"""Rasters of the thickness and of heads, and `nodata`, against flows worked out by hand."""

from dataclasses import replace

import numpy as np
import pytest
from aquifers import site, write_grid, write_site
from support import long, summary
from usage import attempt, on_two_ranks, run

import transport_fem as tf
from transport_fem.meshes.rasters import RasterData
from transport_fem.outputs.fingerprint import case_digest

pytestmark = pytest.mark.verification

NO_WELLS = {"well": None, "model.initial": 1.0}
SIDES = "left", "right", "bottom", "top"
ROUGH = np.random.default_rng(4).uniform(1, 20, (6, 10))


def steps(folder, east=8.0):
    """A thickness of 2 in the site's western 30 m, and another in its eastern 70 m."""
    return write_grid(folder / "b.asc", [[2.0] * 3 + [east] * 7] * 6, 10.0)


def plane(path, slope=(-0.01, 0.004)):
    """Heads in a plane, in cells of 20 m that end at the site's sides."""
    x, y = np.meshgrid(np.arange(10, 100, 20), np.arange(50, 0, -20))
    return write_grid(path, 50 + slope[0] * x + slope[1] * y, 20.0)


def heads_all_around(heads):
    return {
        "boundary": {side: {"kind": "inflow", "value": 1.0, "pressure": heads} for side in SIDES}
    }


@pytest.mark.unit
def test_interpolation_is_bilinear_and_continues_a_plane_to_the_edge_of_the_data():
    corner, strides = np.array([5.0, 9.0]), np.array([[2.0, 1.0], [1.0, -2.0]])
    columns, rows = np.meshgrid(np.arange(6) + 0.5, np.arange(5) + 0.5)
    places = np.random.default_rng(1).uniform(0, 1, (200, 2))

    def interpolated(values, places):
        return RasterData(values, corner, strides).interpolated(corner + places @ strides.T)[0]

    inner = 0.5 + places * [5, 4]
    assert interpolated(columns * rows, inner) == pytest.approx(inner.prod(axis=1), rel=1e-12)
    clipped, with_data = np.where(columns > 4, np.nan, 3 * columns - rows), places * [4.4, 5]
    assert interpolated(clipped, with_data) == pytest.approx(with_data @ [3, -1], abs=1e-12)
    assert np.isnan(interpolated(clipped, np.array([[4.6, 2.0]])))


@pytest.mark.parametrize(
    "changes",
    [{}, long({"mesh.cell": "triangle", "mesh.cells": [7, 5]}), long({"space.degree": 2})],
)
def test_a_plane_of_heads_gives_a_uniform_flow(tmp_path, changes):
    heads = heads_all_around(plane(tmp_path / "h.asc"))
    centres, head, velocity = tf.run(site(tmp_path, NO_WELLS | heads | changes)).flow_field()
    assert abs(velocity - [0.1, -0.04]).max() < 1e-11
    assert head == pytest.approx(50 + centres @ [-0.01, 0.004], abs=1e-10)


@pytest.mark.long
def test_heads_hold_at_every_depth_and_may_change_from_period_to_period(tmp_path):
    rows = [
        [0.0, plane(tmp_path / "a.asc", (-0.01, 0))],
        [50.0, plane(tmp_path / "b.asc", (0, 0.02))],
    ]
    box = {"mesh": {"size": [100.0, 60.0, 5.0], "cells": [5, 4, 2]}}
    result = tf.run(site(tmp_path, NO_WELLS | box | heads_all_around(rows)))
    rates = [period["flow_rate"] for period in result.summary()["periods"]]
    assert rates == pytest.approx([0.1 * 60 * 5, 0.2 * 100 * 5], rel=1e-9)


@pytest.mark.long
def test_a_raster_of_heads_is_read_again_for_each_run(tmp_path):
    for slope in (0.01, 0.03):
        heads = heads_all_around(plane(tmp_path / "h.asc", (slope, 0)))
        assert tf.run(site(tmp_path, NO_WELLS | heads)).flow_rate == pytest.approx(3000 * slope)


@pytest.mark.parametrize(
    "changes", [{}, long({"mesh.cells": None}), long({"mesh.cell": "triangle", "space.degree": 2})]
)
def test_two_thicknesses_in_series(tmp_path, changes):
    result = tf.run(site(tmp_path, NO_WELLS | {"mesh.thickness": steps(tmp_path)} | changes))
    flow = 10 * 60 / (30 / 2 + 70 / 8)
    assert result.flow_rate == pytest.approx(flow, rel=1e-9)
    centres, _, velocity = result.flow_field()
    assert velocity[:, 0] == pytest.approx(flow / 60 / np.where(centres[:, 0] < 30, 2, 8), rel=1e-9)
    assert result.budgets["C"].initial == pytest.approx(0.25 * 60 * (30 * 2 + 70 * 8), rel=1e-10)


@pytest.mark.long
def test_a_mesh_file_takes_a_thickness_in_any_unit(tmp_path):
    import meshio

    points = [[x, y] for x in (0.0, 30.0, 100.0) for y in (0.0, 60.0)]
    meshio.write_points_cells(tmp_path / "a.xdmf", points, {"quad": [[0, 2, 3, 1], [2, 4, 5, 3]]})
    mesh = {"file": "a.xdmf", "refinements": 2, "thickness": steps(tmp_path) | {"scale": "1 ft"}}
    changes = {"mesh": mesh, "units": {"length": "m", "time": "d", "volume": "L"}}
    flow = tf.run(site(tmp_path, NO_WELLS | changes)).flow_rate
    assert flow == pytest.approx(304.8 * 600 / (30 / 2 + 70 / 8), rel=1e-9)


@pytest.mark.long
def test_the_travel_time_along_a_wedge(tmp_path):
    """Water that enters at a rate Q reaches x after the pore volume up to x, over Q."""
    wedge = write_grid(tmp_path / "b.asc", [2 + 0.1 * np.arange(0.5, 100)], 1.0)
    problem = tf.Problem(
        tf.Sorption(porosity=0.25, dispersivity=[0.02, 0.02]),
        tf.rectangle([100.0, 1.0], [400, 1], thickness=tf.Raster(wedge["raster"])),
        {"left": tf.Inflow(1.0, flow_rate=2.0), "right": tf.Outflow()},
        tf.Time(120.0),
        flow=tf.Flow(1.0),
        output=tf.Output(samples=1201, probes=[[50.0, 0.5], [100.0, 0.5]], estimate=False),
    )
    result = tf.run(problem)
    arrivals = np.trapezoid(1 - np.reshape(result.probes, (1201, 2)), result.t, axis=0)
    assert arrivals == pytest.approx(0.25 * np.array([225, 700]) / 2, rel=1e-3)


WATER = {
    "flow.recharge": 1e-3, "flow.recharge_value": 1.0, "boundary.left.value": 1.0,
    "boundary.right.value": 1.0, "boundary.top": {"kind": "inflow", "value": 1.0, "flow_rate": 3.0},
    "boundary.bottom": {"kind": "inflow", "value": 1.0, "recharge": 2e-3},
}  # fmt: skip
SCHEMES = [
    {},
    {"space.degree": 2},
    {"time.scheme": "midpoint", "time.step": 5.0, "space.lumped": True},
    {
        "time.scheme": "crank-nicolson", "time.step": 5.0, "model.kinetics": {"rate": 0.1},
        "model.isotherm": {"kind": "linear", "coefficient": 1.0},
    },
]  # fmt: skip


@pytest.mark.long
@pytest.mark.parametrize("changes", SCHEMES)
def test_a_uniform_concentration_stays_in_a_rough_aquifer(tmp_path, changes):
    rough = {"mesh.thickness": write_grid(tmp_path / "b.asc", ROUGH, 10.0), "model.initial": 1.0}
    result = tf.run(site(tmp_path, WATER | rough | changes))
    assert abs(result.profile()[1] - 1).max() < 1e-8
    assert result.mass_error < 1e-9


@pytest.mark.long
@pytest.mark.parametrize("changes", [*SCHEMES, {"model.source": 1e-3, "model.exact": "x / 100"}])
def test_an_even_thickness_serves_as_its_number_does(tmp_path, changes):
    even = {"mesh.thickness": write_grid(tmp_path / "b.asc", [[5.0]], 100.0)}
    number, mapped = (tf.run(site(tmp_path, WATER | changes | each)) for each in ({}, even))
    assert mapped.profile()[1] == pytest.approx(number.profile()[1], abs=1e-7)

    def numbers(table, key=""):
        if isinstance(table, dict | list):
            entries = table.items() if isinstance(table, dict) else enumerate(table)
            return {
                k: v for name, part in entries for k, v in numbers(part, f"{key}.{name}").items()
            }
        return {key: table} if isinstance(table, float) and "seconds" not in key else {}

    assert numbers(mapped.summary()) == pytest.approx(numbers(number.summary()), rel=1e-6, abs=1e-8)


@pytest.mark.long
def test_diffusion_through_two_thicknesses(tmp_path):
    """The resistances 30 / 2 and 70 / 8 are in series."""
    mesh = tf.rectangle([100.0, 60.0], [10, 2], thickness=tf.Raster(steps(tmp_path)["raster"]))
    ends = {"left": tf.Value(1.0), "right": tf.Value(0.0)}
    points, C = tf.solve(tf.Diffusion(diffusivity=1.0), mesh, ends, end=1e5).profile()
    exact = np.interp(points[:, 0], [0, 30, 100], [1, 8.75 / 23.75, 0])
    assert np.ravel(C) == pytest.approx(exact, abs=1e-5)


@pytest.mark.long
def test_the_divergence_of_a_given_velocity_counts_the_thickness(tmp_path):
    mesh = tf.rectangle([100.0, 60.0], [10, 2], thickness=tf.Raster(steps(tmp_path)["raster"]))
    ends = {"left": tf.Inflow(1.0), "right": tf.Outflow()}
    model = tf.Sorption(porosity=0.25, velocity=["4 - 3 * (x > 30)", 0.0], initial=1.0)
    problem = tf.Problem(model, mesh, ends, tf.Time(10.0))
    assert abs(tf.run(problem).profile()[1] - 1).max() < 1e-9
    convective = replace(problem, space=tf.Space(advection_form="convective"))
    assert abs(tf.run(convective).profile()[1] - 1).max() < 1e-9
    with pytest.raises(tf.InputError, match="divergence"):
        tf.run(replace(convective, model=replace(model, velocity=[1.0, 0.0])))


@pytest.mark.long
@pytest.mark.parametrize("nodata", [4.0, "2 * half"])
def test_nodata_is_a_value_of_the_file_before_its_scale(tmp_path, nodata):
    gaps = steps(tmp_path, east=-9999) | {"scale": 3.0, "nodata": nodata}
    changes = {"mesh.thickness": gaps, "mesh.cells": None, "parameters.half": 2.0}
    flow = tf.Simulation(site(tmp_path, NO_WELLS | changes)).result().flow_rate
    assert flow == pytest.approx(600 / (30 / 6 + 70 / 12), rel=1e-9)


def test_what_a_raster_cannot_serve_for_is_refused(tmp_path):
    gaps = steps(tmp_path, east=-9999)
    even = write_grid(tmp_path / "a.asc", [[1.0]], 100.0)
    short = write_grid(tmp_path / "c.asc", [[1.0]], 99.0)
    still = {"flow": None, "boundary": None, "mesh.thickness": even}
    for message, changes in {
        "mesh.thickness: .* no-data cells inside the mesh.*nodata = VALUE": {
            "mesh.thickness": gaps
        },
        "right.pressure: .* no-data cells on the boundary": {"boundary.right.pressure": gaps},
        "right.pressure: .* a point of the boundary is at x = 100": {
            "boundary.right.pressure": short
        },
        "mesh.thickness.nodata = 0.0 is out of range": {"mesh.thickness": gaps | {"nodata": 0}},
        "nodata times the scale = 2.0 is out": {"model.porosity": gaps | {"nodata": 1, "scale": 2}},
        "nodata = .1 m. has a unit": {"mesh.thickness": gaps | {"nodata": "1 m"}},
        "mesh.thickness: .* = -1.0 is out of range": {"mesh.thickness": even | {"scale": -1}},
        'Write it as { raster = "a.asc" }': {"mesh.thickness": "a.asc"},
        "no meaning for a 1D mesh": {"mesh": {"size": 1.0, "thickness": even}},
        "no meaning for an axisymmetric": {"mesh.thickness": even, "mesh.axisymmetric": True},
        '"finite-volume" does not go with a raster': still
        | {"model": {"kind": "diffusion", "diffusivity": 1.0}, "space.method": "finite-volume"},
        '"burgers" does not go with a raster': still
        | {"model": {"kind": "burgers", "viscosity": 1.0}},
        "model.flux does not go with a raster": still
        | {"model": {"kind": "conservation", "flux": ["C", 0.0]}},
        '"manufactured" does not go with a raster': {"mesh.thickness": even}
        | {"model.source": "manufactured", "model.exact": "x"},
    }.items():
        with pytest.raises(tf.InputError, match=message):
            tf.run(site(tmp_path, {"well": None} | changes))


@pytest.mark.cli
@pytest.mark.long
@pytest.mark.parametrize("key", ["mesh.thickness", "boundary.right.pressure"])
def test_the_results_keep_a_copy_and_other_values_are_noticed(tmp_path, key):
    case = write_site(tmp_path / "a.toml", {key: steps(tmp_path), "output.checkpoint_every": 1e3})
    out, digest = run(case, tmp_path / "out"), case_digest(tf.load_case(case))
    steps(tmp_path, east=9.0)
    assert case_digest(tf.load_case(case)) != digest
    refused = attempt("run", case, "--out", out, "--resume", "--set", "time.end=120")
    assert f"{key} has other values" in refused.err
    before = summary(out)["flow_rate"]
    run(out / "case.toml", out, "--resume", "--set", "time.end=120")
    assert summary(out)["flow_rate"] == pytest.approx(before, rel=1e-12)


@pytest.mark.long
def test_a_prepared_model_takes_another_scale_of_the_thickness(tmp_path):
    model = tf.prepare(site(tmp_path, NO_WELLS | {"mesh.thickness": steps(tmp_path)}))
    flows = [model.run({"mesh.thickness.scale": scale}).flow_rate for scale in (1.0, 2.0)]
    assert flows == pytest.approx([600 / 23.75, 1200 / 23.75], rel=1e-9)


@pytest.mark.mpi
@pytest.mark.long
def test_thickness_and_heads_on_two_ranks(tmp_path):
    maps = heads_all_around(plane(tmp_path / "h.asc")) | {"output.checkpoint_every": 1e3}
    maps |= {"mesh.thickness": write_grid(tmp_path / "b.asc", ROUGH, 10.0)}
    gap = write_grid(tmp_path / "gap.asc", np.where(np.arange(10) == 9, -9999, ROUGH), 10.0)
    cases = [
        write_site(tmp_path / f"{name}.toml", maps | changes)
        for name, changes in zip(
            "abc", [{}, {"mesh.thickness": gap}, {"boundary.top.pressure": gap}], strict=True
        )
    ]
    outcomes = on_two_ranks([["run", case, "--out", tmp_path / case.stem] for case in cases])
    assert [outcome.status for outcome in outcomes] == [0, 2, 2]
    alone, shared = summary(run(cases[0], tmp_path / "alone")), summary(tmp_path / "a")
    assert shared["flow_rate"] == pytest.approx(alone["flow_rate"], rel=1e-9)
    assert shared["mass"]["final"] == pytest.approx(alone["mass"]["final"], rel=1e-6)
    run(cases[0], tmp_path / "a", "--resume", "--set", "time.end=120")
