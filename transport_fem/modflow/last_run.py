"""Whether a MODFLOW model has been run, to its end, and has not been changed since."""

from __future__ import annotations

import re
from datetime import UTC, datetime
from pathlib import Path

from transport_fem.base.errors import InputError
from transport_fem.modflow.input_files import ModelInput

_LISTING = "mfsim.lst"
_END_OF_RUN = re.compile(r"Run end date and time \(.*?\): *(\d+)/(\d+)/(\d+) +(\d+):(\d+):(\d+)")
# Time zones differ by multiples of this many seconds.
_TIME_ZONE_STEP = 900
# A copy gives its files new times in any order. It takes about this long, in seconds, and for each
# byte that much more.
_COPYING, _COPYING_A_BYTE = 5.0, 1e-6


def check_last_run(folder: Path, model: ModelInput) -> None:
    """Refuse a model whose saved results are missing, of a failed run, or older than its input."""
    results = model.grid_file, model.head_file, model.budget_file
    if missing := [file.name for file in results if not file.is_file()]:
        raise InputError(
            f"the model has not been run: there is no {missing[0]}. Run mf6 in {folder}."
        )
    listing = folder / _LISTING
    text = listing.read_text(errors="replace") if listing.is_file() else None
    if text is not None and "convergence failure" in text.lower():
        raise InputError(
            f"MODFLOW did not converge, as {_LISTING} tells. Make it converge, and run it again."
        )
    if text is not None and "Normal termination" not in text:
        raise InputError(
            f"MODFLOW's run did not finish, as {_LISTING} tells. Run mf6 in {folder} again."
        )
    saved = max(map(_changed_at, results))
    if text is None or not _has_times_of_its_run(model, listing, text):
        size = sum(file.stat().st_size for file in model.files if _changed_at(file) > saved)
        saved += _COPYING + _COPYING_A_BYTE * size
    if _changed_at(newest := max(model.files, key=_changed_at)) > saved:
        raise InputError(
            f"{newest.name} was changed after the model was run. Run mf6 in {folder} again; or, "
            f"if that file was only copied, give {model.budget_file.name} a new date with touch."
        )


def _changed_at(file: Path) -> float:
    return file.stat().st_mtime


def _has_times_of_its_run(model: ModelInput, listing: Path, text: str) -> bool:
    """Whether the results have the times at which MODFLOW wrote them, and not those of a copy."""
    if not (match := _END_OF_RUN.search(text)):
        return False
    year, month, day, hour, minute, second = map(int, match.groups())
    stated = datetime(year, month, day, hour, minute, second, tzinfo=UTC).timestamp()
    first, *between, last = map(
        _changed_at, (model.grid_file, model.head_file, model.budget_file, listing)
    )
    in_order = first <= min(between) and max(between) <= last
    return in_order and (last - stated + 1) % _TIME_ZONE_STEP < 3
