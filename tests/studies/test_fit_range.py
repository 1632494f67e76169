"""Measurements that reach a little beyond the times of the case."""

import json
from pathlib import Path

import numpy as np
import pytest
from folders import desk, give  # noqa: F401

import transport_fem as tf

pytestmark = [pytest.mark.cli, pytest.mark.usefixtures("desk")]


def test_samples_from_before_the_start_are_left_out_with_a_note():
    truth = tf.run(tf.load_case("a.toml", {"model.dispersion": 0.04}))
    rows = np.column_stack([truth.t, truth.outlet])[1:7]
    np.savetxt("curve.csv", [[-0.003, 0.7], *rows], delimiter=",")
    assert "The row at t = -0.003 is left out" in give("fit").out
    found = json.loads(Path("out/fit.json").read_text())
    assert found["parameters"]["model.dispersion"]["value"] == pytest.approx(0.04, rel=1e-4)
    assert found["points"] == len(rows)

    case = tf.load_case("a.toml", {"time.end": 0.599, "model.dispersion": 0.04})
    fit = tf.fit(case, *np.vstack([rows, [[-0.1, 0], [-0.05, 0]]]).T, "model.dispersion")
    assert "2 rows, from t = -0.1, are left out: the case starts at t = 0." in fit.warnings
    assert (fit.x == rows[:, 0]).all()
    assert fit.parameters["model.dispersion"] == pytest.approx(0.04, rel=1e-4)


@pytest.mark.parametrize(
    "t", [[-0.1, 30, 60], [-0.7, 0, 0.7], [-3, -2, -1], [-0.1, 0, 0], [0, 1, 1.6]]
)
def test_data_that_are_out_of_range_are_refused(t):
    with pytest.raises(tf.InputError, match="Check the units of time"):
        tf.fit(tf.load_case("a.toml"), t, [0, 0.5, 1], "model.dispersion")
