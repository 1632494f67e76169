"""Writing what a fit or a study found, however it ended."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from transport_fem.base.errors import InputError, SolverError
from transport_fem.base.file_formats import write_json
from transport_fem.base.interrupts import Interrupted, noted_signals
from transport_fem.outputs.folder.case_file import case_name, write_case
from transport_fem.outputs.folder.names import FIT, REPORT, STUDY

if TYPE_CHECKING:
    from transport_fem.models.problem import Problem
    from transport_fem.outputs.folder.holding import ResultFolder, Writers


def written(names: Sequence[str], *problems: Problem) -> list[str]:
    """Those of a fit's or a study's files that its problems ask for. The first has the numbers."""
    plain = problems and all(problem.output.plots is False for problem in problems)
    return [names[0]] if plain else [*names, REPORT]


def publish_fit(folder: ResultFolder, source: str, work: Callable[[], Any]) -> None:
    """Make a fit, and write it or its best trial."""

    def write(problem: Any, number: int, path: Path) -> None:
        write_case(problem, path.parent, number)

    def files(fit: Any) -> Writers:
        problems = [fit.problem] if hasattr(fit, "problem") else getattr(fit, "problems", ())
        cases = {case_name(k): partial(write, problem, k) for k, problem in enumerate(problems, 1)}
        report = partial(fit.save_report, title=f"Fit of {Path(source).name}")
        pictures = zip(written(FIT, *problems)[1:], [fit.plot, report], strict=False)
        return {FIT[0]: lambda path: write_json(path, fit.summary()), **cases, **dict(pictures)}

    _publish(folder, source, work, files, "The best trial is")


def publish_study(folder: ResultFolder, source: str, work: Callable[[], Any]) -> None:
    """Make a convergence study, and write it or its finished levels."""

    def files(study: Any) -> Writers:
        report = partial(study.save_report, title=f"Convergence of {Path(source).name}")
        every = [study.write_csv, study.plot_order, study.plot_work, report]
        return dict(zip(written(STUDY, study.problem), every, strict=False)) if study.levels else {}

    _publish(folder, source, work, files, "The finished levels are")


def _publish(
    folder: ResultFolder,
    source: str,
    work: Callable[[], Any],
    files: Callable[[Any], Writers],
    what: str,
) -> None:
    from transport_fem.base.parallel import on_root

    def on_all(found: Any) -> Writers:
        def on_first(write: Callable[[Path], object], path: Path) -> None:
            on_root(folder.comm, lambda: write(path))

        return {name: partial(on_first, write) for name, write in files(found).items()}

    folder.reserve(2**15)
    with noted_signals():
        found = None
        try:
            found = work()
            folder.stage_last(on_all(found))
        except (InputError, SolverError, Interrupted) as error:
            cause = f"{source}: " * (isinstance(error, InputError) and not found) + str(error)
            found = replace(found, complete=False) if found else getattr(error, "result", None)
            if found and files(found):
                cause += f" {folder.keep(on_all(found), what)}"
                print(found.report())
            error.args = (cause,)
            raise
        try:
            folder.publish(complete=True)
        finally:
            print(found.report())
        print(f"Results are in {folder.path}")
