"""One curve is fitted from a start whose peaks or fronts lie far from the data's exact ones."""

import json
from pathlib import Path

import numpy as np
import pytest
from support import EXAMPLES, long, python
from transfer import CV, HELD, LENGTH, PECLET, dispersed, pulse, response, rig

import transport_fem as tf
from transport_fem.models.keys import changed

pytestmark = pytest.mark.verification

POROSITY, COEFFICIENT = "model.porosity", "model.isotherm.coefficient"
DISPERSIVITY = "model.dispersivity"
T = np.linspace(0.04, 4.0, 100)
PULSE = [tf.Phase("load", 0.1, 1.0, 1.0), tf.Phase("wash", 3.9)]
FRONT = [tf.Phase("load", 4.0, 1.0, 1.0)]
WASH = [tf.Phase("wash", 4.0, 1.0, 0.0)]
CURVES = {
    "pulse": (PULSE, {}, pulse(T, 0.1, dispersed())),
    "front": (FRONT, {}, response(T, dispersed())),
    "wash": (WASH, {"initial": 1.0}, 1 - response(T, dispersed())),
}


def tracer(porosity, cells=16):
    """The column with a narrow pulse that does not sorb, and its data for a porosity of 0.5."""
    model = {"porosity": porosity, "dispersivity": 0.01, "isotherm": tf.Linear(0.0)}
    phases = [tf.Phase("load", 0.03, 1.0, 1.0), tf.Phase("wash", 1.47)]
    t = np.linspace(0.01, 1.5, 150)
    return rig(phases, cells, 1e-4, model), t, pulse(t, 0.03, dispersed(CV / 2, LENGTH / 0.01))


@pytest.mark.long_after(1)
@pytest.mark.parametrize(("start", "cells"), [(0.9, 16), (0.15, 16), long(0.9, None)])
def test_one_curve_finds_the_porosity_as_an_experiment_does(start, cells):
    problem, t, C = tracer(start, cells)
    curve = tf.fit(problem, t, C, POROSITY)
    experiment = tf.fit([tf.Experiment(problem, np.c_[t, C], weight=1.0)], vary=POROSITY)
    assert curve.parameters[POROSITY] == pytest.approx(0.5, rel=1e-3)
    assert (curve.parameters, curve.trials) == (experiment.parameters, experiment.trials)


@pytest.mark.long_after(1)
@pytest.mark.parametrize("shape", CURVES)
@pytest.mark.parametrize("start", [(0.05, 0.02), (30.0, 0.02), (12.0, 0.5)])
def test_pulses_and_fronts_give_the_retention_and_the_dispersion(shape, start):
    phases, model, C = CURVES[shape]
    values = dict(zip([COEFFICIENT, DISPERSIVITY], start, strict=True))
    fit = tf.fit(changed(rig(phases, 10, 1e-5, model), values), T, C, list(values))
    assert list(fit.parameters.values()) == pytest.approx([2.0, 0.05], rel=5e-3)
    assert fit.trials < 60


def test_a_probe_is_fitted_to_data_in_any_order():
    problem = rig(PULSE, 10, 1e-5, {"isotherm": tf.Linear(15.0)})
    problem = changed(problem, {"output.probes": [1.0, LENGTH]})
    t = np.random.default_rng(0).permutation(T)
    C = pulse(t, 0.1, dispersed())
    fit = tf.fit(problem, t, C, COEFFICIENT, probe=2)
    assert fit.parameters[COEFFICIENT] == pytest.approx(2.0, rel=1e-3)
    assert (fit.x == t).all() and fit.predicted == pytest.approx(C, abs=1e-3)
    assert (fit.curve == fit.result.probes[:, 1]).all()


def test_two_species_that_start_in_the_wrong_order():
    model = {"species": ["A", "B"], "isotherm": tf.Linear([6.0, 0.2])}
    C = [pulse(T, 0.1, dispersed(volume, PECLET)) for volume in (HELD, 2.5 * CV)]
    fit = tf.fit(rig(PULSE, 10, 1e-5, model), T, np.transpose(C), COEFFICIENT)
    assert list(fit.parameters.values()) == pytest.approx([2.0, 4.0], rel=1e-3)


def test_a_model_that_cannot_take_the_shape_of_the_data_costs_few_trials():
    problem = rig(PULSE, 10, 1e-5, {"dispersivity": 0.3, "isotherm": tf.Linear(2.3)})
    assert tf.fit(problem, T, CURVES["pulse"][2], COEFFICIENT).trials < 15


@pytest.mark.long
def test_a_well_is_compared_with_what_it_injects_and_then_with_what_it_pumps():
    """The data are the solver's own."""
    truth = tf.run(tf.load_case(EXAMPLES / "push-pull.toml", {"mesh.cells": [16, 16]}))
    start = changed(truth.problem, {"model.dispersivity.1": 8.0})
    fit = tf.fit(start, truth.t[::4], truth.wells["test"][::4], "model.dispersivity.1")
    assert fit.parameters["model.dispersivity.1"] == pytest.approx(0.8, rel=0.01)
    assert fit.measured[1] == 1 and fit.rmse < 1e-3


ON_TWO_RANKS = """
import json, sys
sys.path[:0] = {folders}
from pathlib import Path
from mpi4py import MPI
import test_far_starts

fitted = test_far_starts.fits()
assert fitted == MPI.COMM_WORLD.bcast(fitted)
if MPI.COMM_WORLD.rank == 0:
    Path({out!r}).write_text(json.dumps(fitted))
"""


def fits():
    keys = [COEFFICIENT, DISPERSIVITY]
    front = rig(FRONT, 10, 1e-5, {"isotherm": tf.Linear(30.0), "dispersivity": 0.02})
    both = tf.fit(*tracer(0.9, None), POROSITY), tf.fit(front, T, CURVES["front"][2], keys)
    return [[fit.trials, *fit.parameters.values()] for fit in both]


@pytest.mark.mpi
@pytest.mark.long
def test_two_ranks_make_the_same_trials(tmp_path):
    folders = [str(folder) for folder in Path(__file__).parents[:2]]
    python("-c", ON_TWO_RANKS.format(folders=folders, out=str(tmp_path / "fits")), ranks=2)
    assert json.loads((tmp_path / "fits").read_text()) == fits()
