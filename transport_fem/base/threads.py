"""Limiting BLAS and OpenMP to one thread during a solve, so that ranks do not fight over cores."""

from __future__ import annotations

import os
import threading
from contextlib import ContextDecorator, ExitStack
from functools import cache

from threadpoolctl import ThreadpoolController

_USERS_CHOICE = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class _BlasThreadLimit(ContextDecorator):
    """Counts the open blocks. A nested block, as at every step, costs next to nothing."""

    def __init__(self) -> None:
        self._lock, self._limits, self._open_blocks = threading.Lock(), ExitStack(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._open_blocks and not any(name in os.environ for name in _USERS_CHOICE):
                self._limits.enter_context(_thread_pools().limit(limits=1))
            self._open_blocks += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._open_blocks -= 1
            if not self._open_blocks:
                self._limits.close()


_LIMIT = _BlasThreadLimit()


def single_threaded_blas() -> _BlasThreadLimit:
    """Within this block BLAS and OpenMP use one thread, unless a *_NUM_THREADS variable is set.

    Blocks may be nested, or overlap in several threads. The last to end restores the limits.
    """
    return _LIMIT


@cache
def _thread_pools() -> ThreadpoolController:
    """The pools of the libraries that are loaded at the first solve. Finding them takes 8 ms."""
    return ThreadpoolController()
