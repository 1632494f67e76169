"""A path that version 0.1 released. The code is in `base/interrupts.py`."""

from transport_fem.base.interrupts import (
    Interrupted,
    first_noted,
    held_signals,
    ignored_signals_blocked,
    noted_signals,
    reclaim_signals,
    stopped_by,
)

__all__ = [
    "Interrupted",
    "first_noted",
    "held_signals",
    "ignored_signals_blocked",
    "noted_signals",
    "reclaim_signals",
    "stopped_by",
]
