"""Manufactured solutions converge at degree + 1. `make verify` runs more combinations."""

import pytest
from exact import manufactured, order_in_space
from support import long

pytestmark = pytest.mark.verification

CASES = [
    ("sorption", "conservative", "quadrilateral", 8, 1, False),
    long("sorption", "conservative", "triangle", 6, 2, False),
    long("sorption", "conservative", "hexahedron", 4, 1, False),
    long("sorption", "midpoint-scaled", "tetrahedron", 4, 1, False),
    ("sorption", "conservative", "quadrilateral", 4, 2, True),
    long("sorption", "midpoint-scaled", "quadrilateral", 4, 2, True),
    long("diffusion", "conservative", "quadrilateral", 8, 1, True),
    long("diffusion", "crank-nicolson", "quadrilateral", 8, 1, True),
    long("burgers", "conservative", "quadrilateral", 8, 1, True),
    long("burgers", "crank-nicolson", "quadrilateral", 8, 1, True),
    long("advection", "crank-nicolson", "quadrilateral", 8, 1, True),
    ("advection", "conservative", "quadrilateral", 8, 1, True),
]


@pytest.mark.long
@pytest.mark.parametrize(("kind", "scheme", "cell", "cells", "degree", "axisymmetric"), CASES)
def test_order(kind, scheme, cell, cells, degree, axisymmetric):
    problem = manufactured(kind, cell, cells, scheme, axisymmetric, degree=degree)
    order, result = order_in_space(problem)
    assert order == pytest.approx(degree + 1, abs=0.1)
    assert result.mass_error < (1e-6 if scheme == "midpoint-scaled" else 1e-10)
    assert result.warnings == []


@pytest.mark.parametrize("cell", ["quadrilateral", long("triangle")])
def test_the_limiter_spares_a_slope_that_leaves_a_wall(cell):
    problem = manufactured("advection", cell, 16, "conservative", False, 0.01, degree=1)
    assert order_in_space(problem)[0] == pytest.approx(2, abs=0.05)


def test_axisymmetric_finite_volumes():
    problem = manufactured(
        "diffusion", "quadrilateral", 8, "crank-nicolson", True, method="finite-volume"
    )
    assert order_in_space(problem)[0] == pytest.approx(2, abs=0.1)
