"""SUPG keeps the orders, and damps the wiggles of plain Galerkin."""

import numpy as np
import pytest
from exact import SORPTION_ORDERS, manufactured, order_in_space, order_in_time, smooth, values, wave

import transport_fem as tf

pytestmark = pytest.mark.verification


@pytest.mark.parametrize("scheme", ["conservative", "trapezoid", "midpoint-scaled-linearised"])
@pytest.mark.long
def test_order_in_time(scheme):
    problem = smooth(scheme, drive=1.0, **{"space.stabilisation": "supg"})
    assert order_in_time(problem, 80)[0] == pytest.approx(SORPTION_ORDERS[scheme], abs=0.1)


@pytest.mark.long
def test_order_in_space():
    problem = manufactured(
        "sorption", "quadrilateral", 4, "midpoint-scaled", degree=2, stabilisation="supg"
    )
    assert order_in_space(problem)[0] == pytest.approx(3, abs=0.1)


@pytest.mark.long
def test_order_of_advection():
    coarse, fine = (
        tf.run(wave("crank-nicolson", cells, 0.2, 3, 0.5, 0.4, stabilisation="supg"))
        for cells in (20, 40)
    )
    assert np.log2(coarse.error_l2 / fine.error_l2) == pytest.approx(2, abs=0.1)
    assert fine.mass_error < 1e-12


@pytest.mark.long_after(1)
@pytest.mark.parametrize("scheme", ["conservative", "backward-euler"])
def test_boundary_layer_thinner_than_a_cell(scheme):
    def error(stabilisation):
        result = tf.solve(
            tf.Sorption(porosity=1.0, velocity=1.0, dispersion=2e-3),
            tf.interval(1.0, 20),
            {"left": tf.Value(1.0), "right": tf.Value(0.0)},
            end=20.0,
            scheme=scheme,
            step=0.2,
            space=tf.Space(stabilisation=stabilisation),
        )
        assert result.mass_error < 1e-10
        return abs(values(result) - (1 - np.exp((np.linspace(0, 1, 21) - 1) / 2e-3))).max()

    assert error("none") > 0.5
    assert error("supg") < 0.05
