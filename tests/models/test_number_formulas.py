"""Any real number of a case may be a formula of its named parameters."""

import math
import pickle
from dataclasses import replace

import pytest
from support import EXAMPLES

import transport_fem as tf
from transport_fem.models.keys import as_table, changed, numbers_at
from transport_fem.models.walk import walk
from transport_fem.outputs.folder.case_file import write_case

BATCH = EXAMPLES / "batch.toml"
CASES = sorted(path for path in EXAMPLES.glob("*.toml") if "." not in path.stem)


def real_numbers(problem):
    """Each number of a problem by its key, but for those that follow from others."""
    numbers = {}
    for given in walk(problem):
        if isinstance(given.value, float | tuple) and not given.key.startswith("parameters"):
            try:
                numbers |= {key: x for key, (x, _) in numbers_at(problem, given.key).items()}
            except tf.InputError:
                continue
    return numbers


@pytest.mark.long_after(3)
@pytest.mark.parametrize("path", CASES, ids=lambda path: path.stem)
def test_every_number_of_an_example_may_be_a_formula(path, tmp_path):
    problem = tf.load_case(path)
    numbers = real_numbers(problem)
    named = {
        **(problem.parameters or {}),
        **{f"p{k}": x / 2 for k, x in enumerate(numbers.values())},
    }
    linked = changed(
        problem, {"parameters": named} | {key: f"2*p{k}" for k, key in enumerate(numbers)}
    )
    write_case(linked, tmp_path)
    for other in (linked, tf.load_case(tmp_path / "case.toml"), pickle.loads(pickle.dumps(linked))):
        values = real_numbers(other)
        assert len(numbers) > 3 and values == {key: numbers[key] for key in values}
        assert other.process == problem.process and as_table(other.mesh) == as_table(problem.mesh)


def linked_batch():
    links = {
        "parameters": {"c": "4000 mg/L", "twice": "2*c", "L": "200 mm", "Q": 1.5, "V": 3.0},
        "phase.inject.feed": {"A": "c", "B": "twice"},
        "phase.inject.flow_rate": "Q",
        "phase.inject.duration": "V/Q",
        "column.length": "L",
        "column.diameter": "20/L",
        "model.porosity": "1 - 0.1*V",
    }
    return tf.load_case(BATCH, links)


def test_linked_keys_follow_their_parameters(tmp_path):
    write_case(linked_batch(), tmp_path)
    new = {"parameters.c": 1.0, "parameters.Q": 2.0, "parameters.L": 10.0}
    by_replace = replace(
        linked_batch(), parameters=linked_batch().parameters | {"c": 1, "Q": 2, "L": 10}
    )
    for problem in (
        changed(linked_batch(), new),
        tf.load_case(tmp_path / "case.toml", new),
        by_replace,
    ):
        (inject, _), grid = problem.process.stages, problem.mesh
        assert (inject.duration, inject.flows, inject.feeds[0]) == (1.5, (2, 2), (1, 2))
        assert (grid.size, problem.column.diameter, problem.time.end) == (10, 2, 19.5)


def test_a_number_in_the_place_of_one_formula_leaves_the_others():
    problem = changed(changed(linked_batch(), {"phase.inject.feed.A": 4.0}), {"parameters.c": 1.0})
    assert problem.phases[0].feed == {"A": 4.0, "B": 2.0}


def test_schedules_and_rows_follow_their_parameters():
    problem = tf.Problem(
        tf.Sorption(porosity=0.3),
        tf.rectangle(["L", 1.0], 4),
        {"left": tf.Inflow(steps=[[0, "Q"], ["T", 0]], pressure=[[0, "Q*y"], ["T", 0]])},
        tf.Time("2*T"),
        flow=tf.Flow(1.0),
        wells={"w": tf.Well(["L/2", 0.5], [[0, "-Q"], ["T", 0]])},
        parameters={"L": 1, "Q": 1, "T": 1},
    )
    problem = replace(problem, parameters={"L": 4, "Q": 3, "T": 2})
    assert (problem.wells["w"].at, problem.wells["w"].flow_rate) == ((2, 0.5), ((0, -3), (2, 0)))
    assert (problem.boundaries["left"].steps, problem.periods) == (((0, 3), (2, 0)), (0, 2))


def test_a_text_that_suits_its_key_as_a_quantity_stays_one():
    problem = tf.load_case(
        BATCH, {"parameters.h": 4.0, "model.decay": "6/h", "column.length": "6/h"}
    )
    assert (problem.model.decay, problem.column.length) == (0.1, 1.5)
    assert ["model.decay" in warning for warning in problem.unit_warnings] == [True]


def test_a_volume_over_a_flow_rate_is_a_duration():
    parameters = {"parameters.V": "3 mL", "parameters.Q": "0.1 mL/s"}
    assert changed(linked_batch(), parameters).phases[0].duration == 0.5


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"column.length": "l"}, r'column.length = "l" is not a number.*Did you mean "L"'),
        ({"column.length": "L*t"}, r'\[parameters\] has no "t"'),
        ({"column.length": "2 L +"}, "is not a number"),
        ({"parameters.V": 11}, "model.porosity = -0.1.* is out of range"),
        ({"parameters.Q": 0}, "duration = inf is out of range"),
        ({"parameters.c": "twice"}, "needs its own value"),
        (
            {"parameters.V": "3 mL", "parameters.Q": "1 mL/s", "phase.elute.duration": "2*V"},
            "is a volume by the units",
        ),
        ({"parameters.Q": "150 cm/h"}, "is a velocity by the units"),
        (
            {"parameters.Q": "2*L/V", "parameters.V": "3 min", "parameters.L": "9 cm"},
            "is a velocity by",
        ),
        ({"mesh.cells": "L"}, "Give a whole number"),
    ],
)
def test_a_formula_that_gives_no_such_number_is_refused(changes, message):
    with pytest.raises(tf.InputError, match=message):
        changed(linked_batch(), changes)


SIZES = {"parameters": {"d": "1 cm", "L": "10 cm", "Q": "2 mL/min", "u": "60 cm/h", "V": "3 mL"}}


@pytest.mark.parametrize(
    ("key", "formula", "value"),
    [
        ("duration", "2*pi*d^2/4*L/Q", 2.5 * math.pi),
        ("duration", "(V + d^2*L)/Q", 6.5),
        ("duration", "d^2*10/Q", 5.0),
        ("flow_rate", "u*d^2", 1.0),
    ],
)
def test_a_volume_made_of_lengths_needs_units_that_agree(key, formula, value):
    changes = SIZES | {f"phase.inject.{key}": formula}
    assert getattr(tf.load_case(BATCH, changes).phases[0], key) == pytest.approx(value)
    with pytest.raises(tf.InputError, match="mixes lengths in mm with volumes in mL"):
        tf.load_case(BATCH, changes | {"units.length": "mm"})


@pytest.mark.parametrize(("formula", "value"), [("V/Q*L/d", 15), ("20/Q", 10), ("L/u", 10)])
def test_lengths_and_volumes_that_cancel_need_no_such_units(formula, value):
    changes = SIZES | {"phase.inject.duration": formula, "units.length": "mm"}
    assert tf.load_case(BATCH, changes).phases[0].duration == pytest.approx(value)


@pytest.mark.parametrize(("velocity", "count"), [("Q/d^2*(1 + t)", 1), ("u*exp(-x/L)", 0)])
def test_a_formula_in_space_and_time_that_mixes_units_gets_a_warning(velocity, count):
    problem = tf.Problem(
        tf.Advection(velocity=velocity),
        tf.interval(1.0, 4),
        time=tf.Time(1.0),
        units=tf.Units("mm", "min", volume="mL"),
        **SIZES,
    )
    assert sum("mixes lengths" in warning for warning in problem.unit_warnings) == count
