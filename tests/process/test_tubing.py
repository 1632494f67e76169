"""Mixers and tubes, by themselves and around a column, against their transfer functions."""

import numpy as np
import pytest
from transfer import HELD, delay, dispersed, mixer, pulse, response, rig, variance

import transport_fem as tf
from transport_fem import Phase
from transport_fem.process.line import TubingLine
from transport_fem.process.stream import Stream, steady

AREA = np.pi / 4 * 0.1**2


def tube(volume, peclet, flow=1.0):
    length = volume / AREA
    return tf.Tube(length=length, diameter=0.1, dispersion=flow / AREA * length / peclet)


def through(part, tolerance, width, end):
    process = rig([Phase("only", 1.0, 1.0)], upstream=[part]).process
    pieces = [steady(0.0, width, 1.0, 1.0, [1.0]), steady(width, end, 1.0, 1.0, [0.0])]
    line, left = TubingLine.filled(process.upstream, process, tolerance).passed(pieces, np.ones(1))
    assert line.content + line.left == pytest.approx(width, rel=1e-9)
    return Stream.of(left)


@pytest.mark.long
@pytest.mark.parametrize("tolerance", [1e-3, 1e-6])
@pytest.mark.parametrize("peclet", [0.5, 5, 50, 500, 5000])
def test_a_tube_with_dispersion_meets_its_tolerance(peclet, tolerance):
    t = np.linspace(0.02, 3, 300)
    found = through(tube(1.0, peclet), tolerance, 0.5, 3.0)(t)[:, 0]
    steps = [response(t - start, dispersed(1.0, peclet), terms=40_000) for start in (0, 0.5)]
    assert found == pytest.approx(steps[0] - steps[1], abs=2 * tolerance)


@pytest.mark.long
def test_a_tube_with_hardly_any_dispersion_keeps_its_mean_and_variance():
    t = np.linspace(0.98, 1.03, 5001)
    found = through(tube(1.0, 1e6), 1e-6, 0.01, 2.0)(t)[:, 0]
    mean = np.average(t, weights=found)
    assert mean == pytest.approx(1.005, rel=1e-8)
    spread = np.average((t - mean) ** 2, weights=found)
    assert spread == pytest.approx(variance(1.0, 1e6) + 0.01**2 / 12, rel=1e-3)


def test_a_mixer_and_a_delay():
    t = np.linspace(0.001, 3, 300)
    mixed = -np.expm1(-np.minimum(t, 0.5) / 0.4) * np.exp(-np.maximum(t - 0.5, 0) / 0.4)
    assert through(tf.Mixer(0.4), 1e-7, 0.5, 3.0)(t)[:, 0] == pytest.approx(mixed, abs=2e-7)
    delayed = through(tf.Tube(0.4), 1e-7, 0.5, 3.0)(t)[:, 0]
    assert delayed == pytest.approx(1.0 * (t > 0.4) * (t < 0.9), abs=1e-13)


@pytest.mark.verification
@pytest.mark.long_after(1)
@pytest.mark.parametrize("end", [0.3, 1.0, 2.3, 8.0])
def test_the_budget_holds_what_is_still_in_the_parts(end):
    upstream, downstream = [tube(0.3, 20), tf.Mixer(0.2)], [tf.Tube(0.25), tube(0.1, 100)]
    phases = [Phase("load", 0.5, 1.0, 3.0), Phase("wash", 7.5, feed=1.0)]
    given = {"upstream": upstream, "downstream": downstream, "time": tf.Time(end, tolerance=1e-7)}
    result = tf.run(rig(phases, model={"initial": 1.0}, **given))
    parts = dispersed(), dispersed(0.3, 20), mixer(0.2), delay(0.25), dispersed(0.1, 100)
    assert result.outlet[:, 0] == pytest.approx(1 + 2 * pulse(result.t, 0.5, *parts), abs=2e-5)
    budget, left = result.budgets["C"], response([end, end - 0.5], *parts, order=2)
    assert budget.initial == pytest.approx(HELD + 0.85, rel=1e-12)
    assert budget.inflow == pytest.approx(end + 2 * min(end, 0.5), rel=1e-12)
    assert budget.outflow == pytest.approx(end + 2 * (left[0] - left[1]), rel=1e-5)
    assert budget.final == pytest.approx(budget.initial + budget.inflow - budget.outflow, rel=1e-10)


@pytest.mark.verification
def test_probes_see_the_column_and_the_outlet_what_leaves_the_last_part():
    output = tf.Output(probes=[4.0], estimate=False)
    result = tf.run(rig([Phase("load", 3.0, 1.0, 1.0)], downstream=[tf.Tube(0.5)], output=output))
    assert result.probes[:, 0, 0] == pytest.approx(response(result.t, dispersed()), abs=1e-5)
    assert result.outlet[:, 0] == pytest.approx(response(result.t - 0.5, dispersed()), abs=1e-5)
