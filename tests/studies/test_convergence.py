"""Convergence studies, from Python and the command line; and the schemes on two ranks."""

import csv
from dataclasses import replace

import pytest
from exact import carried, case, cole, manufactured, named_limit, smooth, values, wave
from matplotlib.image import imread
from support import EXAMPLES, check_on_two_ranks, command, reference

import transport_fem as tf

pytestmark = pytest.mark.verification


def without_exact(problem):
    return replace(problem, model=replace(problem.model, exact=None))


@pytest.mark.long
def test_time_by_differences():
    study = tf.converge(smooth("trapezoid"), levels=3, schemes=["midpoint", "backward-euler"])
    assert (study.refine, study.at_outlet) == ("time", False)
    assert study.orders == pytest.approx({"midpoint": 2, "backward-euler": 1}, abs=0.1)


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("method", ["finite-element", "finite-volume"])
@pytest.mark.long
def test_space(method, exact):
    problem = manufactured("diffusion", "quadrilateral", 8, "crank-nicolson", True, method=method)
    study = tf.converge(problem if exact else without_exact(problem), "space", 3)
    assert study.orders["crank-nicolson"] == pytest.approx(2, abs=0.1)
    assert (study.levels[-1].error is not None) == exact


@pytest.mark.long
def test_taylor_galerkin_is_refined_in_both():
    problem = wave("tg3", 20, 0.2, 2)
    assert tf.converge(problem, levels=3).orders["tg3"] == pytest.approx(3, abs=0.1)
    assert any("Refine both" in text for text in tf.converge(problem, "time", 2).warnings)
    with pytest.raises(tf.InputError, match=r"level 2 .* unstable"):
        tf.converge(wave("tg3", 20, 0.15, 2), "space", 3)


def test_saturated_bed_is_judged_by_its_outlet_curve():
    problem = case("breakthrough", {"output.samples": 601})
    study = tf.converge(problem, levels=2)
    true_error = abs(tf.run(problem).outlet[:, 0] - reference("breakthrough")[:, 1]).max()
    assert study.at_outlet
    assert study.levels[0].outlet_error == pytest.approx(true_error, rel=0.2)
    assert "the outlet curve is accurate to about" in study.report()


@pytest.mark.mpi
@pytest.mark.long
def test_command_on_two_ranks(tmp_path):
    arguments = ("--refine", "space", "--levels", 3, "--out", tmp_path / "study")
    done = command("converge", EXAMPLES / "nonlinear-diffusion.toml", *arguments, ranks=2)
    with (tmp_path / "study" / "convergence.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [int(row["dofs"]) for row in rows] == [100, 200, 400]
    assert float(rows[1]["order"]) == pytest.approx(2, abs=0.1)
    assert done.stdout.count("Refined in space") == 1
    for name in ("order.png", "work-precision.png"):
        assert imread(tmp_path / "study" / name).std() > 0.01


def figures():
    """What must not depend on the number of ranks."""
    problems = {
        "trapezoid": smooth("trapezoid", kind="value", drive=1.0),
        "linearised": smooth("midpoint-linearised", "convective", drive=1.0),
        "supg": smooth("trapezoid", drive=1.0, **{"space.stabilisation": "supg"}),
        "tg3": wave("tg3", 20, 0.2, 2, 0.5, 0.4),
        "cone": case("rotating-cone", {"time.scheme": "tg2", "time.end": 0.5}),
        "burgers": cole(step=0.01),
        "tvd": case("nonlinear-diffusion", {"space.face_mean": "tvd"}),
        "3D": manufactured("sorption", "tetrahedron", 3, "midpoint-scaled"),
    } | {
        name: case("nonlinear-diffusion", {"solver.nonlinear": name})
        for name in ("picard", "taylor", "newton")
    }
    found = {}
    for name, problem in problems.items():
        result = tf.run(problem)
        found[name] = [*values(result).tolist(), result.mass_error]
        if name in ("taylor", "newton"):
            assert result.nonlinear_iterations <= 80
    found["limit"] = named_limit(carried("tg2", "quadrilateral", 16, 10.0))
    mesh_study = without_exact(
        manufactured("diffusion", "quadrilateral", 4, "crank-nicolson", True)
    )
    found["study"] = tf.converge(mesh_study, "space", 2).levels[0].error
    return found


@pytest.mark.mpi
@pytest.mark.long
def test_two_ranks_agree_with_one():
    check_on_two_ranks(figures)
