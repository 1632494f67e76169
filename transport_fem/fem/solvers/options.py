"""PETSc's options: the ones that suit each kind of system, and handing them over."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI  # noqa: F401

from petsc4py import PETSc

from transport_fem.base.errors import InputError

type Options = dict[str, Any]

_prefixes = itertools.count()
# PETSc's own thresholds are absolute, and would depend on the units of the problem.
_SCALE_FREE = {"ksp_atol": 1e-100, "pc_factor_zeropivot": 1e-300, "sub_pc_factor_zeropivot": 1e-300}
# Unknowns up to which a factorisation wins, in 2D and 3D, if it serves one step or all of them.
_FACTOR_EACH_STEP = {2: 3000, 3: 600}
FACTOR_ONCE = {2: 250_000, 3: 30_000}
LARGE = 100_000
_FEW_ITERATIONS, _MANY_ITERATIONS = 4, 80
_ROUGH_ITERATIONS = {2: 10, 3: 14}
_PIVOTING_PACKAGES = list(filter(PETSc.Sys.hasExternalPackage, ("mumps", "superlu_dist")))
HAS_HYPRE = PETSc.Sys.hasExternalPackage("hypre")


def first_choice(
    dimension: int, unknowns: int, ranks: int, constant: bool, lumped: bool
) -> Options:
    """The solver for a transport matrix, which may be `constant` over the steps."""
    if dimension == 1:
        banded = {"pc_type": "lu", "pc_factor_mat_ordering_type": "rcm"}
        if ranks == 1:
            return _SCALE_FREE | banded | {"ksp_type": "preonly"}
        # The pieces of a line touch in so few nodes that GMRES ends in a few iterations.
        pieces = {f"sub_{key}": value for key, value in banded.items()}
        return _krylov("gmres", "bjacobi", 1e-13) | pieces | {"ksp_gmres_restart": 100}
    if ranks == 1 and unknowns <= (FACTOR_ONCE if constant else _FACTOR_EACH_STEP)[dimension]:
        return _SCALE_FREE | {"ksp_type": "preonly", "pc_type": "lu"}
    # On a large mesh a step moves so little of the mass that a looser solve conserves it as well.
    tolerance = 1e-11 if unknowns < LARGE else 1e-9
    # In 3D an incomplete factorisation costs more than it saves while a lumped mass dominates.
    cheap = lumped and dimension == 3
    return _krylov("bcgs", "jacobi" if cheap else _incomplete(ranks), tolerance)


def rough(dimension: int, ranks: int, tolerance: float) -> Options:
    """The solver for a large mesh, if a few digits will do.

    While the mass matrix dominates, Jacobi's method is as fast as an incomplete factorisation, and
    it needs no more iterations on more ranks.
    """
    most = _ROUGH_ITERATIONS[dimension] * min(ranks, 2)
    return _krylov("gmres", "jacobi", tolerance) | {"ksp_max_it": most, "ksp_gmres_restart": most}


def with_tolerance(options: Options, tolerance: float) -> Options:
    """A solver's options with another relative `tolerance`. A direct solver's stay as they are."""
    return options if options["ksp_type"] == "preonly" else options | {"ksp_rtol": tolerance}


def stronger(
    options: Options, dimension: int, unknowns: int, ranks: int, iterations: float, solves: int
) -> Options:
    """What to change in a solver that needed some number of `iterations`, in one of several
    `solves` with the same matrix; often nothing."""
    if options["pc_type"] == "jacobi" and options["ksp_type"] == "gmres":
        better = _krylov("bcgs", _incomplete(ranks), options["ksp_rtol"] / 10)
        return better if iterations > options["ksp_max_it"] else {}
    if options["pc_type"] == "jacobi" and iterations > 2 * _FEW_ITERATIONS:
        return {"pc_type": _incomplete(ranks)}
    if options["pc_type"] not in ("ilu", "bjacobi", "asm"):
        return {}
    # In 2D, a factorisation costs as much as about so many iterations.
    factorising_pays = 0.6 * math.sqrt(unknowns) + solves < solves * iterations
    if (
        factorising_pays
        and (dimension, ranks) == (2, 1)
        and unknowns < LARGE
        and iterations <= _MANY_ITERATIONS
    ):
        return {"ksp_type": "preonly", "pc_type": "lu"}
    if iterations > _MANY_ITERATIONS:
        direct = dimension == 1 or unknowns <= 2 * FACTOR_ONCE[dimension]
        return (
            pivoting()
            if direct and _PIVOTING_PACKAGES
            else {"ksp_type": "gmres", "pc_type": "gamg"}
        )
    # Where the solution varies across the ranks' borders, an overlap halves the iterations.
    if iterations > _FEW_ITERATIONS and options["pc_type"] == "bjacobi" and dimension > 1:
        return {"pc_type": "asm"}
    return {}


def pivoting() -> Options:
    """A direct solver for any matrix, on any number of ranks."""
    if not _PIVOTING_PACKAGES:
        raise InputError(
            "This case needs a PETSc with MUMPS or SuperLU_DIST, and this one has neither. "
            "Use another build, such as conda-forge's."
        )
    return _SCALE_FREE | {
        "ksp_type": "preonly",
        "pc_type": "lu",
        "pc_factor_mat_solver_type": _PIVOTING_PACKAGES[0],
        "mat_mumps_icntl_14": 100,
    }


def multigrid(dimension: int) -> Options:
    """Conjugate gradients to five digits for a diffusion matrix, with hypre's cycle or else GAMG's.

    Both coarsen only along strong couplings, which flat cells and jumps of many decades need.
    """
    if HAS_HYPRE:
        boomeramg = {"strong_threshold": 0.5 if dimension == 3 else 0.25, "coarsen_type": "HMIS"}
        boomeramg |= {"interp_type": "ext+i", "P_max": 4, "no_CF": ""}
        cycle = {f"pc_hypre_boomeramg_{key}": value for key, value in boomeramg.items()}
    else:
        cycle = {"pc_gamg_threshold": 0.03, "pc_gamg_threshold_scale": 0.3}
        cycle |= {"mg_levels_ksp_type": "richardson", "mg_levels_pc_type": "sor"}
    return _krylov("cg", "hypre" if HAS_HYPRE else "gamg", 1e-5) | cycle


def minres(tolerance: float) -> Options:
    """The solver for a symmetric matrix, with a preconditioner of the caller's own."""
    return _krylov("minres", "python", tolerance) | {"ksp_max_it": 3000}


def diagonal() -> Options:
    """The solver for a diagonal matrix."""
    return {"ksp_type": "preonly", "pc_type": "jacobi"}


def overridden(options: Options, given: Mapping[str, Any]) -> Options:
    """`options` with the user's on top. One sweep never stands in for a solve."""
    merged = options | dict(given)
    for level in ("", "sub_"):
        if merged.get(f"{level}pc_type") == "icc":
            # Its search for a positive definite shift may never end if the matrix is not symmetric.
            merged.setdefault(f"{level}pc_factor_shift_type", "none")
    exact = merged["pc_type"] in ("lu", "cholesky", "redundant", "svd")
    if "pc_type" in given and "ksp_type" not in given and not exact:
        merged = _krylov("gmres", "", 1e-11) | merged | {"ksp_type": "gmres"}
    elif merged["ksp_type"] != "preonly":
        merged = _krylov("", "", 1e-11) | merged
    elif "ksp_type" in given and not exact:
        raise InputError(
            'solver.petsc: ksp_type = "preonly" does not solve the system unless pc_type = "lu".'
        )
    return merged


def _incomplete(ranks: int) -> str:
    return "ilu" if ranks == 1 else "bjacobi"


def _krylov(method: str, preconditioner: str, tolerance: float) -> Options:
    return _SCALE_FREE | {
        "ksp_type": method,
        "pc_type": preconditioner,
        "ksp_rtol": tolerance,
        "ksp_max_it": 1000,
    }


def new_prefix() -> str:
    """A prefix under which a solver's options are apart from those of all others."""
    return f"transport_fem_{next(_prefixes)}_"


@contextmanager
def in_force(
    prefix: str, options: Options, given: Mapping[str, Any], used: set[str]
) -> Iterator[None]:
    """Keep options in PETSc's database during a block; `used` gains the given ones that it read."""
    database = PETSc.Options()
    try:
        with blaming(given):
            for key, value in options.items():
                database[prefix + key] = None if value == "" else value
            yield
    finally:
        used.update(key for key in given if database.used(prefix + key))
        for key in options:
            del database[prefix + key]


@contextmanager
def blaming(given: Mapping[str, Any]) -> Iterator[None]:
    """Put an error of PETSc's down to the user's options, if there are any."""
    try:
        yield
    except PETSc.Error as error:
        if not given:
            raise
        lines = [line.split("] ", 1)[-1] for line in str(error).splitlines()[1:]]
        cause = " ".join(line for line in lines if "() at " not in line and "http" not in line)
        raise InputError(
            f"solver.petsc: PETSc refuses these options. {cause or error} Correct or remove them."
        ) from None


def reason(solver: Any) -> str:
    """Why a KSP or SNES stopped, in PETSc's words."""
    code = solver.getConvergedReason()
    names = (name for name, value in vars(solver.ConvergedReason).items() if value == code)
    return next(names, str(code))
