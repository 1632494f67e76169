"""Dotted keys, by which overrides and fits reach into a case."""

import pickle
from copy import deepcopy
from dataclasses import dataclass, replace

import pytest
from support import ROOT
from usage import SHEET, write_case

import transport_fem as tf
from transport_fem.models.keys import changed, numbers_at
from transport_fem.models.walk import walk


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


def test_samples_that_are_left_out_stay_so_and_differ_from_the_same_number_given(case):
    left_out, given = tf.Output(), tf.Output(samples=201)
    assert left_out.samples == given.samples == 201 and type(left_out.samples) is int
    assert left_out != given and given.samples_given and not left_out.samples_given
    assert not replace(left_out, plots=False).samples_given
    assert replace(given, plots=False).samples_given
    assert replace(left_out, samples=201) == given
    problem = replace(tf.load_case(case), output=left_out)
    assert not changed(problem, {"output.plots": False}).output.samples_given
    assert changed(problem, {"output.samples": 201}) == replace(problem, output=given) != problem


def column_problem():
    bed = tf.Sorption(porosity=0.4, dispersion=0.1, isotherm=tf.Langmuir(3.0, 2.0))
    phases = [tf.Phase("load", 2.0, 1.0, 1.0), tf.Phase(duration=3.0)]
    return tf.Problem(bed, column=tf.Column(1.0, 0.5), phases=phases)


def test_an_end_follows_the_phases_until_it_is_given_even_as_the_same_number():
    problem, longer = column_problem(), {"phase.load.duration": 4.0}
    tighter = replace(problem, time=replace(problem.time, tolerance=1e-6))
    assert (problem.time.end, changed(tighter, longer).time.end) == (5.0, 7.0)
    given = replace(problem, time=replace(problem.time, end=5.0))
    assert given == changed(problem, {"time.end": 5.0}) != problem
    assert changed(given, longer).time.end == 5.0
    assert replace(given, time=replace(given.time, end=None)) == problem


def test_the_mesh_follows_the_column_unless_it_has_another_size():
    problem = changed(column_problem(), {"mesh.cells": 10})
    assert changed(problem, {"column.length": 2.0}).mesh.size == 2.0
    with pytest.raises(tf.InputError, match=r"mesh\.size and \[column\] are both given"):
        changed(problem, {"mesh.size": 2.0})


def test_a_pickle_has_all_that_was_stated_and_nothing_that_was_cached():
    problem = column_problem()
    pickled = pickle.dumps(problem)
    assert b"normalise" not in pickled and b"process" not in pickled
    copy = changed(pickle.loads(pickled), {"column.length": 2.0, "phase.2.duration": 1.0})
    assert (copy.mesh.size, copy.time.end, copy.output.samples_given) == (2.0, 3.0, False)


def test_an_isotherm_of_ones_own_keeps_what_is_no_field_and_equals_no_other():
    @dataclass(frozen=True, eq=False)
    class Tabulated(tf.Isotherm):
        top: float

        def __post_init__(self):
            object.__setattr__(self, "points", [0.0, self.top])

    assert deepcopy(Tabulated(2.0)).points == [0.0, 2.0]
    assert Tabulated(1.0) != Tabulated(2.0)


def test_the_walk_lists_each_given_number_under_a_key_that_changes_it():
    problem = changed(column_problem(), {"model.species": ["A", "B"], "model.decay": {"B": 0.5}})
    numbers = {given.key: given.value for given in walk(problem) if type(given.value) is float}
    expected = {"model.isotherm.affinity": 2, "model.decay.B": 0.5, "phase.load.feed": 1}
    assert numbers.items() >= (expected | {"phase.2.duration": 3, "column.length": 1}).items()
    assert "time.end" not in numbers
    assert changed(problem, numbers) == problem


def test_a_list_of_quantities_is_refused_where_a_table_by_name_is_needed():
    with pytest.raises(tf.InputError, match=r"yields = .* is not a table by name"):
        tf.Reaction("A", ["1 g/L", "2 g/L"])


def test_what_version_0_2_left_out_is_still_left_out_in_its_pickles():
    stored = ROOT / "tests" / "stored" / "python-2" / "objects.pickle"
    problems = pickle.loads(stored.read_bytes())["problems"]
    assert not problems["open"].output.samples_given
    assert problems["open, 201 samples"].output.samples_given
    assert not problems["given"].time.follows_phases and problems["given"].time.end > 0
    problem = problems["phases"]
    assert type(problem.time.end) is type(problem.mesh.size) is float
    other = changed(problem, {"column.length": 7.0, "phase.1.duration": 100.0})
    assert other.mesh.size == 7.0 and other.time.end > 100


def test_a_raster_is_refused_wherever_no_material_takes_it():
    with pytest.raises(tf.InputError, match=r"upstream\.1\.volume cannot be a raster"):
        replace(column_problem(), upstream=[tf.Mixer(tf.Raster("a.asc"))])


def test_a_subclass_of_an_isotherm_takes_quantities():
    class Shifted(tf.Langmuir):
        pass

    bed = tf.Sorption(porosity=0.4, velocity=1.0, isotherm=Shifted("500 mg/L", 2.0))
    problem = tf.Problem(bed, tf.interval(1.0), {}, tf.Time(1.0), units=tf.Units("m", "s", "g/L"))
    assert problem.model.isotherm == Shifted(0.5, 2.0)
