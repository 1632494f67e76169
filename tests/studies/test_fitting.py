"""Fitting a case to a curve, with the real solver."""

import itertools
import json
import signal

import numpy as np
import pytest
from exact import case as example
from scipy.special import erfc, erfcx
from support import EXAMPLES, command, long, shared, table

import transport_fem as tf
from transport_fem.cli import main
from transport_fem.models.keys import changed
from transport_fem.simulation.prepared import PreparedModel

pytestmark = pytest.mark.verification

ENDS = {"left": tf.Inflow(1.0), "right": tf.Outflow()}
TRACER = """
[mesh]
size = 3.0
cells = 30
[model]
kind = "sorption"
porosity = 0.4
velocity = 0.5
dispersion = 0.03
[boundary.left]
kind = "inflow"
value = 1.0
[boundary.right]
kind = "outflow"
[space]
degree = 3
[time]
end = 2.0
[output]
probes = [1.0]
"""
TRANSPORT = ["model.velocity", "model.dispersion"]
T = np.linspace(0.1, 2.0, 20)


def tracer_curve(t, x=1.0, v=1.0, D=0.05):
    """The exact step response of a half-infinite column with a Danckwerts inlet, in pore values."""
    ahead, behind = (x - v * t) / np.sqrt(4 * D * t), (x + v * t) / np.sqrt(4 * D * t)
    rest = v * np.sqrt(t / (np.pi * D)) - (1 + v * (x + v * t) / D) * erfcx(behind) / 2
    return erfc(ahead) / 2 + np.exp(-(ahead**2)) * rest


@pytest.fixture
def tracer(tmp_path, monkeypatch):
    """In the working folder, a case with wrong guesses and the exact curve for 0.4 and 0.02."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "tracer.toml").write_text(TRACER)
    np.savetxt("curve.csv", np.column_stack([T, tracer_curve(T)]), delimiter=",")
    return tf.load_case("tracer.toml")


def fitted(folder):
    content = json.loads((folder / "fit.json").read_text())
    return [entry["value"] for entry in content["parameters"].values()], content


def fit_command(case, data, keys, out, *options):
    return ["fit", str(case), "--data", str(data), "--out", str(out), "--vary", *keys, *options]


def column(end=3.0, boundaries=ENDS, regions=None, **material):
    bed = tf.Sorption(porosity=0.5, velocity=1.0, dispersion=0.05, **material)
    mesh, space = tf.interval(1.0, 10), tf.Space(degree=3)
    return tf.Problem(bed, mesh, boundaries, tf.Time(end), regions or {}, space=space)


@pytest.mark.cli
@pytest.mark.long
def test_boron_gives_the_published_kinetics(tmp_path):
    keys = ["model.kinetics.equilibrium_fraction", "model.kinetics.rate"]
    assert (
        main(fit_command(shared("cases/boron.toml"), shared("data/boron.csv"), keys, tmp_path)) == 0
    )
    assert fitted(tmp_path)[0] == pytest.approx([0.432, 0.426], rel=0.02)


@pytest.mark.parametrize("factors", [(0.7, 0.7), (0.7, 1.3), (1.3, 0.7), (1.3, 1.3)])
@pytest.mark.long
def test_sand_column_from_guesses_that_are_30_percent_off(factors):
    guesses = dict(zip(TRANSPORT, np.multiply(factors, [0.9806, 0.0616]).tolist(), strict=True))
    case = tf.load_case(shared("cases/sand-column.toml"), guesses)
    fit = tf.fit(case, *table(shared("data/sand-11cm.csv")).T, TRANSPORT)
    assert fit.parameters["model.velocity"] == pytest.approx(0.9806, rel=0.01)
    assert fit.parameters["model.dispersion"] == pytest.approx(0.0616, rel=0.03)
    assert fit.rmse <= 0.0075
    assert not fit.warnings


@pytest.mark.cli
def test_misra1d_gives_the_certified_values(tmp_path):
    options = ["--kind", "langmuir", "--columns", "2,1", "--out", str(tmp_path)]
    assert main(["fit-isotherm", str(shared("data/Misra1d.dat")), *options]) == 0
    values, content = fitted(tmp_path)
    errors = [entry["standard_error"] for entry in content["parameters"].values()]
    assert values == pytest.approx([437.36970754, 3.0227324449e-4], rel=1e-7)
    assert errors == pytest.approx([3.6489174, 2.9334354e-6], rel=1e-4)


@pytest.mark.cli
@pytest.mark.long
@pytest.mark.parametrize("ranks", [1, long(2)])
def test_command_finds_an_exact_solution_and_writes_a_case_that_runs(tracer, tmp_path, ranks):
    out = tmp_path / "fit"
    printed = command(*fit_command("tracer.toml", "curve.csv", TRANSPORT, out), ranks=ranks).stdout
    values, content = fitted(out)
    assert values == pytest.approx([0.4, 0.02], rel=1e-3)
    assert content["rmse"] < 1e-4
    assert content["warnings"] == []
    assert printed.count("Fitted 20 values") == 1
    assert (out / "fit.png").read_bytes().startswith(b"\x89PNG")
    assert main(["run", str(out / "case.toml"), "--out", "again"]) == 0
    t, C = table("again/probes.csv")[1:].T
    assert pytest.approx(tracer_curve(t), abs=3e-4) == C


def test_a_table_of_several_probes_is_read_at_the_one_that_is_fitted(tracer, tmp_path, capsys):
    rows = np.column_stack([T, tracer_curve(T, x=0.5), tracer_curve(T)])

    def fit(header, *options):
        np.savetxt("probes.csv", rows, delimiter=",", header=header, comments="")
        words = fit_command("tracer.toml", "probes.csv", TRANSPORT, tmp_path / "fit")
        return main([*map(str, words), *options, "--set", "output.probes=[0.5, 1.0]"])

    # Names that are not the case's own say nothing, so the first column is taken.
    for header, probe in (("t,C@1,C@2", "2"), ("t,C@near,C@far", "1")):
        assert fit(header, "--probe", probe) == 0
        assert fitted(tmp_path / "fit")[0] == pytest.approx([0.4, 0.02], rel=2e-3)
    assert fit("t,C@1,C@2", "--against", "outlet") == 2
    assert "no column is named C@outlet" in capsys.readouterr().err


def test_standard_errors_are_those_of_the_exact_solution(tracer):
    from scipy.optimize import curve_fit

    t = np.random.default_rng(0).permutation(np.repeat(T, 2))
    measured = tracer_curve(t) + np.random.default_rng(1).normal(scale=0.01, size=len(t))
    best, covariance = curve_fit(
        lambda t, u, D: tracer_curve(t, v=u / 0.4, D=D / 0.4), t, measured, [0.4, 0.02]
    )
    fit = tf.fit(tracer, t, measured, TRANSPORT)
    assert list(fit.parameters.values()) == pytest.approx(best, rel=2e-3)
    assert list(fit.standard_errors.values()) == pytest.approx(np.diag(covariance) ** 0.5, rel=0.02)


@pytest.mark.long
def test_the_example_curve_gives_the_values_it_was_made_with():
    truth = {
        "model.isotherm.capacity": 20.0,
        "model.isotherm.affinity": 1.5,
        "model.dispersivity": 0.1,
    }
    data = tf.read_table(EXAMPLES / "lab-column.csv")
    fit = tf.fit(example("lab-column"), *data.values.T, list(truth))
    for key, value in truth.items():
        assert abs(fit.parameters[key] - value) < 3 * fit.standard_errors[key] < 0.15 * value


@pytest.mark.long_after(1)
@pytest.mark.parametrize(
    ("key", "species"),
    [
        ("model.isotherm.capacity", None),
        ("model.isotherm.capacity.B", "B"),
    ],
)
def test_entries_of_a_list(key, species, tmp_path):
    truth = column(species=["A", "B"], isotherm=tf.Langmuir([2.0, 3.0], [0.5, 1.0]))
    curves = tf.run(truth)
    measured = curves.outlet[::10, 1] if species else curves.outlet[::10]
    guess = changed(truth, {"model.isotherm.capacity.2": 4.0})
    fit = tf.fit(guess, curves.t[::10], measured, key, species=species)
    assert list(fit.parameters) == ([key] if species else [f"{key}.1", f"{key}.2"])
    assert fit.problem.model.isotherm.capacity == pytest.approx((2.0, 3.0), rel=1e-3)
    fit.plot(tmp_path / "fit.png")


@pytest.mark.long_after(1)
@pytest.mark.parametrize(
    ("feed", "key", "value"),
    [
        (tf.Inflow(1.0), "boundary.left.value", 1.0),
        (tf.Inflow(steps=[[0.0, 1.0], [0.8, 0.0]]), "boundary.left.steps.2.1", 0.8),
    ],
)
def test_keys_of_regions_and_boundaries_compile_no_new_form(feed, key, value, monkeypatch):
    regions = {"back": tf.Region(where="x > 0.5", isotherm=tf.Linear(2.0))}
    truth = column(boundaries=ENDS | {"left": feed}, regions=regions)
    monkeypatch.setattr("transport_fem.fem.solvers.compiler._loaded", modules := {})
    curve = tf.run(truth)
    of_one_run = set(modules)
    values = {"region.back.isotherm.coefficient": 2.0, key: value, "model.porosity": 0.5}
    guess = changed(truth, {name: 1.2 * number for name, number in values.items()})
    fit = tf.fit(guess, curve.t[::5], curve.outlet[::5], list(values))
    assert fit.parameters == pytest.approx(values, rel=0.01)
    assert set(modules) == of_one_run != set()


def test_failed_trials_are_survived(tracer, monkeypatch):
    trials, trial = itertools.count(1), PreparedModel.trial

    def failing_at_times(*arguments, **options):
        if next(trials) in (4, 7):
            raise tf.SolverError("The step became too short.")
        return trial(*arguments, **options)

    monkeypatch.setattr(PreparedModel, "trial", failing_at_times)
    fit = tf.fit(tracer, T, tracer_curve(T), TRANSPORT)
    assert fit.failed_trials == 2
    assert list(fit.parameters.values()) == pytest.approx([0.4, 0.02], rel=1e-3)


def test_a_fit_that_is_stopped_solves_its_best_trial_on_demand(tracer, monkeypatch):
    trials, trial = itertools.count(1), PreparedModel.trial

    def stopping(*arguments, **options):
        if next(trials) == 5:
            signal.raise_signal(signal.SIGTERM)
        return trial(*arguments, **options)

    monkeypatch.setattr(PreparedModel, "trial", stopping)
    with pytest.raises(KeyboardInterrupt) as stop:
        tf.fit(tracer, T, tracer_curve(T), TRANSPORT)
    fit = stop.value.result
    assert not fit.complete and fit.problem.model.velocity == fit.parameters["model.velocity"]
    assert np.interp(T, fit.result.t, fit.curve[:, 0]) == pytest.approx(fit.predicted, abs=1e-4)


def test_warns_that_a_tracer_gives_only_ratios_to_the_porosity(tracer):
    measured = tracer_curve(T) + np.random.default_rng(2).normal(scale=0.005, size=len(T))
    fit = tf.fit(tracer, T, measured, ["model.porosity", *TRANSPORT])
    assert "cannot tell model.porosity, model.velocity and model.dispersion apart" in fit.report()
    model = fit.problem.model
    assert model.velocity / model.porosity == pytest.approx(1.0, rel=0.01)


def test_a_front_that_never_arrives_is_brought_to_the_data_if_the_keys_can_do_that(tracer):
    never_arrives = changed(tracer, {"model.velocity": 0.01, "model.dispersion": 0.001})
    fit = tf.fit(never_arrives, T, tracer_curve(T), TRANSPORT)
    assert list(fit.parameters.values()) == pytest.approx([0.4, 0.02], rel=1e-3)
    fit = tf.fit(changed(never_arrives, {"model.decay": 0.1}), T, tracer_curve(T), "model.decay")
    assert "no nearer to the data than a level line" in fit.warnings[0]
    assert fit.standard_errors == {"model.decay": None}


@pytest.mark.cli
@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("model.dispersoin", '"dispersion"'),
        ("model.isotherm.capacity", "model.isotherm"),
        ("model.dispersivity", "Give it a starting value"),
        ("model.kind", "model.kind"),
        ("mesh.cells", "mesh.cells"),
        ("time.end", "setting of the solver"),
        ("model.velocity --set time.end=1", "Check the units of time"),
        ("model.velocity --probe 2", "probe = 2"),
        ("model.velocity --species X", 'no species "X"'),
        ("model.velocity --columns 1,3", "column"),
        ("model.velocity --data missing.csv", "missing.csv"),
        ("model.velocity --against probe --set output.probes=[]", "no probe curve"),
    ],
)
def test_bad_input_is_refused(tracer, tmp_path, capsys, words, message):
    assert main(fit_command("tracer.toml", "curve.csv", words.split(), "fit")) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "fit" / "fit.json").exists()


@pytest.mark.unit
@pytest.mark.parametrize(
    ("measured", "message"),
    [(T[1:], "shapes"), (np.where(T > 1, np.nan, T), "not finite"), (np.ones((20, 2)), "column")],
)
def test_bad_data_are_refused(tracer, measured, message):
    with pytest.raises(tf.InputError, match=message):
        tf.fit(tracer, T, measured, TRANSPORT)
