"""solver.petsc: choices that solve the system give the same curve, and the others end the run."""

from mpi4py import MPI  # noqa: F401

import numpy as np
import pytest
import ufl
from dolfinx import fem
from petsc4py import PETSc
from support import summary, table
from usage import SHEET, on_two_ranks, write_case

import transport_fem as tf
from transport_fem.base.errors import NotConverged
from transport_fem.fem.solvers.assembly import SparsityPattern
from transport_fem.fem.solvers.compiler import compile_form
from transport_fem.fem.solvers.linear import LinearSolver
from transport_fem.fem.solvers.matrix import BlockMatrix
from transport_fem.fem.solvers.options import pivoting

pytestmark = pytest.mark.verification

SHORT = SHEET | {"time.end": 0.5, "model.isotherm.capacity": 0.2}
NEWTON = {"time.scheme": "backward-euler", "time.step": 0.05}
JACOBI = {"ksp_type": "gmres", "pc_type": "jacobi"}
# The first solves have nothing to do, and only an exact sub-solver ends the others in time.
LATE = {"boundary.left.value": None, "boundary.left.steps": [[0, 0], [0.1, 1]]}
EXACT_BLOCKS = {"pc_type": "bjacobi", "sub_pc_type": "lu", "ksp_max_it": 2}


@pytest.fixture
def solve(tmp_path):
    def solved(options, changes=None):
        changes = SHORT | (changes or {}) | {"solver.petsc": options}
        return tf.run(tf.load_case(write_case(tmp_path / "a.toml", changes)))

    return solved


def test_incomplete_cholesky_ends_on_a_column_that_is_far_from_symmetric(solve):
    column = NEWTON | {"mesh.size": 1.0, "mesh.cells": 20, "model.velocity": 1.0}
    column |= {"model.dispersion": 0.02, "model.isotherm.capacity": 1.0}
    given, plain = (solve(options, column) for options in ({"pc_type": "icc"}, None))
    assert given.outlet == pytest.approx(plain.outlet, abs=1e-9)


@pytest.mark.parametrize(
    ("options", "changes"),
    [
        ({"ksp_type": "gmres", "pc_type": "ilu"}, {}),
        ({"ksp_type": "gmres", "pc_type": "icc"}, {}),
        ({"pc_type": "gamg"}, {}),
        ({"PC_TYPE": "lu", "pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 50}, {}),
        (JACOBI | {"ksp_rtol": 1e-7, "ksp_atol": 1e-10}, {}),
        (JACOBI | {"ksp_atol": 1e-10}, {"boundary.left.value": 1e-12}),
        ({"pc_type": "ilu", "ksp_rtol": 1e-9}, {"model.dispersion": 1e5}),
        ({"ksp_type": "cg", "pc_type": "icc"}, {"model.velocity": [0, 0], **LATE}),
        (EXACT_BLOCKS, LATE),
        (EXACT_BLOCKS, LATE | NEWTON),
        (JACOBI | {"ksp_rtol": 0.01}, NEWTON),
        ({"snes_rtol": 1e-8, "snes_linesearch_type": "basic"}, NEWTON),
    ],
)
def test_a_sound_choice_gives_the_same_curve_and_no_warning(solve, options, changes):
    wanted, found = solve(None, changes), solve(options, changes)
    assert found.outlet == pytest.approx(wanted.outlet, abs=1e-5 * wanted.max)
    assert (found.warnings, found.rejected_steps) == (wanted.warnings, wanted.rejected_steps)
    assert not [key for key in PETSc.Options().getAll() if "transport_fem" in key]


@pytest.mark.parametrize("changes", [{}, NEWTON])
def test_only_unused_options_are_reported(solve, changes):
    result = solve(JACOBI | {"pc_typo": "lu", "sub_pc_type": "lu"}, changes)
    unused = [warning for warning in result.warnings if "PETSc" in warning]
    assert unused == ["PETSc did not use these options of solver.petsc: pc_typo, sub_pc_type."]


@pytest.mark.long_after(2)
@pytest.mark.parametrize(
    ("options", "changes"),
    [
        ({"pc_type": "cholesky"}, {}),
        ({"pc_type": "cholesky"}, {"boundary.left.value": 1e-20}),
        ({"pc_type": "cholesky"}, {"time.scheme": "midpoint-linearised", "time.step": 0.05}),
        ({"ksp_type": "cg", "pc_type": "icc"}, {"model.dispersion": 0.001}),
        ({"ksp_type": "none", "pc_type": "jacobi"}, {}),
        ({"ksp_reuse_preconditioner": True}, {}),
        (JACOBI | {"ksp_rtol": 0.01}, {}),
        (JACOBI | {"ksp_atol": 10}, {}),
        (JACOBI | {"ksp_atol": 10}, NEWTON),
        (JACOBI | {"ksp_convergence_test": "skip", "ksp_max_it": 2}, {}),
        (JACOBI | {"ksp_type": "richardson", "ksp_norm_type": "none", "ksp_max_it": 2}, {}),
        ({"snes_type": "ksponly"}, NEWTON),
        ({"snes_rtol": 0.5}, NEWTON),
        ({"snes_convergence_test": "skip", "snes_max_it": 1}, NEWTON),
    ],
)
def test_a_choice_that_does_not_solve_the_system_ends_the_run(solve, options, changes):
    with pytest.raises(tf.SolverError, match=r"solver\.petsc: .* not solve the system") as error:
        solve(options, changes)
    assert not error.value.result.complete


def test_a_factorisation_that_overwrites_the_matrix_is_refused(solve):
    with pytest.raises(tf.InputError, match="PETSc refuses"):
        solve({"pc_type": "lu", "pc_factor_in_place": True})


def test_the_direct_solver_of_darcy_flow_refuses_a_singular_system():
    space = fem.functionspace(tf.interval(1.7, 13, grading=1.3).build().mesh, ("Lagrange", 1))
    form = compile_form(ufl.TrialFunction(space).dx(0) * ufl.TestFunction(space).dx(0) * ufl.dx)
    matrix = BlockMatrix(SparsityPattern(form))
    matrix.set(matrix.pattern.assemble(form))
    with pytest.raises(NotConverged):
        LinearSolver(matrix, tf.Solver(), pivoting()).solve(np.ones((1, 14)))


def test_a_conserving_scheme_warns_of_a_small_imbalance(solve):
    result = solve(None, NEWTON | {"solver.tolerance": 1e-4})
    budget = result.budgets["C"]
    assert 1e-6 < abs(budget.final + budget.outflow - 0.25) / 0.25 < 1e-3
    assert any("mass budget is off" in warning for warning in result.warnings)


@pytest.mark.mpi
@pytest.mark.long
def test_on_two_ranks(tmp_path, solve):
    choices = [
        LATE | {"solver.petsc": {"pc_type": "asm", "sub_pc_type": "lu", "pc_typo": 1}},
        {"solver.petsc": JACOBI | {"ksp_rtol": 0.1}},
        NEWTON | {"solver.petsc": {"snes_type": "ksponly"}},
    ]
    cases = [write_case(tmp_path / f"{k}.toml", SHORT | more) for k, more in enumerate(choices)]
    outcomes = on_two_ranks([["run", case, "--out", case.with_suffix("")] for case in cases])
    assert [outcome.status for outcome in outcomes] == [0, 1, 1]
    assert all("do not solve the system" in outcome.err for outcome in outcomes[1:])
    assert summary(tmp_path / "0")["warnings"][0].endswith("solver.petsc: pc_typo.")
    outlet = table(tmp_path / "0" / "outlet.csv")[:, 1]
    np.testing.assert_allclose(outlet, solve(None, LATE).outlet[:, 0], atol=1e-8)
