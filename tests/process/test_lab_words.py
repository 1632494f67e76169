"""Velocities, loads, molar masses and detectors."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from support import EXAMPLES, summary, table
from usage import run

import transport_fem as tf

BATCH = EXAMPLES / "batch.toml"
AREA = math.pi / 4
VOLUME = 15 * AREA
HELD = {"mesh.cells": 24, "space.degree": 4, "space.stabilisation": "bounded"}
MOLAR = {"units.concentration": {"A": "mM", "B": "g/L"}, "model.molar_mass": ["0.25 kg/mol", 500]}
UV = {"parameters.gain": 30.0, "detector.uv": {"signal": "gain*(A + 2*B)", "unit": "mAU"}}


@pytest.mark.parametrize(
    ("given", "flow_rate"),
    [
        ("150 cm/h", 2.5 * AREA),
        ("0.5 CV/min", 0.5 * VOLUME),
        ("6 BV / h", 0.1 * VOLUME),
        ("1 mL/s", 60),
    ],
)
def test_a_flow_rate_may_refer_to_the_column(given, flow_rate):
    changes = {"phase.inject.flow_rate": given, "phase.elute.flow_rate_to": given}
    stages = tf.load_case(BATCH, changes).process.stages
    assert [*stages[0].flows, *stages[1].flows] == pytest.approx([flow_rate] * 4)


@pytest.mark.parametrize(
    "load", ["30 g/L resin", "30 mg/mL resin", "30 g/L of resin", "0.03 kg/L_bed"]
)
def test_a_load_counts_all_solutes_under_ramps(load):
    ramps = {"phase.inject.flow_rate_to": 0.5, "phase.inject.feed_to": {"B": 1.0}}
    time = (
        tf.load_case(BATCH, {"phase.inject.duration": load} | ramps | MOLAR)
        .process.stages[0]
        .duration
    )
    fed, _ = quad(lambda t: (2 - 1.5 * t / time) * (5 * 0.25 + 5 - 4 * t / time), 0, time)
    assert fed == pytest.approx(30 * VOLUME)


def test_a_load_leaves_out_the_salt():
    load = tf.load_case(EXAMPLES / "three-proteins.toml").process.stages[0]
    assert load.duration * load.flows[0] * (0.5 + 3.0 + 0.5) == pytest.approx(10 * 10 * AREA)


def test_masses_and_moles_convert():
    changes = {"phase.inject.feed": {"A": "1 g/L", "B": "2 mM"}, "model.isotherm.affinity": "2 L/g"}
    problem = tf.load_case(BATCH, MOLAR | changes)
    assert problem.phases[0].feed == {"A": 4.0, "B": 1.0}
    assert problem.model.isotherm.affinity == (0.5, 2.0)
    chain = tf.load_case(BATCH, MOLAR | {"model.decay": 1.0, "model.products": {"A": {"B": 1}}})
    assert chain.normalised.parameters.materials.model.products["A"]["B"] == pytest.approx(0.5)
    assert not chain.unit_warnings


@pytest.mark.verification
def test_a_purity_is_by_mass():
    changes = {"units.concentration": "mM", "fraction.pool": {"name": "pool", "from": 0, "to": 18}}
    pool = tf.run(tf.load_case(BATCH, MOLAR | HELD | changes)).fractions["pool"]
    assert pool["B"]["purity"] == pytest.approx(2 / 3, rel=1e-4)


@pytest.mark.verification
def test_steric_mass_action_counts_the_moles_of_a_protein_in_grams():
    model = tf.Sorption(
        species=["salt", "P"],
        porosity=0.7,
        dispersivity="0.5 mm",
        initial={"salt": "100 mM"},
        molar_mass={"P": "14.3 kDa"},
        isotherm=tf.StericMassAction("salt", "1000 mM", {"P": 0.03}, {"P": 4}, {"P": 30}),
    )
    phases = [
        tf.Phase("load", "1 mL", "1 mL/min", {"salt": "100 mM", "P": "100 uM"}),
        tf.Phase("gradient", "20 CV", feed={"salt": "100 mM"}, feed_to={"salt": "600 mM"}),
    ]
    units = tf.Units("cm", "min", {"salt": "mM", "P": "g/L"}, "mL")
    result = tf.solve(model, column=tf.Column("25 mm", "7 mm"), phases=phases, units=units)
    assert result.figures["P"]["peak_time"] == pytest.approx(7.343, rel=5e-4)
    assert result.budgets["P"].inflow == pytest.approx(1.43) and not result.warnings


@pytest.mark.cli
def test_a_detector_is_a_curve_of_the_results_that_ends_a_phase(tmp_path):
    tf.run(tf.load_case(BATCH, HELD | UV | {"phase.elute.until": "uv > 90"})).save(tmp_path)
    t, A, B, uv = table(run(tmp_path / "case.toml", tmp_path / "again") / "outlet.csv").T
    assert (tmp_path / "outlet.csv").read_text().startswith("t,A,B,uv\n")
    assert uv == pytest.approx(30 * (A + 2 * B)) and uv[-1] == pytest.approx(90, rel=1e-3)
    figures = summary(tmp_path)["detectors"]["uv"]
    assert figures["unit"] == "mAU" and figures["area"] == pytest.approx(
        np.trapezoid(uv, t), rel=0.02
    )
    assert "Detector uv" in (tmp_path / "report.html").read_text()


@pytest.mark.verification
def test_a_signal_that_has_no_value_has_no_figures():
    result = tf.run(tf.load_case(BATCH, HELD | {"detector.ratio.signal": "log(A/B)"}))
    assert result.summary()["detectors"]["ratio"]["peak_time"] is None
    assert "detector.ratio.signal has no value" in result.report() and result._repr_html_()


@pytest.mark.verification
def test_a_fit_names_a_detector_and_shows_the_species_under_its_peaks(tmp_path):
    problem = tf.load_case(BATCH, HELD | UV)
    result = tf.run(problem)
    rows = np.column_stack([result.t, result.detectors["uv"] / 1000])
    np.savetxt(tmp_path / "uv.csv", rows, delimiter=",", header="t (min),UV (AU)", comments="")
    derived = {"parameters.gain": "2*half", "parameters.half": 5}
    experiment = tf.Experiment(problem, tmp_path / "uv.csv", signal="uv", set=derived)
    fit = tf.fit([experiment], vary="parameters.half")
    assert fit.parameters["parameters.half"] == pytest.approx(15, rel=1e-4) and fit.trials == 1
    curves = {series.name: series for series in fit.experiments[0].panel.charts()[0].series}
    assert curves["A"].y + curves["B"].y == pytest.approx(curves["fitted"].y)
    assert curves["B"].y.max() == pytest.approx(60 * result.figures["B"]["peak_height"], rel=1e-2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"phase.inject.duration": "30 g/L"}, 'such as "30 g/L resin"'),
        ({"phase.inject.duration": "-3 g/L resin"}, "out of range"),
        ({"phase.inject.duration": "3 mM resin"}, "no molar mass"),
        ({"phase.inject.duration": "3 m resin"}, "is not a concentration"),
        ({"phase.elute.duration": "30 g/L resin"}, "feeds no solute"),
        ({"phase.inject.flow_rate": "-1 cm/h"}, "out of range"),
        ({"phase.inject.flow_rate": "1 CV"}, "is not a flow rate or velocity"),
        ({"phase.inject.flow_rate": "1 CV/cm"}, "is not a rate"),
        ({"model.dispersivity": "1 g/L resin"}, "is not a length"),
        (
            {
                "column": {"inner_radius": 1, "outer_radius": 2, "height": 1},
                "phase.1.flow_rate": "1 m/h",
            },
            "changes with the radius",
        ),
        ({"model.molar_mass": "14 g"}, "is not a molar mass"),
        ({"model.molar_mass": "3 mL"}, "is not a molar mass"),
        ({"model.molar_mass": 58, "units.concentration": None}, "would be ignored"),
        ({"detector.A.signal": "B"}, "cannot have that name"),
        ({"detector.uv.signal": "2*t"}, "shows no species"),
        ({"detector.uv.signal": "A + b"}, 'Did you mean "B"'),
        ({"detector.signal": "A"}, "Each detector needs a name"),
    ],
)
def test_what_has_no_meaning_is_refused(changes, message):
    with pytest.raises(tf.InputError, match=message):
        tf.load_case(BATCH, changes)
