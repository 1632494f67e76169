"""A user's own Isotherm gives the curve of the first version, however it is written."""

from dataclasses import replace

import numpy as np
import pytest
from own_isotherms import ISOTHERMS, InArithmetic, Own, WithExp, column, outlet
from support import ROOT

import transport_fem as tf

STORED = np.genfromtxt(
    ROOT / "tests" / "stored" / "own-isotherms-1" / "outlets.csv", delimiter=",", names=True
)


@pytest.mark.parametrize("isotherm", ISOTHERMS, ids=lambda one: type(one).__name__)
def test_the_curve_of_the_first_version(isotherm):
    before = STORED[type(isotherm).__name__]
    assert before.max() > 0.3
    np.testing.assert_allclose(outlet(isotherm), before, rtol=0, atol=1e-8)


def test_tables_serve_for_each_species_and_region_and_with_kinetics():
    def outlets(kind):
        problem, isotherm = column(None), kind((3.0, 1e-6), (2.0, 4e6))
        bed = replace(problem.model, species=["A", "B"], isotherm=isotherm, kinetics=tf.Kinetics(9))
        ends = {"left": tf.Inflow([1.0, 1e-6]), "right": tf.Outflow()}
        regions = {"b": tf.Region(where="x > 0.5", isotherm=kind(1e-3, 9.0))}
        problem = replace(problem, model=bed, boundaries=ends, regions=regions)
        return tf.run(problem).outlet / [1.0, 1e-6]

    tabulated, compiled = map(outlets, (WithExp, InArithmetic))
    assert compiled[-1].min() > 0.9
    np.testing.assert_allclose(tabulated, compiled, rtol=0, atol=1e-7)


def test_a_weak_form_says_that_it_needs_ufl():
    with pytest.raises(tf.InputError, match=r"WithExp\.sorbed takes only NumPy.*conservative"):
        tf.run(column(WithExp(), scheme="midpoint", step=0.1))


def test_data_between_measured_points():
    class Measured(Own):
        def sorbed(self, C):
            return np.interp(C, [0.0, 0.2, 10.0], [0.0, 1.0, 5.9])

    formula = tf.FormulaIsotherm("min(5*C, 0.9 + 0.5*C)")
    np.testing.assert_allclose(outlet(Measured()), outlet(formula), rtol=0, atol=1e-6)
