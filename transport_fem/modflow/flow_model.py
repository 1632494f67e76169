"""A MODFLOW 6 flow model that has been run: its input, its grid and its saved steps together."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.errors import InputError
from transport_fem.modflow.grid import ModflowGrid
from transport_fem.modflow.input_files import SIMULATION_FILE, read_input
from transport_fem.modflow.last_run import check_last_run
from transport_fem.modflow.saved_steps import FACE_FLOWS, SavedStep, read_steps

_CACHED_MODELS = 2
# Two steps are compared by up to twice this many values of each record.
_SAMPLES = 500
# What MODFLOW's solver changes from step to step of a steady flow, as a share of the largest rate.
_SAME_FLOW = 1e-6


class FlowModel:
    """A flow model in a folder, which is only ever read. Times are in the model's own unit."""

    def __init__(self, folder: Path, name: str | None) -> None:
        self.folder = folder
        self.input = given = read_input(folder, name)
        check_last_run(folder, given)
        self.grid = ModflowGrid(given.grid_file)
        results = given.grid_file, given.head_file, given.budget_file
        self._files = [folder / SIMULATION_FILE, *given.files, *results]
        self._stamps = _stamps(self._files)
        saved = read_steps(given.budget_file, given.head_file, self.grid.layers)
        self._check_times(saved)
        self._check_terms(saved)
        self.steps = [
            step
            for step, following in zip(saved, [*saved[1:], None], strict=True)
            if step.end > 0 and not (following and _is_same_flow(step, following))
        ]
        """The steps in which the flow differs from that of the next."""
        self.saves_every_step = all(
            step.number[1] == (1 if step.number[0] != before[0] else before[1] + 1)
            for step, before in zip(saved, [(0, 0), *(s.number for s in saved)], strict=False)
            if has_storage(step)
        )
        """Whether every step that has any storage is saved."""
        if not self.steps:
            raise InputError("the stress periods have no length. Give them one, and run it again.")

    def is_unchanged(self, only_results: bool = False) -> bool:
        """Whether the model's files are as they were when they were read."""
        first = -3 if only_results else 0
        return _stamps(self._files[first:]) == self._stamps[first:]

    @cached_property
    def packages(self) -> tuple[str, ...]:
        """The names of the packages and exchanges that bring water in or take it out."""
        terms = (flows for step in self.steps for flows in step.packages)
        return tuple(dict.fromkeys(flows.package for flows in terms if not is_storage(flows.term)))

    @cached_property
    def digest(self) -> str:
        """A hash of a sample of the saved flows, which tells this run from others wherever the
        folder is moved."""
        digest = hashlib.sha256()
        for step in self.steps:
            digest.update(np.append(_sample(step.face_flows.mapped()), step.end).tobytes())
        return digest.hexdigest()

    def _check_times(self, saved: list[SavedStep]) -> None:
        ends, name = np.cumsum(self.input.period_lengths), self.input.budget_file.name
        last_steps = {step.number[0]: step for step in saved}
        for period, end in enumerate(ends.tolist(), 1):
            if period not in last_steps:
                raise InputError(
                    f"{name} has no budget for stress period {period}. It is cut short, or the "
                    "output control does not save that period. Use SAVE BUDGET ALL and SAVE HEAD "
                    "ALL, and run the model again."
                )
            if abs(last_steps[period].end - end) > 1e-9 * end:
                raise InputError(
                    f"stress period {period} ends at {end:g}, but its last budget in {name} is for "
                    f"{last_steps[period].end:g}. The model was changed after its run, or that "
                    "step is not saved. Use SAVE BUDGET ALL and SAVE HEAD ALL, and run it again."
                )
        if len(last_steps) > len(ends) or saved[0].face_flows.length != len(self.grid.connected):
            raise InputError(f"{name} is not from this model as it is now. Run the model again.")

    def _check_terms(self, saved: list[SavedStep]) -> None:
        name = self.input.budget_file.name
        packages = [{flows.package for flows in step.packages} for step in saved]
        lacking = [p.name for p in self.input.stress_packages if p.name not in packages[0]]
        if self.input.is_transient and not any(step.storage for step in saved):
            lacking.append("sto")
        if lacking:
            raise InputError(
                f"{name} lacks the flows of the package {lacking[0]}. Give the model's name file "
                "the option SAVE_FLOWS, and run it again."
            )
        exchanges = sum(flows.term == FACE_FLOWS for flows in saved[0].packages)
        if exchanges < self.input.exchange_count:
            raise InputError(
                f"{name} lacks the flows to another flow model. Give each GWF6-GWF6 exchange the "
                "option SAVE_FLOWS in its own file, and run the simulation again."
            )
        if packages[-1] != packages[0]:
            raise InputError(f"{name} is cut short. Run the model again.")


def is_storage(term: str) -> bool:
    """Whether a term of the budget is water that the aquifer itself releases or stores."""
    return term.startswith(("STO-", "CSUB-"))


def has_storage(step: SavedStep) -> bool:
    """Whether a step is transient."""
    return any(_sample(record.mapped()).any() for record in step.storage)


def _sample(values: Array) -> Array:
    # An odd stride meets all kinds of connection, and all columns of most grids.
    return values[:: len(values) // _SAMPLES | 1]


def _is_same_flow(step: SavedStep, other: SavedStep) -> bool:
    """Whether two steps lie in one steady stress period, and no time series tells them apart."""
    if step.number[0] != other.number[0] or has_storage(step) or has_storage(other):
        return False
    ours, theirs = (
        [each.face_flows.mapped(), *(flows.record.mapped()["rate"] for flows in each.packages)]
        for each in (step, other)
    )
    near = _SAME_FLOW * abs(_sample(ours[0])).max(initial=0.0)
    return all(
        a.shape == b.shape and np.allclose(_sample(a), _sample(b), _SAME_FLOW, near)
        for a, b in zip(ours, theirs, strict=True)
    )


def _stamps(files: Iterable[Path]) -> list[tuple[int, int] | None]:
    states = (file.stat() if file.is_file() else None for file in files)
    return [state and (state.st_mtime_ns, state.st_size) for state in states]


_cache: dict[tuple[Path, str | None], FlowModel] = {}


def read_model(folder: Path, name: str | None) -> FlowModel:
    """The flow model of a name in a folder, or the only one. The last few are cached."""
    key = folder.resolve(), name
    model = _cache.pop(key, None)
    if model is None or not model.is_unchanged():
        try:
            model = FlowModel(*key)
        except OSError as error:
            raise InputError(f"{error.filename} cannot be read: {error.strerror}.") from None
    _cache[key] = model
    for oldest in list(_cache)[:-_CACHED_MODELS]:
        _cache.pop(oldest, None)
    return model
