"""A user's own objects: Python functions as data, constants that change, and Stokes velocities."""

from dataclasses import replace

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from exact import values
from support import check_on_two_ranks

import transport_fem as tf

pytestmark = pytest.mark.verification

NO_ESTIMATE = tf.Output(estimate=False)
ENDS = {"left": tf.Inflow(1.0), "right": tf.Outflow()}
SCHEMES = ["conservative", "backward-euler", "midpoint"]


def in_a_square(scheme, velocity, initial, source, feed):
    model = tf.Sorption(
        porosity=0.5, velocity=velocity, dispersion=0.1, initial=initial, source=source
    )
    sides = {"left": tf.Inflow(feed), "right": tf.Outflow(), "top": tf.Value(feed)}
    settings = {"step": 0.05, "space": tf.Space(degree=3), "output": NO_ESTIMATE}
    return values(tf.solve(model, tf.rectangle(1.0, 4), sides, end=0.5, scheme=scheme, **settings))


FUNCTIONS = {
    "NumPy": (
        lambda x: np.vstack([1 + x[1] ** 2, np.zeros_like(x[0])]),
        lambda x: np.square(x[0]),
        lambda x, t: x[0] * np.sin(t),
        lambda x, t: np.square(x[0]) + np.sin(t) * x[1],
    ),
    "UFL": (
        lambda x: ufl.as_vector([1 + x[1] ** 2, 0]),
        lambda x: x[0] ** 2,
        lambda t, x: x[0] * ufl.sin(t),
        lambda x, t: x[0] ** 2 + ufl.sin(t) * x[1],
    ),
}


@pytest.mark.long
@pytest.mark.parametrize("scheme", ["conservative", "crank-nicolson"])
@pytest.mark.parametrize("library", FUNCTIONS)
def test_functions_give_what_their_formulas_give(library, scheme):
    wanted = in_a_square(scheme, ["1 + y^2", 0.0], "x^2", "x*sin(t)", "x^2 + sin(t)*y")
    assert in_a_square(scheme, *FUNCTIONS[library]) == pytest.approx(wanted, abs=1e-7)


def interpolated_feed(t):
    return np.interp(t, [0.0, 0.5, 1.0], [0.0, 1.0, 0.0])


def fed_by(feed, cells=None):
    model = tf.Sorption(porosity=0.5, velocity=1.0, dispersion=0.02)
    return tf.Problem(model, tf.interval(1.0, cells), ENDS | {"left": feed}, tf.Time(2.0))


def test_a_function_of_time_feeds_a_column_whose_resolution_is_open(tmp_path):
    result = tf.run(fed_by(tf.Inflow(interpolated_feed)), tmp_path)
    wanted = tf.run(fed_by(tf.Inflow("max(0, 1 - abs(2*t - 1))")))
    assert result.outlet == pytest.approx(wanted.outlet, abs=1e-3)
    assert result.budgets["C"].inflow == pytest.approx(0.5, rel=1e-3)
    assert (tmp_path / "report.html").exists() and not (tmp_path / "case.toml").exists()


@pytest.mark.long
@pytest.mark.parametrize("scheme", ["conservative", "backward-euler"])
def test_a_jump_in_a_function_is_found_on_a_value_boundary(scheme):
    rod, settings = (tf.Diffusion(diffusivity=0.1), tf.interval(1.0, 10)), {"output": NO_ESTIMATE}
    found, wanted = (
        tf.solve(*rod, {"left": tf.Value(value)}, end=0.7, scheme=scheme, **settings)
        for value in (lambda t: float(t > 0.31), "where(t > 0.31, 1, 0)")
    )
    assert values(found) == pytest.approx(values(wanted), abs=1e-3)
    assert found.mass_error < 1e-9


@pytest.mark.long
def test_a_checkpoint_is_refused_for_another_function(tmp_path):
    def problem(feed, end):
        stated = fed_by(tf.Inflow(feed), 20)
        return replace(stated, time=tf.Time(end, step=0.05), output=tf.Output(checkpoint_every=0.5))

    tf.run(problem(interpolated_feed, 0.5), tmp_path)
    with pytest.raises(tf.InputError, match="checkpoint"):
        tf.run(problem(lambda t: np.cos(t), 1.0), tmp_path, resume=True)
    resumed = tf.run(whole := problem(interpolated_feed, 1.0), tmp_path, resume=True)
    assert values(resumed) == pytest.approx(values(tf.run(whole, tmp_path / "whole")), abs=1e-10)


@pytest.mark.long_after(2)
@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda x: np.ones(3), "initial"),
        (lambda x, y: x + y, 'parameter "y"'),
        (lambda x: np.sqrt(np.asarray(x[0]) - 2), "initial"),
        (lambda x: "one", "initial"),
        (lambda x: {}["missing"], "initial.*KeyError"),
    ],
)
@pytest.mark.filterwarnings("ignore:invalid value")
def test_a_faulty_function_is_refused_by_its_key(function, cause):
    with pytest.raises(tf.InputError, match=cause):
        tf.solve(tf.Diffusion(diffusivity=1.0, initial=function), tf.interval(1.0, 8), {}, end=1.0)


@pytest.mark.long_after(1)
@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_constant_that_changes_between_steps_is_followed(scheme):
    line = mesh.create_unit_interval(MPI.COMM_WORLD, 8)
    t = fem.Constant(line, 0.0)
    model = tf.Sorption(porosity=1.0, velocity=0.0, dispersion=0.1, source=2 * t)
    simulation = tf.Simulation(tf.Problem(model, line, {}, tf.Time(1.0, scheme, 0.05)))
    while not simulation.finished:
        t.value = simulation.t + 0.025
        simulation.step()
    result = simulation.result()
    assert values(result) == pytest.approx(1.0, abs=1e-9)
    assert result.mass_error < 1e-9 and result.error_estimate is None


def slowed_halfway(scheme="conservative"):
    line = mesh.create_unit_interval(MPI.COMM_WORLD, 8, ghost_mode=mesh.GhostMode.shared_facet)
    velocity = fem.Function(fem.functionspace(line, ("P", 1, (1,))))
    velocity.x.array[:] = 1.0
    model = tf.Sorption(porosity=1.0, velocity=velocity, dispersion=0.1)
    simulation = tf.Simulation(tf.Problem(model, line, ENDS, tf.Time(0.4, scheme, 0.02)))
    while not simulation.finished:
        velocity.x.array[:] = 1.0 if simulation.t < 0.199 else 0.25
        simulation.step()
    result = simulation.result()
    assert result.budgets["C"].inflow == pytest.approx(0.25, abs=1e-9)
    assert result.mass_error < 1e-9
    return values(result)


@pytest.mark.long
@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_velocity_that_changes_between_steps_is_followed(scheme):
    assert slowed_halfway(scheme).max() < 1


def stokes_flow():
    """Taylor-Hood elements between two ports, which is free of divergence only weakly."""
    square = mesh.create_unit_square(MPI.COMM_WORLD, 8, 8, ghost_mode=mesh.GhostMode.shared_facet)
    parts = [
        basix.ufl.element("P", "triangle", 2, shape=(2,)),
        basix.ufl.element("P", "triangle", 1),
    ]
    space = fem.functionspace(square, basix.ufl.mixed_element(parts))
    (u, p), (v, q) = ufl.TrialFunctions(space), ufl.TestFunctions(space)
    stokes = (ufl.inner(ufl.grad(u), ufl.grad(v)) - p * ufl.div(v) - q * ufl.div(u)) * ufl.dx
    inlet = fem.Function(space.sub(0).collapse()[0])
    inlet.interpolate(
        lambda x: [(x[0] < 1e-9) * np.maximum(16 * x[1] * (1 - 4 * x[1]), 0), 0 * x[0]]
    )
    square.topology.create_connectivity(1, 2)
    port = mesh.locate_entities_boundary(square, 1, lambda x: (x[0] > 0.99) & (x[1] < 0.26))
    held = np.setdiff1d(mesh.exterior_facet_indices(square.topology), port)
    dofs = fem.locate_dofs_topological((space.sub(0), inlet.function_space), 1, held)
    solution = LinearProblem(
        stokes,
        ufl.dot(fem.Constant(square, (0.0, 0.0)), v) * ufl.dx,
        bcs=[fem.dirichletbc(inlet, dofs, space.sub(0))],
        petsc_options_prefix="stokes",
        petsc_options={
            "ksp_type": "preonly",
            "pc_type": "lu",
            "pc_factor_mat_solver_type": "mumps",
        },
    ).solve()
    return square, solution.sub(0).collapse()


def full_of_feed(degree=2, scheme="conservative"):
    square, velocity = stokes_flow()
    model = tf.Sorption(porosity=1.0, velocity=velocity, dispersion=1e-3, initial=1.0)
    space = tf.Space(degree=degree)
    return tf.solve(model, square, ENDS, end=2.0, scheme=scheme, space=space, output=NO_ESTIMATE)


@pytest.mark.long
@pytest.mark.parametrize(
    ("degree", "scheme"), [(1, "conservative"), (2, "conservative"), (2, "implicit-midpoint")]
)
def test_a_stokes_flow_keeps_a_uniform_concentration(degree, scheme):
    result = full_of_feed(degree, scheme)
    assert (result.min, result.max) == pytest.approx((1, 1), abs=1e-8)
    assert result.flow_rate == pytest.approx(1 / 6, rel=1e-9)
    assert degree == 1 or any("projected" in warning for warning in result.warnings)


def figures():
    problem = fed_by(tf.Inflow(interpolated_feed), 20)
    problem = replace(problem, time=tf.Time(2.0, step=0.05), output=NO_ESTIMATE)
    truth, start = tf.run(problem), replace(problem, model=replace(problem.model, dispersion=0.04))
    fitted = tf.fit(start, truth.t, truth.outlet, "model.dispersion").problem
    assert fitted.model.dispersion == pytest.approx(0.02, rel=1e-4)
    return {
        "functions": in_a_square("conservative", *FUNCTIONS["NumPy"]),
        "changed": slowed_halfway(),
        "Stokes": values(full_of_feed()),
    }


@pytest.mark.mpi
@pytest.mark.long
def test_two_ranks_agree_with_one():
    check_on_two_ranks(figures)
