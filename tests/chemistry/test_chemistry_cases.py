"""The examples of chemistry against curves from other solvers: on a strip, on two ranks, resumed
and fitted. And a part of the sweep over random cases."""

import shutil
import subprocess
import time
from dataclasses import replace

import numpy as np
import psutil
import pytest
from exact import CHEMISTRY, misfit, shipped
from exact import case as example
from support import EXAMPLES, ROOT, benchmark, command, launcher, long, reference, summary, table
from usage import run

import transport_fem as tf

pytestmark = pytest.mark.verification

SWEEP = benchmark("chemistry_sweep")
ELUTION = EXAMPLES / "load-wash-elute.toml"


@pytest.mark.long
@pytest.mark.parametrize("name", CHEMISTRY)
def test_an_example_gives_its_reference_curve(name):
    result = tf.run(shipped(name))
    assert misfit(result.outlet, reference(name)[:, 1:]) < 1e-3
    assert result.min >= 0 and result.outlet.min() >= 0
    assert result.mass_error < 1e-12 and not result.warnings


@pytest.mark.long
@pytest.mark.parametrize("name", CHEMISTRY)
def test_and_so_it_does_on_linear_cells(name):
    result = tf.run(example(name, {"mesh.cells": CHEMISTRY[name], "space.degree": 1}))
    assert misfit(result.outlet, reference(name)[:, 1:]) < 1e-3
    assert result.min >= 0 and result.outlet.min() >= 0 and result.mass_error < 1e-11


@pytest.mark.mpi
@pytest.mark.long
def test_an_elution_on_a_strip_on_one_rank_and_two_and_killed(tmp_path):
    coarse = ["mesh.cells=4", "model.particles.nodes=5", "output.checkpoint_every=50"]
    coarse += ["space.degree=4", "time.tolerance=1e-5", "output.estimate=false"]
    strip = ["--set", *coarse, "mesh.size=[0.014,0.002]", "mesh.cells=[4,1]"]
    strip += ["model.velocity=[2.1275e-4,0]"]
    line = table(run(ELUTION, tmp_path / "line", "--set", *coarse) / "outlet.csv")
    whole = table(run(ELUTION, tmp_path / "one", *strip) / "outlet.csv")
    assert misfit(whole, line) < 1e-5

    out, words = tmp_path / "two", ["-m", "transport_fem", "run", ELUTION, *strip, "--out"]
    job = psutil.Popen([*launcher(2), *words, out], stdout=subprocess.DEVNULL)
    while job.poll() is None and not any(out.rglob("checkpoint.npz")):
        time.sleep(0.02)
    for process in [*reversed(job.children(recursive=True)), job]:
        process.kill()
    job.wait(timeout=60)
    assert not (out / "summary.json").exists()
    command("run", ELUTION, *strip, "--out", out, "--resume", ranks=2)
    assert misfit(table(out / "outlet.csv"), whole) < 1e-7
    assert summary(out)["mass"]["error"] < 1e-9 and summary(out)["ranks"] == 2


REGIONS = {
    "mesh.cells": 6,
    "model.reactions": [{"rate": "0.01*A*B", "yields": {"A": -1, "B": 1}}],
    "region.beads": {
        "where": "x > 0.002",
        "particles": {"radius": 1e-5, "porosity": 0.5, "pore_diffusion": 1e-10, "nodes": 3},
    },
    "region.plain": {"where": "x > 0.0033", "kinetics": "none", "porosity": 0.6},
}


@pytest.mark.cli
@pytest.mark.parametrize("ranks", [1, long(2)])
@pytest.mark.long
def test_a_stopped_run_with_regions_resumes_from_its_own_case_file(ranks, tmp_path):
    problem = example("membrane-gradient", REGIONS | {"output.checkpoint_every": 1e3})

    def stop(simulation):
        if simulation.t > 150:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        tf.run(problem, tmp_path, watch=stop)
    if ranks > 1:
        command("run", tmp_path / "case.toml", "--out", tmp_path, "--resume", ranks=2)
    else:
        run(tmp_path / "case.toml", tmp_path, "--resume")
    whole, mass = (
        tf.run(example("membrane-gradient", REGIONS)),
        summary(tmp_path)["species"]["B"]["mass"],
    )
    assert misfit(table(tmp_path / "outlet.csv")[:, 1:], whole.outlet) < 1e-7
    assert mass["reacted"] == pytest.approx(whole.budgets["B"].reacted, rel=1e-7)
    assert mass["reacted"] > 0 and summary(tmp_path)["mass"]["error"] < 1e-9


@pytest.mark.cli
@pytest.mark.long
def test_a_stored_checkpoint_with_particles_and_reactions_resumes(tmp_path):
    out = shutil.copytree(ROOT / "tests" / "stored" / "checkpoint-1-chemistry", tmp_path / "out")
    run(out / "case.toml", out, "--resume", "--set", "time.end=600")
    whole = tf.run(example("membrane-gradient", REGIONS | {"output.samples": 31}))
    for name, budget in whole.budgets.items():
        mass = summary(out)["species"][name]["mass"]
        assert mass == pytest.approx(budget.summary(), rel=1e-3, abs=1e-9)


def test_a_fit_finds_a_parameter_and_an_entry_of_a_table():
    t, *curves = reference("reactor")[::10].T
    start = {"parameters.forward": 6.0, "model.isotherm.coefficient.B": 1.6, "mesh.cells": 12}
    found = tf.fit(example("reactor", start), t, np.transpose(curves), list(start)[:2])
    assert list(found.parameters.values()) == pytest.approx([3.0, 2.0], rel=2e-3)
    assert found.problem.model.reactions[0].rate == "forward*A*B - backward*P"


@pytest.mark.long
def test_a_fit_finds_the_pore_diffusion():
    t, C = reference("protein-a")[::10].T
    case = example("protein-a", {"model.particles.pore_diffusion": 3e-11, "mesh.cells": 6})
    found = tf.fit(case, t, C, "model.particles.pore_diffusion")
    assert found.problem.model.particles.pore_diffusion == pytest.approx(1.2e-11, rel=2e-3)


@pytest.mark.long
@pytest.mark.parametrize("number", [392, 533])
def test_a_deep_undershoot_and_a_washed_out_bed_keep_their_mass(number):
    assert tf.run(SWEEP["case"](number)).mass_error < 1e-12


@pytest.mark.long
@pytest.mark.parametrize("number", range(30))
def test_a_random_case(number):
    problem = SWEEP["case"](number, most_cells=16)
    output = replace(problem.output, samples=21)
    assert SWEEP["fault"](tf.run(replace(problem, output=output))) is None
