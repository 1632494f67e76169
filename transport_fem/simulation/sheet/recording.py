"""A flow sheet into a result folder, with checkpoints between its cycles. Any ending keeps its
work."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from time import monotonic

from transport_fem.base.errors import InputError, SolverError
from transport_fem.base.interrupts import Interrupted
from transport_fem.base.parallel import on_root
from transport_fem.models.problem import Problem
from transport_fem.outputs.files import result_writers
from transport_fem.outputs.folder.names import CHECKPOINT
from transport_fem.outputs.folder.result_folder import ResultFolder, Writers, on_first_rank
from transport_fem.outputs.folder.write_plan import WritePlan
from transport_fem.simulation.loop import sheet_refusal
from transport_fem.simulation.result import Result
from transport_fem.simulation.sheet.checkpoint import resume_search, write_sheet_checkpoint
from transport_fem.simulation.sheet.solver import SheetSolver
from transport_fem.simulation.watchers import Watch

# A checkpoint is written at least this often, so that a process that is killed loses little.
_SECONDS_BETWEEN_CHECKPOINTS = 10.0


class SheetWithFileOutput:
    """Solves a sheet, and writes its checkpoints and results as a `plan` has declared them."""

    def __init__(
        self,
        problem: Problem,
        folder: ResultFolder,
        plan: WritePlan,
        resume: bool,
        title: str | None,
    ) -> None:
        self._problem, self._folder, self._plan, self._title = problem, folder, plan, title
        self._solver = SheetSolver(problem, folder.comm)
        self._keeps_checkpoint = bool(problem.output.checkpoint_every or resume)
        self._checkpoint: Path | None = None
        if resume:
            paths = folder.checkpoints()
            self._checkpoint = on_root(folder.comm, lambda: self._resume(paths))
        self._written_at, self._cycles_written = monotonic(), self._solver.search.cycle_count

    def run(self, watch: Watch = None, if_whole: Writers | None = None) -> Result:
        """Run to the end, a failure or a signal, and publish the files. Signals must be noted.

        The files `if_whole` are added unless the run is cut short.
        """
        if watch:
            raise sheet_refusal("watch")
        try:
            result = self._solver.run(self._write_checkpoint_if_due)
        except SolverError as error:
            raise SolverError(
                f"{error} {self._publish_incomplete(error.result)}".strip(), error.result
            ) from None
        except Interrupted as stop:
            where = self._checkpoint_and_publish(stop.result)
            raise Interrupted(f"{stop} {where}", stop.number, stop.result) from None
        if self._keeps_checkpoint:
            self._write_checkpoint()
        folder = self._folder
        try:
            folder.declare(replace(self._plan, case=folder.stage_case(result.problem)[1]))
            folder.stage_last(result_writers(result, True, self._title) | (if_whole or {}))
        except InputError as error:
            raise InputError(f"{error} {self._checkpoint_and_publish(result)}") from None
        folder.publish(True, self._checkpoint if self._keeps_checkpoint else None)
        return result

    def _resume(self, paths: list[Path]) -> Path:
        """Go on from the latest of some checkpoints that suits the case, and give it."""
        refusals = []
        for path in paths:
            try:
                resume_search(path, self._solver.search)
            except InputError as error:
                refusals.append(error)
            else:
                return path
        raise refusals[0]

    def _write_checkpoint_if_due(self) -> None:
        def is_due() -> bool:
            every = self._problem.output.checkpoint_every
            cycles = self._solver.search.cycle_count - self._cycles_written
            is_asked_for = bool(every and cycles * self._problem.time.end >= every * (1 - 1e-9))
            return is_asked_for or monotonic() - self._written_at > _SECONDS_BETWEEN_CHECKPOINTS

        if on_root(self._folder.comm, is_due):
            self._write_checkpoint()

    def _write_checkpoint(self) -> None:
        folder, search = self._folder, self._solver.search
        folder.stage(
            on_first_rank(
                folder.comm, {CHECKPOINT: lambda path: write_sheet_checkpoint(path, search)}
            )
        )
        self._checkpoint = folder.publish_checkpoint()
        self._written_at, self._cycles_written = monotonic(), search.cycle_count

    def _checkpoint_and_publish(self, result: Result | None) -> str:
        """Keep the search and the results so far, as far as the disk takes them, and say where."""
        with suppress(InputError):
            self._write_checkpoint()
        where = self._publish_incomplete(result)
        if not self._checkpoint:
            return where
        kept = f"The cycles so far are in {self._checkpoint}; go on from them with --resume."
        return f"{kept} {where}".strip()

    def _publish_incomplete(self, result: Result | None) -> str:
        if not result:
            return ""
        return self._folder.publish_what_fits(result_writers(result, False, self._title))
