"""Plates, capacities, yields and purities, against exact moments and the reference curves."""

import numpy as np
import pytest
from exact import shipped
from scipy.integrate import quad
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq, minimize_scalar
from support import long, reference
from transfer import CV, HELD, LENGTH, dispersed, pulse, response, rig, variance

import transport_fem as tf
from transport_fem import Fraction, Phase

pytestmark = pytest.mark.verification

INJECTION = [Phase("inject", "20 uL", 0.5, 2.0), Phase("elute", "5 CV")]


@pytest.mark.parametrize("parts", [False, True])
def test_the_moments_of_a_linear_pulse(parts):
    around = {"upstream": [tf.Mixer(0.1)], "downstream": [tf.Tube(0.3)]} if parts else {}
    figures = tf.run(rig(INJECTION, None, **around)).figures["C"]
    mean, spread = HELD + 0.01 + 0.4 * parts, variance() + 0.02**2 / 12 + 0.1**2 * parts
    wanted = {"mean": mean / 0.5, "variance": spread / 0.25, "plates": mean**2 / spread}
    wanted |= {"hetp": LENGTH / wanted["plates"], "recovery": 1.0}
    assert figures["dbc10"] is None
    assert {key: figures[key] for key in wanted} == pytest.approx(wanted, rel=1e-3)


def test_the_asymmetry_is_that_at_a_tenth_of_the_height():
    def exact(volume):
        return pulse(np.array([volume]), 0.02, dispersed())[0]

    top = minimize_scalar(lambda v: -exact(v), bounds=(1, 2), method="bounded").x
    first, last = (brentq(lambda v: exact(v) - exact(top) / 10, top, far) for far in (0.5, 4))
    asymmetry = tf.run(rig(INJECTION)).figures["C"]["asymmetry"]
    assert asymmetry == pytest.approx((last - top) / (top - first), rel=1e-3)


def test_a_front_has_a_capacity_and_no_plates():
    figures = tf.run(rig([Phase("load", "4 CV", 2.0, 3.0)], None)).figures["C"]
    reached = brentq(lambda v: response(v, dispersed())[0] - 0.1, 0.5, 2)
    wanted = 3.0 * (reached - response(reached, dispersed(), order=2)[0]) / CV
    assert figures["dbc10"] == pytest.approx(wanted, rel=1e-3)
    assert figures["plates"] is figures["hetp"] is figures["asymmetry"] is None
    assert tf.run(rig([Phase("load", "0.5 CV", 2.0, 3.0)])).figures["C"]["dbc10"] is None


@pytest.mark.parametrize("wash", [[], [Phase("wash", 1.0)]], ids=["last", "washed"])
@pytest.mark.parametrize("cells", [None, 16])
def test_a_load_that_ends_at_a_tenth_has_its_capacity(wash, cells):
    result = tf.run(rig([Phase("load", "4 CV", 2.0, 3.0, until="C > 0.3"), *wash], cells))
    reached = brentq(lambda v: response(v, dispersed())[0] - 0.1, 0.5, 2)
    wanted = 3.0 * (reached - response(reached, dispersed(), order=2)[0]) / CV
    assert result.figures["C"]["dbc10"] == pytest.approx(wanted, rel=1e-3)
    assert result.breakthrough_time(0.1) == pytest.approx(reached / 2, rel=1e-3)
    assert "(dbc10)" in result.report()


def test_a_load_that_ends_well_before_has_none():
    phases = [Phase("load", "4 CV", 2.0, 3.0, until="C > 0.27"), Phase("wash", 1.0)]
    assert tf.run(rig(phases)).figures["C"]["dbc10"] is None


@pytest.mark.long
def test_the_capacity_of_the_capsule_is_that_of_its_reference_curve():
    curve = CubicSpline(*reference("radial").T)
    reached = curve.solve(0.1, extrapolate=False)[0]
    volume = np.pi * (1.125**2 - 0.325**2) * 0.8
    wanted = 10.0 * (reached - curve.integrate(0, reached)) / volume
    assert tf.run(shipped("radial")).figures["C"]["dbc10"] == pytest.approx(wanted, rel=1e-3)


@pytest.mark.long
@pytest.mark.parametrize("start", [14.5, long(13.0)])
def test_the_pool_of_the_rig_is_that_of_its_reference_curve(start):
    rows, result = reference("rig"), tf.run(shipped("rig", {"fraction.pool.from": start}))
    masses = CubicSpline(rows[:, 0], rows[:, 2:]).integrate(start, 20.0)
    for name, mass, fed in zip("AB", masses, (2.0, 1.0), strict=True):
        wanted = {"mass": mass, "yield": mass / fed, "purity": mass / masses.sum()}
        wanted["concentration"] = mass / (20.0 - start)
        found = {key: result.fractions["pool"][name][key] for key in wanted}
        assert found == pytest.approx(wanted, rel=1e-3, abs=1e-6)
    assert result.fractions["pool"]["salt"]["purity"] is None
    assert result.figures["salt"]["dbc10"] is None


def test_fractions_by_time_by_volume_and_by_phase_weigh_the_flow():
    phases = [Phase("load", 0.25, 2.0, 1.0), Phase("ramp", 1.0, 0.5, flow_rate_to=2.0)]
    fractions = [
        Fraction("times", 0.25, 1.25),
        Fraction("volumes", "0.5 mL", "1.75 CV"),
        Fraction("phase", phase="ramp"),
        Fraction("rest", 1.25, "9 mL"),
    ]
    result = tf.run(rig([*phases, Phase("wash", "5 mL")], fractions=fractions))
    mass = quad(lambda v: pulse(np.array([v]), 0.5, dispersed())[0], 0.5, 1.75)[0]
    wanted = [mass, mass, mass, 0.5 - mass]
    assert [fraction["C"]["mass"] for fraction in result.fractions.values()] == pytest.approx(
        wanted, 1e-5
    )
    assert result.fractions["phase"]["C"]["yield"] == pytest.approx(2 * mass, rel=1e-5)
    (warning,) = result.warnings
    assert "fraction.rest is cut short" in warning


def pooled(concentration, **model):
    """All that leaves after a pulse of three species, of which the first does not bind."""
    model |= {"species": ["tracer", "A", "B"], "isotherm": tf.Linear([0.0, 2.0, 2.0])}
    phases = [Phase("load", 0.5, 1.0, [6.0, 1.0, 3000.0]), Phase("wash", 5.0)]
    units = tf.Units("cm", "min", concentration, "mL")
    return tf.run(rig(phases, model=model, units=units, fractions=[Fraction("all", 0, 5.5)]))


def purities(result):
    return [species["purity"] for species in result.fractions["all"].values()]


def test_a_purity_counts_every_solute_in_one_unit(tmp_path):
    result = pooled(["g/L", "g/L", "mg/L"])
    assert purities(result) == pytest.approx([0.6, 0.1, 0.3], rel=1e-6)
    assert "modifiers" not in result.summary() and "leave out" not in result.report()
    assert result.summary()["cuts"] == {"all": [0.0, 5.5]}
    result.save_report(tmp_path / "report.html")
    assert "60 % pure tracer" in (tmp_path / "report.html").read_text()


def test_a_modifier_counts_in_no_purity_and_the_results_say_so(tmp_path):
    result = pooled(["mM", "g/L", "mg/L"], modifiers=["tracer"])
    assert purities(result) == [None, pytest.approx(0.25), pytest.approx(0.75)]
    assert result.summary()["modifiers"] == ["tracer"] and not result.warnings
    assert "fractions.all.tracer.yield" in result.summary()["caveats"]
    result.save_report(tmp_path / "report.html")
    for text in (result.report(), (tmp_path / "report.html").read_text()):
        assert "Purities leave out tracer" in text


def test_solutes_in_moles_and_in_grams_have_no_purity_and_a_warning_says_why():
    result = pooled(["mM", "g/L", "mg/L"])
    assert purities(result) == [None] * 3
    (warning,) = result.warnings
    assert "tracer (in mM) and A (in g/L)" in warning and "model.modifiers" in warning


def test_a_case_without_phases_has_fractions_and_a_capacity_too():
    model = tf.Sorption(porosity=0.5, velocity=4.0, dispersion=0.2, isotherm=tf.Linear(2.0))
    ends = {"left": tf.Inflow(1.0), "right": tf.Outflow()}
    fractions = [Fraction("early", 0, 1.6)]
    result = tf.run(tf.Problem(model, tf.interval(4.0), ends, tf.Time(3.0), fractions=fractions))
    left = 4 * response(1.6, dispersed(), order=2)[0]
    assert result.fractions["early"]["C"]["mass"] == pytest.approx(left, rel=1e-3)
    same = tf.run(rig([Phase("load", 3.0, 1.0, 1.0)]))
    assert result.figures["C"]["dbc10"] == pytest.approx(same.figures["C"]["dbc10"], rel=1e-3)
