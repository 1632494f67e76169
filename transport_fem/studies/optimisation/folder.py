"""The result folder of an optimisation."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from transport_fem.base.errors import InputError
from transport_fem.base.file_formats import read_json, write_json
from transport_fem.base.parallel import on_root
from transport_fem.outputs.files import result_names, result_writers
from transport_fem.outputs.folder.case_file import write_case
from transport_fem.outputs.folder.manifest import Manifest
from transport_fem.outputs.folder.names import CASE, OPTIMUM, OPTIMUM_FILES, REPORT
from transport_fem.outputs.folder.result_folder import ResultFolder, Writers, on_first_rank
from transport_fem.outputs.folder.write_plan import WritePlan
from transport_fem.studies.optimisation.plan import OptimisationPlan
from transport_fem.studies.optimisation.result import FORMAT, Optimum
from transport_fem.studies.optimisation.tables import read_outcomes, write_rows
from transport_fem.studies.optimisation.trials import TrialKey, TrialOutcome

_SUMMARY, _TRIALS, _FRONT = OPTIMUM


class OptimisationFolder:
    """Reads the earlier trials of a plan from a folder, and writes its files. Collective."""

    def __init__(self, folder: ResultFolder, plan: OptimisationPlan) -> None:
        self._folder, self._plan = folder, plan
        self.digest = on_root(folder.comm, plan.digest)
        of_case, _ = folder.stage_case(plan.problem)
        folder.unstage(of_case)
        of_run = result_names(plan.problem, has_outlet=True, dimension=1)
        names = [*OPTIMUM, *of_case, *of_run]
        folder.declare(WritePlan(names, "", OPTIMUM_FILES, plan.inputs, may_replace_own_case=False))
        self.earlier = on_root(folder.comm, self._earlier_outcomes)
        """The outcomes of the trials that an earlier attempt at the same plan has made."""

    def save_trials(self, optimum: Optimum) -> None:
        """Keep the trials of a search that goes on. On a full disk, those of the last save stay."""
        with suppress(InputError):
            self._stage_trials(optimum)
            self._folder.publish(complete=False)

    def publish_incomplete(self, optimum: Optimum) -> str:
        """Write the files of a search that has ended early, and say where they are."""
        try:
            self._stage_trials(optimum)
        except InputError as error:
            return f"The latest trials could not be written, and any earlier ones stay. {error}"
        what = "The trials and the best of them are"
        return self._folder.publish_what_fits(self._writers(optimum), what)

    def publish(self, optimum: Optimum) -> None:
        """Write the files of a complete optimisation. If the disk does not take them all, as many
        as fit are written as incomplete."""
        try:
            self._folder.stage_last(self._writers(optimum))
        except InputError as error:
            where = self.publish_incomplete(replace(optimum, complete=False))
            raise InputError(f"{error} {where}") from None
        self._folder.publish(complete=True)

    def _stage_trials(self, optimum: Optimum) -> None:
        """Stage both of the files that a search goes on from, or neither."""
        writers = self._writers(optimum)
        self._folder.stage({name: writers[name] for name in (_SUMMARY, _TRIALS)})

    def _writers(self, optimum: Optimum) -> Writers:
        """The writers of all files, the most valuable first."""
        comm, result, source = self._folder.comm, optimum.result, self._plan.source
        own: Writers = {
            _SUMMARY: lambda path: write_json(path, optimum.summary()),
            _TRIALS: partial(write_rows, rows=optimum.trials),
            CASE: lambda path: write_case(optimum.problem, path.parent),
        }
        if optimum.front:
            own[_FRONT] = partial(write_rows, rows=optimum.front)
        if self._plan.problem.output.plots is not False:
            title = f"Optimisation of {Path(source).name}" if source else None
            own[REPORT] = partial(optimum.save_report, title=title)
        of_run = result_writers(result, optimum.complete) if result else {}
        of_run.pop(REPORT, None)
        # Each rank has a small run whole, and then only the first writes it.
        if result and result.details.final.group.comm.size < comm.size:
            of_run = on_first_rank(comm, of_run)
        return on_first_rank(comm, own) | of_run

    def _earlier_outcomes(self) -> dict[TrialKey, TrialOutcome]:
        """The most trials of this plan that the folder, or one of incomplete results, holds."""
        outcomes: dict[TrialKey, TrialOutcome] = {}
        for place in [self._folder.path, *self._folder.incomplete_folders()] if self.digest else ():
            summary = read_json(place / _SUMMARY)
            is_same = (summary.get("format"), summary.get("digest")) == (FORMAT, self.digest)
            if is_same and Manifest(place).owns(_TRIALS):
                stored = read_outcomes(place / _TRIALS, list(self._plan.space.bounds))
                outcomes = max(outcomes, stored, key=len)
        return outcomes
