"""The cuts that are found for a purity, against a search through all pairs of times."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid
from support import EXAMPLES, check_on_two_ranks, long, summary
from usage import attempt, run

import transport_fem as tf
from transport_fem.process.stream import Stream, steady
from transport_fem.results.cut_points import PoolGoal, best_pool
from transport_fem.results.dense_curves import DenseCurves

BATCH = EXAMPLES / "batch.toml"
OVERLOADED = {"phase.inject.duration": 2.0, "phase.inject.feed.B": 10.0}
HELD = {"mesh.cells": 40, "space.degree": 4, "space.stabilisation": "bounded"}


def brute_force(t, rates, target, purity):
    """The most of a target between any two of some times, from the mass rates of all solutes."""
    masses = cumulative_trapezoid(rates, t, axis=0, initial=0)
    own, total = masses[:, target], masses.sum(axis=1)
    best = 0.0
    for k in range(len(t)):
        pools = own[k:] - own[k]
        best = max(best, pools[pools >= purity * (total[k:] - total[k])].max())
    return best


@pytest.mark.parametrize("seed", range(12))
def test_no_pair_of_times_does_better_on_random_peaks_and_a_flow_ramp(seed):
    random = np.random.default_rng(seed)
    centres, widths, heights = random.uniform(
        [[[2]], [[0.3]], [[0.2]]], [[[8]], [[0.7]], [[2]]], (3, 2, 3)
    )
    weights, purity = random.uniform(0.5, 2, 3), random.uniform(0.6, 0.97)

    def outlet(t):
        return (heights * np.exp(-(((t[:, None, None] - centres) / widths) ** 2))).sum(1)[..., None]

    curves = DenseCurves.of(outlet, np.linspace(0, 10, 120))
    supply = Stream.of([steady(0, 4.3, 1, 2, np.zeros(3)), steady(4.3, 10, 0.5, 1, np.zeros(3))])
    cuts, highest, _ = best_pool(curves, supply, (0.0, 10.0), PoolGoal(weights, 1, purity, 0.0))
    t = np.sort(np.append(np.linspace(0, 10, 5000), [4.3 - 1e-12, 4.3]))
    rates = outlet(t)[..., 0] * weights * supply.flow_rate(t)[:, None]
    best, whole = brute_force(t, rates, 1, purity), np.trapezoid(rates[:, 1], t)
    if cuts is None:
        assert best < 2e-4 * whole
        return
    held = weights * supply.carried(lambda t: curves(t)[..., 0], curves.edges, *cuts)
    assert purity <= held[1] / held.sum() <= highest + 1e-6
    assert -3e-5 * whole <= held[1] - best <= 2e-3 * whole


@pytest.mark.verification
@pytest.mark.parametrize(("target", "purity"), [("B", 0.98), long("A", 0.999), long("B", 0.95)])
def test_overlapping_bands_give_the_yield_of_a_brute_force_search(target, purity):
    changes = {"fraction.pool.target": target, "fraction.pool.purity": purity}
    result = tf.run(tf.load_case(BATCH, OVERLOADED | changes | {"output.samples": 40001}))
    k, pool = result.species.index(target), result.fractions["pool"][target]
    leaving = result.outlet.sum(axis=1) > 1e-5
    best = brute_force(result.t[leaving], 2.0 * result.outlet[leaving], k, purity)
    best /= result.budgets[target].inflow
    assert 0.3 < best < 0.99 and pool["yield"] == pytest.approx(best, abs=1e-3)
    assert purity <= pool["purity"] < purity + 1e-7
    start, end = result.cuts["pool"]
    assert pool["concentration"] == pytest.approx(pool["mass"] / (2.0 * (end - start)))
    assert pool["productivity"] == pytest.approx(pool["mass"] / (np.pi / 4 * 15 * 20.0))


@pytest.mark.verification
def test_a_pool_stays_within_its_phase_and_ends_with_its_peak():
    problem = tf.load_case(BATCH, OVERLOADED | HELD)
    phases = [problem.phases[0], tf.Phase("early", 9.0), tf.Phase("late", 30.0)]
    pools = [tf.Fraction(name, phase=name, target="B", purity=0.9) for name in ("early", "late")]
    result = tf.run(replace(problem, phases=phases, fractions=pools))
    assert 2 < result.cuts["early"][0] < result.cuts["early"][1] <= 11 <= result.cuts["late"][0]
    assert result.cuts["late"][1] < 18


def cuts_on_a_sheet():
    problem = tf.Problem(
        tf.Sorption(
            species=["A", "B"],
            porosity=0.5,
            velocity=["6*y*(1 - y)", 0],
            dispersion=0.05,
            isotherm=tf.Linear([0.5, 4.0]),
        ),
        tf.rectangle([1.0, 1.0], [8, 4]),
        {"left": tf.Inflow(steps=[[0, 1, 1], [0.2, 0, 0]]), "right": tf.Outflow()},
        tf.Time(8.0),
        fractions=[tf.Fraction("pool", target="B", purity=0.9)],
        output=tf.Output(estimate=False),
    )
    result = tf.run(problem)
    assert result.fractions["pool"]["B"]["purity"] == pytest.approx(0.9)
    return {"cuts": result.cuts["pool"]}


@pytest.mark.mpi
@pytest.mark.long
def test_the_cuts_in_2d_are_the_same_on_two_ranks():
    check_on_two_ranks(cuts_on_a_sheet, 1e-4)


@pytest.mark.cli
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (
            "model.isotherm.affinity=0.05",
            "no cut holds B at a purity of 98 %. At its purest, the eluate has 50 %.",
        ),
        long("phase.inject.feed.B=0", "no B leaves within the run."),
    ],
)
def test_a_purity_that_is_out_of_reach_has_no_cuts(change, cause, tmp_path):
    outcome = attempt("run", BATCH, "--out", tmp_path, "--set", change)
    assert outcome.status == 0 and f"fraction.pool is empty: {cause}" in outcome.out
    written = summary(tmp_path)
    assert written["cuts"] == {"pool": None} and (tmp_path / "report.html").is_file()
    pool = written["fractions"]["pool"]["B"]
    assert (pool["mass"], pool["purity"], pool["concentration"]) == (0, None, None)


@pytest.mark.cli
@pytest.mark.long
def test_fixed_cuts_take_the_place_of_a_target(tmp_path):
    words = ["--out", tmp_path, "--set", "fraction.pool.from=10", "fraction.pool.to=12"]
    assert attempt("run", BATCH, *words).status == 0
    assert summary(tmp_path)["cuts"] == {"pool": [10, 12]}
    assert summary(run(tmp_path / "case.toml", tmp_path / "again"))["cuts"] == {"pool": [10, 12]}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"fraction.pool.target": "b"}, 'Did you mean "B"'),
        ({"fraction.pool.purity": 98}, "Give a share below 1"),
        ({"fraction.pool.purity": None}, "purity is missing"),
        ({"model.modifiers": ["B"]}, "is a modifier"),
        ({"units.concentration": {"A": "mM", "B": "g/L"}}, "cannot be cut.*molar_mass"),
        ({"fraction.pool.phase": "wash"}, "names no phase"),
    ],
)
def test_a_target_that_cannot_be_cut_is_refused(changes, message):
    with pytest.raises(tf.InputError, match=message):
        tf.load_case(BATCH, changes)
