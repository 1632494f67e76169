"""The mass through each boundary, and its rate: against exact fluxes and the budget."""

from mpi4py import MPI  # noqa: F401

import numpy as np
import pytest
from support import check_on_two_ranks, long, summary, table

import transport_fem as tf
from transport_fem.results.step_rates import StepMasses

pytestmark = pytest.mark.verification

SQUARE = tf.rectangle((1.0, 1.0), (6, 6))


def masses(result, key, species="C"):
    return {name: boundary[species][key] for name, boundary in result.boundaries.items()}


def assert_adds_up(result):
    for species, budget in result.budgets.items():
        for key in ("inflow", "outflow"):
            total = sum(masses(result, key, species).values())
            assert total == pytest.approx(getattr(budget, key), rel=1e-11, abs=1e-14)


def pulse(**settings):
    model = tf.Sorption(porosity=0.4, velocity=0.8, dispersion=0.01)
    ends = {"left": tf.Inflow(steps=[[0, 2.0], [0.2, 0]]), "right": tf.Outflow()}
    return tf.solve(model, tf.interval(1.0, 100), ends, end=1.5, **settings)


def test_the_rates_of_a_column_are_its_flow_rate_times_its_feed_and_its_outlet(tmp_path):
    result = pulse(out=tmp_path)
    assert (tmp_path / "fluxes.csv").read_text().startswith("t,C@left,C@right\n")
    t, left, right = table(tmp_path / "fluxes.csv").T
    assert np.array_equal(t, result.t) and np.array_equal(right, result.fluxes["right"][:, 0])
    assert left == pytest.approx(1.6 * (t < 0.2 + 1e-12), abs=1e-10)
    assert right == pytest.approx(-0.8 * result.outlet[:, 0], abs=-2e-4 * right.min())
    assert right.max() <= 0
    assert summary(tmp_path)["boundaries"] == result.boundaries
    assert masses(result, "inflow") == pytest.approx({"left": 0.32, "right": 0})
    assert masses(result, "outflow") == pytest.approx({"left": 0, "right": 0.32}, rel=1e-4)


def test_a_table_feeds_its_own_boundary():
    model = tf.Sorption(porosity=0.4, velocity=0.5, dispersion=0.01, species=["A", "B"])
    ends = {"right": tf.Outflow(), "left": tf.Inflow(table=[[0, 0, 3], [1, 2, 0]])}
    result = tf.solve(model, tf.interval(1.0, 40), ends, end=1.0)
    expected = np.column_stack([result.t, 1.5 * (1 - result.t)])
    assert result.fluxes["left"] == pytest.approx(expected, abs=1e-6)
    assert_adds_up(result)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"scheme": "crank-nicolson"},
        {"space": tf.Space(method="finite-volume")},
    ],
)
def test_a_membrane_has_the_fluxes_of_its_fourier_series(settings):
    ends = {"left": tf.Value(1.0), "right": tf.Value(0.0)}
    result = tf.solve(
        tf.Diffusion(diffusivity=1.0), tf.interval(1.0, 200), ends, end=0.5, **settings
    )
    late, n = result.t > 0.01, np.arange(1, 200)[:, None]
    modes = np.exp(-((n * np.pi) ** 2) * result.t[late])
    assert result.fluxes["left"][late, 0] == pytest.approx(1 + 2 * modes.sum(axis=0), rel=1e-2)
    leaving = 1 + 2 * ((-1.0) ** n * modes).sum(axis=0)
    assert result.fluxes["right"][late, 0] == pytest.approx(-leaving, abs=1e-2)
    assert_adds_up(result)


def oblique(scheme="conservative", feeds=(1.0, 0.0), model=None, **settings):
    """The flow (1, 1/2) through a square, all of whose sides are open."""
    model = model or tf.Sorption(porosity=1.0, velocity=(1.0, 0.5), dispersion=0.02)
    sides = dict(zip(("left", "bottom"), map(tf.Inflow, feeds), strict=True))
    sides |= {"right": tf.Outflow(), "top": tf.Outflow()}
    return tf.solve(model, SQUARE, sides, end=1.0, scheme=scheme, **settings)


@pytest.mark.parametrize("scheme", ["conservative", "crank-nicolson", long("midpoint")])
def test_a_clean_inflow_brings_nothing_beside_one_that_feeds(scheme):
    result = oblique(scheme, step=0.05)
    expected = {"left": 1, "bottom": 0, "right": 0, "top": 0}
    assert masses(result, "inflow") == pytest.approx(expected, abs=1e-13)
    assert_adds_up(result)


@pytest.mark.parametrize(
    ("scheme", "model"),
    [
        ("conservative", tf.Sorption(porosity=1.0, velocity=(1.0, 0.5), initial=2.0)),
        ("tg3", tf.Advection(velocity=(1.0, 0.5), initial=2.0)),
        ("conservative", tf.Conservation(flux=("C**2/2", "C**2/4"), initial=2.0)),
        long("crank-nicolson", tf.Advection(velocity=(1.0, 0.5), initial=2.0)),
        long("backward-euler", tf.Conservation(flux=("C**2/2", "C**2/4"), initial=2.0)),
    ],
)
def test_a_uniform_state_crosses_each_side_with_its_own_flux(scheme, model):
    result = oblique(scheme, (2.0, 2.0), model, step=0.02)
    for name, rate in {"left": 2, "bottom": 1, "right": -2, "top": -1}.items():
        expected = {"inflow": max(rate, 0), "outflow": max(-rate, 0)}
        assert result.boundaries[name]["C"] == pytest.approx(expected, abs=1e-9)
        assert result.fluxes[name] == pytest.approx(rate, abs=1e-8)
    assert_adds_up(result)


def test_fluxes_of_opposite_signs_do_not_cancel_at_a_corner():
    sides = {"left": tf.Flux(0.3), "top": tf.Flux(-0.2), "right": tf.Wall()}
    result = tf.solve(tf.Diffusion(diffusivity=1.0, initial=1.0), SQUARE, sides, end=1.0)
    assert masses(result, "inflow") == pytest.approx({"left": 0.3, "top": 0})
    assert masses(result, "outflow") == pytest.approx({"left": 0, "top": 0.2})


def test_a_sink_that_runs_dry_is_booked_for_what_it_took():
    model = tf.Sorption(porosity=1.0, velocity=0.0, dispersion=1.0, initial=0.1)
    ends = {"left": tf.Flux(-1.0), "right": tf.Flux(0.01)}
    result = tf.solve(model, tf.interval(1.0, 20), ends, end=2.0)
    assert result.boundaries["right"]["C"] == pytest.approx({"inflow": 0.02, "outflow": 0})
    assert result.boundaries["left"]["C"]["outflow"] == pytest.approx(0.115, abs=2e-3)
    assert_adds_up(result)


def test_a_well_beside_a_boundary_is_not_booked_to_the_boundary():
    result = tf.solve(
        tf.Sorption(porosity=0.3, dispersion=0.01),
        SQUARE,
        {"left": tf.Inflow(0.0, pressure=1.0), "right": tf.Outflow(pressure=0.0)},
        flow=tf.Flow(permeability=1.0),
        wells={"in": tf.Well((0.1, 0.45), 0.05, value=2.0)},
        end=1.0,
    )
    assert masses(result, "inflow") == {"left": 0, "right": 0}
    assert result.budgets["C"].inflow == pytest.approx(0.1)
    assert sum(masses(result, "outflow").values()) == pytest.approx(result.budgets["C"].outflow)


def test_rates_follow_a_polynomial_on_each_side_of_a_jump():
    edges = np.r_[0, np.cumsum(np.random.default_rng(1).uniform(0.05, 0.2, 16))]
    jump, t = edges[7], np.linspace(0, edges[-1], 50)
    cumulative = edges**4 + 3 * np.maximum(edges - jump, 0)
    rates = StepMasses(edges, np.diff(cumulative)[:, None, None]).rates(t, [jump])
    assert rates[:, 0, 0] == pytest.approx(4 * t**3 + 3 * (t > jump), abs=1e-9)


def corners():
    advection = tf.Advection(velocity=(1.0, 0.5))
    results = [oblique(step=0.05), oblique("tg3", model=advection, step=0.02)]
    results.append(oblique("crank-nicolson", step=0.05))
    found = {}
    for k, result in enumerate(results):
        assert_adds_up(result)
        found |= {f"{k} {name}": rates for name, rates in result.fluxes.items()}
        found[f"{k} outflow"] = list(masses(result, "outflow").values())
    return found


@pytest.mark.mpi
def test_two_ranks_find_the_same_masses_and_rates():
    check_on_two_ranks(corners, 1e-4)
