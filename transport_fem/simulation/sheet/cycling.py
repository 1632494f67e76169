"""The cycles of a flow sheet at one resolution: a stated number, or as many as its steady state
takes. That state is the fixed point of one cycle followed by the rotation."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.results.final_sheet import CycleLogEntry
from transport_fem.schemes.sheet.contents import SheetContents
from transport_fem.simulation.resolution.applying import resolution_of
from transport_fem.simulation.sheet.anderson import NO_HISTORY, AndersonHistory
from transport_fem.simulation.sheet.cycle import CycleRecord, CycleRunner
from transport_fem.simulation.sheet.differences import cycle_outputs
from transport_fem.simulation.step_sequence import StepSequence
from transport_fem.simulation.stepping import Stepper

# Cycles take the steps of an earlier one, which makes them a smooth function of their start, until
# the contents have moved by this share since those steps were chosen.
_MOVE_FOR_NEW_STEPS = 2e-2
# A residual below this is rounding.
_ROUNDING = 1e-13
# Within this distance, an iteration that stalls has met the jitter of its steps.
NEAR = 0.1
# The cycles that the residual may take to halve, near to the steady state and far from it. Each
# column that rotates adds a tenth to them.
_PATIENCE_NEAR, _PATIENCE_FAR = 12, 200
# The cycles that Anderson's method remembers, and those more for each column that rotates.
_HISTORY, _MORE_FOR_A_COLUMN = 12, 2
# In trials on four processes, the true distance was at most 1.3 times Anderson's.
_SAFETY = 1.5


@dataclass(frozen=True, eq=False)
class CyclingState:
    """All that the next cycle depends on."""

    contents: SheetContents
    count: int = 0
    """The number of cycles so far."""
    fallback: SheetContents | None = None
    """The contents to start from should the cycle fail, if its `contents` are a guess."""
    sequence: StepSequence = field(default_factory=StepSequence)
    """The steps that the next cycle is to take, if it is not to choose its own."""
    moved: float = 0.0
    """How far the contents have moved since those steps were chosen."""
    history: AndersonHistory = NO_HISTORY
    amplification: float = 0.0
    """The most that was seen, at a coarser resolution too; 0 if none was."""


class SheetCycling:
    """The cycles of a `runner` from a `state` on. `last` is the record of the latest."""

    def __init__(self, runner: CycleRunner, state: CyclingState | None = None) -> None:
        self.runner, self.problem = runner, runner.problem
        self.state = self.before = state or CyclingState(runner.scheme.initial)
        """The state after the last whole cycle, and that before it."""
        self.cells = (resolution_of(self.problem).cells or (0,))[0]
        self.last: CycleRecord | None = None
        self.log: list[CycleLogEntry] = []

    @property
    def distance(self) -> float:
        """The last cycle's estimated distance from the steady state; 0 if that is not sought."""
        if self.runner.sheet.repeat:
            return 0.0
        return self.log[-1].distance if self.log and self.log[-1].distance >= 0 else math.inf

    @property
    def has_stalled(self) -> bool:
        """Whether the residual has ceased to fall."""
        patience = _PATIENCE_NEAR if self.distance < NEAR else _PATIENCE_FAR
        patience += patience * self.runner.sheet.longest_ring // 10
        if self.runner.sheet.repeat or len(self.log) <= patience:
            return False
        changes = [entry.change for entry in self.log]
        if self.distance < NEAR:
            return min(changes[-patience:]) > min(changes[:-patience]) / 2
        return not any(entry.distance < NEAR for entry in self.log[-patience:])

    def start_near(self, other: SheetCycling) -> None:
        """Start from the steady state of another resolution and with its history, unless the steady
        state depends on the start."""
        layout, theirs, state = self.runner.layout, other.runner.layout, other.state
        if not (
            self.runner.sheet.is_flushed and (guess := layout.transferred(state.contents, theirs))
        ):
            return
        iterates, images = (layout.transferred_vectors(rows, theirs) for rows in state.history[:2])
        history = AndersonHistory(iterates, images, state.history.outputs)
        self.start_from(CyclingState(guess, history=history, amplification=state.amplification))

    def start_from(self, guess: CyclingState) -> None:
        """Start from the state of a similar sheet. If the first cycle fails from there, it is run
        from the initial contents."""
        self.state = self.before = replace(guess, count=0, fallback=self.runner.scheme.initial)

    def is_finished(self, target: float) -> bool:
        """Whether all cycles are run, or the steady state is within a `target` or out of reach."""
        if not self.last or self.last.failure:
            return False
        if repeat := self.runner.sheet.repeat:
            return self.state.count >= repeat
        return self.distance <= target or self.has_stalled

    def advance(self, obstacle: Callable[[Stepper], str | None] = lambda _: None) -> CycleRecord:
        """Run one more cycle. One that fails, or that the `obstacle` ends, changes no state."""
        state, layout = self.state, self.runner.layout
        record = self.runner.run(state.contents, state.sequence, obstacle)
        if record.has_failed and state.fallback:
            state = CyclingState(state.fallback, state.count, amplification=state.amplification)
            record = self.runner.run(state.contents, None, obstacle)
        if record.failure:
            return record
        image = layout.rotated(record.end)
        x = layout.vector(state.contents)
        y = layout.vector(image)
        weights = layout.vector_weights(image)
        change, distance = float(np.linalg.norm((y - x) * weights)), math.nan
        following = CyclingState(image, state.count + 1)
        if not self.runner.sheet.repeat:
            following, distance = self._accelerated(state, record, following, (x, y, weights))
        self.before, self.state, self.last = state, following, record
        self.log.append(
            CycleLogEntry(self.cells, change, distance, record.masses[1], record.delivered)
        )
        return record

    def _accelerated(
        self,
        state: CyclingState,
        record: CycleRecord,
        plain: CyclingState,
        vectors: tuple[Array, Array, Array],
    ) -> tuple[CyclingState, float]:
        """Anderson's state in place of the `plain` one, and the distance of the cycle's start."""
        layout, (x, y, weights) = self.runner.layout, vectors
        outputs, output_weights = cycle_outputs(self.problem, record)
        most = _HISTORY + _MORE_FOR_A_COLUMN * self.runner.sheet.longest_ring
        is_borrowed = not state.count and bool(len(state.history.iterates))
        if is_borrowed:
            history = state.history.moved_to(x, y, outputs)
        else:
            history = state.history.longer(x, y, outputs, most)
        step = history.step(weights, output_weights, state.amplification)
        contents = (
            layout.shifted(plain.contents, step.shift) if step.shift.any() else plain.contents
        )
        moved = float(np.linalg.norm((layout.vector(contents) - x) * weights))
        moved += state.moved if state.sequence.stretches else 0.0
        following = replace(
            plain,
            contents=contents,
            fallback=None if contents is plain.contents else plain.contents,
            sequence=record.sequence if moved < _MOVE_FOR_NEW_STEPS else StepSequence(),
            moved=moved,
            history=history,
            amplification=step.amplification,
        )
        if step.residual < _ROUNDING:
            return following, step.residual
        # A slow change shows only once the fast ones are gone, so an amplification that has just
        # grown much is not yet the whole.
        is_known = (
            0 < step.amplification <= 2 * state.amplification
            or len(history.iterates) > following.count
        )
        is_known &= not is_borrowed
        return following, _SAFETY * step.distance if is_known else math.nan
