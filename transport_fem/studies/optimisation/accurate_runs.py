"""The runs that check an optimum at the full accuracy, each with an estimate of its error."""

from __future__ import annotations

from collections.abc import Sequence

from transport_fem.base.parallel import Comm
from transport_fem.base.warning_log import warnings_not_logged
from transport_fem.models.keys import changed
from transport_fem.results.digits import Summary
from transport_fem.simulation.prepared import PreparedModel
from transport_fem.simulation.preparing import prepare
from transport_fem.simulation.result import Result
from transport_fem.studies.evaluator import ParametrisedProblem, Values
from transport_fem.studies.run_pool import RUN_FAILURES, RunPool


class AccurateRuns:
    """Runs a problem to its accuracy, for some values. Every call is collective.

    A run may start from the resolution that is chosen for other values, its `anchor`. That saves a
    search, and values near each other then give figures near each other. A run that misses the
    accuracy there gets a resolution of its own.
    """

    def __init__(self, parametrised: ParametrisedProblem, comm: Comm) -> None:
        self._parametrised, self._pool = parametrised, RunPool(comm, [parametrised.problem])
        self._models: dict[tuple[float, ...], PreparedModel] = {}
        self._last: tuple[Values, Values | None, Result] | None = None

    def result(self, values: Values, anchor: Values | None) -> Result:
        """The Result for some values, on every rank."""
        if not (self._last and self._last[:2] == (values, anchor)):
            self._last = values, anchor, self._pool.on_every_rank(lambda: self._run(values, anchor))
        return self._last[2]

    def summaries(
        self, points: Sequence[Values], anchor: Values | None
    ) -> list[Summary | Exception]:
        """The summary for each of some values, or why it has none. The ranks share the runs."""
        if len(points) > 1:
            return self._pool.map(lambda values: self._run(values, anchor).summary(), points)
        try:
            return [self.result(values, anchor).summary() for values in points]
        except RUN_FAILURES as failure:
            return [failure]

    @warnings_not_logged()
    def _run(self, values: Values, anchor: Values | None) -> Result:
        anchor = anchor or values
        if (key := tuple(anchor.values())) not in self._models:
            self._models[key] = self._prepared(anchor)
        model = self._models[key]
        if values == anchor:
            return model.run()
        result = model.run_as_trial(self._parametrised.changes(values))
        is_short = model.falls_short(result) and not model.is_at_finest
        return self._prepared(values).run() if is_short else result

    def _prepared(self, values: Values) -> PreparedModel:
        problem = changed(self._parametrised.problem, self._parametrised.changes(values))
        return prepare(problem, self._pool.run_comm)
