"""Held zones that are let go: against an exact solution, and against a run in two parts."""

from mpi4py import MPI  # noqa: F401

import numpy as np
import pytest
from scipy.special import erf
from support import check_on_two_ranks, long, summary, table
from usage import attempt, run, write_case

import transport_fem as tf

pytestmark = pytest.mark.verification

ENDS = {"left": tf.Inflow(0.0), "right": tf.Outflow()}
QUIET = tf.Output(estimate=False)


def test_a_zone_that_is_let_go_spreads_as_the_heat_kernel_says():
    """While held, |x| < 1 feeds erfc profiles. Those then spread freely."""
    D, until, end = 0.5, 0.4, 1.0
    zone = tf.Region(where="x < 1", value=2.0, until=until)
    output = tf.Output(probes=[0.0, 0.9, 2.0], accuracy=1e-4)
    model = tf.Diffusion(diffusivity=D)
    result = tf.solve(model, tf.interval(8.0), end=end, regions={"zone": zone}, output=output)
    x = np.linspace(-8, 8, 32001)
    released = 2 * (1 - erf(np.maximum(abs(x) - 1, 0) / np.sqrt(4 * D * until)))
    late = result.t > until + 0.01
    spread = 4 * D * (result.t[late, None] - until)
    for k, probe in enumerate(result.probe_points[:, 0]):
        kernel = np.exp(-((x - probe) ** 2) / spread) / np.sqrt(np.pi * spread)
        exact = np.trapezoid(kernel * released, x)
        assert result.probes[late, k, 0] == pytest.approx(exact, abs=4e-4)
    assert result.budgets["C"].source == pytest.approx(np.trapezoid(released, x) / 2, rel=2e-4)
    assert result.mass_error < 1e-10


CHEMISTRIES = {
    "linear": {},
    "sharp": {"isotherm": tf.Langmuir([2.0, 1.0], [1.0, 3.0]), "dispersion": 0.0},
    "kinetic": {"isotherm": tf.Linear(1.0), "kinetics": tf.Kinetics(rate=3.0)},
    "particles": {
        "isotherm": tf.Linear(1.0),
        "particles": tf.Particles(
            radius=0.01, porosity=0.5, film_coefficient=0.01, pore_diffusion=1e-4
        ),
    },
}


@pytest.mark.parametrize("chemistry", ["linear", "sharp", long("kinetic"), long("particles")])
def test_zones_that_are_let_go_in_turn_give_what_runs_in_a_row_give(chemistry):
    def solve(regions, end, initial=0.0):
        keys = {"dispersion": 0.004, "initial": initial} | CHEMISTRIES[chemistry]
        model = tf.Sorption(porosity=0.4, velocity=0.4, species=["A", "B"], **keys)
        settings = {"step": 0.002, "space": tf.Space(stabilisation="bounded"), "output": QUIET}
        return tf.solve(model, tf.interval(1.0, 40), ENDS, end=end, regions=regions, **settings)

    def zones(first=None, second=None):
        return {
            "both": tf.Region(where="0.1 < x < 0.2", value=[1.0, 0.5], until=first),
            "only": tf.Region(where="0.2 < x < 0.4", value={"B": 2.0}, until=second),
        }

    whole = solve(zones(0.2, 0.5), 0.8)
    free = {name: tf.Region(where=zone.where) for name, zone in zones().items()}
    parts = [solve(zones(), 0.2)]
    parts.append(solve(free | {"only": zones()["only"]}, 0.3, parts[-1]))
    parts.append(solve(free, 0.3, parts[-1]))
    assert whole.profile()[1] == pytest.approx(parts[-1].profile()[1], abs=3e-4)
    for name, budget in whole.budgets.items():
        assert budget.source == pytest.approx(sum(p.budgets[name].source for p in parts), rel=1e-5)
    assert whole.mass_error < 1e-10 and whole.min >= 0


def test_a_boundary_takes_back_the_nodes_of_a_zone():
    zone = tf.Region(where="x < 0.5", value=2.0, until=0.1)
    ends = {"left": tf.Value(0.0), "right": tf.Value(1.0)}
    model, mesh = tf.Diffusion(diffusivity=1.0), tf.interval(1.0, 20)
    result = tf.solve(model, mesh, ends, end=3.0, regions={"zone": zone})
    x, final = result.profile()
    assert final == pytest.approx(x, abs=1e-4)
    assert result.mass_error < 1e-10


def spill_in_clay():
    """A spill that reaches into a layer. Its mass stays once it is let go, since all is walled."""
    regions = {
        "spill": tf.Region(where="x < 0.3", value=1.0, until=0.2),
        "clay": tf.Region(where="y < 0.05", porosity=0.2),
    }
    model = tf.Sorption(porosity=0.4, velocity=(0, 0), dispersion=0.4, isotherm=tf.Langmuir(1, 1))
    mesh = tf.rectangle((1.0, 0.1), (10, 10))
    held, free = (tf.solve(model, mesh, end=t, regions=regions, output=QUIET) for t in (0.2, 20.0))
    assert free.budgets["C"].final == pytest.approx(held.budgets["C"].final, rel=1e-4)
    assert np.ptp(free.profile()[1]) < 1e-4 and free.mass_error < 1e-7
    return {"final": free.profile()[1]}


def test_a_zone_is_let_go_where_it_overlaps_a_material_too():
    assert spill_in_clay()["final"].max() < 0.9


@pytest.mark.mpi
@pytest.mark.long
def test_two_ranks_let_go_alike():
    check_on_two_ranks(spill_in_clay, 1e-4)


ZONE = {"region.spill": {"where": "0.2 < x < 0.4", "value": 2.0, "until": 0.6}}


@pytest.mark.cli
@pytest.mark.parametrize("stop", [0.3, 0.6, 0.9])
def test_a_run_resumes_before_at_and_after_a_release(tmp_path, stop):
    changes = ZONE | {"time.step": 0.02, "output.checkpoint_every": 0.3, "output.plots": False}
    case, out = write_case(tmp_path / "a.toml", changes), tmp_path / "out"
    run(case, out, "--set", f"time.end={stop}")
    run(case, out, "--resume")
    whole = tf.run(tf.load_case(case), tmp_path / "whole")
    assert table(out / "outlet.csv")[:, 1:] == pytest.approx(whole.outlet, abs=1e-5)
    assert summary(out)["mass"]["source"] == pytest.approx(whole.budgets["C"].source, rel=1e-9)


@pytest.mark.cli
def test_until_without_a_value_is_refused(tmp_path):
    case = write_case(tmp_path / "a.toml", {"region.spill": {"where": "x < 0.4", "until": 0.6}})
    outcome = attempt("run", case, "--out", tmp_path / "out")
    assert outcome.status == 2
    assert "region.spill.until is the time at which a held zone is let go" in outcome.err


def test_until_takes_a_quantity():
    problem = tf.Problem(
        tf.Diffusion(diffusivity="1 m^2/d"),
        tf.interval("1 m", 10),
        time=tf.Time(end="2 d"),
        regions={"zone": tf.Region(where="x < 0.5", value="1 mg/L", until="12 h")},
        units=tf.Units(length="m", time="d", concentration="mg/L"),
    )
    assert problem.normalised.parameters.jumps() == [pytest.approx(0.5)]
