"""The sorption schemes in time: orders, adaptive steps, mass, and how they fail."""

import numpy as np
import pytest
from exact import SORPTION_ORDERS, order_in_time, smooth, values
from support import long

import transport_fem as tf

pytestmark = pytest.mark.verification

ON_STORED_AMOUNT = {"backward-euler", "crank-nicolson", "implicit-midpoint"}
NEWTON = {"trapezoid", "trapezoid-scaled", "midpoint", "midpoint-scaled", *ON_STORED_AMOUNT}
CONSERVING = {"conservative", *ON_STORED_AMOUNT}
# A step feed into a clean bed.
CLEAN = {"model.initial": 0.0, "boundary.left.value": "1.0 + 0.0*sin(2*t)^4", "time.step": 0.01}


@pytest.mark.long_after(3)
@pytest.mark.parametrize(
    ("form", "kind", "drive"),
    [
        long("divergence", "inflow", 0.0),
        long("convective", "inflow", 0.0),
        long("divergence", "inflow", 1.0),
        ("convective", "inflow", 1.0),
        long("divergence", "value", 1.0),
    ],
)
@pytest.mark.parametrize("scheme", SORPTION_ORDERS)
def test_order(scheme, form, kind, drive):
    order, result = order_in_time(smooth(scheme, form, kind, drive), 80)
    assert order == pytest.approx(SORPTION_ORDERS[scheme], abs=0.1)
    assert (result.nonlinear_iterations > 0) == (scheme in NEWTON)
    if scheme in CONSERVING:
        assert result.mass_error < 1e-10
    limit = values(tf.run(smooth("conservative", form, kind, drive)))
    assert abs(values(result) - limit).max() < (0.02 if order < 1.5 else 1e-4)


@pytest.mark.long
def test_extrapolated_euler_is_second_order_for_a_linear_isotherm():
    linear = {"model.isotherm": {"kind": "linear", "coefficient": 5.0}}
    assert order_in_time(smooth("extrapolated-euler", **linear), 80)[0] == pytest.approx(2, abs=0.1)


@pytest.mark.long
def test_default_scheme_is_as_accurate_between_its_steps():
    def curve(steps):
        changes = {"time.step": 1 / steps, "output.probes": [[0.5]], "output.samples": 998}
        return tf.run(smooth("conservative", drive=1.0, **changes)).probes

    limit = curve(640)
    coarse, fine = (np.linalg.norm(curve(steps) - limit) for steps in (40, 80))
    assert np.log2(coarse / fine) > 3.9


@pytest.mark.parametrize("scheme", ["trapezoid", "midpoint-linearised", "backward-euler"])
@pytest.mark.long
def test_adaptive_steps_follow_the_tolerance(scheme):
    order = SORPTION_ORDERS[scheme]
    limit = values(tf.run(smooth(scheme if order == 2 else "midpoint", **{"time.step": 5e-4})))
    loose, tight = (
        tf.run(smooth(scheme, **{"time.step": None, "time.tolerance": 10.0 ** -(2 * order + k)}))
        for k in (2, 3)
    )
    gain = abs(values(loose) - limit).max() / abs(values(tight) - limit).max()
    assert tight.step is None
    assert np.log10(gain) == pytest.approx(order / (order + 1), abs=0.1)


@pytest.mark.long
def test_lumped_storage_keeps_the_order():
    order, result = order_in_time(smooth("midpoint-scaled", **{"space.lumped": True}), 80)
    consistent = tf.run(smooth("midpoint-scaled", **{"time.step": 1 / 320}))
    assert order == pytest.approx(2, abs=0.1)
    assert 1e-6 < abs(values(result) - values(consistent)).max() < 1e-3


@pytest.mark.long
@pytest.mark.parametrize("scheme", sorted(CONSERVING))
def test_budget_closes_in_compressible_unsteady_flow(scheme):
    flow = {"model.velocity": "1 + 0.5*x*sin(3*t)"}
    result = tf.run(smooth(scheme, kind="value", drive=1.0, **flow))
    budget = result.budgets["C"]
    assert budget.source == pytest.approx(0.25 - np.sin(6) / 24, rel=0.02)
    assert min(budget.inflow, budget.outflow) > 0.05
    assert budget.error < 1e-10


def test_failed_steps_are_retried_and_the_damage_is_reported():
    result = tf.run(smooth("trapezoid", **CLEAN, **{"model.dispersion": 1e-3}))
    assert result.complete
    assert result.rejected_steps > 0
    for fault in ("substeps", "physical range", "mass budget"):
        assert any(fault in text and '"conservative"' in text for text in result.warnings)


def test_sound_run_has_no_warning():
    assert tf.run(smooth("trapezoid")).warnings == []


def test_hopeless_step_stops_and_recommends_the_default():
    freundlich = {"model.isotherm": {"kind": "freundlich", "coefficient": 2.0, "exponent": 0.5}}
    with pytest.raises(tf.SolverError, match='default scheme, "conservative"') as failure:
        tf.run(smooth("trapezoid", **CLEAN, **freundlich))
    assert not failure.value.result.complete
    assert failure.value.result.rejected_steps < 20


@pytest.mark.long_after(1)
@pytest.mark.parametrize("scheme", SORPTION_ORDERS)
def test_unreachable_tolerance_fails_loudly(scheme):
    with pytest.raises(tf.SolverError, match=r"t = 0 .*solver\.max_iterations"):
        tf.run(smooth(scheme, **{"solver.max_iterations": 1, "solver.tolerance": 1e-30}))
