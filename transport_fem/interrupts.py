"""Putting off SIGTERM and Ctrl-C until a moment at which it is safe to stop."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


class Interrupted(KeyboardInterrupt):
    """A run stopped on a signal, after it had saved its state."""

    def __init__(self, message: str, number: int) -> None:
        super().__init__(message)
        self.number = number


@contextmanager
def noted_signals() -> Iterator[list[int]]:
    """Within the block, signals that would end the process are only added to the list."""
    noted: list[int] = []
    numbers = (signal.SIGTERM, signal.SIGINT)
    if threading.current_thread() is not threading.main_thread():
        numbers = ()  # type: ignore[assignment]
    before = {n: signal.signal(n, lambda number, _: noted.append(number)) for n in numbers}
    try:
        yield noted
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


@contextmanager
def held_signals() -> Iterator[None]:
    """Deliver such signals only after the block."""
    with noted_signals() as noted:
        yield
    for number in noted[:1]:
        signal.raise_signal(number)
