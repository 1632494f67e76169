"""Flow sheets against exact answers, against another solver's, and against single columns."""

from dataclasses import replace

import linear_sheets
import numpy as np
import pytest
import stated_cases
import tomli_w
import transfer
from scipy.optimize import brentq
from support import ROOT, benchmark, check_on_two_ranks, long
from transfer import HELD, delay, dispersed, mixer, pulse, response

import transport_fem as tf
from transport_fem import Route

pytestmark = pytest.mark.verification

CASES = ROOT / "benchmarks" / "cases" / "sheets"
STEADY = tf.Cycle("steady")
WATER = tf.Sorption(porosity=1.0)
error_of_result = benchmark("flow_sheets")["error_of_result"]


def check_sound(result):
    assert result.complete and result.mass_error < 1e-10 and result.min >= 0
    assert min(values.min() for values in result.streams.values()) >= 0


def stream(result, name, times):
    """The first species of a stream at any times, without the error of the samples."""
    sheet, curves = result.problem.sheet, result.details.analysis.curves
    return curves(np.asarray(times))[:, 0, sheet.streams.index(name)]


def check_error(result, error):
    assert error <= result.error_estimate <= 1e-3 and not result.warnings
    check_sound(result)


def in_rig(phases, parts, **tables):
    """A sheet whose columns are the linear one of `transfer`."""
    return transfer.rig(phases, cells=None, sheet_parts=parts, **tables)


@pytest.mark.parametrize(
    ("name", "figures"),
    [
        ("smb-linear", {"extract.B.purity": 0.99275, "raffinate.A.purity": 0.99956}),
        ("smb-langmuir", {"extract.B.purity": 0.99273, "raffinate.A.purity": 0.99983}),
        ("recycle", {"drain.A.yield": 1.0}),
        ("capture-twin", {"product.mab.yield": 0.93098}),
    ],
)
def test_four_processes_match_cadet(name, figures):
    result = tf.run(tf.load_case(CASES / f"{name}.toml"))
    check_error(result, error_of_result(name, result))
    for key, value in figures.items():
        outlet, species, figure = key.split(".")
        assert result.outlets[outlet][species][figure] == pytest.approx(value, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "cycles"), [("smb-linear", 140), long("smb-langmuir", 50), long("capture-twin", 13)]
)
def test_cycles_from_clean_columns_tend_to_the_steady_state(name, cycles):
    result = tf.run(tf.load_case(CASES / f"{name}.toml", {"cycle.repeat": cycles}))
    assert result.cycles == cycles and error_of_result(name, result) < 1e-3
    check_sound(result)


def moving_bed_on_all_ranks():
    result = tf.run(tf.load_case(CASES / "smb-linear.toml"))
    return {name: values[::20].ravel().tolist() for name, values in result.streams.items()}


@pytest.mark.mpi
def test_two_ranks_give_the_same_streams():
    check_on_two_ranks(moving_bed_on_all_ranks, tolerance=0)


def test_a_capture_switches_at_ten_percent_breakthrough():
    """The first column guards the second until it lets 10 % pass, and is then washed alone."""
    phases = [
        tf.Phase(
            "joined",
            9.0,
            until="C > 0.1",
            until_at="first",
            routes=[Route(["first", "second"], 1.0, 1.0, "waste")],
        ),
        tf.Phase(
            "apart",
            4.0,
            routes=[Route(["second"], 1.0, 1.0, "waste"), Route(["first"], 1.0, 0.0, "product")],
        ),
    ]
    result = tf.run(in_rig(phases, {"first": tf.ColumnPart(), "second": tf.ColumnPart()}))
    switch = brentq(lambda v: response(v, dispersed())[0] - 0.1, 0.1, HELD)
    assert result.phases[0]["end"] == pytest.approx(switch, rel=1e-4)
    t = np.linspace(0, switch + 3.99, 200)
    check_error(result, abs(stream(result, "first", t) - pulse(t, switch, dispersed())).max())
    # The second column gets the first one's outlet, and then a step to the feed.
    earlier = np.linspace(0, switch, 801)
    rises, middles = np.diff(response(earlier, dispersed())), (earlier[1:] + earlier[:-1]) / 2
    step = lambda v: np.interp(v, t, response(t, dispersed()), left=0.0)  # noqa: E731
    waste = step(t[:, None] - middles) @ rises + 0.9 * step(t - switch)
    assert stream(result, "waste", t) == pytest.approx(waste, abs=1e-3)


def test_a_capture_that_switches_by_breakthrough_comes_to_a_steady_state():
    changes = {
        "phase.joined.duration": 2000.0,
        "phase.joined.until": "mab > 0.3",
        "phase.joined.until_at": "first",
    }
    changes |= {"model.particles.pore_diffusion.mab": 2e-6, "output.accuracy": 5e-3}
    steady, repeated = (
        tf.run(tf.load_case(CASES / "capture-twin.toml", changes | {"cycle.repeat": repeat}))
        for repeat in ("steady", 8)
    )
    switch = steady.phases[0]["end"]
    assert 0 < switch < 2000 and switch == pytest.approx(repeated.phases[0]["end"], rel=5e-3)
    assert steady.details.analysis.curves(np.array([switch]))[0, 1, 3] == pytest.approx(
        0.3, rel=1e-3
    )
    assert steady.budgets["mab"].final == pytest.approx(steady.budgets["mab"].initial, rel=1e-3)
    check_sound(steady)


def check_linear_sheet(parts, phases, cycle=None):
    result = tf.run(linear_sheets.sheet(parts, phases, cycle))
    t, truths = linear_sheets.streams(parts, phases, cycle)
    highest = max(0.01, *(truth.max() for truth in truths.values()))
    errors = [
        abs(stream(result, name, t) - truth).max() / max(truth.max(), highest / 10)
        for name, truth in truths.items()
    ]
    # The finite volumes are good to about 2e-5.
    check_error(result, max(errors) - 2e-5)
    return result


def test_a_column_that_is_eluted_backwards():
    phases = [
        (0.9, [Route(["bed"], 1.0, 1.0, "waste")]),
        (4.0, [Route(["-bed"], 0.7, 0.0, "product")]),
    ]
    result = check_linear_sheet({"bed": [3.0]}, phases)
    assert result.outlets["product"]["C"]["yield"] > 0.99


def random_sheet(seed):
    """Columns and mixers on random routes, with loops, reversals, holds and a rotation."""
    random = np.random.default_rng([30, seed])
    coefficient = random.uniform(0, 3)
    parts = {
        "a": [coefficient],
        "b": [coefficient],
        "c": [random.uniform(0, 5)],
        "tank": random.uniform(0.01, 1),
    }
    phases = []
    for _ in range(random.integers(2, 5)):
        spelt = [f"-{n}" if n != "tank" and random.random() < 0.3 else n for n in parts]
        routes = []
        for _ in range(random.integers(0, 4)):
            through = list(random.permutation(spelt)[: random.integers(1, 5)])
            rate = random.uniform(0.1, 1)
            fed = (
                (random.uniform(0, 1), f"outlet {random.integers(2)}")
                if random.random() < 0.7
                else ()
            )
            routes.append(Route(through, rate, *fed))
        phases.append((random.uniform(0.2, 2), routes))
    phases.append((random.uniform(0.3, 1), [Route(list(parts), 1.0, 1.0, "outlet 0")]))
    return (
        parts,
        phases,
        [None, tf.Cycle(3, ["a", "b"]), tf.Cycle("steady", ["b", "a"]), STEADY][seed % 4],
    )


@pytest.mark.long_after(4)
@pytest.mark.parametrize("seed", range(24))
def test_random_linear_sheets(seed):
    check_linear_sheet(*random_sheet(seed))


def test_stacked_injections_on_one_column():
    """Each injection starts long before the last has left, through a tube, a mixer and a tube."""
    width, period = 0.1, 0.8
    phases = [tf.Phase("inject", width, 1.0, 1.0), tf.Phase("elute", period - width)]
    tubing = {"upstream": [tf.Tube(0.25), tf.Mixer(0.05)], "downstream": [tf.Tube(0.02)]}
    problem = transfer.rig(phases, cells=None, cycle=STEADY, **tubing)
    t, parts = np.linspace(0, period, 161), (delay(0.27), mixer(0.05), dispersed())
    each = [pulse(t + k * period, width, *parts) for k in range(8)]
    for repeat, truth in (("steady", sum(each)), (3, sum(each[:3]))):
        result = tf.run(replace(problem, cycle=tf.Cycle(repeat)))
        check_error(result, abs(stream(result, "outlet", t) - truth).max() / truth.max())
        assert np.array_equal(result.outlet, result.streams["outlet"])
    assert result.figures["C"]["peak_height"] == pytest.approx(truth.max(), rel=1e-3)


def test_a_cut_may_reach_into_the_next_cycle():
    """The peak of A lies across the cycle's end, or else, behind a delay, within the cycle."""
    phases = [tf.Phase("inject", 0.05, 1.0, 1.0), tf.Phase("elute", 1.45)]
    bed = {"species": ["A", "B"], "isotherm": tf.Linear([2.0, 3.4]), "dispersivity": 0.003}
    pool = tf.Fraction("pool", target="A", purity=0.99)
    problem = transfer.rig(phases, None, model=bed, cycle=STEADY, fractions=[pool])
    across, within = tf.run(problem), tf.run(replace(problem, downstream=[tf.Tube(0.45)]))
    first, last = across.cuts["pool"]
    assert first < 1.5 < last and within.cuts["pool"][1] < 1.5
    assert within.cuts["pool"] == pytest.approx((first - 1.05, last - 1.05), abs=5e-3)
    assert across.fractions["pool"]["A"] == pytest.approx(within.fractions["pool"]["A"], rel=5e-3)
    assert (
        across.fractions["pool"]["A"]["yield"] > 0.9 and "yield" in across.report().split("Fr")[1]
    )
    stated = tf.run(replace(problem, fractions=[tf.Fraction("pool", first, last)]))
    assert stated.fractions["pool"]["A"] == pytest.approx(across.fractions["pool"]["A"])
    assert not stated.warnings


@pytest.mark.parametrize(
    "tubing", [tf.Tube(0.1), tf.Mixer(0.1), long(tf.Tube(length=2, diameter=0.25, dispersion=1e-3))]
)
def test_tubing_that_rotates_with_its_columns(tubing):
    """A rotation gives what the switches of a whole round do, if those are stated as phases."""
    parts = {"a": tf.ColumnPart(), "ta": tubing, "b": tf.ColumnPart(), "tb": tubing}

    def phase(first, second):
        routes = [Route([first, f"t{first}", second, f"t{second}"], 0.5, 1.0, "out")]
        return tf.Phase(None, 1.0, routes=[*routes, Route([second, f"t{second}"], 1.0, 0.0, "out")])

    def run(phases, rotate):
        return tf.run(in_rig(phases, parts, cycle=tf.Cycle("steady", rotate)))

    whole, t = run([phase("a", "b"), phase("b", "a")], ()), np.linspace(0.003, 0.997, 50)
    rotated = run([phase("a", "b")], [["a", "b"], ["ta", "tb"]])
    assert stream(rotated, "out", t) == pytest.approx(stream(whole, "out", t), abs=1e-3)
    check_error(rotated, 0.0)
    (warning,) = run([phase("a", "b")], ["a", "b"]).warnings
    assert "but not ta, tb behind them" in warning


def test_a_bypass_with_no_column():
    """A pulse goes through a mixer, through a tube, and past both."""

    def routes(feed):
        return [
            Route(through, rate, feed, "out")
            for through, rate in ((["tank"], 1.0), (["coil"], 0.5), ([], 0.25))
        ]

    phases = [
        tf.Phase("pulse", 1.0, routes=routes(2.0)),
        tf.Phase("rinse", 7.0, routes=routes(0.0)),
    ]
    result = tf.run(
        tf.Problem(WATER, phases=phases, sheet_parts={"tank": tf.Mixer(0.8), "coil": tf.Tube(1.3)})
    )
    t = np.linspace(0.003, 7.99, 400)
    tank = 2 * (np.exp(-np.maximum(t - 1, 0) / 0.8) - np.exp(-t / 0.8))
    coil, direct = 2.0 * ((t > 2.6) & (t < 3.6)), 2.0 * (t < 1)
    assert np.allclose(stream(result, "coil", t), coil, rtol=0, atol=1e-9)
    out = (tank + 0.5 * coil + 0.25 * direct) / 1.75
    check_error(result, abs(stream(result, "out", t) - out).max() / out.max())
    assert result.outlets["out"]["C"]["mass"] == pytest.approx(3.5 - 0.8 * tank[-1], rel=1e-4)


@pytest.mark.parametrize("volume", [0.7, 1e-3])
def test_a_recycle_through_a_tube(volume):
    """The short tube is passed many times within one step."""

    def routes(feed):
        return [Route(["bed"], 0.4, feed, "out"), Route(["bed", "line"], 0.6)]

    phases = [
        tf.Phase("pulse", 0.5, routes=routes(1.0)),
        tf.Phase("rinse", 8.0, routes=routes(0.0)),
    ]
    result = tf.run(in_rig(phases, {"bed": tf.ColumnPart(), "line": tf.Tube(volume)}))
    back = delay(volume / 0.6)
    t = np.linspace(0, 8.5, 300)
    truth = pulse(t, 0.5, lambda s: 0.4 * dispersed()(s) / (1 - 0.6 * dispersed()(s) * back(s)))
    check_error(result, abs(stream(result, "out", t) - truth).max() / truth.max())


def test_a_plug_goes_round_a_loop_of_tubes_unchanged():
    phases = [
        tf.Phase("fill", 0.3, routes=[Route(["one", "two"], 1.0, 1.0, "out")]),
        tf.Phase("loop", 7.0, routes=[Route(["one", "two"], 1.0)]),
    ]
    result = tf.run(
        tf.Problem(WATER, phases=phases, sheet_parts={"one": tf.Tube(0.6), "two": tf.Tube(0.4)})
    )
    t = np.arange(0.005, 7.3, 0.01)
    assert np.allclose(stream(result, "two", t), (t > 1) & (t % 1 < 0.3), rtol=0, atol=1e-9)
    assert result.budgets["C"].final == pytest.approx(0.3, rel=1e-12)


def test_flows_and_feeds_that_ramp_through_tubes_and_a_column():
    """All spreading is by the flow, so only the volume that has passed counts."""
    through = ["tank", "line", "bed"]
    phases = [
        tf.Phase("faster", 1.0, routes=[Route(through, 0.0, 1.0, "out", flow_rate_to=2.0)]),
        tf.Phase("gradient", 2.0, routes=[Route(through, 1.0, 1.0, "out", feed_to=3.0)]),
        tf.Phase("slower", 2.0, routes=[Route(through, 2.0, 3.0, "out", flow_rate_to=0.5)]),
    ]
    result = tf.run(
        in_rig(phases, {"tank": tf.Mixer(0.1), "line": tf.Tube(0.05), "bed": tf.ColumnPart()})
    )
    parts, v = (mixer(0.1), delay(0.05), dispersed()), result.volume
    truth = (
        response(v, *parts) + response(v - 1, *parts, order=2) - response(v - 3, *parts, order=2)
    )
    assert v[-1] == pytest.approx(5.5) and result.budgets["C"].inflow == pytest.approx(
        12.5, rel=1e-12
    )
    check_error(result, abs(result.outlet[:, 0] - truth).max() / 3)


def test_parts_that_are_not_connected_keep_their_own_mass():
    """One column holds a steep band, while another is loaded."""
    bed = {"isotherm": tf.Langmuir(5.0, 20.0), "dispersivity": 0.002}
    phases = [
        tf.Phase("one", 0.5, routes=[Route(["one"], 1.0, 1.0, "first")]),
        tf.Phase("two", 5.0, routes=[Route(["two"], 1.0, 1.0, "second")]),
    ]
    parts = {"one": tf.ColumnPart(), "two": tf.ColumnPart()}
    result = tf.run(transfer.rig(phases, 12, 1e-3, bed, sheet_parts=parts))
    x, C = result.profiles["one"]
    weights = np.zeros(len(x))
    for first in range(0, len(x) - 1, 4):
        weights[first : first + 5] += (x[first + 4] - x[first]) * np.array([9, 49, 64, 49, 9]) / 180
    held = transfer.AREA * weights @ (0.5 * C + 0.5 * 100 * C / (1 + 20 * C))
    assert held[0] + result.outlets["first"]["C"]["mass"] == pytest.approx(0.5, rel=1e-8)


def test_the_steady_state_of_a_closed_loop_has_the_mass_of_its_start():
    bed = {"isotherm": tf.Langmuir(3.0, 2.0)}
    parts = {
        "full": tf.ColumnPart({"model.initial": 1.0}),
        "tank": tf.Mixer(2.0),
        "line": tf.Tube(0.5),
    }
    result = tf.run(
        in_rig(
            [tf.Phase("round", 1.0, routes=[Route(list(parts), 1.0)])],
            parts,
            model=bed,
            cycle=STEADY,
        )
    )
    even = brentq(lambda C: 3 * C + 3 * C / (1 + 2 * C) - 1.5, 0, 1)
    assert result.budgets["C"].final == pytest.approx(1.5, rel=1e-9)
    check_error(result, abs(result.streams["tank"] / even - 1).max())


@pytest.mark.long_after(3)
@pytest.mark.parametrize(
    "kind",
    dict.fromkeys(["steric mass action", "daughters", "radial", *stated_cases.KINDS_OF_CHEMISTRY]),
)
def test_one_cycle_is_the_run_of_a_single_column(kind, tmp_path):
    """With any chemistry, and with mixers and tubes on both sides."""
    units = stated_cases.Statement(kind, stated_cases.SPECIES)
    case = (
        stated_cases.radial(units, float)
        if kind == "radial"
        else stated_cases.rig(units, float, kind)
    )
    (tmp_path / "case.toml").write_text(tomli_w.dumps(units.tables(case)), encoding="utf-8")
    alone = tf.load_case(
        tmp_path / "case.toml",
        {"mesh.cells": 16, "space.degree": 4, "space.stabilisation": "bounded"},
    )
    single, cycled = tf.run(alone), tf.run(replace(alone, cycle=tf.Cycle(1)))
    assert (abs(cycled.outlet - single.outlet) <= 5e-4 * single.outlet.max(axis=0)).all()
    for name, budget in single.budgets.items():
        masses = list(budget.summary().values())[:-1]
        assert list(cycled.budgets[name].summary().values())[:-1] == pytest.approx(
            masses, abs=5e-4 * max(masses)
        )
        pooled = [run.fractions["pool"][name]["mass"] for run in (cycled, single)]
        assert pooled[0] == pytest.approx(pooled[1], abs=5e-4 * max(masses))
    check_sound(cycled)
    steady = tf.run(replace(alone, cycle=STEADY))
    assert steady.summary()["steady_state"]["distance"] <= 1e-5
    check_sound(steady)
