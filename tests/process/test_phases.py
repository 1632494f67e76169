"""Phases: holds, ramps, gradients and `until` against exact curves, on columns and on devices."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from exact import misfit, shipped
from scipy.optimize import brentq
from scipy.special import ive, kve
from support import ROOT, long, reference, summary, table
from transfer import (
    AREA,
    CV,
    DISPERSIVITY,
    HELD,
    LENGTH,
    delay,
    dispersed,
    mixer,
    pulse,
    response,
    rig,
)
from usage import on_two_ranks

import transport_fem as tf
from transport_fem import Phase

pytestmark = pytest.mark.verification

BED = dispersed()


def ends(result):
    return [phase["end"] for phase in result.phases]


@pytest.mark.long
@pytest.mark.parametrize("name", ["rig", "radial"])
def test_an_example_gives_its_reference_curve(name):
    result, wanted = tf.run(shipped(name)), reference(name)
    assert result.t == pytest.approx(wanted[:, 0], abs=1e-5)
    assert misfit(result.outlet, wanted[:, 1:]) < 1e-3
    assert result.min >= 0 and result.outlet.min() >= 0
    assert result.mass_error < 1e-10 and not result.warnings
    assert min(budget.final for budget in result.budgets.values()) > -1e-20


def test_only_the_volume_counts_where_the_flow_does_all_the_mixing():
    phases = [
        Phase("load", "0.4 mL", 2.0, 1.0),
        Phase("slow", 1.0, 0.25),
        Phase("fast", "3 CV", "4 mL/min"),
    ]
    result = tf.run(rig(phases))
    assert ends(result) == pytest.approx([0.2, 1.2, 1.2 + 0.75 * CV], rel=1e-13)
    volumes = np.interp(result.t, [0, *ends(result)], [0, 0.4, 0.65, 0.65 + 3 * CV])
    assert result.volume == pytest.approx(volumes, rel=1e-12)
    assert result.outlet[:, 0] == pytest.approx(pulse(volumes, 0.4, BED), abs=1e-5)
    assert result.budgets["C"].inflow == pytest.approx(0.4, rel=1e-10)
    assert result.flow_rate == pytest.approx(volumes[-1] / result.t[-1])


def test_in_a_hold_nothing_moves_and_the_chemistry_goes_on():
    phases = [Phase("flush", 1.4, 1.0), Phase("hold", 3.0, 0.0, 5.0), Phase("on", 1.0, 1.0)]
    result = tf.run(rig(phases, model={"initial": 1.0, "decay": 0.2, "sorbed_decay": 0.2}))
    volumes = np.interp(result.t, [0, 1.4, 4.4, 5.4], [0, 1.4, 1.4, 2.4])
    wanted = np.exp(-0.2 * result.t) * (1 - response(volumes, BED))
    assert result.outlet[:, 0] == pytest.approx(wanted, abs=1e-5)
    assert result.budgets["C"].inflow == 0 and result.mass_error < 1e-12


def test_a_parked_peak_spreads_by_diffusion_alone():
    def spread(hold):
        phases = [Phase("in", 0.02, 1.0, 1.0), Phase("on", 0.7), *hold, Phase("out", 3.0, 1.0)]
        model = {"dispersivity": 0.01, "dispersion": 1e-3}
        return tf.run(rig(phases, cells=40, model=model)).figures["C"]

    moving, parked = spread([]), spread([Phase("park", 10.0, 0.0)])
    assert parked["mean"] - moving["mean"] == pytest.approx(10.0, rel=1e-6)
    gained = 2 * 1e-3 * 10.0 * (HELD / CV) * AREA**2
    assert parked["variance"] - moving["variance"] == pytest.approx(gained, rel=1e-3)


@pytest.mark.long_after(1)
@pytest.mark.parametrize(("first", "last"), [(0.5, 3.0), (0.0, 2.0), (2.0, 0.0)])
@pytest.mark.parametrize("parts", [False, True])
def test_a_flow_ramp(first, last, parts):
    around = {"upstream": [tf.Mixer(0.2), tf.Tube(0.15)], "downstream": [tf.Tube(0.1)]}
    phases = [Phase("ramp", "3 mL", first, 1.0, flow_rate_to=last)]
    result = tf.run(rig(phases, **around if parts else {}))
    end = 6 / (first + last)
    volumes = result.t * (first + (last - first) * result.t / (2 * end))
    assert result.t[-1] == pytest.approx(end) and result.volume == pytest.approx(volumes)
    wanted = response(volumes, BED, *[mixer(0.2), delay(0.25)] * parts)
    assert result.outlet[:, 0] == pytest.approx(wanted, abs=2e-5)
    assert result.budgets["C"].inflow == pytest.approx(3.0, rel=1e-9)
    assert result.mass_error < 1e-10


def test_a_gradient_and_an_end_after_the_phases():
    phases = [Phase("gradient", 2.0, 1.0, 0.0, feed_to=1.0)]
    result = tf.run(replace(rig(phases), time=tf.Time(5.0, tolerance=1e-7)))
    wanted = (response(result.t, BED, order=2) - response(result.t - 2, BED, order=2)) / 2
    assert result.outlet[:, 0] == pytest.approx(wanted, abs=1e-5)


@pytest.mark.long_after(3)
@pytest.mark.parametrize("tolerance", [1e-4, 1e-7])
@pytest.mark.parametrize("after", [0.0, 0.3])
def test_until_switches_between_the_samples(tolerance, after):
    phases = [Phase("load", 20.0, 1.0, 1.0, until="C > 0.1"), Phase("wash", 4.0)]
    parts = [BED, mixer(after)]
    output = tf.Output(samples=12, estimate=False)
    downstream = [tf.Mixer(after)] if after else []
    result = tf.run(rig(phases, 32, tolerance, downstream=downstream, output=output))
    switch = brentq(lambda v: response(v, *parts)[0] - 0.1, 0.5, 3, xtol=1e-13)
    assert ends(result) == pytest.approx([switch, switch + 4], abs=tolerance * switch)
    assert result.complete and result.t == pytest.approx(np.linspace(0, ends(result)[1], 12))
    assert result.outlet[:, 0] == pytest.approx(pulse(result.t, switch, *parts), abs=20 * tolerance)
    assert result.budgets["C"].inflow == pytest.approx(ends(result)[0], rel=1e-10)
    assert result.mass_error < 1e-10


def test_several_switches_with_no_numerical_settings():
    phases = [
        Phase("load", "20 CV", 1.0, 1.0, until="C > level"),
        Phase("wash", "20 CV", 2.0, until="C < 0.01 and t > 2"),
        Phase("rest", 0.5, 0.0),
    ]
    problem = rig(phases, None, parameters={"level": 0.5}, upstream=[tf.Mixer(0.1)])
    result, parts = tf.run(problem), (BED, mixer(0.1))
    first = brentq(lambda v: response(v, *parts)[0] - 0.5, 0.5, 3)
    second = (
        first + (brentq(lambda v: pulse(np.array([v]), first, *parts)[0] - 0.01, 3, 8) - first) / 2
    )
    assert ends(result) == pytest.approx([first, second, second + 0.5], rel=1e-3)
    assert result.error_estimate < 1e-3 and not result.warnings


def test_an_until_that_never_comes_true_warns_and_keeps_the_results():
    phases = [Phase("load", 3.0, 1.0, 1.0, until="C > 2"), Phase("wash", 1.0)]
    result = tf.run(rig(phases))
    (warning,) = result.warnings
    assert 'phase.load.until = "C > 2" never came true' in warning
    assert result.complete and ends(result) == [3.0, 4.0]
    assert result.outlet[:, 0] == pytest.approx(pulse(result.t, 3.0, BED), abs=1e-5)


def test_an_until_that_holds_at_once_skips_its_phase():
    phases = [Phase("clean", 3.0, 1.0, 7.0, until="C < 0.01"), Phase("load", 2.0, feed=1.0)]
    result = tf.run(rig(phases))
    assert "held from its start" in result.warnings[0] and ends(result) == [0.0, 2.0]
    assert result.outlet[:, 0] == pytest.approx(response(result.t, BED), abs=1e-5)
    with pytest.raises(tf.InputError, match="nothing to run"):
        tf.run(rig(phases[:1]))


def test_an_until_that_the_outlet_leaves_for_good_says_so():
    phases = [Phase("inject", 0.12, 1.0, 1.0), Phase("wait", 1.8)]
    (warning,) = tf.run(rig([*phases, Phase("tail", 3.0, until="C > 0.01")])).warnings
    assert "held at the phase's start, while the outlet was leaving it" in warning


def peak_collection(start, stop, cells=16):
    """A pulse that is collected between two conditions. Its top is 0.2 high, near t = 1.5."""
    phases = [Phase("inject", 0.12, 1.0, 1.0), Phase("wait", 3.0, until=start)]
    phases += [Phase("collect", 3.0, until=stop), Phase("rest", 1.0)]
    return tf.run(rig(phases, cells, fractions=[tf.Fraction("pool", phase="collect")]))


@pytest.mark.parametrize(
    ("rising", "falling", "cells"),
    [(0.02, 0.02, None), (0.02, 0.02, 16), (0.1, 0.1, 16), (0.001, 0.1, 16), (0.1, 0.01, 16)],
)
def test_a_peak_is_collected_from_its_rise_to_its_fall(rising, falling, cells):
    result = peak_collection(f"C > {rising}", f"C < {falling}", cells)
    cuts = [
        brentq(lambda v, level=level: pulse(np.array([v]), 0.12, BED)[0] - level, 1.5, far)
        for level, far in ((rising, 0.3), (falling, 4.0))
    ]
    assert result.summary()["cuts"]["pool"] == pytest.approx(cuts, rel=1e-3)
    passed = response(cuts, BED, order=2) - response(np.array(cuts) - 0.12, BED, order=2)
    assert result.fractions["pool"]["C"]["yield"] == pytest.approx(np.ptp(passed) / 0.12, rel=1e-3)
    assert not result.warnings


def test_a_peak_that_stays_below_the_limit_ends_its_phase_with_a_warning():
    result = peak_collection("C > 0.02", "C < 0.5")
    (warning,) = result.warnings
    assert "phase.collect.until" in warning and "the outlet turned back" in warning
    assert ends(result)[2] == pytest.approx(result.figures["C"]["peak_time"], rel=0.03)


def test_a_wash_is_skipped_if_the_outlet_has_fallen_far_enough_already():
    result = peak_collection("C < 0.01 and t > 1.5", "C < 0.02")
    assert "so the phase was skipped" in result.warnings[0] and ends(result)[1] == ends(result)[2]


HOLD, RAMP_DOWN = Phase("hold", 0.1, 0.0), Phase("stop", 0.1, flow_rate_to=0.0)


@pytest.mark.parametrize(
    ("phases", "words"),
    [
        ([HOLD, Phase("next", 0.1, feed=1.0)], "it is a hold, and feeds no C"),
        ([HOLD, Phase("next", 0.1, feed_to=1.0)], "it is a hold, and feeds no C"),
        ([HOLD, Phase("next", 0.1)], "it is a hold. Give"),
        ([RAMP_DOWN, Phase("next", 0.1)], "keeps the 0 of the phase before"),
        ([Phase("next", 0.1, 0.0, 1.0)], "its flow_rate is 0, so nothing is fed"),
    ],
)
def test_a_phase_that_stands_still_by_mistake_is_named(phases, words):
    (warning,) = tf.run(rig([Phase("load", 0.1, 1.0, 1.0), *phases])).warnings
    assert warning.startswith("phase.next ") and words in warning


def test_a_hold_in_its_buffer_and_a_ramp_from_rest_get_no_warning():
    phases = [Phase("buffer", 0.1, 1.0, 1.0), Phase("hold", 0.1, 0.0, 1.0), HOLD]
    phases += [Phase("start", 0.1, feed=1.0, flow_rate_to=1.0)]
    assert not tf.run(rig(phases, model={"modifiers": ["C"]})).warnings


@pytest.mark.long
@pytest.mark.parametrize("direction", ["inward", "outward"])
def test_radial_flow_against_bessel_functions(direction):
    """With a constant dispersion D, C is r^n times Bessel's functions of order n = Q/(4 pi h D)."""
    inner, outer, dispersion, sign = 0.5, 1.5, 0.02, 1 if direction == "outward" else -1
    column = tf.Column(inner_radius=inner, outer_radius=outer, height=2.0, direction=direction)
    model = {"dispersivity": None, "dispersion": dispersion}
    result = tf.run(rig([Phase("load", "4 CV", 4.0, 1.0)], column=column, model=model))
    n, (first, last) = sign * 4.0 / (8 * np.pi * dispersion), (inner, outer)[::sign]

    def transfer(s):
        k = np.sqrt(4.0 * s * HELD / CV / dispersion)

        def modes(r, order):
            grows, falls = np.exp(k.real * (r - outer)), np.exp(-k * (r - inner))
            return r**n * np.array([ive(order, k * r) * grows, kve(order, k * r) * falls])

        def slopes(r):
            return k * modes(r, n - 1) * [[1], [-1]]

        weights = slopes(last)[::-1] * [[1], [-1]]
        flux = modes(first, n) - first / (2 * n) * slopes(first)
        return (weights * modes(last, n)).sum(axis=0) / (weights * flux).sum(axis=0)

    assert result.volume[-1] == pytest.approx(4 * np.pi * 2.0 * 2.0)
    wanted = response(result.volume, transfer, terms=400)
    assert result.outlet[:, 0] == pytest.approx(wanted, abs=1e-4)
    assert result.budgets["C"].inflow == pytest.approx(result.volume[-1], rel=1e-10)


PHASES = [
    Phase("load", 9.0, 0.5, 1.0, until="C > 0.2"),
    Phase("hold", 1.0, 0.0),
    Phase("ramp", "1 mL", 0.5, flow_rate_to=2.0),
    Phase("wash", "2 mL"),
]
AROUND = {"upstream": [tf.Mixer(0.1)], "downstream": [tf.Tube(0.2)]}


def device(mesh, **parts):
    """The column as a mesh with a Darcy flow, under the same phases."""
    model = {"dispersivity": [DISPERSIVITY, 0.01]}
    ends = {"left": tf.Inflow(), "right": tf.Outflow()}
    given = {"column": None, "mesh": mesh, "boundaries": ends, "flow": tf.Flow(1.0)}
    given |= {"space": tf.Space(degree=2)} | AROUND
    return rig(PHASES, tolerance=1e-5, model=model, **given | parts)


@pytest.mark.long
@pytest.mark.parametrize(
    "mesh",
    [
        tf.box([LENGTH, 0.5, 0.5], [40, 1, 1]),
        long(tf.rectangle([LENGTH, np.sqrt(AREA / np.pi)], [40, 2], axisymmetric=True)),
    ],
    ids=["3D", "axisymmetric"],
)
def test_a_device_runs_the_same_phases(mesh):
    result, parts = tf.run(device(mesh)), (BED, mixer(0.1), delay(0.2))
    loaded = brentq(lambda v: response(v, *parts)[0] - 0.2, 0.5, 3)
    assert ends(result) == pytest.approx(2 * loaded + np.array([0, 1, 1.8, 2.8]), rel=2e-4)
    assert result.outlet[:, 0] == pytest.approx(pulse(result.volume, loaded, *parts), abs=1e-3)
    assert result.mass_error < 1e-9 and not result.warnings
    assert result.summary()["pressure_drop"] == pytest.approx(2.0 / AREA * LENGTH)


def test_phases_without_flow_rates_only_feed():
    model = tf.Sorption(porosity=0.5, velocity=4.0, dispersion=0.2, isotherm=tf.Linear(2.0))
    ends = {"left": tf.Inflow(), "right": tf.Outflow()}
    phases = [Phase("load", 0.5, feed=1.0), Phase("wash", 3.0)]
    result = tf.run(tf.Problem(model, tf.interval(LENGTH), ends, phases=phases))
    assert misfit(result.outlet[:, 0], pulse(result.t, 0.5, BED)) < 1e-3


@pytest.mark.long
@pytest.mark.parametrize("scheme", ["midpoint", long("backward-euler")])
def test_other_schemes_follow_the_flow_rate_at_their_order(scheme):
    phases = [Phase("ramp", 1.0, 0.5, 0.0, flow_rate_to=2.5, feed_to=1.0), Phase("hold", 0.5, 0.0)]
    phases += [Phase("on", 0.5, 2.0, 1.0)]
    problem = rig(phases, cells=12, output=tf.Output(samples=5, estimate=False))
    wanted = tf.run(replace(problem, space=tf.Space(degree=4, lumped=False))).outlet
    runs = [tf.run(replace(problem, time=tf.Time(scheme=scheme, step=h))) for h in (0.01, 0.005)]
    coarse, fine = (abs(run.outlet - wanted).max() for run in runs)
    assert np.log2(coarse / fine) == pytest.approx(2 if scheme == "midpoint" else 1, abs=0.15)
    assert scheme != "midpoint" or runs[1].mass_error < 1e-8


class Stop(Exception):
    pass


@pytest.mark.parametrize("stop", [1.3, 3.6, 4.3])
@pytest.mark.long
def test_a_run_that_is_stopped_inside_a_phase_resumes(stop, tmp_path):
    tube = tf.Tube(length=20.0, diameter=0.1, dispersion=30.0)
    output = tf.Output(checkpoint_every=0.1, estimate=False)
    problem = rig(PHASES, **AROUND | {"downstream": [tube, tf.Tube(0.05)], "output": output})
    problem = replace(problem, fractions=[tf.Fraction("all", 0.5, "4 mL")])
    whole = tf.run(problem, tmp_path / "whole")

    def watch(simulation):
        if simulation.t > stop:
            raise Stop

    with pytest.raises(Stop):
        tf.run(problem, tmp_path / "parts", watch=watch)
    times = []
    resumed = tf.run(problem, tmp_path / "parts", resume=True, watch=lambda s: times.append(s.t))
    assert times[0] > stop - 0.3
    assert ends(resumed) == pytest.approx(ends(whole), rel=1e-7)
    assert resumed.t == pytest.approx(whole.t) and misfit(resumed.outlet, whole.outlet) < 1e-6
    assert resumed.fractions["all"]["C"] == pytest.approx(whole.fractions["all"]["C"], rel=1e-6)
    assert resumed.mass_error < 1e-10


def test_a_stored_checkpoint_from_within_a_ramp_resumes(tmp_path):
    """Never write the stored files again."""
    stored = ROOT / "tests" / "stored" / "checkpoint-1-phases"
    shutil.copy(stored / "checkpoint.npz", tmp_path)
    problem = tf.load_case(stored / "case.toml", {"time.end": 5.5})
    times = []
    result = tf.run(problem, tmp_path, resume=True, watch=lambda s: times.append(s.t))
    parts = BED, mixer(0.1), mixer(0.05), delay(0.2)
    loaded = brentq(lambda v: response(v, *parts)[0] - 0.2, 0.5, 3)
    assert times[0] > 4.5 and ends(result)[0] == pytest.approx(2 * loaded, rel=1e-4)
    assert result.outlet[:, 0] == pytest.approx(pulse(result.volume, loaded, *parts), abs=1e-3)
    assert result.mass_error < 1e-10


def test_a_checkpoint_of_other_phases_is_refused(tmp_path):
    output = tf.Output(checkpoint_every=1.0, estimate=False)
    tf.run(rig(PHASES, output=output), tmp_path)
    for other in (
        rig([*PHASES[:3], Phase("wash", "2 mL", 1.0)], output=output),
        rig(PHASES, output=output, upstream=[tf.Mixer(0.1)]),
    ):
        with pytest.raises(tf.InputError, match=r"phase|upstream"):
            tf.run(other, tmp_path, resume=True)


@pytest.mark.long_after(1)
@pytest.mark.parametrize("seed", range(8))
def test_any_phases_give_the_sum_of_their_steps(seed):
    random = np.random.default_rng(seed)
    volumes, feeds = (
        random.uniform(0.05, 1.5, 5),
        random.uniform(0, 1, 5) * (random.random(5) < 0.7),
    )
    flows = 10 ** random.uniform(-1, 1, (5, 2))
    phases = []
    for volume, feed, (first, last) in zip(volumes.tolist(), feeds, flows, strict=True):
        ramp = last if random.random() < 0.4 else None
        phases += [Phase(None, f"{volume} mL", first, feed, flow_rate_to=ramp)]
        phases += [Phase(None, random.uniform(0.1, 5), 0.0)] * (random.random() < 0.3)
    sizes = 10 ** random.uniform(-2, -0.3, 4)
    parts = [tf.Tube(sizes[0]), tf.Mixer(sizes[1]), tf.Mixer(sizes[2]), tf.Tube(sizes[3])]
    result = tf.run(rig(phases, tolerance=1e-6, upstream=parts[:2], downstream=parts[2:]))
    exact = BED, delay(sizes[0] + sizes[3]), mixer(sizes[1]), mixer(sizes[2])
    steps = zip(np.cumsum(volumes) - volumes, np.diff(feeds, prepend=0), strict=True)
    wanted = sum(rise * response(result.volume - at, *exact) for at, rise in steps)
    assert result.outlet[:, 0] == pytest.approx(wanted, abs=3e-5)
    assert result.budgets["C"].inflow == pytest.approx(volumes @ feeds, rel=1e-12)
    assert result.mass_error < 1e-10


@pytest.mark.mpi
@pytest.mark.long
def test_two_ranks_switch_and_resume_as_one_does(tmp_path):
    tube = tf.Tube(length=20.0, diameter=0.1, dispersion=30.0)
    output = tf.Output(checkpoint_every=1.0, fields=4, estimate=False)
    fractions = [tf.Fraction("late", phase="wash")]
    box = device(tf.box([LENGTH, 0.5, 0.5], [20, 2, 2]), output=output, fractions=fractions)
    column = rig(PHASES, None, downstream=[tube], fractions=fractions)
    ones = {
        name: tf.run(one, tmp_path / name) for name, one in {"box": box, "line": column}.items()
    }

    def words(name, *more):
        return ["run", tmp_path / name / "case.toml", "--out", tmp_path / f"{name}-2", *more]

    short = words("box", "--set", "time.end=4.2")
    outcomes = on_two_ranks([short, words("box", "--resume"), words("line")])
    assert [outcome.status for outcome in outcomes] == [0, 0, 0]
    for name, one in ones.items():
        found, curve = summary(tmp_path / f"{name}-2"), table(tmp_path / f"{name}-2" / "outlet.csv")
        assert [phase["end"] for phase in found["phases"]] == pytest.approx(ends(one), rel=1e-5)
        assert misfit(curve, np.c_[one.t, one.outlet]) < 1e-4 and found["mass"]["error"] < 1e-8
        assert found["fractions"]["late"]["C"] == pytest.approx(one.fractions["late"]["C"], 1e-4)
    assert (tmp_path / "box" / "fields.0002.vtu").exists()


@pytest.mark.long
def test_a_convergence_study_of_phases_finds_the_order_in_space():
    problem = rig([Phase("ramp", 3.0, 0.5, flow_rate_to=1.0, feed_to=1.0)], 20, **AROUND)
    study = tf.converge(replace(problem, space=tf.Space(stabilisation="none")), "space", levels=4)
    assert study.levels[-2].order == pytest.approx(2, abs=0.15)
