"""A grid without cells is fitted to the solution, and the estimate of its error is honest."""

import json
import os
import signal
from dataclasses import replace

import laplace
import numpy as np
import pytest
from exact import misfit
from scipy.special import j0, jn_zeros
from seeded_aquifers import aquifer
from support import ROOT, benchmark, long, reference
from usage import attempt, write_case

import transport_fem as tf
from transport_fem.fem.solvers.linear import LinearSolver
from transport_fem.simulation.resolution import runs
from transport_fem.simulation.resolution.candidates import GridFitting
from transport_fem.simulation.resolution.equidistribution import AxisErrors, LineLimits

pytestmark = pytest.mark.verification

CASES = ROOT / "benchmarks" / "cases" / "defaults"
FED = {"left": tf.Inflow(1.0), "right": tf.Outflow()}
SHARP = tf.Sorption(porosity=0.5, velocity=1.0, dispersion=1e-3, isotherm=tf.Langmuir(10, 2))
ANY_WIDTH = np.array([0.0, 1.0]), np.ones(2)


@pytest.mark.unit
@pytest.mark.parametrize("seed", range(10))
def test_moving_the_lines_spreads_a_known_error_evenly(seed):
    random = np.random.default_rng(seed)
    order, at, breaks = random.integers(2, 7), random.random(), (random.uniform(0.2, 0.8),)

    def errors(lines):
        centres = (lines[1:] + lines[:-1]) / 2
        return (np.diff(lines) / (0.05 + abs(centres - at))) ** (order + 1)

    lines, total = np.union1d(np.linspace(0, 1, 9), breaks), 0.1**order
    for _ in range(8):
        axis = AxisErrors(lines, errors(lines), order, breaks)
        lines = axis.lines_for(total, LineLimits(2.0, 3.0, False), ANY_WIDTH)
    assert (lines[0], lines[-1]) == (0, 1) and breaks[0] in lines and (np.diff(lines) > 0).all()
    assert errors(lines).sum() == pytest.approx(total, rel=0.25)
    assert np.ptp(np.log(errors(lines))) / (order + 1) < 0.25


@pytest.mark.parametrize(
    ("name", "accuracy", "doubt"),
    [
        ("pumped-well", 1e-2, 6e-3),
        long("small-source", 1e-2, 0),
        long("tight-block", 1e-2, 6e-3),
        long("screen-3d", 1e-2, 0),
        long("hplc", 1e-3, 0),
    ],
)
def test_a_hard_case_meets_the_accuracy_with_an_honest_estimate(name, accuracy, doubt):
    result, known = tf.run(tf.load_case(CASES / f"{name}.toml")), reference(name)
    curves = benchmark("defaults")["curves_at"](result.problem, known[:, 0])
    error = (abs(curves - known[:, 1:]).max(axis=0) / known[:, 1:].max(axis=0)).max()
    assert error - doubt < 1.5 * result.error_estimate < 1.5 * accuracy and not result.warnings
    assert result.min >= 0 and result.mass_error < 1e-9


@pytest.mark.long_after(1)
@pytest.mark.parametrize("seed", [0, 1, 4, 6, 10, 11, 13, 14, 31])
def test_a_seeded_aquifer_meets_the_accuracy_with_an_honest_estimate(seed):
    case = aquifer(seed)
    result = tf.run(case.problem)
    assert case.error(result) < min(1.5 * result.error_estimate, 1e-2)


def test_a_front_that_sharpens_itself_gets_fine_cells_only_where_it_is_read():
    (x,) = tf.solve(SHARP, tf.interval(1.0), FED, end=5.0).problem.mesh.lines()
    widths = np.diff(x)
    assert widths[np.searchsorted(x, 0.5)] > 10 * widths[-1]


@pytest.mark.long_after(1)
@pytest.mark.parametrize(
    ("cell", "space"),
    [
        ("triangle", tf.Space()),
        (None, tf.Space(degree=3)),
        (None, tf.Space(method="finite-volume")),
    ],
)
def test_other_cells_and_spaces_are_fitted_too(cell, space):
    model = tf.Diffusion(diffusivity=1.0, initial="sin(pi*x)*sin(3*pi*y)")
    mesh, output = tf.rectangle(1.0, cell=cell), tf.Output(probes=[[0.4, 0.2]])
    result = tf.solve(model, mesh, {"all": tf.Value(0.0)}, end=0.02, space=space, output=output)
    exact = np.sin(0.4 * np.pi) * np.sin(0.6 * np.pi) * np.exp(-10 * np.pi**2 * result.t)
    along_x, along_y = result.problem.mesh.cells
    assert misfit(result.probes[:, 0, 0], exact) < 1e-2 and along_y >= along_x


@pytest.mark.long
def test_an_axisymmetric_grid_is_fitted():
    root = jn_zeros(0, 1)[0]
    start = f"1 - ({root}*y)^2/4 + ({root}*y)^4/64 - ({root}*y)^6/2304 + ({root}*y)^8/147456"
    model, mesh = tf.Diffusion(diffusivity=1.0, initial=start), tf.rectangle(1.0, axisymmetric=True)
    x, C = tf.solve(model, mesh, {"top": tf.Value(0.0)}, end=0.1).profile()
    assert misfit(C[:, 0], j0(root * x[:, 1]) * np.exp(-0.1 * root**2)) < 1e-2


@pytest.mark.parametrize(
    "spacing", [{"focus": {"x": [[1, 0.01, 0.5]]}}, {"widths": {"x": [3, 2, 1]}}]
)
def test_an_axis_that_is_spaced_keeps_its_spacing(spacing):
    mesh, output = tf.interval(1.0, **spacing), tf.Output(samples=601)
    result = tf.solve(replace(SHARP, dispersion=0.01), mesh, FED, end=6.0, output=output)
    assert replace(result.problem.mesh, cells=None) == mesh
    assert misfit(result.outlet, reference("breakthrough")[:, 1:]) < 1e-3


def test_a_prepared_model_may_be_given_a_spacing():
    model = tf.prepare(
        tf.Problem(replace(SHARP, dispersion=0.05), tf.interval(1.0), FED, tf.Time(1))
    )
    assert model.problem_with().mesh.widths
    assert model.run({"mesh.grading": 1.2}).problem.mesh.widths is None


@pytest.mark.parametrize("step", [0.02, 0.1, 3.0])
def test_the_error_of_a_given_step_is_in_the_estimate(step):
    bed = tf.Sorption(porosity=0.5, velocity=1.0, dispersion=0.05)
    result = tf.solve(bed, tf.interval(1.0), FED, end=3.0, step=step)
    exact = laplace.outlet(result.t[1:], [(1.0, laplace.plain(0.5, 0.0))])
    error = abs(result.outlet[1:, 0] - exact).max()
    assert result.problem.time.step == step and error < 1.5 * result.error_estimate
    assert bool(result.warnings) >= (error > 1e-3)


@pytest.mark.long_after(1)
@pytest.mark.parametrize("work_limit", [1e5, 1e6, 1.0])
def test_any_limit_of_work_gives_a_result_and_no_later_run_exceeds_it(work_limit, monkeypatch):
    started, start = [], runs.SearchRuns.start

    def recorded(*arguments):
        started.append(start(*arguments))
        return started[-1]

    monkeypatch.setattr(runs.SearchRuns, "start", recorded)
    output = tf.Output(work_limit=work_limit, accuracy=1e-5)
    result = tf.solve(replace(SHARP, dispersion=1e-4), tf.interval(1.0), FED, end=5, output=output)
    assert result.complete and result.error_estimate > 1e-5 and "work_limit" in result.warnings[0]
    assert all(runs.work_of(run) <= 1.01 * work_limit for run in started[1:])


@pytest.mark.cli
def test_a_stop_between_two_candidates_keeps_the_first(tmp_path, monkeypatch):
    following = GridFitting._following

    def stopped(*arguments):
        os.kill(os.getpid(), signal.SIGTERM)
        return following(*arguments)

    monkeypatch.setattr(GridFitting, "_following", stopped)
    case = write_case(tmp_path / "a.toml", {"mesh.cells": None, "output.accuracy": 1e-9})
    outcome = attempt("run", case, "--out", tmp_path / "out")
    assert outcome.status == 143 and "while choosing the resolution" in outcome.err
    kept = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert not kept["complete"] and kept["error_estimate"] is None and kept["time_reached"] == 1.5


def test_a_linear_run_keeps_its_factorisation_and_its_mass(monkeypatch):
    renewed, renew = [], LinearSolver.renew
    monkeypatch.setattr(LinearSolver, "renew", lambda solver: renewed.append(renew(solver)))
    settings = {"mesh.cells": [24, 16], "space.degree": 2, "output.estimate": False}
    result = tf.run(tf.load_case(CASES / "pumped-well.toml", settings))
    assert 0 < len(renewed) < result.steps / 3 and result.mass_error < 1e-11


def test_a_well_between_unequal_cells_injects_at_its_own_place():
    mesh = tf.rectangle(1.0, [4, 2], widths={"x": [4, 1, 3, 2]})
    wells, sides = {"w": tf.Well([0.5, 0.5], 1e-9, 1e9)}, {"all": tf.Inflow(0.0, pressure=0.0)}
    problem = tf.Problem(
        tf.Sorption(porosity=1.0),
        mesh,
        sides,
        tf.Time(1.0),
        flow=tf.Flow(1.0),
        wells=wells,
        space=tf.Space(stabilisation="none", lumped=False),
    )
    x, C = tf.run(problem).profile()
    (lines, _), order = mesh.lines(), np.lexsort(np.round(x, 9).T[::-1])
    along_x = np.trapezoid(C[order, 0].reshape(5, 3), dx=0.5)
    fine = np.linspace(0, 1, 10_001)
    assert np.trapezoid(fine * np.interp(fine, lines, along_x), fine) == pytest.approx(0.5)
