"""A progress bar for long runs, on a terminal only."""

from __future__ import annotations

import sys
from contextlib import suppress
from time import perf_counter
from typing import Any, Self

_QUIET_SECONDS = 1.0


class ProgressBar:
    """Appears once the user has waited a moment, from now or `since` an earlier `perf_counter`, and
    leaves no trace."""

    def __init__(
        self, end: float, wanted: bool, purpose: str = "", since: float | None = None
    ) -> None:
        self._end, self._bar = end, None
        self.purpose = purpose
        """What the time is spent on. It may be changed as the work goes on."""
        shown = wanted and sys.stderr is not None and sys.stderr.isatty()
        self._due = (since or perf_counter()) + _QUIET_SECONDS if shown else float("inf")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar:
            with suppress(OSError):
                self._bar.stop()

    def update(self, t: float) -> None:
        """Show the time reached."""
        if perf_counter() < self._due:
            return
        self._due = perf_counter() + 0.1
        try:
            bar: Any = self._bar or self._start()
            text = f"{self.purpose and f'{self.purpose}: '}t = {t:<9.4g}"
            bar.update(bar.task_ids[0], completed=t, description=text, refresh=True)
        except OSError:
            self._due = float("inf")  # The terminal has closed, and the run goes on.

    def _start(self) -> Any:
        from rich import progress
        from rich.console import Console

        bar: Any = progress.Progress(
            "{task.description} of {task.total:.4g}",
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TimeRemainingColumn(),
            "left",
            console=Console(stderr=True),
            transient=True,
            auto_refresh=False,
            # What a watcher prints must stay on standard output, if that is not the terminal.
            redirect_stdout=sys.stdout is not None and sys.stdout.isatty(),
        )
        bar.add_task("", total=self._end)
        self._bar = bar
        bar.start()
        return bar
