"""All that surrounds a column: the pumps with their phases, and the mixers and tubes on each side.

pumps --> upstream parts --> column --> downstream parts --> detector
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.models.process import ProcessSchedule
from transport_fem.models.settings import Time
from transport_fem.process.inlet import ColumnInlet
from transport_fem.process.line import TubingLine, vessel_tolerance
from transport_fem.process.schedule import PhaseSchedule
from transport_fem.process.stream import Stream, StreamPiece
from transport_fem.process.upstream import UpstreamTubing, filled_upstream


@dataclass(frozen=True, eq=False)
class TubingState:
    """The contents of the mixers and tubes."""

    upstream: UpstreamTubing | None
    """The parts before the column. None if there are none, or if pumping the phases from t = 0 is
    to find them."""
    downstream: TubingLine
    tolerance: float
    """The relative error of the parts' own steps."""

    def volumes(self) -> list[float]:
        """The volume upstream and the volume downstream."""
        upstream = self.upstream.line.parts if self.upstream else ()
        return [sum(part.volume for part in line) for line in (upstream, self.downstream.parts)]


@dataclass(frozen=True, eq=False)
class PumpHistory:
    """What the pumps have done."""

    supply: Stream | None = None
    """What they have delivered. None at t = 0, or if the phases tell it."""
    was_streamed: bool = False
    """Whether any of that was a stream in place of the phases."""
    cuts: Mapping[int, float] = field(default_factory=dict)
    """When each phase with an `until` ended: see `PhaseSchedule`."""


class Rig:
    """The pumps, mixers and tubes of a column. The phases drive the pumps, unless those are handed
    a stream. It is the same on every rank."""

    def __init__(self, process: ProcessSchedule, time: Time) -> None:
        self.process = process
        self._given_end = None if time.follows_phases else time.end
        self.inlet = ColumnInlet(process.fastest)
        tolerance = vessel_tolerance(time)
        filled = TubingState(
            None, TubingLine.filled(process.downstream, process, tolerance), tolerance
        )
        self.restore(0.0, filled, PumpHistory())

    @property
    def end(self) -> float:
        """The end of the run, as far as it is known."""
        return self.schedule.end

    @property
    def jumps(self) -> list[float]:
        """The times at which a phase ends."""
        return [end for _, end in self.schedule.feeds if end > 0]

    def state(self, t: float) -> tuple[TubingState, PumpHistory]:
        """All that the rig needs to go on from a time that the run has reached."""
        tubing = TubingState(self.inlet.upstream_at(t), self.downstream, self._tolerance)
        supply = self.inlet.supply.until(t) if t else None
        return tubing, PumpHistory(supply, self.was_streamed, dict(self.schedule.cuts))

    def restore(self, t: float, tubing: TubingState, history: PumpHistory) -> None:
        """Go on from a `state` by the phases."""
        self._tolerance, self.downstream = tubing.tolerance, tubing.downstream
        self.schedule = PhaseSchedule(self.process, self._given_end, history.cuts)
        self.schedule.let_run_out(t)
        self.was_streamed = history.was_streamed
        upstream = tubing.upstream
        if upstream or self.process.upstream:
            filled = filled_upstream(self.process, self._tolerance)
            upstream = (
                upstream.widened(filled.low, filled.high, filled.high) if upstream else filled
            )
        self._origin = (t if history.supply else 0.0), upstream, history.supply
        """The time from which the inlet is planned, with the parts and the supply up to then."""
        self._pump_phases()

    def end_phase(self, t: float) -> None:
        """End the phase whose `until` has come true."""
        self.schedule.cut(t)
        self._pump_phases()

    def pump(self, inflow: Stream) -> None:
        """From its start on, pump a stream in place of the phases."""
        tubing, history = self.state(inflow.start)
        upstream = tubing.upstream or filled_upstream(self.process, self._tolerance)
        upstream = upstream.widened(0.0, np.inf, inflow.values.max(axis=(0, 1)))
        self.inlet.plan([(piece, piece.t1) for piece in inflow.pieces()], upstream, history.supply)
        self.was_streamed = True

    def discharge(self, outflow: Sequence[StreamPiece], magnitude: Array) -> list[StreamPiece]:
        """Pass the column's outflow through the downstream parts, and give what leaves them."""
        self.downstream, leaving = self.downstream.passed(outflow, magnitude)
        return leaving

    def content(self, t: float) -> Array:
        """The mass of each species in the mixers and tubes."""
        upstream = self.inlet.upstream_at(t)
        return self.downstream.content + (upstream.content if upstream else 0.0)

    def added_to(self, masses: dict[str, Array], initial: Array, t: float) -> dict[str, Array]:
        """The budget of the column and the rig together, from the column's `masses` by item and
        the rig's `initial` content."""
        masses = dict(masses)
        if self.inlet.has_upstream:
            masses["inflow"] = self.inlet.supply.mass(t)
        if self.process.downstream:
            masses["outflow"] = self.downstream.left
        # By the error of their steps, emptied parts may let out more than they got.
        content = self.content(t)
        held = np.where(initial < 0, content, np.maximum(content, 0))
        masses["initial"] = masses["initial"] + initial
        masses["outflow"] = masses["outflow"] + (content - held)
        masses["final"] = masses["final"] + held
        return masses

    def _pump_phases(self) -> None:
        start, upstream, past = self._origin
        feeds = self.schedule.feeds
        last, _ = feeds[-1]
        if start:
            ahead = [(feed, end) for feed, end in feeds if end > start]
            feeds = [(feed.between(max(feed.t0, start), feed.t1), end) for feed, end in ahead]
            # At the very end nothing is left to pump, and the last feed stands for the inlet.
            feeds = feeds or [(last._replace(t0=start, t1=2 * start), 2 * start)]
        self.inlet.plan(feeds, upstream, past)


def rig_of(process: ProcessSchedule | None, time: Time) -> Rig | None:
    """The rig of a problem, if it has phases."""
    return Rig(process, time) if process else None
