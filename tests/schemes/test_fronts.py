"""Sharp fronts with default settings: within bounds, with no mass lost, and never stuck."""

from dataclasses import replace

import numpy as np
import pytest
from exact import case as example
from scipy.special import erfc
from support import benchmark, orders, python

import transport_fem as tf

pytestmark = pytest.mark.verification

COLUMN = {"left": tf.Inflow(1.0), "right": tf.Outflow()}
LANGMUIR = tf.Langmuir(10.0, 2.0)
SWEEP = benchmark("sweep")
riemann_error, solid_body_error = SWEEP["riemann_error"], SWEEP["solid_body_error"]


def bed(**keys):
    return tf.Sorption(**{"porosity": 0.5, "velocity": 1.0, "isotherm": LANGMUIR} | keys)


def assert_bounded(result, low=0.0, high=1.0):
    """The range, the curves and the budget. Clipping that lost mass would fail the last."""
    values = [[result.min, result.max], result.probes.ravel()]
    values = np.concatenate(values + ([] if result.outlet is None else [result.outlet.ravel()]))
    slack = 1e-10 * max(abs(low), abs(values).max())
    assert low - slack <= values.min() and values.max() <= high + slack
    assert result.mass_error < 1e-10


def test_a_shock_and_a_fan_are_sharper_than_upwinding():
    result = tf.run(example("riemann", {"output.probes": [0.3, 0.6]}))
    assert_bounded(result)
    assert riemann_error(result) < 0.009


@pytest.mark.mpi
@pytest.mark.long
def test_two_ranks_keep_bounds_and_accuracy():
    python(__file__, ranks=2)


def on_two_ranks():
    from mpi4py import MPI

    result = tf.run(example("solid-body"))
    assert_bounded(result)
    assert solid_body_error(result) < 0.025
    both, alone = (tf.run(example("riemann"), comm=c) for c in (MPI.COMM_WORLD, MPI.COMM_SELF))
    assert_bounded(both)
    assert riemann_error(both) < 0.009
    np.testing.assert_allclose(both.profile()[1], alone.profile()[1], atol=1e-7)
    for problem in (skewed_plume("triangle"), burgers_shock(tf.interval(1.0, 100))):
        both, alone = (tf.run(problem, comm=c) for c in (MPI.COMM_WORLD, MPI.COMM_SELF))
        assert_bounded(both)
        np.testing.assert_allclose(both.profile()[1], alone.profile()[1], atol=1e-6)


def skewed_plume(cell):
    """Flow across the mesh, with a dispersion tensor 1000 times longer than wide."""
    dimension = 2 if cell in ("triangle", "quadrilateral") else 3
    u = np.array([1.0, -0.6, 0.3][:dimension])
    tensor = 1e-2 * np.outer(u, u) + 1e-5 * np.eye(dimension)
    mesh = (tf.rectangle if dimension == 2 else tf.box)(1.0, 36 // dimension**2 * 2, cell=cell)
    model = bed(velocity=u.tolist(), dispersion=tensor.tolist())
    boundaries = {"left": tf.Inflow(1.0), "all": tf.Inflow(0.0)}
    output = tf.Output(probes=[[0.21] * dimension])
    return tf.Problem(model, mesh, boundaries, tf.Time(2.0), output=output)


@pytest.mark.long_after(1)
@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_bounds_hold_on_every_cell_with_anisotropic_dispersion(cell):
    problem = skewed_plume(cell)
    assert_bounded(tf.run(problem))
    plain = tf.run(replace(problem, space=tf.Space(stabilisation="none")))
    assert plain.max > 1.01
    assert "bounded" in plain.warnings[0]


@pytest.mark.long
def test_bounds_hold_on_an_unstructured_mesh():
    from mpi4py import MPI

    import basix.ufl
    import ufl
    from dolfinx import mesh as dmesh
    from scipy.spatial import Delaunay

    side = np.linspace(0, 1, 15)
    rim = [(a, b) for a in side for b in side if a in (0, 1) or b in (0, 1)]
    points = np.vstack([rim, np.random.default_rng(4).uniform(0.03, 0.97, (300, 2))])
    shape = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(2,)))
    mesh = dmesh.create_mesh(MPI.COMM_SELF, Delaunay(points).simplices.astype(int), shape, points)
    assert_bounded(tf.run(replace(skewed_plume("triangle"), mesh=mesh)))


def burgers_shock(mesh):
    model = tf.Burgers(viscosity=0.0, initial="where(x < 0.2, 1, 0)")
    return tf.Problem(model, mesh, COLUMN, tf.Time(1.0))


def test_an_inviscid_burgers_shock_moves_at_half_speed():
    result = tf.run(burgers_shock(tf.interval(1.0, 100)))
    assert_bounded(result)
    x, u = result.profile()
    assert np.abs(u[:, 0] - (x[:, 0] < 0.695)).mean() < 0.01


def test_degenerate_diffusion_does_not_undershoot():
    model = tf.Diffusion(diffusivity="C^2", initial="where(x < 0.2, 1, 0)")
    result = tf.solve(model, tf.interval(1.0, 100), end=0.2)
    assert_bounded(result)
    assert result.profile()[1][-1, 0] < 1e-6


def test_a_smooth_solution_stays_second_order():
    exact = "0.05/sqrt(0.0025 + 4e-4*t)*exp(-(x - 0.25 - t)^2/(0.0025 + 4e-4*t))"
    model = tf.Sorption(porosity=1.0, velocity=1.0, dispersion=1e-4, initial=exact, exact=exact)
    boundaries = {"left": tf.Inflow(0.0), "right": tf.Outflow()}
    results = [
        tf.solve(model, tf.interval(1.0, cells), boundaries, end=0.5, tolerance=1e-7)
        for cells in (100, 200, 400, 800)
    ]
    assert results[0].summary()["stabilisation"] == "bounded"
    assert orders([result.error_l2 for result in results]).min() > 1.9


def test_a_freundlich_bed_loads_and_washes_out_again():
    model = bed(dispersion=1e-3, isotherm=tf.Freundlich(1.0, 0.3))
    pulse = {"left": tf.Inflow(steps=[[0, 1], [2, 0]]), "right": tf.Outflow()}
    loaded = tf.solve(model, tf.interval(1.0, 60), pulse, end=2.0)
    assert loaded.breakthrough_time(0.5) == pytest.approx(1.0, abs=0.02)  # S(1) / u
    washed = tf.solve(model, tf.interval(1.0, 60), pulse, end=1e5)
    assert_bounded(washed)
    # The tail leaves when g(C) = t, that is at C = (0.15 / t)^(1 / 0.7).
    assert washed.outlet[-1, 0] < 2e-8


@pytest.mark.parametrize("step", [0.5, 2.5])
def test_very_large_fixed_steps_store_what_came_in(step):
    result = tf.solve(bed(dispersion=1e-2), tf.interval(1.0, 100), COLUMN, end=2.5, step=step)
    assert_bounded(result)
    x, C = (column[:, 0] for column in result.profile())
    stored = np.trapezoid(0.5 * C + 10 * C / (1 + 2 * C), x)
    assert stored == pytest.approx(2.5 - result.budgets["C"].outflow, rel=1e-10)
    assert result.steps == 2.5 / step


def test_a_sink_takes_only_what_is_there():
    model = tf.Sorption(porosity=0.5, velocity=1.0, source=-2.0)
    result = tf.solve(model, tf.interval(1.0, 100), COLUMN, end=2.0)
    assert_bounded(result)
    x, C = result.profile()
    np.testing.assert_allclose(C[:, 0], np.maximum(1 - 2 * x[:, 0], 0), atol=0.02)
    # All that enters is taken, except what the wedge holds.
    assert result.budgets["C"].source == pytest.approx(-(2.0 - 0.125), abs=2e-3)
    assert "sink" in result.warnings[0]


def drained(K, rate, end, **time):
    """The amount that a sink of K / 10 leaves in a still bed, which starts with (1 + K) / 2."""
    bed = tf.Sorption(
        porosity=0.5, velocity=0.0, initial=1.0, source=-0.1 * K,
        isotherm=tf.Linear(K), kinetics=tf.Kinetics(rate),
    )  # fmt: skip
    return tf.solve(bed, tf.interval(1.0, 4), {}, end=end, **time)


def test_a_sink_draws_on_what_fast_kinetic_sites_release():
    result = drained(1000, 1e4, 2.0)
    assert result.budgets["C"].final == pytest.approx(500.5 - 200, rel=1e-9)
    assert not result.warnings


@pytest.mark.long
def test_slow_kinetic_sites_feed_a_sink_at_their_own_pace():
    """Once the water is empty, they lose the fraction `rate` of their content per time."""
    early, late = (drained(100, 0.1, end, tolerance=1e-6).budgets["C"].final for end in (1.0, 5.0))
    assert late / early == pytest.approx(np.exp(-0.4), rel=1e-4)


def test_a_sink_in_a_clean_bed_does_nothing():
    clean = {"left": tf.Inflow(0.0), "right": tf.Outflow()}
    result = tf.solve(bed(source=-1.0, dispersion=0.01), tf.interval(1.0, 50), clean, end=1.0)
    assert result.min == 0 and result.max < 1e-12
    assert result.steps < 100
    assert result.mass_error < 1e-10


@pytest.mark.parametrize("velocity", [0.0, 0.01, 1.0, 100.0])
def test_a_fixed_inlet_flux_injects_the_same_mass_at_any_velocity(velocity):
    boundaries = {"left": tf.Flux(0.3), "right": tf.Outflow()}
    model = bed(velocity=velocity, dispersion=1e-2)
    result = tf.solve(model, tf.interval(1.0, 50), boundaries, end=2.0)
    assert result.budgets["C"].inflow == pytest.approx(0.6, rel=1e-13)
    assert_bounded(result, high=np.inf)


@pytest.mark.long_after(1)
@pytest.mark.parametrize(
    ("scheme", "step"), [("conservative", None), ("conservative", 1e-14), ("backward-euler", 1e-14)]
)
def test_a_small_change_on_a_large_background_moves_at_tiny_scales(scheme, step):
    model = tf.Diffusion(diffusivity=1.0, initial=297.0)
    boundaries, end = {"left": tf.Value(297.0001)}, 2e-12
    result = tf.solve(model, tf.interval(1e-5, 100), boundaries, end=end, scheme=scheme, step=step)
    x, C = result.profile()
    np.testing.assert_allclose((C - 297) / 1e-4, erfc(x / (2 * np.sqrt(end))), atol=2e-3)


@pytest.mark.long_after(1)
@pytest.mark.parametrize("scheme", ["conservative", "midpoint-scaled", "extrapolated-euler"])
def test_an_unreachable_tolerance_fails_loudly(scheme):
    solver = tf.Solver(max_iterations=1, tolerance=1e-30)
    with pytest.raises(tf.SolverError, match="did not converge") as failure:
        tf.solve(bed(), tf.interval(1.0, 50), COLUMN, end=1, scheme=scheme, step=0.1, solver=solver)
    assert not failure.value.result.complete


@pytest.mark.long
def test_a_solution_that_blows_up_stops_the_run():
    model = tf.Diffusion(diffusivity=1.0, source="1/(0.5 - t)^2")
    with pytest.raises(tf.SolverError, match=r"t = 0\.(5|4999)"):
        tf.solve(model, tf.interval(1.0, 10), end=1.01)


@pytest.mark.parametrize("number", range(24))
@pytest.mark.long
def test_the_start_of_the_sweep(number):
    outcome = SWEEP["solve"](number, most_cells=80)
    assert outcome.excursion <= 1e-10
    assert outcome.mass_error <= 1e-8


if __name__ == "__main__":
    on_two_ranks()
