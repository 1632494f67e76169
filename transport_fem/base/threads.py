"""Limiting BLAS and OpenMP to one thread during a solve, so that ranks do not fight over cores."""

from __future__ import annotations

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_USERS_CHOICE = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_lock = threading.Lock()
_limits = ExitStack()
_open_blocks = 0


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Within the block BLAS and OpenMP use one thread, unless a *_NUM_THREADS variable is set.

    Blocks may be nested, or overlap in several threads. The last to end restores the limits.
    """
    global _open_blocks
    with _lock:
        if not _open_blocks and not any(name in os.environ for name in _USERS_CHOICE):
            _limits.enter_context(_thread_pools().limit(limits=1))
        _open_blocks += 1
    try:
        yield
    finally:
        with _lock:
            _open_blocks -= 1
            if not _open_blocks:
                _limits.close()


@cache
def _thread_pools() -> ThreadpoolController:
    """The pools of the libraries that are loaded at the first solve. Finding them takes 8 ms."""
    return ThreadpoolController()
