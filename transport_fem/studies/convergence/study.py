"""Convergence studies: errors, observed orders and cost as the step or the mesh is refined."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal

from transport_fem.base.checks import instance, listed, one_of, whole
from transport_fem.base.errors import InputError, SolverError, located
from transport_fem.base.interrupts import Interrupted, held_signals
from transport_fem.base.parallel import Comm
from transport_fem.base.warning_log import log_warnings, warnings_not_logged
from transport_fem.meshes.lookup import mesh_handle
from transport_fem.meshes.source import MeshSource
from transport_fem.models.keys import changed
from transport_fem.models.problem import Problem
from transport_fem.models.schemes import Scheme, SchemeName, declaration_of
from transport_fem.models.site import SiteMesh
from transport_fem.schemes.support import check_support, ignored_keys
from transport_fem.simulation.loop import ranks_of, sheet_refusal
from transport_fem.simulation.prepared import PreparedModel
from transport_fem.simulation.preparing import prepare, prepare_roughly
from transport_fem.simulation.resolution.chosen import is_open
from transport_fem.simulation.result import Result
from transport_fem.studies.convergence.comparison import has_settled
from transport_fem.studies.convergence.measured_run import MeasuredRun, measured_run
from transport_fem.studies.convergence.norms import table_rows
from transport_fem.studies.convergence.table import Convergence, Level

# Below this tolerance, rounding would choose the steps.
_TIGHTEST = 1e-11


def converge(
    problem: Problem,
    refine: Literal["time", "space", "both"] | None = None,
    levels: int = 4,
    schemes: SchemeName | Scheme | Sequence[SchemeName | Scheme] | None = None,
    *,
    comm: Comm | None = None,
) -> Convergence:
    """Solve at `levels` resolutions, halving the step, the cells or both, for each scheme.

    `refine` is "time", "space" or "both"; by default "time" if the problem has a fixed step and
    no scheme is Taylor-Galerkin, and otherwise "both". Any mesh can be refined, and the problem's
    UFL and functions go with it. `Time` lists the `schemes`.

    The error is that of the final field, against `model.exact` or else against the next finer
    level. If the field has settled by then, it is that of the outlet curve. Each `Level` has other
    norms too. A resolution that is left open is chosen first. Whatever stops a study carries the
    finished levels as `result`.
    """
    instance(Problem)("problem", problem)
    if problem.sheet:
        raise sheet_refusal("converge")
    cases = [_with_scheme(problem, name) for name in listed(schemes or problem.time.scheme)]
    by_name = _schemes_by_name(cases)
    # Taylor terms are discretised in space on their own, which leaves an error in dt h^p.
    coupled = [name for name in sorted(by_name) if declaration_of(by_name[name]).taylor_galerkin]
    refined = one_of("time", "space", "both")(
        "refine", refine or ("time" if problem.time.step and not coupled else "both")
    )
    levels = whole("levels", levels, least=2, most=20)
    problem, *cases = _at_one_resolution([problem, *cases], comm)
    cases = [changed(case, {"output.estimate": False, "output.plots": False}) for case in cases]
    mesh_at = partial(_mesh_at, problem, ranks_of(problem, comm), [problem.mesh])
    rows: list[Level] = []
    warnings = [
        f"{name}: its order shows only if the mesh is refined with the step. Refine both."
        for name in coupled
        if refined == "time"
    ]
    at_outlet = False
    with held_signals(), warnings_not_logged():
        for case in cases:
            runs, failure = _until_failure(_refined_runs(case, refined, levels, mesh_at, comm))
            results = [run.result for run in runs]
            if not rows and problem.model.exact is None and len(results) > 1:
                at_outlet = has_settled(*results[:2])
            if results:
                rows += table_rows(runs, at_outlet)
                warnings += [f"{case.time.scheme}: {text}" for text in _warnings(results)]
            if failure:
                warnings.insert(0, f"The study is incomplete. {failure}")
                failure.result = Convergence(refined, rows, warnings, problem, at_outlet, False)
                raise failure
    log_warnings(warnings, ranks_of(problem, comm))
    return Convergence(refined, rows, warnings, problem, at_outlet)


def _schemes_by_name(cases: list[Problem]) -> dict[str, str | Scheme]:
    """The schemes of some problems. Refuses two different ones of the same name."""
    by_name: dict[str, str | Scheme] = {}
    for case in cases:
        scheme, name = case.time.scheme, str(case.time.scheme)
        if by_name.setdefault(name, scheme) != scheme:
            raise InputError(f'Two of the schemes have the name "{name}". Give one another name=.')
    return by_name


def _mesh_at(problem: Problem, comm: Comm, meshes: list[Any], level: int) -> Any:
    """A problem's mesh, halved some number of times. `meshes` keeps those that have been made."""
    while len(meshes) <= level:
        # The user's UFL is tied to the very mesh that was built from a description.
        is_description = isinstance(meshes[-1], MeshSource | SiteMesh) and not problem.holds_ufl()
        meshes.append((meshes[-1] if is_description else mesh_handle(meshes[-1], comm)).refined())
    return meshes[level]


def _at_one_resolution(problems: list[Problem], comm: Comm | None) -> list[Problem]:
    """Some problems at the resolution of the first, if that is left open or is graded to wells."""
    if is_open(problems[0]):
        first = prepare(problems[0], comm)
    elif problems[0].wells or problems[0].site:
        first = prepare_roughly(problems[0], ranks_of(problems[0], comm))
    else:
        return problems
    return [PreparedModel(problem, first.chosen, first.comm).problem_with() for problem in problems]


def _warnings(results: list[Result]) -> list[str]:
    """The warnings of the first level, and of any whose fixed steps were cut into substeps."""
    first, *finer = results
    cut = [result for result in finer if result.step and result.rejected_steps]
    return list(dict.fromkeys(text for result in [first, *cut] for text in result.warnings))


def _until_failure(levels: Iterator[MeasuredRun]) -> tuple[list[MeasuredRun], Any]:
    """The levels that were solved, and what kept the next from it."""
    results: list[MeasuredRun] = []
    try:
        for result in levels:
            results.append(result)
    except (SolverError, InputError, Interrupted) as error:
        return results, error
    except MemoryError:
        if not results or results[0].result.summary()["ranks"] > 1:
            raise
        return results, InputError(f"Level {len(results)} ran out of memory. Use fewer levels.")
    return results, None


def _with_scheme(problem: Problem, name: str | Scheme) -> Problem:
    if name != problem.time.scheme:
        problem = changed(problem, {"time.scheme": name})
        problem = changed(problem, dict.fromkeys(ignored_keys(problem.normalised)))
    check_support(problem.normalised)
    return problem


def _refined_runs(
    problem: Problem, refine: str, levels: int, mesh_at: Callable[[int], Any], comm: Comm | None
) -> Iterator[MeasuredRun]:
    """The run of each level. Adaptive steps are refined by their tolerance, unless the order in
    time is asked for."""
    first = measured_run(problem, comm, None)
    time, step = problem.time, first.result.step
    if step is None and refine == "time":
        step = time.end / max(first.result.steps, 8)
        time = replace(time, step=step, tolerance=None)
        first = measured_run(replace(problem, time=time), comm, None)
    yield first
    for k in range(1, levels):
        if refine != "space" and step:
            time = replace(time, step=step / 2**k)
        elif refine != "space":
            # The tolerance falls as fast as the error of the mesh may.
            gain = 2 ** (max(problem.space.element_degree, 1) + 1)
            time = replace(time, tolerance=max(time.accuracy / min(gain, 10), _TIGHTEST))
        with located(f"level {k} of the study: "):
            mesh = mesh_at(0 if refine == "time" else k)
            run = measured_run(replace(problem, mesh=mesh, time=time), comm, first.times)
        yield run
