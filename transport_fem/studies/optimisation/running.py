"""Making an optimisation, and keeping its trials whatever ends it."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from time import monotonic

from transport_fem.base.errors import InputError, SolverError, located
from transport_fem.base.interrupts import Interrupted, held_signals
from transport_fem.base.parallel import Comm, broadcast
from transport_fem.base.progress import print_progress
from transport_fem.models.keys import changed
from transport_fem.outputs.folder.result_folder import ResultFolder
from transport_fem.simulation.loop import ranks_of
from transport_fem.studies.optimisation.checking import binding_slack
from transport_fem.studies.optimisation.description import OptimumDescription
from transport_fem.studies.optimisation.folder import OptimisationFolder
from transport_fem.studies.optimisation.plan import OptimisationPlan
from transport_fem.studies.optimisation.procedure import (
    SearchOutcome,
    best_so_far,
    search,
    subproblems_of,
)
from transport_fem.studies.optimisation.result import Optimum
from transport_fem.studies.optimisation.trials import TrialLog

# The trials are written this often, so that a process that is killed loses few.
_SECONDS_BETWEEN_SAVES = 10.0


def run_optimisation(
    plan: OptimisationPlan, out: Path | None, resume: bool, progress: bool, comm: Comm | None
) -> Optimum:
    """Optimise, and write the files into `out`, if that is given. An error or an interruption
    carries the best trial so far as its `result`. Collective."""
    comm = ranks_of(plan.problem, comm)
    say = partial(print_progress, progress and comm.rank == 0)
    for note in plan.notes:
        say(note)
    if out is None:
        if resume:
            raise InputError("resume needs the folder of the earlier trials. Give it as `out`.")
        with held_signals():
            return _Optimisation(plan, comm, None, say).run()
    with held_signals(), ResultFolder(out, comm, [plan.problem]) as result_folder:
        folder = OptimisationFolder(result_folder, plan)
        if resume and not folder.earlier:
            raise InputError(
                f"{out} has no trials of this optimisation to go on from. Its case, bounds and "
                "goals must be as they were. Leave resume out to start anew."
            )
        try:
            optimum = _Optimisation(plan, comm, folder, say).run()
        except (InputError, SolverError, Interrupted) as error:
            if kept := getattr(error, "result", None):
                is_stop = isinstance(error, Interrupted)
                advice = " The same command goes on from there." if is_stop else ""
                error.args = (f"{error}{advice} {folder.publish_incomplete(kept)}",)
            raise
        folder.publish(optimum)
    return optimum


class _Optimisation:
    """One search, from its first trial to its Optimum."""

    _log: TrialLog

    def __init__(
        self,
        plan: OptimisationPlan,
        comm: Comm,
        folder: OptimisationFolder | None,
        say: Callable[[str], None],
    ) -> None:
        self._plan, self._comm, self._folder, self._say = plan, comm, folder, say
        self._last_save = monotonic()

    def run(self) -> Optimum:
        """The complete Optimum. If there is none, the error has the best trial as its `result`."""
        earlier = self._folder.earlier if self._folder else {}
        with located(self._plan.source and f"{self._plan.source}: "):
            self._log = log = TrialLog(self._plan, self._comm, earlier)
        log.after_runs = self._save_if_due
        if earlier:
            self._say(f"Going on from {len(earlier):,} earlier trials")
        try:
            outcome = search(log, self._say)
        except (InputError, SolverError, Interrupted) as error:
            # Going over earlier trials makes no run, so a stop before their end has added none.
            if len(log.trials) > log.reused:
                error.result = self._optimum(best_so_far(log), str(error))  # type: ignore[union-attr]
            raise
        if not outcome.result:
            cause = self._description(outcome).why_infeasible()
            raise SolverError(cause, self._optimum(outcome, cause))
        return self._optimum(outcome)

    def _save_if_due(self) -> None:
        is_due = monotonic() > self._last_save + _SECONDS_BETWEEN_SAVES
        if self._folder and broadcast(self._comm, is_due):
            self._folder.save_trials(self._optimum(best_so_far(self._log), "It is still running."))
            self._say(f"  {len(self._log.trials):,} trials so far")
            self._last_save = monotonic()

    def _description(self, outcome: SearchOutcome) -> OptimumDescription:
        log = self._log
        return OptimumDescription(
            self._plan,
            log.goals,
            outcome,
            log.trials,
            subproblems_of(log)[0].slack_sizes,
            binding_slack(log),
            self._folder.digest if self._folder else "",
        )

    def _optimum(self, outcome: SearchOutcome, failure: str = "") -> Optimum:
        log, result, problem = self._log, outcome.result, self._plan.problem
        warnings = [f"The optimisation is incomplete. {failure}"] if failure else []
        warnings += outcome.warnings
        if failed := [trial for trial in log.trials if trial.failure]:
            warnings.append(
                f"{len(failed):,} of {len(log.trials):,} trials could not be solved, and were "
                f"passed over. The first is trial {failed[0].number}: {failed[0].failure}"
            )
        if result:
            problem, caveats = result.problem, result.details.analysis.caveats
            doubted = [name for name in log.goals.names if name in caveats]
            warnings += [f"{name} may mislead, since {caveats[name]}." for name in doubted]
            warnings += result.warnings
        elif not outcome.best.failure:
            problem = changed(problem, log.changes(outcome.best.values))
        return Optimum(not failure, problem, tuple(warnings), self._description(outcome))
