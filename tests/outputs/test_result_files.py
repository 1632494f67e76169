"""What a result folder holds."""

from mpi4py import MPI  # noqa: F401

import numpy as np
import pytest
from matplotlib.image import imread
from support import python, summary, table
from usage import SHEET, contents, on_two_ranks, run, write_case

import transport_fem as tf

pytestmark = pytest.mark.cli


@pytest.mark.verification
def test_the_files_hold_the_result_at_full_precision(tmp_path):
    case = write_case(tmp_path / "a.toml", {"output.probes": [0.25, 1.0], "output.fields": 2})
    result = tf.run(tf.load_case(case), tmp_path / "out")
    out, stored = tmp_path / "out", summary(tmp_path / "out")
    assert set(contents(out)) == {
        "outlet.csv", "fluxes.csv", "probes.csv", "profile.csv", "summary.json", "case.toml",
        "field.png", "fields.pvd", "fields.0000.vtu", "fields.0001.vtu", ".transport-fem.json",
        "report.html", "curves.png",
    }  # fmt: skip
    t = np.linspace(0, 1.5, 31)
    assert (table(out / "outlet.csv") == np.column_stack([t, result.outlet])).all()
    assert (table(out / "probes.csv") == np.column_stack([t, result.probes[..., 0]])).all()
    assert (table(out / "profile.csv") == np.hstack(result.profile())).all()
    assert result.profile()[0][:, 0] == pytest.approx(np.linspace(0, 1, 21))
    assert result.probes[:, 1] == pytest.approx(result.outlet)
    expected = {
        "format": 1, "version": tf.__version__, "scheme": "conservative", "ranks": 1, "dofs": 21,
        "steps": result.steps, "rejected_steps": result.rejected_steps, "nonlinear_iterations": 0,
        "min": 0, "max": result.max, "flow_rate": 1, "warnings": [], "complete": True,
    }  # fmt: skip
    assert {key: stored[key] for key in expected} == expected
    assert set(stored["seconds"]) == {"setup", "solve", "estimate"}
    mass = stored["mass"]
    moved = ["inflow", "outflow", "source", "decayed", "reacted", "storage"]
    assert list(mass) == ["initial", "final", *moved, "error"]
    assert mass["final"] + mass["outflow"] == pytest.approx(mass["inflow"], rel=1e-12)
    for name in ("curves.png", "field.png"):
        assert imread(out / name)[..., :3].std() > 0.05


def test_the_error_against_an_exact_solution(tmp_path):
    case = write_case(tmp_path / "a.toml", {"model.initial": 1.0, "model.exact": 1.25})
    assert summary(run(case, tmp_path / "out"))["error_l2"] == pytest.approx(0.25)


@pytest.mark.mpi
@pytest.mark.long
def test_two_ranks_write_the_same_files(tmp_path):
    output = {"profile": True, "probes": [[0.5, 0.25]], "samples": 11}
    case = write_case(tmp_path / "a.toml", SHEET | {"output": output, "time.step": 0.05})
    serial = run(case, tmp_path / "one")
    (outcome,) = on_two_ranks([["run", case, "--out", tmp_path / "two"]])
    assert "on 2 ranks" in outcome.out
    assert set(contents(serial)) == set(contents(tmp_path / "two"))
    for name in ("outlet.csv", "probes.csv", "profile.csv"):
        assert table(tmp_path / "two" / name) == pytest.approx(table(serial / name), abs=1e-8)
    points = table(serial / "profile.csv")[:, :2].round(9).tolist()
    assert points == sorted(points)


def test_without_plots_a_command_draws_nothing_and_loads_no_more_than_it_needs(tmp_path):
    case, out = write_case(tmp_path / "a.toml"), tmp_path / "out"
    drawn = contents(run(case, out))
    code = "import sys; from transport_fem.cli import main; main(); print(*sys.modules)"
    loaded = python("-c", code, "run", case, "--out", out, "--set", "output.plots=false").stdout
    unused = {"jinja2", "matplotlib", "scipy", "transport_fem.inputs.tables.reader"}
    assert not unused & set(loaded.split())
    assert drawn.keys() - contents(out).keys() == {"curves.png", "field.png", "report.html"}
    assert contents(out)["outlet.csv"] == drawn["outlet.csv"]
    assert tf.load_case(out / "case.toml").output.plots is False
