"""Schemes of a user's own, which get all that the built-in ones have."""

import math
from dataclasses import replace

import numpy as np
import pytest
import ufl
from exact import case, forced, smooth, values, wave
from support import check_on_two_ranks, long

import transport_fem as tf

pytestmark = pytest.mark.verification

BED = tf.Sorption(porosity=0.5, velocity=1.0, dispersion=0.05, isotherm=tf.Langmuir(2, 1))
KINETIC = replace(BED, kinetics=tf.Kinetics(2.0), exact_sorbed="1 + 0.3*cos(3*t + x)")


def two_thirds(C, v, step):
    stored = (step.S(C) - step.S(step.C_old)) * v * step.dx
    return stored + step.dt / 3 * (2 * step.B_new(C, v) + step.B_old(step.C_old, v))


def trapezoid_half_step(C, v, step):
    stored = (step.S(C) - step.S(step.C_old)) * v * step.dx
    return stored + step.dt / 4 * (step.B_mid(C, v) + step.B_old(step.C_old, v))


def bdf2_half_step(C, v, step):
    stored = (3 * step.S(C) - 4 * step.S(step.predicted) + step.S(step.C_old)) * v * step.dx
    return stored + step.dt * step.B_new(C, v)


def linearly_implicit(C, v, step):
    B = step.B_mid(step.C_old, v)
    change = ufl.derivative(B, step.C_old, C) - ufl.derivative(B, step.C_old, step.C_old)
    return (C - step.C_old) * v * step.dx + step.dt * (B + 0.5 * change)


def with_a_weight_of_zero(C, v, step):
    stored = (step.S(C) - step.S(step.C_old)) * v * step.dx
    return stored + step.dt * (1.0 * step.B_new(C, v) + 0.0 * step.B_old(step.C_old, v))


TR_BDF2 = tf.Scheme([trapezoid_half_step, bdf2_half_step], order=2, name="tr-bdf2")


def with_scheme(problem, scheme, **time):
    return replace(problem, time=replace(problem.time, scheme=scheme, **time))


@pytest.mark.parametrize(
    ("model", "scheme"),
    [
        (BED, TR_BDF2),
        long(BED, tf.Scheme(two_thirds, order=1)),
        long(BED, tf.Scheme(with_a_weight_of_zero, order=1)),
        long(tf.Burgers(viscosity=0.1), tf.Scheme(linearly_implicit)),
        long(KINETIC, TR_BDF2),
        long(tf.Burgers(viscosity=0.1), TR_BDF2),
        long(tf.Diffusion(diffusivity="1 + C^2"), TR_BDF2),
        long(tf.Conservation(storage="C + C^3", flux="C^3/9", diffusivity=0.1), TR_BDF2),
    ],
)
def test_order_and_budget(model, scheme):
    problem = with_scheme(forced(model, scheme), scheme, step=0.05)
    study = tf.converge(problem, levels=3)
    assert study.orders[scheme.name] == pytest.approx(scheme.order, abs=0.1)
    assert max(level.mass_error for level in study.levels) < 1e-8


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "forms"),
    [
        ("trapezoid-scaled", tf.forms.sorption.trapezoid_scaled),
        ("crank-nicolson", tf.forms.implicit.crank_nicolson),
        (
            "midpoint-linearised",
            [tf.forms.sorption.extrapolated_euler, tf.forms.sorption.midpoint_linearised],
        ),
    ],
)
@pytest.mark.parametrize("stabilisation", ["none", "supg"])
def test_a_built_in_form_gives_what_its_name_gives(name, forms, stabilisation):
    problem = smooth(name, drive=1.0, **{"space.stabilisation": stabilisation})
    named, own = tf.run(problem), tf.run(with_scheme(problem, tf.Scheme(forms)))
    assert values(own) == pytest.approx(values(named), abs=1e-9)
    assert own.mass_error == pytest.approx(named.mass_error, abs=1e-9)


@pytest.mark.long
@pytest.mark.parametrize("name", ["theta", "tg2", "tg3"])
def test_the_advection_schemes_are_their_forms(name):
    problem = wave(name, 20, 0.2, 2)
    own = tf.run(with_scheme(problem, tf.Scheme(getattr(tf.forms.advection, name))))
    assert values(own) == pytest.approx(values(tf.run(problem)), abs=1e-10)


@pytest.mark.parametrize("name", ["tg3", long("tg2"), long("theta")])
def test_the_advection_matrices_are_assembled_once(name, monkeypatch):
    from transport_fem.fem.solvers.assembly import SparsityPattern

    counts, assemble = [], SparsityPattern.assemble

    def counted(*arguments, **options):
        counts[-1] += 1
        return assemble(*arguments, **options)

    monkeypatch.setattr(SparsityPattern, "assemble", counted)
    for step in (0.002, 0.002, 0.0005):
        counts.append(0)
        problem = case("rotating-cone", {"time.scheme": name, "time.end": 0.02, "time.step": step})
        tf.run(problem)
    assert counts[1] == counts[2] > 0


@pytest.mark.long
def test_adaptive_steps_follow_the_tolerance():
    problem = smooth("crank-nicolson", **{"time.step": 1e-4})
    limit = values(tf.run(problem))
    loose, tight = (
        tf.run(with_scheme(problem, TR_BDF2, step=None, tolerance=10.0**-k)) for k in (7, 8)
    )
    gain = abs(values(loose) - limit).max() / abs(values(tight) - limit).max()
    assert tight.step is None and np.log10(gain) == pytest.approx(2 / 3, abs=0.1)


def sharp_front(stabilisation, mesh=None):
    model = tf.Sorption(porosity=1.0, velocity=[1.0, 0.0] if mesh else 1.0, dispersion=1e-4)
    ends = {"left": tf.Value(1.0), "right": tf.Value(0.0)}
    settings = {"space": tf.Space(stabilisation=stabilisation), "output": tf.Output(estimate=False)}
    return tf.solve(model, mesh or tf.interval(1.0, 20), ends, end=3.0, scheme=TR_BDF2, **settings)


@pytest.mark.long
def test_supg_removes_the_wiggles_of_a_boundary_layer():
    assert abs(values(sharp_front("none"))[:-1] - 1).max() > 0.3
    assert abs(values(sharp_front("supg"))[:-1] - 1).max() < 0.01


@pytest.mark.long
def test_the_resolution_is_chosen_and_the_results_name_the_scheme(tmp_path):
    column = BED, tf.interval(1.0), {"left": tf.Inflow(1.0), "right": tf.Outflow()}
    own = tf.solve(*column, end=2.0, scheme=TR_BDF2, out=tmp_path)
    converged = tf.solve(*column, end=2.0, output=tf.Output(accuracy=1e-5, samples=len(own.t)))
    assert abs(own.outlet - converged.outlet).max() < 1e-3
    assert own.summary()["scheme"] == "tr-bdf2"
    assert "tr-bdf2" in (tmp_path / "report.html").read_text("utf-8")
    assert not (tmp_path / "case.toml").exists()


@pytest.mark.long
def test_weights_that_do_not_add_up_are_warned_of():
    def halved(C, v, step):
        return (C - step.C_old) * v * step.dx + step.dt / 2 * step.B_new(C, v)

    heated = tf.Diffusion(diffusivity=1.0, source=1.0), tf.interval(1.0, 4), {}
    (warning,) = tf.solve(*heated, end=1.0, step=0.1, scheme=tf.Scheme(halved)).warnings
    assert "add up to 0.5 dt" in warning
    assert not tf.solve(*heated, end=1.0, step=0.1, scheme=TR_BDF2).warnings


def figures():
    front = sharp_front("supg", tf.rectangle(1.0, [20, 3]))
    study = tf.converge(forced(KINETIC, TR_BDF2), levels=2)
    return {"front": [*values(front), front.mass_error], "order": study.orders["tr-bdf2"]}


@pytest.mark.mpi
@pytest.mark.long
def test_two_ranks_agree_with_one():
    check_on_two_ranks(figures, 1e-6)


@pytest.mark.long_after(2)
@pytest.mark.parametrize(
    ("form", "cause"),
    [
        (lambda C, v, step: C * v, "form"),
        (lambda C, v: C, "form"),
        (lambda C, v, step: None, "form"),
        (lambda C, v, step: C * step.dx, "test function"),
        (lambda C, v, step: step.C_old * v * step.dx, "new value"),
        (lambda C, v, step: step.B(C, v), "no attribute 'B'"),
        (lambda C, v, step: math.exp(step.dt) * C * v * step.dx, "in UFL"),
    ],
)
def test_a_faulty_form_is_refused(form, cause):
    with pytest.raises(tf.InputError, match=cause):
        tf.run(with_scheme(smooth("midpoint"), tf.Scheme(form)))


@pytest.mark.unit
def test_faulty_arguments_are_refused():
    with pytest.raises(tf.InputError, match=r"Scheme\(form"):
        tf.Time(1.0, two_thirds)
    with pytest.raises(tf.InputError, match="order"):
        tf.Scheme(two_thirds, order=0)
    with pytest.raises(tf.InputError, match=r"form\(C, v, step\)"):
        tf.Scheme("midpoint")
