"""Logging the warnings of a run from Python, which would otherwise have to be asked for."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Iterator, Sized
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from transport_fem.base.parallel import Comm

_is_logging = ContextVar("is_logging", default=True)


def log_warnings(warnings: Iterable[str], comm: Comm) -> None:
    """Hand some warnings to the logger "transport_fem", on the first rank."""
    if _is_logging.get() and comm.rank == 0:
        for warning in warnings:
            logging.getLogger("transport_fem").warning("Warning: %s", warning)


@contextmanager
def warnings_not_logged() -> Iterator[None]:
    """Surrounds runs whose warnings are reported in another way."""
    token = _is_logging.set(False)
    try:
        yield
    finally:
        _is_logging.reset(token)


def warning_count(warnings: Sized) -> str:
    """What a repr says of some warnings."""
    return f", with {len(warnings)} warning{'s' * (len(warnings) > 1)}" if warnings else ""
