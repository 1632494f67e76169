"""The part of a Result that only a flow sheet has: its columns' profiles, and its cycles."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.meshes.communicators import RankGroup
from transport_fem.models.problem import Problem


class CycleLogEntry(NamedTuple):
    """The figures of one cycle among many."""

    cells: int
    """The number of cells that each column had."""
    change: float
    """The root mean square by which it has changed the contents, relative to their largest."""
    distance: float
    """The estimated distance from the steady state; NaN if that is not sought, or not yet known."""
    held: Array
    """The mass of each species in the sheet at its end."""
    delivered: Array
    """The mass that has reached each outlet, as (species, outlets)."""


@dataclass(frozen=True, eq=False)
class FinalSheet:
    """The end of a flow sheet's last cycle, and the way there. Every rank has all of it."""

    problem: Problem
    group: RankGroup
    seen: Array
    """The least and the greatest value of each species in that cycle."""
    profiles: dict[str, tuple[Array, Array]]
    """For each column, the distance of its nodes from its inlet, and C as (nodes, species)."""
    log: list[CycleLogEntry]

    def column_spans(self) -> dict[str, tuple[float, float]]:
        """Where each column starts and ends, if they are laid end to end."""
        ends = np.cumsum([0.0, *(x[-1] for x, _ in self.profiles.values())]).tolist()
        return {name: (ends[k], ends[k + 1]) for k, name in enumerate(self.profiles)}

    def joined_profile(self) -> tuple[Array, Array]:
        """The nodes of all columns laid end to end, as rows, and the values at them."""
        spans, nothing = self.column_spans(), np.empty((0, self.seen.shape[1]))
        x = np.concatenate([[], *(spans[name][0] + x for name, (x, _) in self.profiles.items())])
        return x[:, None], np.concatenate([nothing, *(C for _, C in self.profiles.values())])

    def cycle_table(self) -> dict[str, Any]:
        """The columns of cycles.csv, by their headings."""
        sheet, names, log = self.problem.sheet, self.problem.model.names, self.log
        assert sheet
        table: dict[str, Any] = {"cycle": range(1, len(log) + 1)}
        table |= {key: [getattr(entry, key) for entry in log] for key in ("cells", "change")}
        if not sheet.repeat:
            table["distance"] = [entry.distance if entry.distance >= 0 else None for entry in log]
        table |= {
            f"{name} held": [float(entry.held[k]) for entry in log] for k, name in enumerate(names)
        }
        return table | {
            f"{name}@{outlet}": [float(entry.delivered[k, j]) for entry in log]
            for j, outlet in enumerate(sheet.outlets)
            for k, name in enumerate(names)
        }
