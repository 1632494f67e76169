"""A problem's phases, mixers and tubes in bare numbers.

Volumes and flow rates are in the problem's unit of volume.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

from transport_fem.base.old_pickles import retired_classes

__getattr__ = retired_classes(__name__)


class PhaseInNumbers(NamedTuple):
    """A phase in bare numbers, with its flow rate and its feed at its start and at its end."""

    name: str
    duration: float
    flows: tuple[float, float]
    feeds: tuple[tuple[float, ...], tuple[float, ...]]
    until: str | None


class ExtraColumnVolume(NamedTuple):
    """A mixer or a tube, as the volume that it holds and how much it spreads a peak."""

    volume: float
    spreading: float
    """The dispersion times the square of the cross-section: 0 is a delay, and infinity a mixer."""


@dataclass(frozen=True)
class ProcessSchedule:
    """The phases of a run, and the mixers and tubes before and after the column."""

    stages: tuple[PhaseInNumbers, ...]
    has_flow_schedule: bool
    """Whether the phases set the flow rate. If not, their flow rates are 1."""
    fed: tuple[str, ...]
    """The names of the inflows that the phases feed."""
    upstream: tuple[ExtraColumnVolume, ...]
    downstream: tuple[ExtraColumnVolume, ...]
    initial: tuple[float, ...]
    """Each species' concentration in the mixers and tubes at the start."""
    is_streamed: bool = False
    """Whether the pumps deliver a stream that is given as the run goes. The phases then tell only
    the usual flow rate and feed."""

    @property
    def end(self) -> float:
        """The end of the last phase, if no `until` ends one early."""
        return sum(stage.duration for stage in self.stages)

    @property
    def fastest(self) -> float:
        """The flow rate that the velocity is stated for."""
        return max(max(stage.flows) for stage in self.stages) or 1.0

    @property
    def steady(self) -> bool:
        """Whether the flow rate is the same throughout."""
        flow_rates = {flow for stage in self.stages for flow in stage.flows}
        return len(flow_rates) == 1 and not self.is_streamed

    @property
    def switches(self) -> bool:
        """Whether the end of any phase depends on the outlet."""
        return any(stage.until for stage in self.stages)

    def feeds(self) -> list[tuple[tuple[float, ...], ...]]:
        """Each phase's feed at its start and end. A hold has the last values that were fed."""
        flowing = [stage.feeds for stage in self.stages if any(stage.flows)]
        feeds: list[tuple[tuple[float, ...], ...]] = []
        last, _ = flowing[0] if flowing else self.stages[0].feeds
        for stage in self.stages:
            feeds.append(stage.feeds if any(stage.flows) else (last, last))
            last = feeds[-1][1]
        return feeds

    def rows(self) -> dict[str, Any]:
        """The feed as the `steps` of an inflow, or as its `table` if anything changes within a
        phase. The rows tell the feed's range; the run itself follows the phases."""
        starts = [0.0, *accumulate(stage.duration for stage in self.stages)]
        ends = zip(pairwise(starts), self.feeds(), strict=True)
        rows = [(t, *feed) for pair in ends for t, feed in zip(*pair, strict=True)]
        varies = any(s.flows[0] != s.flows[1] or s.feeds[0] != s.feeds[1] for s in self.stages)
        if varies or self.upstream or self.is_streamed:
            return {"steps": None, "table": rows}
        return {"steps": rows[::2]}
