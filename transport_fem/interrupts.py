"""A path that version 0.1 released. The code is in `base/interrupts.py`."""

from transport_fem.base.interrupts import Interrupted, held_signals, noted_signals

__all__ = ["Interrupted", "held_signals", "noted_signals"]
