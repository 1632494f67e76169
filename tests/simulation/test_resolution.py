"""A resolution that is left open is chosen to meet the accuracy, or the run says why not."""

import json
import os
import pickle
import shutil
import signal
import tomllib
from dataclasses import replace

from mpi4py import MPI

import columns
import laplace
import numpy as np
import pytest
from exact import misfit, shipped
from scipy.special import erfc
from support import ROOT, long, reference, summary, table
from usage import SHEET, attempt, on_two_ranks, run, write_case

import transport_fem as tf
from transport_fem.models.resolution import Resolution
from transport_fem.simulation.resolution import runs, search
from transport_fem.simulation.resolution.applying import resolution_of, with_resolution
from transport_fem.simulation.resolution.chosen import at_fixed_resolution, chosen_in_checkpoint
from transport_fem.simulation.resolution.stated_mesh import StatedMeshRefinement

pytestmark = pytest.mark.verification

TRACER = tf.Sorption(porosity=0.5, velocity=1.0, dispersion=0.05)
BED = replace(TRACER, dispersion=0.01, isotherm=tf.Langmuir(10, 2))
FED = {"left": tf.Inflow(1.0), "right": tf.Outflow()}
WASHED = FED | {"left": tf.Inflow(0.0)}
LINE = tf.interval(1.0)
OPEN = {"mesh.cells": None, "output.samples": None}


def off_laplace(result, beds):
    every = slice(1, None, len(result.t) // 40)
    return abs(result.outlet[every, 0] - laplace.outlet(result.t[every], beds)).max()


@pytest.mark.long_after(1)
@pytest.mark.parametrize("number", [0, 1, 9, 20, 22, 33, 36, 38, long(23), long(58), long(63)])
def test_an_everyday_column_meets_the_accuracy_even_between_its_samples(number):
    column = columns.column(number)
    result, (t, C) = tf.run(column.problem()), column.truth()
    assert columns.error((t, C), result.t, result.outlet[:, 0]) < result.error_estimate * 2 < 2e-3
    assert abs(np.interp(t, result.t, result.outlet[:, 0]) - C).max() < 1e-3 * C.max()
    assert result.min >= 0 and result.mass_error < 1e-11 and not result.warnings


@pytest.mark.parametrize(
    ("name", "accuracy"),
    [("breakthrough", 1e-3), ("pulse", 1e-3), ("two-component", 1e-3), long("channel", 1e-2)],
)
def test_an_example_meets_the_accuracy(name, accuracy):
    result = tf.run(shipped(name))
    assert misfit(result.outlet, reference(name)[:, 1:]) < accuracy
    assert result.error_estimate <= accuracy and not result.warnings


@pytest.mark.long_after(1)
@pytest.mark.parametrize("accuracy", [1e-2, 1e-6])
def test_another_accuracy_is_met_with_particles(accuracy):
    beads = tf.Particles(radius=0.1, porosity=0.5, film_coefficient=2.0, pore_diffusion=2e-3)
    bed = replace(TRACER, particles=beads, isotherm=tf.Linear(4.0))
    result = tf.solve(bed, LINE, FED, end=4.0, output=tf.Output(accuracy=accuracy))
    exact = laplace.particles(0.5, laplace.plain(0.5, 2.0), 0.1, 3, 2.0, 0.5 * 2e-3)
    assert off_laplace(result, [(1.0, exact)]) < accuracy * result.outlet.max()
    assert (result.problem.model.particles.nodes > 12) == (accuracy < 1e-3)


def test_a_thin_layer_gets_cells_of_its_own():
    layer = tf.Region(where="x > 1/pi and x < 1/pi + 1e-4", isotherm=tf.Linear(5000.0))
    result = tf.solve(TRACER, LINE, FED, end=3.0, regions={"layer": layer})
    sand, held = laplace.plain(0.5, 0.0), laplace.plain(0.5, 2500.0)
    beds = [(1 / np.pi, sand), (1e-4, held), (1 - 1 / np.pi - 1e-4, sand)]
    assert off_laplace(result, beds) < 1e-3


@pytest.mark.long_after(1)
@pytest.mark.parametrize(
    ("initial", "mass"),
    [
        ("where(x > 0.1 and x < 0.137, 1, 0)", 0.037),
        ("exp(-((x - 0.313)/0.002)^2)", 0.002 * np.pi**0.5),
    ],
)
def test_a_narrow_start_is_not_lost_between_the_nodes(initial, mass):
    result = tf.solve(replace(TRACER, initial=initial), LINE, WASHED, end=1.0)
    assert result.budgets["C"].initial == pytest.approx(0.5 * mass, rel=1e-3)


@pytest.mark.long
@pytest.mark.parametrize("radius", [0.1, 0.5])
def test_a_small_round_source_is_not_lost_between_the_nodes(radius):
    source = f"where(hypot(x - 20.3, y - 17.1) < {radius}, 1, 0)"
    bed = tf.Sorption(porosity=1, velocity=[1.0, 0.0], dispersivity=[5, 1], source=source)
    result = tf.solve(bed, tf.rectangle([100.0, 40.0]), WASHED, end=400.0)
    assert result.outlet[-1, 0] == pytest.approx(np.pi * radius**2 / 40, rel=1e-2)
    assert not result.warnings


def test_a_narrow_source_is_no_sink():
    result = tf.solve(replace(TRACER, source="exp(-((x - 0.3)/0.01)^2)"), LINE, WASHED, end=3.0)
    assert result.budgets["C"].source == pytest.approx(3 * 0.01 * np.pi**0.5, rel=1e-6)
    assert result.min >= 0 and not result.warnings


def test_a_constant_salt_costs_no_steps():
    alone = columns.Column("langmuir", 1000.0, 0.5, 1.0, 1.0, 0.1).problem()
    isotherm = tf.Langmuir({"A": 4.0}, {"A": 1.0})
    bed = replace(alone.model, species=["salt", "A"], initial={"salt": 50.0}, isotherm=isotherm)
    feed = tf.Inflow(steps=[[0.0, 50.0, 1.0], [0.1, 50.0, 0.0]])
    both = tf.run(replace(alone, model=bed, boundaries=FED | {"left": feed}))
    assert both.steps < 1.2 * tf.run(alone).steps and not both.warnings


@pytest.mark.parametrize("cells", [None, 40])
def test_a_tolerance_that_is_far_too_loose_is_tightened(cells):
    output = tf.Output(accuracy=1e-3)
    result = tf.solve(TRACER, tf.interval(1.0, cells), FED, end=3.0, tolerance=1.0, output=output)
    assert off_laplace(result, [(1.0, laplace.plain(0.5, 0.0))]) < 1e-3


def test_an_early_front_of_a_long_run_has_its_true_time():
    early, late = (tf.solve(TRACER, LINE, FED, end=end).breakthrough_time(0.5) for end in (2, 1e6))
    assert late == pytest.approx(early, rel=1e-3)


@pytest.mark.long_after(1)
@pytest.mark.parametrize("end", [1e-3, 1e-5, 1e-7, 1e-9])
def test_a_run_with_no_curve_is_judged_by_its_field(end):
    result = tf.solve(tf.Diffusion(diffusivity=1.0), LINE, {"left": tf.Value(1.0)}, end=end)
    x, C = result.profile()
    assert misfit(C, erfc(x / (2 * end**0.5))) < 1e-3
    assert result.budgets["C"].final == pytest.approx(2 * (end / np.pi) ** 0.5, rel=5e-3)
    assert result.summary()["error_estimate_of"] == "field" and result.figures == {}


@pytest.mark.parametrize("mesh", [tf.rectangle(1.0), long(tf.box(1.0, cell="tetrahedron"))])
def test_a_field_meets_the_accuracy_in_more_dimensions(mesh):
    start = "*".join(f"sin(pi*{x})" for x in mesh.axes)
    model = tf.Diffusion(diffusivity=1.0, initial=start)
    x, C = tf.solve(model, mesh, {"all": tf.Value(0.0)}, end=0.05).profile()
    exact = np.sin(np.pi * x).prod(axis=1) * np.exp(-mesh.dimension * np.pi**2 * 0.05)
    assert misfit(C[:, 0], exact) < 1e-2


@pytest.mark.long
def test_only_the_axis_that_needs_them_gets_more_cells():
    bed, output = replace(BED, velocity=[1.0, 0.0]), tf.Output(samples=601, accuracy=3e-3)
    result = tf.solve(bed, tf.rectangle([1.0, 0.3]), FED, end=6.0, output=output)
    along, across = result.problem.mesh.cells
    assert across <= 6 and along > 4 * across
    assert misfit(result.outlet, reference("breakthrough")[:, 1:]) < 3e-3


def test_an_empty_curve_and_an_absent_species_ask_for_no_endless_work():
    bed, fed = replace(BED, species=["A", "B"]), FED | {"left": tf.Inflow({"A": 1})}
    result = tf.solve(bed, LINE, fed, end=0.5)
    assert result.steps < 200 and result.problem.mesh.cell_count < 100 and not result.warnings
    assert set(result.figures["B"].values()) == {None}


def test_what_is_given_is_kept_or_only_refined():
    space, output = tf.Space(degree=2, stabilisation="none"), tf.Output(samples=17)
    chosen = tf.solve(TRACER, LINE, FED, end=2.0, tolerance=1e-7, space=space, output=output)
    assert (chosen.problem.space, chosen.problem.time.tolerance, len(chosen.t)) == (space, 1e-7, 17)

    mesh, output = tf.interval(1.0, 10), tf.Output(accuracy=1e-5)
    raised = tf.solve(TRACER, mesh, FED, end=2.0, output=output)
    assert raised.problem.mesh.cell_count >= 10 and raised.problem.space.degree > 1
    assert len(raised.t) == 201 and off_laplace(raised, [(1.0, laplace.plain(0.5, 0.0))]) < 1e-5

    enough = tf.solve(TRACER, mesh, FED, end=2.0, output=tf.Output(accuracy=0.3))
    assert enough.problem.mesh == mesh and enough.problem.space == tf.Space()


def test_a_mesh_of_the_users_own_gets_a_higher_degree():
    mesh = tf.interval(1.0, 8).build().mesh
    result = tf.solve(TRACER, mesh, FED, end=2.0, output=tf.Output(accuracy=1e-3))
    assert result.function.function_space.mesh is mesh and result.problem.space.degree > 1
    assert off_laplace(result, [(1.0, laplace.plain(0.5, 0.0))]) < 1e-3


def test_a_given_degree_that_the_search_has_raised_is_held():
    mesh, output = tf.interval(1.0, 4).build().mesh, tf.Output(accuracy=1e-3)
    problem = tf.Problem(TRACER, mesh, FED, tf.Time(2.0), space=tf.Space(degree=1), output=output)
    result = tf.prepare(problem).run({"model.porosity": 0.6})
    assert result.problem.space.degree > 1 and not result.warnings
    assert off_laplace(result, [(1.0, laplace.plain(0.6, 0.0))]) < 1e-3


@pytest.mark.parametrize(
    ("bed", "settings", "cause"),
    [
        (
            replace(BED, dispersion=1e-4),
            {"output": tf.Output(work_limit=1e5)},
            "work_limit = 1e+05",
        ),
        (TRACER, {"step": 0.25}, "time.step is too long"),
        (TRACER, {"step": 2.5}, "time.step is too long"),
        long(replace(BED, dispersion=0.0), {}, "has a jump"),
    ],
)
def test_an_accuracy_out_of_reach_is_said_with_the_best_estimate(bed, settings, cause):
    result = tf.solve(bed, LINE, FED, end=5.0, **settings)
    (warning,) = (one for one in result.warnings if "0.1 % was not met" in one)
    assert cause in warning and result.complete and result.error_estimate > 1e-3


def test_a_lack_of_memory_is_said_with_the_best_estimate(monkeypatch):
    monkeypatch.setattr(runs, "MAX_CACHED_BYTES", 0)
    monkeypatch.setattr(runs, "available_memory", lambda _: 1000)
    result = tf.solve(BED, tf.interval(1.0, 20), FED, end=5.0, output=tf.Output(accuracy=1e-3))
    assert "GB of memory" in result.warnings[0] and result.problem.mesh.cell_count == 20


@pytest.mark.cli
def test_the_stored_case_runs_again_without_a_search(tmp_path, monkeypatch):
    first = run(write_case(tmp_path / "a.toml", OPEN | {"output.accuracy": 1e-4}), tmp_path / "a")
    stored = tomllib.loads((first / "case.toml").read_text())
    assert stored["mesh"]["cells"] == summary(first)["resolution"]["cells"]
    assert summary(first)["seconds"]["estimate"] > 0 and "accuracy" not in stored["output"]
    monkeypatch.delattr(search, "_ResolutionSearch")
    again = run(first / "case.toml", tmp_path / "b")
    np.testing.assert_allclose(table(again / "outlet.csv"), table(first / "outlet.csv"), atol=1e-14)


def test_a_watcher_and_stepping_by_hand_see_the_chosen_run_alone():
    problem, times = tf.Problem(BED, LINE, FED, tf.Time(5.0)), []
    watched = tf.run(problem, watch=lambda simulation: times.append(simulation.t))
    assert len(times) == watched.steps and times == sorted(times)
    simulation = tf.Simulation(problem)
    assert simulation.t == 0 and simulation.problem == watched.problem
    assert simulation.result().error_estimate is None
    assert simulation.run().error_estimate == watched.error_estimate


@pytest.mark.mpi
@pytest.mark.long
def test_two_ranks_choose_alike_and_resume_at_the_checkpoints_resolution(tmp_path):
    line = write_case(tmp_path / "a.toml", OPEN | {"output.checkpoint_every": 1.0})
    sheet = write_case(tmp_path / "b.toml", SHEET | OPEN)
    outcomes = on_two_ranks(
        [
            ["run", line, "--out", tmp_path / "line"],
            ["run", line, "--out", tmp_path / "line", "--resume", "--set", "time.end=3"],
            ["run", sheet, "--out", tmp_path / "sheet"],
        ]
    )
    assert [one.status for one in outcomes] == [0, 0, 0]
    alone = tf.run(tf.load_case(line, {"time.end": 3}), tmp_path / "alone")
    t, C = table(tmp_path / "line" / "outlet.csv").T
    assert abs(np.interp(t, alone.t, alone.outlet[:, 0]) - C).max() < 1e-3
    assert summary(tmp_path / "line")["error_estimate"] < 1e-3
    one, two = tf.run(tf.load_case(sheet)).summary(), summary(tmp_path / "sheet")
    assert two["error_estimate"] == pytest.approx(one["error_estimate"], rel=0.05)


def test_a_stored_checkpoint_tells_its_resolution_and_its_peak_so_far(tmp_path):
    out = shutil.copytree(ROOT / "tests" / "stored" / "checkpoint-1-chosen", tmp_path / "out")
    problem = tf.load_case(out / "open.toml", {"time.end": 3.0, "output.samples": 601})
    result, sand = tf.run(problem, out, resume=True), laplace.plain(0.5, 0.0)
    beds = [(0.3, sand), (0.1, laplace.plain(0.5, 2.0)), (0.6, sand)]
    t = result.t[40:300:5]
    exact = laplace.outlet(t, beds, dispersion=0.02) - laplace.outlet(
        t - 0.05, beds, dispersion=0.02
    )
    assert result.problem.mesh.cells == (32,) and misfit(result.outlet[40:300:5, 0], exact) < 1e-3
    assert result.figures["C"]["mean"] == pytest.approx(0.5 + 0.2 + 0.025, rel=1e-3)


@pytest.mark.cli
def test_a_stopped_search_keeps_its_best_run(tmp_path, monkeypatch):
    refine = StatedMeshRefinement._finer_run

    def stopped(*arguments):
        os.kill(os.getpid(), signal.SIGTERM)
        return refine(*arguments)

    monkeypatch.setattr(StatedMeshRefinement, "_finer_run", stopped)
    case = write_case(tmp_path / "a.toml", {"output.accuracy": 1e-6})
    outcome = attempt("run", case, "--out", tmp_path / "out")
    assert outcome.status == 143 and "while choosing the resolution" in outcome.err
    kept = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert not kept["complete"] and kept["error_estimate"] > 1e-6 and kept["time_reached"] == 1.5


def test_a_run_goes_on_from_another_at_its_resolution():
    loaded = tf.solve(TRACER, LINE, FED, end=0.6)
    exact = np.subtract(
        *(laplace.outlet(np.array([t]), [(1.0, laplace.plain(0.5, 0.0))]) for t in (1.1, 0.5))
    )
    for mesh in (LINE, loaded.problem.mesh):
        washed = tf.solve(replace(TRACER, initial=loaded), mesh, WASHED, end=0.5)
        assert washed.problem.mesh == loaded.problem.mesh and washed.error_estimate < 1e-3
        assert washed.outlet[-1] == pytest.approx(exact, abs=1e-3)


@pytest.mark.long
def test_a_fit_checks_its_resolution_again_at_the_optimum():
    column = columns.Column("linear", 2000.0, 0.5, 1.0, 0.0, 0.3)
    (t, C), start = column.truth(), replace(column, peclet=20.0).problem()
    found = tf.fit(start, t[::100], C[::100], "model.dispersion")
    assert found.parameters["model.dispersion"] == pytest.approx(1 / 2000, rel=2e-3)
    assert found.result.error_estimate < 1e-3 and not found.warnings
    assert found.problem.mesh.cell_count > tf.run(start).problem.mesh.cell_count


def test_a_fit_may_move_the_end_of_the_column():
    column = columns.Column("linear", 300.0, 0.5, 1.0, 0.0, 0.3)
    (t, C), start = column.truth(), replace(column.problem(), mesh=tf.interval(1.05))
    found = tf.fit(start, t[::100], C[::100], "mesh.size")
    assert found.parameters["mesh.size"] == pytest.approx(1.0, rel=1e-4)


def test_a_study_starts_from_the_chosen_resolution():
    problem = tf.Problem(TRACER, LINE, FED, tf.Time(1.0))
    study = tf.converge(problem, levels=2, schemes=["conservative", "midpoint"])
    assert study.problem == tf.run(problem).problem and study.levels[0].outlet_error < 1e-3


@pytest.mark.cli
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"output.accuracy": 0}, "output.accuracy = 0 is out of range"),
        ({"output.accuracy": "1 m"}, 'output.accuracy = "1 m" has a unit'),
        ({"output.estimate": "no"}, "Give true or false"),
        ({"model.initial": "y"}, "model.initial uses y"),
        ({"model.velocity": [1.0, 0.0]}, "model.velocity"),
        ({"model.dispersion": [1.0, 0.0]}, "model.dispersion"),
        ({"output.probes": [2.0]}, "outside the mesh"),
        ({"region.a.where": "x > 2"}, "region.a holds no cell"),
    ],
)
def test_bad_input_is_refused_as_on_given_cells(changes, message, tmp_path):
    case = write_case(tmp_path / "a.toml", OPEN | changes)
    outcome = attempt("run", case, "--out", tmp_path / "out")
    assert outcome.status == 2 and message in outcome.err


@pytest.mark.unit
def test_there_is_no_mesh_before_it_is_chosen():
    with pytest.raises(tf.InputError, match=r"result\.problem\.mesh"):
        LINE.build()


@pytest.mark.unit
def test_a_resolution_is_a_value_that_goes_into_a_problem_and_a_checkpoint():
    beads = tf.Particles(radius=0.1, porosity=0.5, pore_diffusion=2e-3)
    regions = {"a.b": tf.Region(where="x > 0.5", particles=beads)}
    stated = tf.Problem(replace(TRACER, particles=beads), LINE, FED, tf.Time(1.0), regions)
    resolution = Resolution(
        cells=[12],
        focus={"x": [[0.0, 0.125, 0.5]]},
        breaks={"x": [0.5]},
        space=tf.Space(degree=3, stabilisation="bounded"),
        particle_nodes={"model": 8, "region.a.b": 5},
        tolerance=1e-6,
    )
    problem = with_resolution(stated, resolution)
    assert problem.mesh == tf.interval(1.0, [12], focus={"x": [0, 0.125, 0.5]}, breaks={"x": 0.5})
    assert (problem.model.particles.nodes, problem.regions["a.b"].particles.nodes) == (8, 5)
    assert (problem.space.degree, problem.time.tolerance) == (3, 1e-6)
    stored = json.loads(json.dumps(resolution.as_settings()))
    copies = {resolution_of(problem), Resolution.from_settings(stored)}
    assert copies == {pickle.loads(pickle.dumps(resolution))}
    assert with_resolution(stated, resolution_of(stated)) is stated


def test_a_held_resolution_follows_the_ends_and_the_regions_that_move():
    def problem(length, edge):
        regions = {"a": tf.Region(where=f"x > {edge}", porosity=0.3)}
        return tf.Problem(BED, tf.interval(length), FED, tf.Time(5.0), regions)

    chosen = pickle.loads(pickle.dumps(search.guess_resolution(problem(1.0, 0.4), MPI.COMM_SELF)))
    before = at_fixed_resolution(chosen, problem(1.0, 0.4)).problem.mesh
    after = at_fixed_resolution(chosen, problem(2.0, 0.8)).problem.mesh
    assert before.widths and abs(before.lines()[0] - 0.4).min() < 1e-12
    np.testing.assert_allclose(after.lines()[0], 2 * before.lines()[0])


@pytest.mark.unit
def test_a_checkpoint_may_tell_one_number_of_cells_for_all_axes():
    wells = {"w": tf.Well(at=[0.3, 0.5], flow_rate=-1.0)}
    ends, mesh = {"left": tf.Inflow(1.0, pressure=0.0)}, tf.rectangle(1.0, 16)
    bed, flow = tf.Sorption(porosity=0.3), tf.Flow(permeability=1.0)
    problem = tf.Problem(bed, mesh, ends, tf.Time(1.0), flow=flow, wells=wells)
    settings = Resolution().as_settings() | {"mesh.cells": 16, "mesh.focus": {"x": [[0.3, 0.1, 1]]}}
    resumed = at_fixed_resolution(chosen_in_checkpoint(settings), problem).problem
    assert resumed.mesh.focus == {"x": ((0.3, 0.1, 1.0),)}
