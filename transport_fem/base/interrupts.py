"""Putting off Ctrl-C, SIGTERM and SIGHUP until a moment at which it is safe to stop."""

from __future__ import annotations

import atexit
import signal
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

_STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP)
_open_blocks: list[list[int]] = []


class Interrupted(KeyboardInterrupt):
    """Work stopped on a signal. `result` holds what was computed up to then, marked incomplete."""

    def __init__(self, message: str, number: int, result: Any = None) -> None:
        super().__init__(message)
        self.number, self.result = number, result


def reclaim_signals(numbers: Iterable[signal.Signals] = _STOP_SIGNALS) -> None:
    """Give some signals back to the handlers that Python has on record for them.

    UCX and PETSc take them over as they load, even those that were to be ignored.
    """
    for number in numbers if _handled_in_this_thread() else ():
        signal.signal(number, signal.getsignal(number) or signal.SIG_DFL)


@contextmanager
def ignored_signals_blocked() -> Iterator[None]:
    """Within the block an ignored signal, as under nohup, cannot reach a library's handler."""
    ignored = [n for n in _handled_in_this_thread() if signal.getsignal(n) == signal.SIG_IGN]
    before = signal.pthread_sigmask(signal.SIG_BLOCK, ignored)
    if ignored:
        # As PETSc ends, it sets them all to end the process.
        atexit.register(signal.pthread_sigmask, signal.SIG_BLOCK, ignored)
    try:
        yield
    finally:
        reclaim_signals()
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def noted_signals() -> Iterator[list[int]]:
    """Within the block, signals that would end the process are only added to the list.

    A block inside another one shares its list.
    """
    if not _handled_in_this_thread() or _open_blocks:
        yield _open_blocks[0] if _handled_in_this_thread() else []
        return
    reclaim_signals()
    noted: list[int] = []
    numbers = [n for n in _STOP_SIGNALS if signal.getsignal(n) != signal.SIG_IGN]
    before = {n: signal.signal(n, lambda number, _: noted.append(number)) for n in numbers}
    _open_blocks.append(noted)
    try:
        yield noted
    finally:
        _open_blocks.clear()
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def held_signals() -> Iterator[list[int]]:
    """As `noted_signals`, but a signal that did not stop the block is delivered after it."""
    with noted_signals() as noted:
        yield noted
    for number in noted[:1]:
        signal.raise_signal(number)


def first_noted() -> int:
    """The first signal noted in the present block, or 0."""
    return (
        _open_blocks[0][0] if _open_blocks and _open_blocks[0] and _handled_in_this_thread() else 0
    )


def stopped_by(number: int) -> str:
    """How a message about a signal begins."""
    return f"Stopped by {signal.Signals(number).name}"


def _handled_in_this_thread() -> tuple[signal.Signals, ...]:
    """The stop signals in the main thread, which alone handles signals; none in any other."""
    return _STOP_SIGNALS if threading.current_thread() is threading.main_thread() else ()
