"""Writing the files of a fit or a convergence study into its result folder, however it ended."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from transport_fem.base.errors import InputError, SolverError
from transport_fem.base.file_formats import write_json
from transport_fem.base.interrupts import Interrupted, noted_signals
from transport_fem.outputs.folder.case_file import case_name, write_case
from transport_fem.outputs.folder.names import FIT, REPORT, STUDY

if TYPE_CHECKING:
    from transport_fem.models.problem import Problem
    from transport_fem.outputs.folder.result_folder import ResultFolder, Writers
    from transport_fem.studies.convergence.table import Convergence
    from transport_fem.studies.fitting.result import Fit


def wanted_files(names: Sequence[str], *problems: Problem) -> list[str]:
    """Some files and the report; only the first, with the numbers, if no problem wants plots."""
    if problems and all(problem.output.plots is False for problem in problems):
        return [names[0]]
    return [*names, REPORT]


def publish_fit(folder: ResultFolder, source: str, make_fit: Callable[[], Fit]) -> None:
    """Make a fit, and write it or its best trial. `source` is the file that the command names."""

    def write_fitted_case(problem: Problem, number: int, path: Path) -> None:
        write_case(problem, path.parent, number)

    def writers(fit: Fit) -> Writers:
        files: Writers = {FIT[0]: lambda path: write_json(path, fit.summary())}
        for number, problem in enumerate(fit.problems, 1):
            files[case_name(number)] = partial(write_fitted_case, problem, number)
        report = partial(fit.save_report, title=f"Fit of {Path(source).name}")
        files.update(zip(wanted_files(FIT, *fit.problems)[1:], [fit.plot, report], strict=False))
        return files

    _publish(folder, source, make_fit, writers, "The best trial is")


def publish_convergence(
    folder: ResultFolder, source: str, make_study: Callable[[], Convergence]
) -> None:
    """Make a convergence study, and write it or its finished levels."""

    def writers(study: Convergence) -> Writers:
        if not study.levels:
            return {}
        report = partial(study.save_report, title=f"Convergence of {Path(source).name}")
        writes: list[Callable[[Path], object]]
        writes = [study.write_csv, study.plot_order, study.plot_work, report]
        return dict(zip(wanted_files(STUDY, study.problem), writes, strict=False))

    _publish(folder, source, make_study, writers, "The finished levels are")


def _publish[T: (Fit, Convergence)](
    folder: ResultFolder,
    source: str,
    compute: Callable[[], T],
    writers: Callable[[T], Writers],
    what_is_kept: str,
) -> None:
    """Compute a result, publish its files and print its report. An error that stops this publishes
    the work so far, and says where."""
    from transport_fem.outputs.folder.result_folder import on_first_rank

    folder.reserve(2**15)
    with noted_signals():
        result = None
        try:
            result = compute()
            folder.stage_last(on_first_rank(folder.comm, writers(result)))
        except (InputError, SolverError, Interrupted) as error:
            cause = str(error)
            if isinstance(error, InputError) and not result:
                cause = f"{source}: {cause}"
            # An InputError has a `result` only if it has stopped some work.
            kept = replace(result, complete=False) if result else getattr(error, "result", None)
            if kept and (files := on_first_rank(folder.comm, writers(kept))):
                cause += f" {folder.publish_what_fits(files, what_is_kept)}"
                print(kept.report())
            error.args = (cause,)
            raise
        try:
            folder.publish(complete=True)
        finally:
            print(result.report())
        print(f"Results are in {folder.path}")
