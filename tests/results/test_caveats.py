"""A figure is printed only where it means what its name says."""

import pytest
from transfer import HELD, LENGTH, rig, variance

import transport_fem as tf
from transport_fem import Phase

pytestmark = pytest.mark.verification

PLATES = (HELD + 0.01) ** 2 / (variance() + 0.02**2 / 12)
BUFFER, ELUTE = Phase("buffer", "3 CV", 0.5), Phase("elute", "5 CV")
INJECT = Phase("inject", "20 uL", 0.5, 2.0)
PAIR = {"species": ["A", "B"]}
SALTED = {
    "species": ["A", "salt"],
    "isotherm": tf.Linear({"A": "2 / salt"}),
    "initial": {"salt": 1.0},
}


def salted(*levels, feed_to=None):
    """An injection of A at the first level of salt, and an elution at each further one."""
    phases = [Phase("inject", "20 uL", 0.5, [2.0, levels[0]])]
    phases += [Phase(None, "4 CV", feed=[0.0, level], feed_to=feed_to) for level in levels[1:]]
    return rig(phases, model=SALTED)


@pytest.mark.long_after(2)
@pytest.mark.parametrize(
    "problem",
    [
        rig([BUFFER, INJECT, ELUTE]),
        rig([Phase("fast", 1.0, 3.0), Phase("hold", 1.0, 0.0), INJECT, ELUTE, Phase(None, 1, 2.0)]),
        salted(1.0, 1.0, 5.0),
    ],
    ids=["after a buffer", "between other flows", "before a strip"],
)
def test_plates_count_from_the_injection(problem):
    result = tf.run(problem)
    figures = result.figures[result.species[0]]
    assert (figures["plates"], figures["hetp"]) == pytest.approx((PLATES, LENGTH / PLATES), 1e-3)
    assert f" {PLATES:.0f} plates" in result.report()


def test_each_species_has_its_own_injection():
    phases = [Phase("A", "20 uL", 0.5, [1.0, 0.0]), Phase("gap", "1 CV")]
    phases += [Phase("B", "20 uL", feed=[0.0, 1.0]), ELUTE]
    figures = tf.run(rig(phases, model=PAIR)).figures
    plates = [species["plates"] for species in figures.values()]
    assert plates == pytest.approx([PLATES] * 2, rel=1e-3)


def test_solutes_in_one_smooth_pulse_are_no_gradient_to_each_other():
    def plates(second):
        rows = [[0, 0, 0], [0.01, 1, second], [0.02, 0, 0]]
        bed = tf.Sorption(porosity=0.5, velocity=4.0, dispersion=0.2, **PAIR)
        ends = {"left": tf.Inflow(table=rows), "right": tf.Outflow()}
        return tf.solve(bed, tf.interval(LENGTH), ends, end=2.0).figures["A"]["plates"]

    assert plates(1.0) == pytest.approx(plates(0.0), rel=5e-3)


def test_a_pool_with_a_listed_impurity_is_not_called_pure():
    phases = [Phase("inject", "20 uL", 0.5, [1.0, 4e-5]), ELUTE]
    result = tf.run(rig(phases, model=PAIR, fractions=[tf.Fraction("all", 0.0, "5 CV")]))
    assert "purity 99.996 %" in result.report() and "purity 0.004 %" in result.report()


@pytest.mark.long_after(1)
@pytest.mark.parametrize("inlet", [tf.Inflow, tf.Value])
def test_a_late_pulse_on_a_mesh_has_the_plates_of_an_early_one(inlet):
    def run(start):
        bed = tf.Sorption(porosity=0.5, velocity=4.0, dispersion=0.2, isotherm=tf.Linear(2.0))
        ends = {"left": inlet(steps=[[start, 1.0], [start + 0.02, 0.0]]), "right": tf.Outflow()}
        return tf.solve(bed, tf.interval(LENGTH), ends, end=start + 5.0)

    early, late = run(0.0), run(3.0)
    assert late.figures["C"]["plates"] == pytest.approx(early.figures["C"]["plates"], rel=5e-3)
    assert " plates" in late.report()


@pytest.mark.long_after(1)
@pytest.mark.parametrize(
    ("problem", "reason"),
    [
        (rig([INJECT, Phase("faster", "5 CV", 1.0)]), "the flow changes"),
        (rig([INJECT, Phase("ramp", "5 CV", flow_rate_to=1.0)]), "the flow changes"),
        (rig([INJECT, Phase("hold", 1.0, 0.0), Phase("on", "5 CV", 0.5)]), "the flow changes"),
        (salted(1.0, 1.0, feed_to={"salt": 3.0}), "the buffer changes"),
        (salted(1.0, 2.0), "the buffer changes"),
        (salted(2.0, 2.0), "the buffer changes"),
        (rig([INJECT, Phase("gap", "0.3 CV"), INJECT, ELUTE]), "several injections"),
    ],
)
def test_a_peak_under_changing_conditions_has_no_plates(problem, reason, tmp_path):
    result = tf.run(problem)
    name = result.species[0]
    assert result.figures[name]["plates"] is result.figures[name]["hetp"] is None
    assert reason in result.summary()["caveats"][f"figures.{name}.plates"]
    assert "  peak  " in result.report() and "plates" not in result.report()
    result.save_report(tmp_path / "report.html")
    assert ">plates<" not in (tmp_path / "report.html").read_text()


LOAD = Phase("load", "4 CV", 1.0, 1.0)


@pytest.mark.parametrize(
    ("phases", "model", "figure", "word"),
    [
        ([Phase("inject", "0.4 CV", 1.0, 1.0), ELUTE], {}, "plates", "plates"),
        ([INJECT, ELUTE], {"isotherm": tf.Langmuir(0.2, 50.0)}, "plates", "plates"),
        ([INJECT, Phase("short", "2 CV")], {}, "variance", "variance"),
        ([Phase("load", "1.4 CV", 1.0, 1.0)], {}, "peak_time", "  peak  "),
        ([LOAD, ELUTE], {}, "peak_time", "  peak  "),
        ([LOAD], {"decay": 0.5}, "dbc10", "capacity"),
        ([LOAD], {"isotherm": tf.Linear(0.0)}, "dbc10", "capacity"),
        ([INJECT, ELUTE], {"initial": "x < 1"}, "recovery", "recovery"),
    ],
)
def test_a_figure_that_would_mislead_is_stored_and_not_printed(phases, model, figure, word):
    result = tf.run(rig(phases, model=model))
    assert result.figures["C"][figure] is not None
    assert f"figures.C.{figure}" in result.summary()["caveats"] and word not in result.report()


def test_what_was_in_the_column_has_no_yield():
    fractions = [tf.Fraction("all", 0.0, 5.0)]
    result = tf.run(rig([INJECT, ELUTE], model={"initial": 1.0}, fractions=fractions))
    assert result.fractions["all"]["C"]["yield"] > 1 and "yield" not in result.report()


@pytest.mark.long
def test_an_elution_is_no_breakthrough():
    phases = [Phase("load", "3 CV", 1.0, [1.0, 0.5], until="A > 0.1")]
    phases += [Phase("elute", "3 CV", feed=[0.0, 1e-3])]
    # The buffer that frees A is faster than A's front.
    model = SALTED | {"isotherm": tf.Linear({"A": "4 * salt"}), "initial": {"salt": 0.5}}
    result = tf.run(rig(phases, model=model))
    assert result.breakthrough_time(0.5, "A") is not None
    assert "breakthrough   10 % at" in result.report() and "50 % at" not in result.report()


@pytest.mark.long
def test_a_well_that_is_still_rising_has_no_peak():
    bed = tf.Sorption(porosity=0.3, dispersivity=[1.0, 0.1])
    result = tf.solve(
        bed,
        tf.rectangle([10.0, 10.0], [10, 10]),
        {"left": tf.Inflow(1.0, pressure=1.0), "right": tf.Outflow(pressure=0.0)},
        end=10.0,
        flow=tf.Flow(1.0),
        wells={"supply": tf.Well(at=[5.0, 5.0], flow_rate=-0.1)},
        output=tf.Output(estimate=False),
    )
    assert "with no distinct peak" in result.report()
