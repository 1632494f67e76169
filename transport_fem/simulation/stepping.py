"""Step-size control: steps that meet a tolerance, that repeat an earlier run's, or that are fixed
and cut into substeps where one fails."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from typing import Protocol

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.errors import NotConverged, SolverError
from transport_fem.fem.timing.features import PIECES
from transport_fem.fem.timing.time_level import inside
from transport_fem.models.schemes import DEFAULT_SCHEME, SchemeFeature, declaration_of, supports
from transport_fem.models.settings import Solver, Time
from transport_fem.schemes.base import TimeStepMethod
from transport_fem.schemes.bounds.ranges import ConcentrationRanges
from transport_fem.simulation.step_sequence import StepsBetweenStops, StepSequence

# A fixed step whose estimated error is above this fraction of the problem's scale is cut.
_GROSS_ERROR = 1e-2
# A repeated step whose estimated error is above this many times the tolerance is not kept.
_REPEAT_ALLOWANCE = 10.0
# A step whose factorisation can be kept stays as it is, until it could be this many times as long.
# A new one is this share of what it could be, so that it can stay.
_WORTH_FACTORISING, _LEEWAY = 3.0, 0.75
_MOST_FAILURES_IN_A_ROW = 8
# A run is stuck if this many attempts neither double its time nor cover 1e-4 of the whole.
_PATIENCE = 20_000
# No step is shorter than this many units in the last place of the time.
_SHORTEST = 64

type EventLocator = Callable[[float, float], float]
"""The time within a step that was attempted at which a condition first holds, or infinity."""


class StopTimes(Protocol):
    """The times that steps must land on. `DataTimeline` says what each kind is."""

    @property
    def end(self) -> float: ...
    @property
    def jumps(self) -> Sequence[float]: ...
    @property
    def seams(self) -> Sequence[float]: ...
    @property
    def inlet_seams(self) -> Sequence[float]: ...
    @property
    def stops(self) -> Sequence[float]: ...


class Stepper:
    """Drives a scheme from one time to the next, and lands on every jump in the data.

    The times that steps must land on are the stops. Adaptive steps also land on `snapshots`, and
    are kept short enough to follow the data if there are `unsteady_formulas`.
    """

    def __init__(
        self,
        scheme: TimeStepMethod,
        time: Time,
        solver: Solver,
        timeline: StopTimes,
        ranges: ConcentrationRanges,
        snapshots: list[float],
        unsteady_formulas: bool,
    ) -> None:
        self._scheme, self._time, self._solver = scheme, time, solver
        self._timeline = timeline
        self._ranges, self._snapshots = ranges, snapshots
        self.fixed = time.step or scheme.own_step
        """The fixed step, or None if steps are adaptive."""
        self.plan()
        self._longest = math.inf
        if unsteady_formulas and not self.fixed:
            self._longest = max(self.end / PIECES, math.ulp(0.0))
        self._embedded = supports(time.scheme, SchemeFeature.EMBEDDED_ERROR_ESTIMATE)
        self._cut_on_failure = 2 if self.fixed and not self._embedded else 8
        self._tolerance = _GROSS_ERROR if self.fixed else time.accuracy
        self.t = 0.0
        self.dt = self.fixed or max(1e-4 * self._stops[0], math.ulp(0.0))
        self.steps = self.rejected = self.divided = 0
        self.accepted: tuple[float, ...] = ()
        """The length and the error of the last step, which the choice of the next one reads."""
        self._failures = 0
        self._attempts_since_check, self._time_at_check = 0, 0.0
        self._recorded: list[tuple[float, float, list[float]]] = []
        """The start and the stop of each stretch so far, and the ends of its steps."""
        self._to_repeat = StepSequence()
        self._repeated_ends: list[float] = []
        """The ends of the steps that are still to be repeated in this stretch, the last first."""

    def plan(self) -> None:
        """Take the stops from the timeline as it is now."""
        timeline = self._timeline
        self.end, jumps = timeline.end, timeline.jumps
        self._jumps = {0.0, *jumps, *timeline.seams}
        wanted = list(timeline.inlet_seams)
        if not self.fixed:
            wanted += [*timeline.stops, *self._snapshots]
        self._stops = _distinct([*jumps, self.end], [t for t in wanted if 0 < t < self.end])
        self._stretch_stop: float | None = None
        self.switch = math.inf
        """The time of the event that is watched for, once that is known."""

    def note_jump(self) -> None:
        """Take note that the data jump at the time reached."""
        self._jumps.add(self.t)

    def perturb_first_step(self) -> None:
        """Start with another step than usual. Steps that grow as fast as they may would otherwise
        be the same at any tolerance, and a comparison would not show their errors."""
        self.dt *= 2.5

    def repeat(self, sequence: StepSequence) -> None:
        """Take the steps of an earlier run, with no error control. Call it before the first step.

        Error control takes over, up to the next stop, where the stops of the two runs do not
        correspond and where a step fails or errs grossly. Fixed steps stay as they are.
        """
        self._to_repeat = sequence

    def sequence(self) -> StepSequence:
        """The adaptive steps so far, for another run to `repeat`."""
        stretches = [
            StepsBetweenStops(start, stop, tuple((t - start) / (stop - start) for t in ends))
            for start, stop, ends in self._recorded
        ]
        return StepSequence(tuple(stretches))

    def advance(
        self, until: float, locate_event: EventLocator | None
    ) -> Iterator[tuple[float, float, Array]]:
        """Take one step, not past `until`. Yields the start, end and mass budget of each substep.

        A step in which an event is located is taken again, to end there.
        """
        jump_budget = None
        stop = next_stop = self._stops[bisect_right(self._stops, self.t)]
        if self.t in self._jumps:
            jump_budget = self._scheme.impose(inside(self.t, stop, 0.0))
            self.accepted = ()
        if self.fixed:
            on_grid = (math.floor(self.t / self.fixed + 1e-6) + 1) * self.fixed
            stop = stop if stop < on_grid + 1e-6 * self.fixed else on_grid
            self.dt = math.inf
        if until < stop * (1 - 1e-12):
            stop = until
        rejected_before = self.rejected
        while True:
            stop = min(stop, self.switch)
            if not self.fixed:
                self._enter_stretch(min(next_stop, self.switch))
            t0, t1 = self.t, self._next_time(stop)
            if not self.fixed:
                self._recorded[-1][2].append(t1)
            if locate_event and self.switch == math.inf:
                self.switch = locate_event(t0, t1)
                if self.switch == t0:
                    if jump_budget is not None:
                        yield t0, t0, jump_budget
                    return
                if self.switch < t1:
                    continue
            self.t = t1
            mass_budget = self._scheme.accept()
            yield t0, t1, mass_budget if jump_budget is None else mass_budget + jump_budget
            if t1 == stop or not self.fixed:
                break
            at_jump = t1 in self._jumps
            jump_budget = self._scheme.impose(inside(t1, stop, 0.0)) if at_jump else None
        self.steps += 1
        self.divided += bool(self.fixed and self.rejected > rejected_before)

    def _enter_stretch(self, stop: float) -> None:
        """Begin the stretch up to `stop`, unless it is the present one."""
        if stop == self._stretch_stop:
            return
        self._stretch_stop = stop
        self._recorded.append((self.t, stop, []))
        self._repeated_ends = self._to_repeat.step_ends(self.t, stop)[::-1]

    def _repeated_end(self, stop: float) -> float | None:
        """The end of the next step that is to be repeated, but not past `stop`."""
        ends = self._repeated_ends
        while ends and ends[-1] <= self.t * (1 + 1e-12):
            ends.pop()
        if not ends:
            return None
        return ends[-1] if ends[-1] < stop * (1 - 1e-12) else stop

    @np.errstate(all="ignore")
    def _next_time(self, stop: float) -> float:
        """Attempt steps towards `stop` until one succeeds, and return its end."""
        scheme, t0 = self._scheme, self.t
        failures_in_a_row, was_cut = 0, False
        refused: tuple[float, ...] = ()
        while True:
            t1, allowance = self._repeated_end(stop), _REPEAT_ALLOWANCE
            if t1 is None:
                pieces = math.ceil((stop - t0) / min(self.dt, self._longest) - 0.05)
                t1 = stop if pieces <= 1 else t0 + (stop - t0) / pieces
                allowance = 1.0
            dt = t1 - t0
            self._check_progress(dt)
            self._ranges.admit(t0, t1)
            try:
                error = scheme.attempt(t0, t1, allowance * self._tolerance) / self._tolerance
                if not (math.isfinite(error) and (error > allowance or scheme.is_finite())):
                    raise NotConverged("the solution or its data are no longer finite")
            except NotConverged as failure:
                failures_in_a_row += 1
                self._failures += 1
                self._check_failures(str(failure), failures_in_a_row)
                self.dt = dt / self._cut_on_failure
            else:
                if error <= allowance:
                    self.dt = self._following(dt, error, was_cut, landed=t1 == stop)
                    return t1
                if jump := self._jump_within(t0, t1):
                    self._jumps.add(stop := jump)
                else:
                    self.dt, refused = self._shorter(dt, error, refused), (dt, error)
            self.rejected += 1
            self._repeated_ends, was_cut = [], True

    def _jump_within(self, t0: float, t1: float) -> float | None:
        """The time of a jump that the scheme has found, for a step that was refused to end at."""
        jump = self._scheme.jump_within(t0, t1)
        return jump if jump and jump - t0 > _SHORTEST * math.ulp(t0) else None

    def _shorter(self, dt: float, error: float, refused: tuple[float, ...]) -> float:
        """The step to try in place of `dt`, whose error was that many times the tolerance.

        After a jump the error falls far more slowly than the order says. An earlier attempt that
        was `refused` too shows how fast.
        """
        order: float = self._scheme.error_order
        if refused and refused[0] > dt:
            order = min(max(math.log(refused[1] / error) / math.log(refused[0] / dt), 1), order)
        leeway = _LEEWAY if self._scheme.keeps_factorisation else 1.0
        return leeway * dt * max(0.9 * error ** (-1 / order), 0.1)

    def _following(self, dt: float, error: float, was_cut: bool, landed: bool) -> float:
        """The step to try after one of `dt`, whose error was a fraction of the tolerance."""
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
        factor = min(max(factor, 0.2), 1 if was_cut else 6)
        if self._scheme.keeps_factorisation:
            factor = 1.0 if error < 0.8 and factor < _WORTH_FACTORISING else _LEEWAY * factor
        return max(dt * factor, planned)

    def _check_failures(self, cause: str, in_a_row: int) -> None:
        if in_a_row <= _MOST_FAILURES_IN_A_ROW and self._failures <= 100 + 5 * self.steps:
            return
        cures = []
        if self._solver.tolerance or self._solver.max_iterations:
            cures.append("loosen solver.tolerance or raise solver.max_iterations")
        if self._solver.petsc:
            cures.append("check solver.petsc")
        if self._embedded:
            cures.append("check the data at this time")
        else:
            if self._time.step and declaration_of(self._time.scheme).is_users:
                cures.append("shorten time.step, for which the scheme may be unstable")
            cures.append(f'use the default scheme, "{DEFAULT_SCHEME}"')
        self._fail(f"{cause}, even in shorter steps", "; or ".join(cures))

    def _check_progress(self, dt: float) -> None:
        stuck = False
        if self._attempts_since_check < _PATIENCE:
            self._attempts_since_check += 1
        else:
            then = self._time_at_check
            stuck = self.t < min(2 * then, then + 1e-4 * self.end)
            self._attempts_since_check, self._time_at_check = 0, self.t
        if (stuck and dt < 0.5 * (self.fixed or math.inf)) or dt < _SHORTEST * math.ulp(
            self.t
        ) + 1e-250:
            self._fail(
                f"the step has shrunk to {dt:.3g}",
                "check that the solution stays finite there; or loosen time.tolerance",
            )

    def _fail(self, cause: str, cure: str) -> None:
        cause, cure = self._scheme.obstacle(self.t) or (cause, cure)
        raise SolverError(
            f'Scheme "{self._time.scheme}" failed at t = {self.t:.6g} of {self.end:.6g}: '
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
