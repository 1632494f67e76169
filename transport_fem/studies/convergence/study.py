"""Convergence studies: errors, observed orders and cost as the step or the mesh is refined."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

from transport_fem.base.checks import instance, listed, one_of, whole
from transport_fem.base.errors import InputError, SolverError, located
from transport_fem.base.interrupts import Interrupted, held_signals
from transport_fem.base.parallel import Comm
from transport_fem.meshes.source import MeshSource
from transport_fem.models.keys import changed
from transport_fem.models.problem import Problem
from transport_fem.models.schemes import declaration_of
from transport_fem.schemes.support import check_support, ignored_keys
from transport_fem.simulation.loop import ranks_of
from transport_fem.simulation.prepared import PreparedModel, prepare, prepare_roughly
from transport_fem.simulation.result import Result
from transport_fem.studies.convergence.comparison import (
    difference_at_outlet,
    difference_l2,
    has_settled,
    outlet_gaps,
)
from transport_fem.studies.convergence.table import Convergence, Level

# Below this tolerance, rounding would choose the steps.
_TIGHTEST = 1e-11


def converge(
    problem: Problem,
    refine: str | None = None,
    levels: int = 4,
    schemes: str | Sequence[str] | None = None,
    *,
    comm: Comm | None = None,
) -> Convergence:
    """Solve at `levels` resolutions, halving the step, the cells or both, for each scheme.

    `refine` is "time", "space" or "both"; by default "time" if the problem has a fixed step and
    no scheme is Taylor-Galerkin, and otherwise "both". The error is that of the final field,
    against `model.exact` or else against the next finer level. If the field has settled by then,
    it is that of the outlet curve. A resolution that is left open is chosen first. Whatever stops
    a study carries the finished levels as `result`.
    """
    instance(Problem)("problem", problem)
    cases = [_with_scheme(problem, name) for name in listed(schemes or problem.time.scheme)]
    # Taylor terms are discretised in space on their own, which leaves an error in dt h^p.
    names = sorted({case.time.scheme for case in cases})
    coupled = [name for name in names if declaration_of(name).taylor_galerkin]
    refine = one_of("time", "space", "both")(
        "refine", refine or ("time" if problem.time.step and not coupled else "both")
    )
    levels = whole("levels", levels, least=2, most=20)
    if refine != "time" and not isinstance(problem.mesh, MeshSource):
        raise InputError("A DOLFINx mesh cannot be refined here. Use a built-in shape or a file.")
    problem, *cases = _at_one_resolution([problem, *cases], comm)
    cases = [changed(case, {"output.estimate": False, "output.plots": False}) for case in cases]
    meshes: list[Any] = [problem.mesh]
    while len(meshes) < levels:
        meshes.append(meshes[-1] if refine == "time" else meshes[-1].refined())
    rows: list[Level] = []
    warnings = [
        f"{name}: its order shows only if the mesh is refined with the step. Refine both."
        for name in coupled
        if refine == "time"
    ]
    at_outlet = False
    with held_signals():
        for case in cases:
            results, failure = _until_failure(_refined_runs(case, refine, meshes, comm))
            if not rows and problem.model.exact is None and len(results) > 1:
                at_outlet = has_settled(*results[:2])
            if results:
                rows += _table_rows(results, at_outlet)
                warnings += [f"{case.time.scheme}: {text}" for text in _warnings(results)]
            if failure:
                warnings.insert(0, f"The study is incomplete. {failure}")
                failure.result = Convergence(refine, rows, warnings, problem, at_outlet, False)
                raise failure
    return Convergence(refine, rows, warnings, problem, at_outlet)


def _at_one_resolution(problems: list[Problem], comm: Comm | None) -> list[Problem]:
    """Some problems at the resolution of the first, if that is left open or is graded to wells."""
    first = prepare_roughly(problems[0], ranks_of(problems[0], comm))
    if first.has_open_resolution:
        first = prepare(problems[0], comm)
    elif not first.problem.wells:
        return problems
    return [PreparedModel(problem, first.chosen, first.comm).problem_with() for problem in problems]


def _warnings(results: list[Result]) -> list[str]:
    """The warnings of the first level, and of any whose fixed steps were cut into substeps."""
    first, *finer = results
    cut = [result for result in finer if result.step and result.rejected_steps]
    return list(dict.fromkeys(text for result in [first, *cut] for text in result.warnings))


def _until_failure(levels: Iterator[Result]) -> tuple[list[Result], Any]:
    """The levels that were solved, and what kept the next from it."""
    results: list[Result] = []
    try:
        for result in levels:
            results.append(result)
    except (SolverError, InputError, Interrupted) as error:
        return results, error
    except MemoryError:
        if not results or results[0].summary()["ranks"] > 1:
            raise
        return results, InputError(f"Level {len(results)} ran out of memory. Use fewer levels.")
    return results, None


def _with_scheme(problem: Problem, name: str) -> Problem:
    if name != problem.time.scheme:
        problem = changed(problem, {"time.scheme": name})
        problem = changed(problem, dict.fromkeys(ignored_keys(problem.normalised)))
    check_support(problem.normalised)
    return problem


def _refined_runs(
    problem: Problem, refine: str, meshes: list[Any], comm: Comm | None
) -> Iterator[Result]:
    """The run of each level. Adaptive steps are refined by their tolerance, unless the order in
    time is asked for."""
    first = prepare(problem, comm).run()
    time, step = problem.time, first.step
    if step is None and refine == "time":
        step = time.end / max(first.steps, 8)
        time = replace(time, step=step, tolerance=None)
        first = prepare(replace(problem, time=time), comm).run()
    yield first
    for k, mesh in enumerate(meshes[1:], 1):
        if refine != "space" and step:
            time = replace(time, step=step / 2**k)
        elif refine != "space":
            # The tolerance falls as fast as the error of the mesh may.
            gain = 2 ** (max(problem.space.element_degree, 1) + 1)
            time = replace(time, tolerance=max(time.accuracy / min(gain, 10), _TIGHTEST))
        with located(f"level {k} of the study: "):
            result = prepare(replace(problem, mesh=mesh, time=time), comm).run()
        yield result


def _table_rows(results: list[Result], at_outlet: bool) -> list[Level]:
    errors: list[float | None] = [result.error_l2 for result in results]
    if results[0].problem.model.exact is None:
        difference = difference_at_outlet if at_outlet else difference_l2
        errors = [*(difference(*pair) for pair in pairwise(results)), None]
    orders = [None] + [math.log2(a / b) if a and b else None for a, b in pairwise(errors)]
    finest, rows = results[-1], []
    for k, (result, error, order) in enumerate(zip(results, errors, orders, strict=True)):
        summary, outlet = result.summary(), None
        if result is not finest and (gaps := outlet_gaps(result, finest)) is not None:
            outlet = float(abs(gaps).max())
        rows.append(
            Level(
                scheme=summary["scheme"],
                level=k,
                dofs=summary["dofs"],
                step=result.step or result.time_reached / result.steps,
                steps=result.steps,
                error=error,
                order=order,
                outlet_error=outlet,
                mass_error=result.mass_error,
                seconds=result.seconds["solve"],
            )
        )
    return rows
