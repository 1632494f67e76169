"""The error estimate of a resolution that the user has fixed, against the true error."""

import os
import signal
from dataclasses import replace

import columns
import laplace
import meshio
import numpy as np
import pytest
from exact import misfit, shipped
from support import long, reference, summary
from usage import attempt, write_case

import transport_fem as tf
from transport_fem.simulation.resolution import estimate

pytestmark = pytest.mark.verification

TRACER = tf.Sorption(porosity=0.5, velocity=1.0, dispersion=0.05)
FED = {"left": tf.Inflow(1.0), "right": tf.Outflow()}
SAND = laplace.plain(0.5, 0.0)


def ratio(result, beds=((1.0, SAND),)):
    """The estimate over the true error."""
    exact = laplace.outlet(result.t[1::2], beds)
    return result.error_estimate / misfit(result.outlet[1::2, 0], exact)


@pytest.mark.long_after(1)
@pytest.mark.parametrize("cells", [50, 200, long(800)])
@pytest.mark.parametrize("number", [1, 4, 8, 16, 21, 38])
def test_the_estimate_of_an_everyday_column_is_within_a_factor_of_3(number, cells):
    column = columns.column(number)
    result = tf.run(column.problem(cells, output=tf.Output(samples=4001)))
    error = columns.error(column.truth(), result.t, result.outlet[:, 0])
    assert 1 / 3 < result.error_estimate / error < 3
    warned = any("Leave out mesh.cells" in warning for warning in result.warnings)
    assert warned == (result.error_estimate > 0.01) and (warned or error < 0.02)


@pytest.mark.long
@pytest.mark.parametrize(("cells", "degree"), [(16, 1), (16, 2), long(32, 2), long(64, 1)])
def test_the_estimate_of_the_channel_is_within_a_factor_of_3(cells, degree):
    result = tf.run(shipped("channel", {"mesh.cells": cells, "space.degree": degree}))
    assert 1 / 3 < result.error_estimate / misfit(result.outlet, reference("channel")[:, 1:]) < 3


@pytest.mark.long_after(1)
@pytest.mark.parametrize(
    "time",
    [
        {"tolerance": 3e-3},
        {"step": 0.1},
        {"scheme": "midpoint", "step": 0.02},
        {"scheme": "backward-euler"},
    ],
)
def test_the_error_of_the_steps_counts(time):
    space = tf.Space(degree=2)
    assert (
        1 / 3 < ratio(tf.solve(TRACER, tf.interval(1.0, 60), FED, end=1.5, space=space, **time)) < 3
    )


def test_the_error_of_the_particles_counts():
    beads = tf.Particles(
        radius=0.1, porosity=0.5, film_coefficient=2.0, pore_diffusion=2e-3, nodes=3
    )
    bed, space = replace(TRACER, particles=beads, isotherm=tf.Linear(4.0)), tf.Space(degree=4)
    result = tf.solve(bed, tf.interval(1.0, 12), FED, end=4.0, space=space)
    exact = laplace.particles(0.5, laplace.plain(0.5, 2.0), 0.1, 3, 2.0, 0.5 * 2e-3)
    assert 1 / 3 < ratio(result, [(1.0, exact)]) < 3


def test_a_coarser_grid_keeps_the_regions_where_they_are():
    """The layer is three cells thick, and begins at an odd line."""
    layer = tf.Region(where="x > 0.35 and x < 0.5", isotherm=tf.Linear(4.0))
    bed, mesh = replace(TRACER, velocity=[1.0, 0.0]), tf.rectangle([1.0, 0.1], [20, 1])
    result = tf.solve(bed, mesh, FED, end=3.0, regions={"layer": layer})
    assert 1 / 3 < ratio(result, [(0.35, SAND), (0.15, laplace.plain(0.5, 2.0)), (0.5, SAND)]) < 3


@pytest.mark.long
def test_a_mesh_file_is_refined_and_a_dolfinx_mesh_gets_another_degree(tmp_path):
    x, y = (one.ravel() for one in np.meshgrid(np.linspace(0, 1, 11), [0, 0.1]))
    quads = np.array([[k, k + 1, k + 12, k + 11] for k in range(10)])
    strip = meshio.Mesh(np.column_stack([x, y, 0 * x]), [("quad", quads)])
    strip.write(tmp_path / "a.msh", "gmsh22", binary=False)
    file, bed = tf.MeshFile(tmp_path / "a.msh"), replace(TRACER, velocity=[1.0, 0.0])
    for mesh in (file, replace(file, refinements=1), file.build().mesh):
        assert 1 / 3 < ratio(tf.solve(bed, mesh, FED, end=1.5)) < 3

    result = tf.solve(bed, file, FED, end=1.5, output=tf.Output(accuracy=1e-3))
    assert result.problem.mesh.refinements > 0 and result.error_estimate / ratio(result) < 1e-3


def test_a_shape_whose_nodes_were_moved_is_judged_as_it_is_now():
    mesh = tf.interval(2.0, 12)
    mesh.build().mesh.geometry.x[:] /= 2
    assert 1 / 3 < ratio(tf.solve(TRACER, mesh, FED, end=1.5)) < 3


@pytest.mark.long_after(1)
@pytest.mark.parametrize("method", ["finite-element", "finite-volume"])
@pytest.mark.parametrize("mesh", [tf.interval(1.0, 15), tf.rectangle(1.0, [16, 12])])
def test_the_estimate_of_a_final_field_is_within_a_factor_of_3(mesh, method):
    model = tf.Diffusion(diffusivity=1.0, initial="*".join(f"sin(pi*{x})" for x in mesh.axes))
    space = tf.Space(method=method)
    result = tf.solve(model, mesh, {"all": tf.Value(0.0)}, end=0.05, space=space)
    x, C = result.profile()
    exact = np.sin(np.pi * x).prod(axis=1) * np.exp(-mesh.dimension * np.pi**2 * 0.05)
    error = misfit(C[:, 0], exact)
    if mesh.dimension == 1 and method == "finite-element":
        between = np.interp(x[1:, 0] - 1 / 30, x[:, 0], C[:, 0])
        error = misfit(between, np.sin(np.pi * (x[1:, 0] - 1 / 30)) * np.exp(-(np.pi**2) * 0.05))
    assert 1 / 3 < result.error_estimate / error < 3


def test_a_layer_within_the_first_cell_is_not_overlooked():
    mesh, held = tf.interval(1.0, 20), {"left": tf.Value(1.0)}
    assert tf.solve(tf.Diffusion(diffusivity=1e-6), mesh, held, end=1.0).error_estimate > 0.3


def test_a_run_that_goes_on_from_another_inherits_its_error():
    mesh = tf.interval(1.0, 10)
    first = tf.solve(TRACER, mesh, FED, end=0.3)
    second = tf.solve(replace(TRACER, initial=first), mesh, FED, end=1.2)
    error = misfit(second.outlet[::2, 0], laplace.outlet(0.3 + second.t[::2], [(1.0, SAND)]))
    assert 1 / 3 < second.error_estimate / error < 3

    unknown = tf.solve(TRACER, mesh, FED, end=0.3, output=tf.Output(estimate=False))
    third = tf.solve(replace(TRACER, initial=unknown), mesh, FED, end=1.2)
    assert third.error_estimate is None and "could not be estimated" in third.warnings[0]


def test_the_estimate_is_printed_changes_no_result_and_can_be_skipped():
    estimated, bare = (
        tf.solve(TRACER, tf.interval(1.0, 5), FED, end=1.5, output=tf.Output(estimate=wanted))
        for wanted in (True, False)
    )
    assert np.array_equal(estimated.outlet, bare.outlet)
    assert "% of each curve's peak" in estimated.report() and "peak" not in bare.report()
    assert (bare.summary()["error_estimate"], bare.seconds["estimate"], bare.warnings) == (
        None,
        0,
        [],
    )


@pytest.mark.cli
def test_a_signal_during_the_estimate_costs_only_the_estimate(tmp_path, monkeypatch):
    comparison_run = estimate.comparison_run

    def stopped(*arguments):
        os.kill(os.getpid(), signal.SIGTERM)
        return comparison_run(*arguments)

    monkeypatch.setattr(estimate, "comparison_run", stopped)
    outcome = attempt("run", write_case(tmp_path / "a.toml"), "--out", tmp_path / "out")
    kept = summary(tmp_path / "out")
    assert kept["complete"] and kept["error_estimate"] is None
    assert "could not be estimated: stopped by SIGTERM" in outcome.out
