"""Dotted keys, by which overrides and fits reach into a case."""

import pytest
from usage import SHEET, write_case

import transport_fem as tf
from transport_fem.models.keys import changed, numbers_at


@pytest.fixture
def case(tmp_path):
    return write_case(tmp_path / "a.toml")


def test_values_are_checked_together_and_not_one_by_one(case):
    problem = tf.load_case(case, SHEET | {"model.dispersion": [[1.0, 0.0], [0.0, 1.0]]})
    both = changed(problem, {"model.dispersion.1.2": 0.5, "model.dispersion.2.1": 0.5})
    assert both.model.dispersion == ((1, 0.5), (0.5, 1))
    with pytest.raises(tf.InputError, match=r"^model\.dispersion = .* not symmetric"):
        changed(problem, {"model.dispersion.1.2": 0.5})
    with pytest.raises(tf.InputError, match=r"^model\.isotherm\.affinity = -1"):
        changed(problem, {"model.porosity": 0.3, "model.isotherm.affinity": -1})


@pytest.mark.parametrize("key", ["model.velocity", "model.dispersion", "boundary.left.steps.1"])
def test_a_species_name_is_no_axis_and_no_time(case, key):
    two = {"model.species": ["A", "B"], "model.decay": [1, 2], "model.dispersion": [0.1, 0.2]}
    problem = tf.load_case(case, SHEET | two | {"boundary.left.steps": [[0.5, 1]]})
    assert numbers_at(problem, "model.decay.B")["model.decay.B"][0] == 2
    with pytest.raises(tf.InputError, match=r'no "A" there. The choices are: 1, 2\.'):
        numbers_at(problem, f"{key}.A")


def test_an_empty_list_holds_no_number_to_vary(case):
    with pytest.raises(tf.InputError, match=r"output\.probes is not a real number"):
        numbers_at(tf.load_case(case), "output.probes")


def test_overrides_leave_the_callers_tables_alone(case):
    linear = {"kind": "linear", "coefficient": 1.0}
    problem = tf.load_case(case, {"model.isotherm": linear, "model.isotherm.coefficient": 2.0})
    assert (problem.model.isotherm, linear["coefficient"]) == (tf.Linear(2.0), 1.0)


def test_a_fraction_is_no_column(case, tmp_path):
    (tmp_path / "feed.csv").write_text("t,C\n0,1\n1,2\n")
    with pytest.raises(tf.InputError, match=r'no column is named "1\.5"'):
        tf.load_case(case, {"boundary.left.table": "feed.csv", "boundary.left.columns": 1.5})
