"""Isotherm fits against NIST's certified values, and against known parameters in any units."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from transport_fem.base.checks import positive
from transport_fem.base.errors import InputError
from transport_fem.base.record import checked
from transport_fem.inputs.tables import read_table
from transport_fem.models.isotherms import ISOTHERMS, Isotherm
from transport_fem.studies.fitting.isotherms import fit_isotherm

MISRA = Path(__file__).parents[3] / "shared" / "data" / "Misra1d.dat"
C = np.concatenate([[0], np.geomspace(0.01, 20, 24)])
KNOWN = {
    "linear": {"coefficient": 3.0},
    "langmuir": {"capacity": 5.0, "affinity": 0.4},
    "freundlich": {"coefficient": 2.0, "exponent": 0.45},
    "sips": {"capacity": 5.0, "affinity": 0.8, "exponent": 1.4},
    "bi-langmuir": {"capacity": 1, "affinity": 9, "second_capacity": 4, "second_affinity": 0.2},
}


@pytest.mark.skipif(not MISRA.exists(), reason="NIST's Misra1d.dat is absent")
def test_certified_values_of_misra1d():
    fit = fit_isotherm(*read_table(MISRA, [2, 1]).values.T, "langmuir")
    values = {"capacity": 437.36970754, "affinity": 3.0227324449e-4}
    errors = {"capacity": 3.6489174345, "affinity": 2.9334354479e-6}
    assert fit.parameters == pytest.approx(values, rel=1e-7, abs=0)
    assert fit.standard_errors == pytest.approx(errors, rel=1e-5, abs=0)
    assert 14 * fit.rmse**2 == pytest.approx(5.6419295283e-2, rel=1e-9)
    assert not fit.warnings


@pytest.mark.long_after(2)
@pytest.mark.parametrize("kind", KNOWN)
@settings(derandomize=True, deadline=None, database=None, max_examples=5)
@given(C_unit=st.integers(-12, 9), q_unit=st.integers(-12, 9))
def test_each_isotherm_is_recovered_in_any_units(kind, C_unit, q_unit):
    q = ISOTHERMS[kind](**KNOWN[kind]).sorbed(C) * 10.0**q_unit
    fit = fit_isotherm(C * 10.0**C_unit, q, kind)
    assert fit.rmse < 1e-9 * q.max()
    assert not fit.warnings
    if C_unit == q_unit == 0:
        assert sorted(fit.parameters.values()) == pytest.approx(sorted(KNOWN[kind].values()))


def test_a_new_isotherm_needs_only_its_class(monkeypatch):
    @dataclass(frozen=True)
    class Toth(Isotherm):
        capacity: float = checked(positive)
        half: float = checked(positive)
        exponent: float = checked(positive)

        def sorbed(self, C):
            return (
                self.capacity
                * C
                / (self.half**self.exponent + C**self.exponent) ** (1 / self.exponent)
            )

    monkeypatch.setitem(ISOTHERMS, "toth", Toth)
    known = {"capacity": 4e5, "half": 2e-7, "exponent": 0.6}
    fit = fit_isotherm(1e-7 * C, Toth(**known).sorbed(1e-7 * C), "toth")
    assert fit.parameters == pytest.approx(known, rel=1e-6, abs=0)


@pytest.mark.long_after(1)
@pytest.mark.parametrize("kind", ["langmuir", "bi-langmuir"])
def test_data_that_never_saturate_give_a_warning(kind):
    fit = fit_isotherm(C, 2 * C + 0.002 * C**2, kind)
    assert any("cannot tell" in warning for warning in fit.warnings)


@pytest.mark.parametrize(
    ("data", "kind", "message"),
    [
        ((C, C), "langmur", 'Did you mean "langmuir"'),
        ((C, C), "formula", "is not known"),
        ((C - 1, C), "linear", "C = -1 is negative"),
        ((C, 0 * C), "linear", "nothing to fit"),
        ((C, C[1:]), "linear", "shapes"),
        (([1, 2], [1, np.nan]), "linear", "Point 2"),
    ],
)
def test_bad_input(data, kind, message):
    with pytest.raises(InputError, match=message):
        fit_isotherm(*data, kind)


def test_plot_has_the_labels_of_an_isotherm(tmp_path):
    fit_isotherm(C, C / (1 + C), "langmuir").plot(tmp_path / "fit.svg")
    assert "<!-- q -->" in (tmp_path / "fit.svg").read_text()
