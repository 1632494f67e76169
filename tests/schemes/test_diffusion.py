"""Nonlinear diffusion by elements and by volumes: iterations, face means and degenerate D."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import mesh as dmesh
from exact import barenblatt, case, grid, values
from scipy.optimize import root
from support import long, reference

import transport_fem as tf
from transport_fem.models.settings import FACE_MEANS

pytestmark = pytest.mark.verification

VOLUMES = {"method": "finite-volume", "face_mean": "linear"}


def test_three_iterations_reach_the_reference():
    counts = {}
    for name in ("picard", "taylor", "newton"):
        result = tf.run(case("nonlinear-diffusion", {"solver.nonlinear": name}))
        assert abs(values(result) - reference("nonlinear-diffusion")[:, 1]).max() < 1e-8
        counts[name] = result.nonlinear_iterations
    assert counts["newton"] < counts["taylor"] <= 80 < counts["picard"]


def face_values(mean, C, h):
    """D = 1 + C^2 on the faces along the last axis, whose first and last cell are ghosts."""
    D = 1 + C**2
    a, b, h_a, h_b = D[..., :-1], D[..., 1:], h[:-1], h[1:]
    linear, forward = (h_a * b + h_b * a) / (h_a + h_b), C[..., :-1] >= C[..., 1:]
    if mean != "tvd":
        return {
            "linear": linear,
            "arithmetic": (h_a * a + h_b * b) / (h_a + h_b),
            "geometric": (a**h_a * b**h_b) ** (1 / (h_a + h_b)),
            "harmonic": (h_a + h_b) / (h_a / a + h_b / b),
            "upwind": np.where(forward, a, b),
        }[mean]
    # Van Leer's limiter, on Gauss's gradient with each outer face at its cell's own value.
    faces = np.concatenate([D[..., 1:2], linear[..., 1:-1], D[..., -2:-1]], axis=-1)
    gradient, distance = np.diff(faces) / h[1:-1], ((h_a + h_b) / 2)[1:-1]
    a, b, forward = a[..., 1:-1], b[..., 1:-1], forward[..., 1:-1]
    ahead = (b - a) / distance
    behind = 2 * np.where(forward, gradient[..., :-1], gradient[..., 1:]) - ahead
    slope = (ahead * abs(behind) + abs(ahead) * behind) / (abs(ahead) + abs(behind) + 1e-300)
    reach = np.minimum(np.where(forward, h[1:-2], h[2:-1]), distance) / 2
    linear[..., 1:-1] = np.where(forward, a + slope * reach, b - slope * reach)
    return linear


def numpy_step(mean, widths, old, dt):
    """One backward Euler step with the value 2 on the left, 0 on the right, and walls."""

    def residual(C):
        C = C.reshape(old.shape)
        total = (C - old) / dt
        for axis, h in enumerate(widths):
            line, wide = np.moveaxis(C, axis, -1), np.pad(h, 1, "edge")
            first, last = line[..., :1], line[..., -1:]
            line = np.concatenate([first, line, last] if axis else [4 - first, line, -last], -1)
            flux = -face_values(mean, line, wide) * np.diff(line) / ((wide[1:] + wide[:-1]) / 2)
            total += np.moveaxis(np.diff(flux) / h, -1, axis)
        return total.ravel()

    return root(residual, old.ravel(), tol=1e-13).x


@pytest.mark.long_after(1)
@pytest.mark.parametrize(
    ("mean", "cell", "cells"),
    [(mean, "interval", 12) for mean in FACE_MEANS]
    + [("tvd", "quadrilateral", 5), long("harmonic", "hexahedron", 3)],
)
def test_face_means_against_numpy(mean, cell, cells):
    for grading in (1.0, 1.6):
        mesh = grid(cell, cells, grading=grading)
        initial = "1 + sin(" + " + ".join(["3*x", "2*y", "z"][: mesh.dimension]) + ")/2"
        result = tf.solve(
            tf.Diffusion(diffusivity="1 + C^2", initial=initial),
            mesh,
            {"left": tf.Value(2.0), "right": tf.Value(0.0)},
            end=0.01,
            step=0.01,
            scheme="backward-euler",
            space=tf.Space(method="finite-volume", face_mean=mean),
        )
        widths = [np.diff(np.linspace(0, 1, cells + 1) ** grading)] * mesh.dimension
        old = 1 + np.sin(result.profile()[0] @ [3, 2, 1][: mesh.dimension]) / 2
        expected = numpy_step(mean, widths, old.reshape([cells] * mesh.dimension), 0.01)
        np.testing.assert_allclose(values(result), expected, atol=1e-8)


def test_elements_and_volumes_converge_to_one_profile():
    def gap(cells):
        volumes = case("nonlinear-diffusion", {"mesh.cells": cells})
        elements = tf.run(replace(volumes, space=tf.Space(degree=2)))
        return abs(values(elements)[1::2] - values(tf.run(volumes))).max()

    assert np.log2(gap(200) / gap(400)) == pytest.approx(2, abs=0.1)


@pytest.mark.long_after(1)
@pytest.mark.parametrize("power", [2.0, 0.5])
@pytest.mark.parametrize("space", [{}, VOLUMES], ids=["elements", "volumes"])
@pytest.mark.parametrize("scheme", ["conservative", "crank-nicolson"])
def test_barenblatt(scheme, space, power):
    coarse, fine = (tf.run(barenblatt(cells, scheme, power, **space)) for cells in (50, 400))
    # The front of D = C^2 is a square root, which allows no more than first order.
    assert fine.error_l2 < min(coarse.error_l2 / 4, 1e-3)
    assert fine.mass_error < 1e-10


@pytest.mark.long_after(1)
@pytest.mark.parametrize("space", [{}, VOLUMES], ids=["elements", "volumes"])
@pytest.mark.parametrize("diffusivity", ["sqrt(0 + 1*C)", "sqrt(1 + -1*C)"])
def test_steady_state_between_values_at_which_the_diffusivity_ends(diffusivity, space):
    result = tf.solve(
        tf.Diffusion(diffusivity=diffusivity),
        tf.interval(1.0, 100),
        {"left": tf.Value(0.0), "right": tf.Value(1.0)},
        end=10.0,
        space=tf.Space(**space),
    )
    x = result.profile()[0][:, 0]
    exact = 1 - (1 - x) ** (2 / 3) if "-" in diffusivity else x ** (2 / 3)
    np.testing.assert_allclose(values(result), exact, atol=0.01)


def test_harmonic_mean_holds_a_degenerate_front_and_says_so():
    result = tf.run(barenblatt(50, method="finite-volume"))
    assert (values(result)[abs(result.profile()[0][:, 0]) > 0.32] == 0).all()
    assert any("front cannot advance" in text for text in result.warnings)


def test_volumes_refuse_meshes_that_are_not_orthogonal():
    sheared = dmesh.create_unit_square(MPI.COMM_WORLD, 4, 4, dmesh.CellType.quadrilateral)
    sheared.geometry.x[:, 0] += 0.2 * sheared.geometry.x[:, 1]
    for mesh in (sheared, grid("triangle", 4)):
        with pytest.raises(tf.InputError, match="needs an orthogonal mesh"):
            tf.solve(tf.Diffusion(diffusivity=1.0), mesh, end=1.0, space=tf.Space(**VOLUMES))


def test_a_source_that_makes_the_diffusivity_negative_is_warned_of():
    model = tf.Diffusion(diffusivity="1 - C", source=3.0, initial="0.5*x")
    assert tf.solve(model, tf.interval(1.0, 10), end=0.1).warnings == []
    warning, *_ = tf.solve(model, tf.interval(1.0, 10), end=0.3).warnings
    assert "cannot be trusted: model.diffusivity is negative at C = 1.0" in warning
