"""What the schemes declare, their drivers, and adding a scheme by an entry of `SCHEMES`."""

from dataclasses import replace

import pytest

import transport_fem as tf
from transport_fem.forms import sorption as forms
from transport_fem.models.schemes import DECLARATIONS, USUAL_FEATURES, SchemeFeature
from transport_fem.schemes import sorption
from transport_fem.schemes.base import Driver
from transport_fem.schemes.support import check_support
from transport_fem.schemes.table import SCHEMES, Entry, driver_of


def column(scheme, **keys):
    model = tf.Sorption(porosity=0.5, velocity=1.0, dispersion=0.05, **keys)
    ends = {"left": tf.Inflow(1.0), "right": tf.Outflow()}
    time, output = tf.Time(0.5, scheme, 0.05), tf.Output(estimate=False)
    return tf.Problem(model, tf.interval(1.0, 20), ends, time, output=output)


def test_each_scheme_has_a_driver_for_each_model_that_it_declares():
    for name, declaration in DECLARATIONS.items():
        assert SCHEMES[name].order == declaration.order
        for model in declaration.models:
            assert issubclass(driver_of(name, model), Driver)
            assert SCHEMES[name].driver(model) is driver_of(name, model)
    assert SCHEMES["crank-nicolson"].drivers["burgers"] == "implicit.CrankNicolson"


def test_a_refusal_names_every_scheme_that_has_the_feature(monkeypatch):
    kinetic = replace(DECLARATIONS["trapezoid"], features=USUAL_FEATURES | {SchemeFeature.KINETICS})
    monkeypatch.setitem(DECLARATIONS, "trapezoid", kinetic)
    keys = {"isotherm": tf.Linear(1.0), "kinetics": tf.Kinetics(2.0)}
    check_support(column("trapezoid", **keys).normalised)
    with pytest.raises(tf.InputError, match=r'kinetics\)\. Use scheme "conservative".*"trapezoid"'):
        check_support(column("midpoint", **keys).normalised)


@pytest.mark.verification
def test_an_entry_adds_a_scheme_as_in_the_first_version(monkeypatch):
    class Copy(sorption.Galerkin):
        equations = (forms.trapezoid,)
        fluxes = sorption.AT_BOTH_ENDS

    monkeypatch.setattr(sorption, "Copy", Copy, raising=False)
    entry = Entry(2, {"sorption": "sorption.Copy"}, "The trapezoid rule", iterates=True)
    monkeypatch.setitem(SCHEMES, "copy", entry)
    assert SCHEMES["copy"] == entry
    assert tf.run(column("copy")).outlet == pytest.approx(tf.run(column("trapezoid")).outlet)
