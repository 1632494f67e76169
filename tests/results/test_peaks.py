"""Small peaks are stepped as accurately as fronts, and their figures owe nothing to the samples."""

from dataclasses import replace

import columns
import laplace
import numpy as np
import pytest
import transfer
from exact import misfit
from support import long

import transport_fem as tf
from transport_fem.results import dense_curves

pytestmark = pytest.mark.verification

RETAINED = columns.Column("linear", 2000.0, 0.4, 3.0, 0.0, 0.001, length=10.0)
UNRETAINED = replace(RETAINED, sorbed=0.0, load=0.0001)


def moments(column):
    """The mean and the variance of a closed vessel, with those of the injection added."""
    stay, load = (column.length * factor for factor in (column.water + column.sorbed, column.load))
    spread = 2 / column.peclet - 2 / column.peclet**2
    return stay + load / 2, stay**2 * spread + load**2 / 12


@pytest.mark.long_after(1)
@pytest.mark.parametrize("cells", [800, None])
@pytest.mark.parametrize(("column", "peak"), [(RETAINED, 0.003714), (UNRETAINED, 0.003155)])
def test_a_short_injection(column, peak, cells):
    figures, (t, C) = tf.run(column.problem(cells)).figures["C"], column.truth()
    assert (figures["mean"], figures["variance"]) == pytest.approx(moments(column), rel=2e-3)
    assert figures["peak_height"] == pytest.approx(peak, rel=2e-3)
    assert figures["peak_time"] == pytest.approx(t[C.argmax()], rel=5e-4)


@pytest.mark.parametrize("cells", [long(800), None])
def test_a_fit_to_it_finds_the_dispersion(cells):
    (t, C), start = RETAINED.truth(), replace(RETAINED, peclet=1500.0).problem(cells)
    fit = tf.fit(start, t[::64], C[::64], "model.dispersion")
    assert fit.parameters["model.dispersion"] == pytest.approx(0.005, rel=5e-3)


def test_another_scheme_follows_it_too():
    problem = RETAINED.problem(200, space=tf.Space(degree=2), output=tf.Output(estimate=False))
    result = tf.run(replace(problem, time=replace(problem.time, scheme="midpoint")))
    assert result.figures["C"]["peak_height"] == pytest.approx(0.003714, rel=0.01)


def test_a_front_that_decays_to_a_thousandth_is_followed():
    bed = tf.Sorption(porosity=0.5, velocity=1.0, dispersion=0.05, decay=20.0)
    ends, space = {"left": tf.Inflow(1.0), "right": tf.Outflow()}, tf.Space(degree=4)
    result = tf.solve(bed, tf.interval(1.0, 20), ends, end=1.0, space=space)
    exact = laplace.outlet(result.t[4::4], [(1.0, lambda s: 0.5 + 10 / s)])
    assert exact.max() < 1e-3 and misfit(result.outlet[4::4, 0], exact) < 3e-3


def test_a_trace_beside_a_salt_is_as_accurate_as_alone():
    alone = RETAINED.problem(60, space=tf.Space(degree=4), output=tf.Output(estimate=False))
    bed = replace(alone.model, species=["salt", "A"], isotherm=tf.Linear([0.0, 5.0]))
    feed = tf.Inflow(steps=[[0.0, 1e3, 1e-9], [0.01, 1e3, 0.0]])
    both = tf.run(replace(alone, model=bed, boundaries=alone.boundaries | {"left": feed}))
    assert misfit(1e9 * both.outlet[:, 1], tf.run(alone).outlet[:, 0]) < 2e-3


def test_samples_that_miss_a_peak_are_announced_and_the_figures_stand():
    def sampled(count):
        output = tf.Output(samples=count, estimate=False)
        return tf.run(
            RETAINED.problem(60, space=tf.Space(degree=4, stabilisation="bounded"), output=output)
        )

    few = sampled(20)
    (warning,) = few.warnings
    assert few.outlet.max() < 0.5 * few.figures["C"]["peak_height"]
    assert "20 samples miss a peak of C at the outlet near t = 33.9" in warning
    enough = sampled(int(warning.rstrip(".").rpartition("output.samples = ")[2]))
    assert enough.figures == few.figures and not enough.warnings


def test_a_spike_that_the_most_samples_cannot_follow_is_announced():
    """A line across a Gaussian's top is off by (h / sigma)^2 / 8."""
    phases = [tf.Phase("wait", 4000.0, 1.0), tf.Phase("spike", 0.01, feed=1.0), tf.Phase("on", 4.0)]
    result = tf.run(transfer.rig(phases, None))
    wanted = 0.04004**2 / transfer.variance() / 8
    assert result.summary()["sampling_error"] == pytest.approx(wanted, rel=0.2)
    (warning,) = result.warnings
    assert "lines between the 100,001 samples" in warning and "miss the accuracy" in warning
    assert int(warning.rstrip(".").rpartition(" = ")[2]) > 100_001 * np.sqrt(wanted / 1e-3)


@pytest.mark.long
def test_few_samples_of_the_users_own_get_a_remark_and_a_jump_at_a_probe_gets_none():
    phases = [tf.Phase("load", 4.0, 1.0, 1.0)]
    few = tf.run(transfer.rig(phases, None, output=tf.Output(samples=20)))
    assert "lines between the samples are off by up to" in few.report() and not few.warnings
    bed = tf.Sorption(porosity=0.5, velocity=1.0, dispersion=0.05)
    ends = {"left": tf.Value(steps=[[0, 0], [0.5, 1]]), "right": tf.Outflow()}
    held = tf.solve(bed, tf.interval(1.0), ends, end=2.0, output=tf.Output(probes=[[0.0]]))
    assert held.summary()["sampling_error"] < 1e-3 and not held.warnings


@pytest.mark.long
def test_they_stand_over_a_resumed_run(tmp_path):
    problem = RETAINED.problem(60, space=tf.Space(degree=4), output=tf.Output(checkpoint_every=50))
    tf.run(replace(problem, time=tf.Time(33.0)), tmp_path / "parts")
    parts, whole = tf.run(problem, tmp_path / "parts", resume=True), tf.run(problem, tmp_path / "a")
    assert parts.figures["C"].pop("dbc10") is whole.figures["C"].pop("dbc10") is None
    # The top is flat, so its place is less sure than the widths around it.
    asymmetry, wanted = (result.figures["C"].pop("asymmetry") for result in (parts, whole))
    assert asymmetry == pytest.approx(wanted, rel=3e-3)
    assert parts.figures["C"] == pytest.approx(whole.figures["C"], rel=1e-3)


@pytest.mark.unit
@pytest.mark.parametrize("seed", range(4))
def test_a_long_trace_stays_small_and_keeps_its_narrow_peak(seed, monkeypatch):
    monkeypatch.setattr(dense_curves, "_MOST_PIECES", 300)
    random = np.random.default_rng(seed)
    edges, centre = np.unique(np.append(0, random.uniform(0, 100, 20_000))), random.uniform(5, 95)

    def curve(t):
        return np.exp(-(((t - centre) / 0.05) ** 2))[:, None, None]

    kept = dense_curves.DenseCurves.of(curve, edges[:1])
    for first in range(0, len(edges) - 1, 256):
        part = dense_curves.DenseCurves.of(curve, edges[first : first + 257])
        kept = kept.longer(part.edges[1:], part.values)
    t = np.linspace(centre - 1, centre + 1, 999)
    assert len(kept.values) <= 300 and abs(kept(t) - curve(t)).max() < 1e-4
