"""Choosing the steps: by error control, or fixed and cut into substeps where one fails."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Callable, Iterator

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.errors import NotConverged, SolverError
from transport_fem.fem.timing.features import PIECES
from transport_fem.fem.timing.time_level import inside
from transport_fem.schemes.base import Scheme

# A fixed step whose estimated error is above this fraction of the problem's scale is cut.
_GROSS = 1e-2
_MOST_FAILURES_IN_A_ROW = 8
# A run is stuck if this many attempts neither double its time nor cover 1e-4 of the whole.
_PATIENCE = 20_000

type Watch = Callable[[float, float], float]
"""The time within a step that was attempted at which a condition first holds, or infinity."""


class Stepper:
    """Drives a scheme from one time to the next, and lands on every jump in the data."""

    def __init__(self, scheme: Scheme, snapshots: list[float]) -> None:
        self._scheme, problem = scheme, scheme.discrete.problem
        self._problem, self._snapshots = problem, snapshots
        self.fixed = problem.time.step or scheme.own_step
        self.plan()
        bounded = problem.unsteady_formulas and not self.fixed
        self._longest = max(self.end / PIECES, math.ulp(0.0)) if bounded else math.inf
        if self.fixed:
            scheme.discrete.warnings += scheme.discrete.timeline.passed_over(self.fixed)
        self._retreat = 2 if self.fixed and problem.time.scheme != "conservative" else 8
        self._limit = _GROSS if self.fixed else problem.time.accuracy
        self.t, self.dt = 0.0, self.fixed or max(1e-4 * self._stops[0], math.ulp(0.0))
        self.steps = self.rejected = self.divided = 0
        self._failures, self._mark = 0, (0, 0.0)
        self.accepted: tuple[float, ...] = ()
        """The length and the error of the last step, which the choice of the next one reads."""

    def plan(self) -> None:
        """Follow the timeline as it is now."""
        timeline, programme = self._scheme.discrete.timeline, self._scheme.discrete.programme
        self.end, jumps, seams = timeline.end, timeline.jumps, programme.seams if programme else []
        self._jumps = {0.0, *jumps, *timeline.seams}
        wanted = seams + ([] if self.fixed else timeline.stops + self._snapshots)
        self._stops = _distinct([*jumps, self.end], [t for t in wanted if 0 < t < self.end])
        self.switch = math.inf
        """When the condition that is watched comes true, once that is known."""

    def advance(self, until: float, watch: Watch | None) -> Iterator[tuple[float, float, Array]]:
        """Take one step, not past `until`. Yields the start, end and exchange of each part.

        A step in which `watch` finds a switch is taken again, to end there.
        """
        jumped = None
        stop = self._stops[bisect_right(self._stops, self.t)]
        if self.t in self._jumps:
            jumped = self._scheme.impose(inside(self.t, stop, 0.0))
            self.accepted = ()
        if self.fixed:
            on_grid = (math.floor(self.t / self.fixed + 1e-6) + 1) * self.fixed
            stop = stop if stop < on_grid + 1e-6 * self.fixed else on_grid
            self.dt = math.inf
        stop, rejected = until if until < stop * (1 - 1e-12) else stop, self.rejected
        while True:
            stop = min(stop, self.switch)
            t0, t1 = self.t, self._next_time(stop)
            if watch and self.switch == math.inf:
                self.switch = watch(t0, t1)
                if self.switch == t0:
                    yield from [(t0, t0, jumped)] if jumped is not None else []
                    return
                if self.switch < t1:
                    continue
            self.t = t1
            moved = self._scheme.accept()
            yield t0, t1, moved if jumped is None else moved + jumped
            jumped = None
            if t1 == stop or not self.fixed:
                break
        self.steps += 1
        self.divided += bool(self.fixed and self.rejected > rejected)

    @np.errstate(all="ignore")
    def _next_time(self, stop: float) -> float:
        """Attempt steps towards `stop` until one succeeds."""
        scheme, t0, in_a_row, cut = self._scheme, self.t, 0, False
        refused: tuple[float, ...] = ()
        while True:
            pieces = math.ceil((stop - t0) / min(self.dt, self._longest) - 0.05)
            t1 = stop if pieces <= 1 else t0 + (stop - t0) / pieces
            dt = t1 - t0
            self._check_progress(dt)
            scheme.discrete.ranges.admit(t0, t1)
            try:
                error = scheme.attempt(t0, t1, self._limit) / self._limit
                if not (math.isfinite(error) and (error > 1 or scheme.is_finite())):
                    raise NotConverged("the solution or its data are no longer finite")
            except NotConverged as failure:
                in_a_row, self._failures = in_a_row + 1, self._failures + 1
                self._check_failures(str(failure), in_a_row)
                self.dt = dt / self._retreat
            else:
                if error <= 1:
                    self.dt = self._following(dt, error, cut, landed=t1 == stop)
                    return t1
                self.dt, refused = self._shorter(dt, error, refused), (dt, error)
            self.rejected, cut = self.rejected + 1, True

    def _shorter(self, dt: float, error: float, refused: tuple[float, ...]) -> float:
        """The step to try in place of `dt`, whose error was that many times the limit.

        After a jump the error falls far more slowly than the order says. An earlier attempt that
        was `refused` too shows how fast.
        """
        order: float = self._scheme.error_order
        if refused and refused[0] > dt and self._problem.time.is_loose:
            order = min(max(math.log(refused[1] / error) / math.log(refused[0] / dt), 1), order)
        return dt * max(0.9 * error ** (-1 / order), 0.1)

    def _following(self, dt: float, error: float, cut: bool, landed: bool) -> float:
        """The step to try after one of `dt`, whose error was a fraction of the limit."""
        if self.fixed and not error:
            return 2 * dt
        power = 1 / self._scheme.error_order
        factor = 0.9 * max(error, 1e-12) ** -power
        if self.accepted and error:
            # Gustafsson's controller: foresee an error that is on the rise.
            last_dt, last_error = self.accepted
            factor *= min(1, dt / last_dt * (last_error / error) ** power)
        self.accepted = dt, max(error, 1e-2)
        # A step that was shortened to land on a stop says little about the next.
        planned = self.dt if landed and factor > 1 and not self.fixed else 0.0
        return max(dt * min(max(factor, 0.2), 1 if cut else 6), planned)

    def _check_failures(self, cause: str, in_a_row: int) -> None:
        default = self._problem.time.scheme == "conservative"
        if in_a_row > _MOST_FAILURES_IN_A_ROW or self._failures > 100 + 5 * self.steps:
            limits = self._problem.solver.tolerance or self._problem.solver.max_iterations
            cures = [
                *(["loosen solver.tolerance or raise solver.max_iterations"] if limits else []),
                *(["check solver.petsc"] if self._problem.solver.petsc else []),
                "check the data at this time"
                if default
                else 'use the default scheme, "conservative"',
            ]
            self._stop(f"{cause}, even in shorter steps", "; or ".join(cures))

    def _check_progress(self, dt: float) -> None:
        attempts, marked = self._mark
        self._mark = attempts + 1, marked
        stuck = attempts >= _PATIENCE and self.t < min(2 * marked, marked + 1e-4 * self.end)
        if attempts >= _PATIENCE:
            self._mark = 0, self.t
        if (stuck and dt < 0.5 * (self.fixed or math.inf)) or dt < 64 * math.ulp(self.t) + 1e-250:
            self._stop(
                f"the step has shrunk to {dt:.3g}",
                "check that the solution stays finite there; or loosen time.tolerance",
            )

    def _stop(self, cause: str, cure: str) -> None:
        cause, cure = self._scheme.obstacle(self.t) or (cause, cure)
        raise SolverError(
            f'Scheme "{self._problem.time.scheme}" failed at t = {self.t:.6g} of {self.end:.6g}: '
            f"{cause}. What to try: {cure}."
        )


def _distinct(required: list[float], wanted: list[float]) -> list[float]:
    """The times in order. Of two that differ by rounding, the required or later one stays."""
    kept, needed = [math.inf], set(required)
    for t in sorted({*required, *wanted}, reverse=True):
        if kept[-1] - t > 1e-12 * t:
            kept.append(t)
        elif t in needed and kept[-1] not in needed:
            kept[-1] = t
    return kept[:0:-1]
