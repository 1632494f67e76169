"""A fingerprint tells cases apart, and the hashes that version 0.2 stored are still matched."""

import json
import pickle
from dataclasses import dataclass, replace

import pytest
from support import ROOT

import transport_fem as tf
from transport_fem.outputs.digest_of_0_2 import case_digest_of_0_2
from transport_fem.outputs.fingerprint import case_digest, fingerprint, first_difference
from transport_fem.outputs.folder.case_file import case_files_digest, write_case
from transport_fem.outputs.folder.staging import staged_files

STORED = ROOT / "tests" / "stored"
BED = tf.Sorption(porosity=0.5, velocity=1.0, dispersion=0.05, isotherm=tf.Langmuir(2, 1))
ENDS = {"left": tf.Inflow(1.0), "right": tf.Outflow()}
COLUMN = tf.Problem(BED, tf.interval(1.0, 20), ENDS, tf.Time(1))


@pytest.fixture(scope="module")
def examples():
    return pickle.loads((STORED / "python-2" / "objects.pickle").read_bytes())["examples"]


def test_the_examples_have_the_hashes_that_version_0_2_stored(examples, tmp_path):
    """The stored file stands for users' own sweeps and manifests. Never write it again."""
    stored = json.loads((STORED / "digests-2" / "digests.json").read_text())
    assert stored.keys() == examples.keys()
    for name, problem in examples.items():
        (folder := tmp_path / name).mkdir()
        write_case(problem, folder)
        assert case_files_digest(folder, staged_files(folder)) == stored[name]["manifest"], name
        assert case_digest_of_0_2(problem) == stored[name]["sweep"], name


def test_keys_are_dotted_and_only_a_list_with_a_raster_is_taken_apart():
    raster = {"raster": "k.asc", "scale": 1.0}
    tables = {"model": {"velocity": [1, 0], "initial": [0, raster], "isotherm": {"capacity": 2}}}
    ours = fingerprint(tables, lambda table: table["raster"])
    assert ours == {
        "model.velocity": [1, 0], "model.initial.1": 0, "model.initial.2": "k.asc",
        "model.isotherm.capacity": 2,
    }  # fmt: skip
    assert first_difference(ours, dict(reversed(ours.items()))) is None
    assert first_difference(ours, ours | {"time.end": 1, "model.initial.1": 1}) == "model.initial.1"


def test_whatever_may_change_a_run_changes_its_hash(examples):
    a, b = (tf.Region(where=f"x < {x}", porosity=x) for x in (0.3, 0.4))
    changes = [
        {},
        {"model": replace(BED, porosity=0.5 + 1e-15)},
        {"model": replace(BED, isotherm=tf.Freundlich(2, 1))},
        {"mesh": tf.interval(1.0)},
        {"regions": {"a": a, "b": b}},
        {"regions": {"b": b, "a": a}},
        {"output": tf.Output(samples=201)},
        {"output": tf.Output(plots=False)},
    ]
    problems = [*(replace(COLUMN, **change) for change in changes), *examples.values()]
    digests = list(map(case_digest, problems))
    assert all(digests) and len(set(digests)) == len(digests)
    assert [case_digest(pickle.loads(pickle.dumps(problem))) for problem in problems] == digests


def test_a_file_counts_by_its_content_and_not_by_its_path(tmp_path):
    def digest(name, value):
        header = "ncols 1\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 9"
        (tmp_path / name).write_text(f"{header}\n{value}\n")
        model = replace(BED, velocity=[1, 0], porosity=tf.Raster(tmp_path / name))
        return case_digest(replace(COLUMN, model=model, mesh=tf.rectangle([1, 1], 2)))

    assert digest("a.asc", 0.4) == digest("b.asc", 0.4) != digest("a.asc", 0.5)


def test_a_case_with_a_class_of_the_users_own_has_no_hash():
    @dataclass(frozen=True)
    class Own(tf.Isotherm):
        def sorbed(self, C):
            return C

    problem = replace(COLUMN, model=replace(BED, isotherm=Own()))
    assert case_digest(problem) == case_digest_of_0_2(problem) == ""
