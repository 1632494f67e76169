"""Following a run on the map from step to step, by the dense output of its scheme."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.errors import InputError
from transport_fem.base.parallel import allreduce_sum
from transport_fem.fem.plan.line_rates import LineRates
from transport_fem.fem.plan.mesh import PlanField
from transport_fem.fem.plan.view import PlanView
from transport_fem.fem.timing.time_level import MARGIN
from transport_fem.models.maps import limits_by_species
from transport_fem.models.problem import Problem
from transport_fem.results.dense_curves import FRACTIONS, DenseCurves
from transport_fem.results.plan import AreaCurves, PlanHistory, PlanResults
from transport_fem.results.snapshots import ShownField
from transport_fem.schemes.base import Driver

# Areas are recorded at the ends of so many equal intervals, and at samples unless they are more.
_INTERVALS, _MOST_SAMPLES = 200, 2001
_BATCH_STEPS = 256
# A step that ends within this share of a time has reached it.
_ROUNDING = 1e-9


def key_on_the_map(problem: Problem) -> str | None:
    """The first of a problem's keys that asks for a plan view; None if none does."""
    given = {"output.limit": problem.output.limit, "output.maps": problem.output.maps}
    given |= {f"line.{name}": line for name, line in (problem.lines or {}).items()}
    if problem.site and problem.site.dimension == 3:
        # The pictures of a layered site are maps, and not sections.
        given["flow.modflow"] = problem.output.plots is not False
    return next((key for key, value in given.items() if value), None)


def area_times(end: float) -> Array:
    """The times at which every run up to some end records its areas."""
    return np.linspace(0.0, end, _INTERVALS + 1)


class PlanObserver:
    """Records the areas above a problem's limits, its maps, and the mass rates across its lines.
    `key` is the setting that a refusal of the mesh names. Every call is collective."""

    def __init__(self, problem: Problem, scheme: Driver, samples: Array, key: str) -> None:
        discrete, self._scheme, self._species = scheme.discrete, scheme, problem.model.names
        self._view = PlanView(discrete.context, key)
        self.mesh = self._view.mesh
        self.limits = limits_by_species(problem.output, self._species)
        self._map_times = set(problem.output.maps or ())
        times = [list(self._map_times)]
        if self.limits:
            times.append(area_times(problem.time.end).tolist())
            times.append(samples[: len(samples) * (len(samples) <= _MOST_SAMPLES)].tolist())
        self._planned_times = _apart(np.concatenate(times))
        self._ends_early = bool(problem.process and problem.process.switches)
        """Whether an `until` may end the run long before its planned times have come."""
        self._all_nodes = np.arange(discrete.nodes.count)
        self._read_all = scheme.reader(self._all_nodes)

        self._line_names = list(problem.lines or ())
        self._line_rates = LineRates(discrete.equation, problem.lines) if problem.lines else None
        if self._line_rates:
            self._read_at_lines = scheme.reader(self._line_rates.nodes)
        areas = AreaCurves(np.zeros(0), np.zeros((0, len(self.limits))))
        no_rates = np.zeros((0, len(FRACTIONS), len(self._species), len(self._line_names)))
        self._go_on_from(PlanHistory(areas, {}, DenseCurves(np.zeros(1), no_rates)))
        self._due = self._planned_times.tolist()
        if self._due and not self._due[0]:
            self._record(self._due.pop(0), scheme.C)

    def add_step(self, t0: float, t1: float) -> None:
        """Take note of the step that the scheme has accepted."""
        times = []
        while self._due and self._due[0] <= t1 * (1 + _ROUNDING):
            times.append(self._due.pop(0))
        if self._ends_early and self.limits and max(times, default=t0) < t1 * (1 - _ROUNDING):
            times.append(t1)
        if times:
            C_at = self._dense_output(self._all_nodes, self._read_all)
            for t in times:
                self._record(t, C_at(min((t - t0) / (t1 - t0), 1.0)))
        if rates := self._line_rates:
            C_at = self._dense_output(rates.nodes, self._read_at_lines)
            self._waiting[t1] = [rates(t0 + x * (t1 - t0), C_at(x)) for x in FRACTIONS.tolist()]
            if len(self._waiting) >= _BATCH_STEPS:
                self._catch_up()

    def field(self, t: float, C: Array) -> PlanField:
        """The plan view of nodal values at a time. A period of the flow includes its end."""
        return self._view(C, self._scheme.discrete.flow.dry_cells(t * (1 - MARGIN)))

    def shown_field(self) -> ShownField:
        """The plan view as a page shows it. Rank 0 has all of its points."""
        nodes = self.mesh.shown_nodes[: None if self._scheme.discrete.comm.rank == 0 else 0]
        points, count = self.mesh.world_points[nodes], len(self.mesh.points)
        return ShownField(points, count, lambda t, C: self.field(t, C).values[:, nodes])

    def areas(self) -> AreaCurves:
        """The areas so far."""
        shape = len(self._times), len(self.limits)
        return AreaCurves(np.array(self._times), np.reshape(self._areas, shape))

    def history(self) -> PlanHistory:
        """All that is recorded so far."""
        self._catch_up()
        return PlanHistory(self.areas(), dict(self._maps), self._rates)

    def restore(self, history: PlanHistory | None, t: float) -> None:
        """Go on from any `history` up to a time. A map that it lacks is refused."""
        history = history or self.history()
        is_past = self._planned_times <= t * (1 + _ROUNDING)
        past_maps = {time for time in self._map_times if time <= t * (1 + _ROUNDING)}
        for time in sorted(past_maps - history.maps.keys()):
            raise InputError(
                f"output.maps holds {time:g}, but the checkpoint at t = {t:g} has no map of that "
                "time. Remove it, or run without --resume to start again."
            )
        self._go_on_from(history._replace(maps={time: history.maps[time] for time in past_maps}))
        self._due = self._planned_times[~is_past].tolist()

    def results(self, t: float) -> PlanResults:
        """The results up to the time that the scheme has reached."""
        final, history = self.field(t, self._scheme.C), self.history()
        times, areas = history.areas
        if self.limits and times[-1] < t * (1 - _ROUNDING):
            longer = AreaCurves(np.append(times, t), np.vstack([areas, self._areas_of(final)]))
            history = history._replace(areas=longer)
        return PlanResults(self.mesh, final, history, self._species, self.limits, self._line_names)

    def _go_on_from(self, history: PlanHistory) -> None:
        self._times, self._areas = history.areas.times.tolist(), history.areas.areas.tolist()
        self._maps, self._rates = dict(history.maps), history.line_rates
        self._waiting: dict[float, list[Array]] = {}
        """This rank's share of the rates at the knots of the last steps, by the end of each."""

    def _dense_output(self, nodes: Any, read: Callable[[Array], Array]) -> Callable[[float], Array]:
        """The concentrations at some nodes, as a function of the fraction of the last step."""
        a, b, c, d = self._scheme.polynomial(nodes)

        def concentrations(x: float) -> Array:
            with np.errstate(all="ignore"):
                return read((a + x * (b + x * (c + x * d)))[None])[0]

        return concentrations

    def _record(self, t: float, C: Array) -> None:
        field = self.field(t, C)
        self._times.append(t)
        self._areas.append(self._areas_of(field))
        for time in self._map_times:
            if abs(time - t) <= _ROUNDING * t:
                self._maps[time] = field._replace(values=self._scheme.clip(field.values))

    def _areas_of(self, field: PlanField) -> list[float]:
        return [
            self.mesh.area_above(field.values[self._species.index(name)], field.is_wet, limit)
            for name, limit in self.limits.items()
        ]

    def _catch_up(self) -> None:
        if self._waiting:
            ends, rates = np.array(list(self._waiting)), np.array(list(self._waiting.values()))
            self._rates = self._rates.longer(ends, allreduce_sum(self._scheme.discrete.comm, rates))
            self._waiting = {}


def _apart(times: Array) -> Array:
    """Some times in order, without those that differ from the one before by rounding."""
    times = np.sort(times)
    return times[np.diff(times, prepend=-np.inf) > 1e-12 * times]
