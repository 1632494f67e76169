"""Conservation laws of a user's own: entropy solutions, orders, boundaries and refusals."""

import math
from dataclasses import replace

import numpy as np
import pytest
import ufl
from exact import (
    RIEMANN_PROBLEMS,
    case,
    entropy_solution,
    forced,
    grid,
    riemann_error,
    riemann_result,
    values,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from support import check_on_two_ranks, long

import transport_fem as tf
from transport_fem.models.schemes import DECLARATIONS

pytestmark = pytest.mark.verification

NO_ESTIMATE = tf.Output(estimate=False)
FRACTIONAL_FLOW = "C^2/(C^2 + 0.5*(1 - C)^2)"
SCHEMES = [name for name, declared in DECLARATIONS.items() if "conservation" in declared.models]


def check_bounded_and_conserving(result, *ends):
    assert min(ends) - 1e-9 <= result.min and result.max <= max(ends) + 1e-9
    assert result.mass_error < 1e-10


def test_buckley_leverett():
    result = tf.run(case("buckley-leverett"))
    assert riemann_error(result, *RIEMANN_PROBLEMS["Buckley-Leverett"]) < 4e-3
    check_bounded_and_conserving(result, 0, 1)
    # Welge's tangent gives the height of the shock, 1/sqrt(3), and its speed.
    x = result.profile()[0][:, 0]
    assert x[values(result) > 0.29].max() == pytest.approx((1 + np.sqrt(3)) / 4, abs=5e-3)
    assert not result.warnings


@pytest.mark.long
@pytest.mark.parametrize("name", list(RIEMANN_PROBLEMS)[1:])
def test_a_flux_that_is_not_convex_gives_the_entropy_solution(name):
    jump = RIEMANN_PROBLEMS[name]
    coarse, fine = (riemann_result(cells, *jump) for cells in (100, 400))
    assert riemann_error(fine, *jump) < min(4e-3, riemann_error(coarse, *jump) / 2.5)
    check_bounded_and_conserving(fine, *jump[2:4])


@pytest.mark.long
@settings(max_examples=8, deadline=None, derandomize=True, database=None)
@given(st.lists(st.floats(0.2, 1), min_size=5, max_size=5), st.booleans())
def test_random_wavy_fluxes(numbers, rises):
    ripple, waves, phase, high, low = numbers
    flux = f"0.1*{ripple}*sin(12*{waves}*C + 6*{phase})"
    jump = flux, "C", *sorted([high, -low], reverse=not rises), 0.5, 0.3
    coarse, fine = (riemann_result(cells, *jump) for cells in (100, 400))
    # A shock that breaks the entropy condition would stay on the finer mesh.
    assert riemann_error(fine, *jump) < min(0.01, riemann_error(coarse, *jump) / 2)
    check_bounded_and_conserving(fine, high, -low)


@pytest.mark.long
@pytest.mark.parametrize("cell", ["quadrilateral", "triangle", "hexahedron"])
def test_an_oblique_jump_in_two_and_three_dimensions(cell):
    """With the flux F(C) along each axis, C depends on the mean of the coordinates alone."""
    axes = "xyz"[: 3 if cell == "hexahedron" else 2]
    start = f"where(({' + '.join(axes)})/{len(axes)} < 0.3, 1, 0)"
    model = tf.Conservation(flux=[FRACTIONAL_FLOW] * len(axes), initial=start)
    inlets = ("left", "bottom", "back")[: len(axes)]
    sides = dict.fromkeys(inlets, tf.Inflow(start)) | {"all": tf.Outflow()}
    errors = []
    for cells in (6, 12) if len(axes) == 3 else (24, 48):
        result = tf.solve(model, grid(cell, cells), sides, end=0.2, output=NO_ESTIMATE)
        points, found = result.profile()
        # The inlets' data have not come this far.
        far = points.min(axis=1) > 0.3
        speeds = (points[far].mean(axis=1) - 0.3) / 0.2
        wanted = entropy_solution(FRACTIONAL_FLOW, "C", 1.0, 0.0, speeds)
        errors.append(abs(found[far, 0] - wanted).mean())
        check_bounded_and_conserving(result, 0, 1)
    assert errors[1] < min(1.5 / cells, 0.75 * errors[0])


@pytest.mark.long
def test_a_suspension_settles_between_walls_as_kynch_found():
    """The flux C (1 - C) sends a shock from each wall, at the speeds 1 - C and -C."""
    model = tf.Conservation(flux="C*(1 - C)", initial=0.3)
    result = tf.solve(model, tf.interval(1.0, 200), {}, end=0.5, output=NO_ESTIMATE)
    x = result.profile()[0][:, 0]
    assert abs(values(result) - np.select([x < 0.35, x > 0.85], [0, 1], 0.3)).mean() < 4e-3
    assert result.budgets["C"].final == pytest.approx(0.3, abs=1e-12)
    check_bounded_and_conserving(result, 0, 1)


@pytest.mark.long
def test_an_inflow_brings_the_flux_of_its_feed():
    model, ends = tf.Conservation(flux=FRACTIONAL_FLOW), {"left": tf.Inflow(0.8)}
    ends["right"] = tf.Outflow()
    result = tf.solve(model, tf.interval(1.0, 400), ends, end=0.5, output=NO_ESTIMATE)
    assert result.budgets["C"].inflow == pytest.approx(0.5 * 0.64 / 0.66, rel=1e-9)
    assert riemann_error(result, FRACTIONAL_FLOW, "C", 0.8, 0.0, 0.0, 0.5) < 4e-3


@pytest.mark.long
@pytest.mark.parametrize("cells", [200, 800])
def test_a_shock_within_the_bounds_leaves_no_spike(cells):
    """Traffic queues before a narrowing that halves the road, until C (1 - C) = 1/8."""
    model = tf.Conservation(flux="(1 - 0.5*exp(-((x - 0.5)/0.05)^2))*C*(1 - C)", initial=0.3)
    ends = {"left": tf.Value(0.3), "right": tf.Outflow()}
    result = tf.solve(model, tf.interval(1.0, cells), ends, end=1.0, output=NO_ESTIMATE)
    assert result.max == pytest.approx((1 + 0.5**0.5) / 2, abs=0.02)


@pytest.mark.long
def test_the_bounds_hold_where_an_inflow_boundary_lets_the_flow_out():
    model = tf.Conservation(flux=[f"0.7*{FRACTIONAL_FLOW}", f"0.3*{FRACTIONAL_FLOW}"])
    square = tf.rectangle(1.0, 12), {"all": tf.Inflow(0.9)}
    check_bounded_and_conserving(tf.solve(model, *square, end=0.4, output=NO_ESTIMATE), 0, 0.9)


@pytest.mark.long
def test_a_storage_with_no_slope_at_zero_gives_barenblatts_solution():
    """d/dt sqrt(C) = C_xx is the porous medium equation for u = sqrt(C)."""
    exact = "(max(0, 1 - x^2/(12*(t + 1)^(2/3)))/(t + 1)^(1/3))^2"
    model = tf.Conservation(storage="sqrt(C)", diffusivity=1.0, initial=exact, exact=exact)
    result = tf.solve(model, tf.interval(8.0, 200), {}, end=4.0, output=NO_ESTIMATE)
    assert result.error_l2 < 3e-4
    check_bounded_and_conserving(result, 0, 1)


@pytest.mark.long_after(1)
@pytest.mark.parametrize("scheme", SCHEMES[1:])
def test_fisher_shows_each_declared_order(scheme):
    study = tf.converge(case("fisher"), levels=3, schemes=scheme)
    assert study.orders[scheme] == pytest.approx(DECLARATIONS[scheme].order, abs=0.05)


@pytest.mark.long
def test_the_default_scheme_on_fisher():
    """A boundary value that moves costs it order. The error of the mesh is small by then."""
    study = tf.converge(case("fisher", {"time.step": 0.8, "space.degree": 6}), levels=3)
    assert 3 < study.orders["conservative"] < 4.2


@pytest.mark.long
@pytest.mark.parametrize("scheme", SCHEMES[1:])
def test_orders_with_every_term_nonlinear(scheme):
    model = tf.Conservation(storage="C + C^3", flux="x*C^3/9", diffusivity="0.1 + 0.1*C")
    study = tf.converge(forced(model, scheme), levels=3)
    assert study.orders[scheme] == pytest.approx(DECLARATIONS[scheme].order, abs=0.1)
    assert (study.levels[0].mass_error < 1e-9) == DECLARATIONS[scheme].conserves


@pytest.mark.long
def test_functions_of_C_give_what_their_formulas_give():
    formulas = tf.Conservation(
        storage="exp(C)", flux=["C^3", "-C"], diffusivity="0.1*C", source="C*(1 - C)"
    )
    functions = tf.Conservation(
        storage=ufl.exp,
        flux=lambda C: ufl.as_vector([C**3, -C]),
        diffusivity=lambda C: 0.1 * C,
        source=lambda C: C * (1 - C),
    )
    square = tf.rectangle(1.0, 8), {"all": tf.Value("0.5 + 0.3*x*y")}
    one, other = (
        tf.solve(replace(model, initial=0.5), *square, end=0.2, step=0.02, output=NO_ESTIMATE)
        for model in (formulas, functions)
    )
    assert np.ptp(values(one)) > 0.2
    assert values(other) == pytest.approx(values(one), abs=1e-10)


@pytest.mark.long
def test_the_resolution_is_chosen_for_a_law_with_diffusion():
    wave = "(1 - tanh((x - t/2 - 0.25)/0.04))/2"
    model = tf.Conservation(flux="C^2/2", diffusivity=0.01, initial=wave, exact=wave)
    result = tf.solve(model, tf.interval(1.0), {"all": tf.Value(wave)}, end=0.8)
    assert result.error_l2 < 1e-3 and result.error_estimate < 1e-3


def oblique_shock(step=None):
    """The shock moves along the boundaries, each of whose nodes jumps in turn."""
    exact = "where(x + y < 0.5 + t, 1, 0)"
    model = tf.Conservation(flux=["C^2/2"] * 2, initial=exact, exact=exact)
    square = tf.rectangle(1.0, 16), {"all": tf.Value(exact)}
    return tf.solve(model, *square, end=0.7, step=step, output=NO_ESTIMATE)


@pytest.mark.long
@pytest.mark.parametrize("step", [None, 0.02])
def test_a_shock_may_move_along_a_value_boundary(step):
    result = oblique_shock(step)
    assert result.error_l2 < 0.2
    check_bounded_and_conserving(result, 0, 1)


def rotating_wave_values():
    # Kurganov, Petrova and Popov's rotating wave. Four nodes lie on the unit circle, where rounding
    # would decide their side, so the disc is a little wider.
    start = "where(hypot(x, y) < 1.001, 3.5*pi, pi/4)"
    model = tf.Conservation(flux=["sin(C)", "cos(C)"], initial=start)
    mesh = tf.rectangle(4.0, 24, origin=[-2.0, -2.5])
    result = tf.solve(
        model, mesh, {"all": tf.Inflow(np.pi / 4)}, end=0.5, step=0.02, output=NO_ESTIMATE
    )
    check_bounded_and_conserving(result, np.pi / 4, 3.5 * np.pi)
    return {"rotating wave": values(result)}


def oblique_shock_values():
    return {"oblique shock": values(oblique_shock())}


@pytest.mark.mpi
@pytest.mark.long
@pytest.mark.parametrize(
    ("function", "tolerance"), [(rotating_wave_values, 1e-6), (oblique_shock_values, 1e-2)]
)
def test_two_ranks_agree_with_one(function, tolerance):
    check_on_two_ranks(function, tolerance)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"storage": "-C"}, "storage"),
        ({"storage": "C*(1 + x)"}, "storage"),
        long({"storage": "C - C^2"}, "storage"),
        ({"flux": ["C", "C"]}, "flux"),
        ({"flux": "C*q"}, "flux"),
        ({"flux": lambda C, z: C}, 'flux is a function whose parameter "z"'),
        long({"flux": lambda C: np.interp(C, [0, 1], [0, 1])}, "flux"),
        ({"flux": lambda C: math.exp(C)}, "flux.*Use UFL's functions"),
        ({"storage": lambda C: math.exp(C)}, "storage.*UFL's functions"),
        long({"flux": "log(C - 2)"}, "flux"),
        ({"diffusivity": -1.0}, "diffusivity"),
    ],
)
def test_a_law_that_cannot_be_solved_is_refused_by_its_key(keys, cause):
    with pytest.raises((tf.InputError, tf.SolverError), match=cause):
        model = tf.Conservation(**{"flux": "C"} | keys)
        tf.solve(model, tf.interval(1.0, 10), {"left": tf.Value(1.0)}, end=0.1)


def test_a_scheme_of_another_model_is_refused():
    with pytest.raises(tf.InputError, match="implicit-midpoint"):
        tf.run(case("fisher", {"time.scheme": "tg3"}))
