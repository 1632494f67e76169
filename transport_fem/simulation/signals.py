"""Stopping all ranks once one of them has noted a signal."""

from __future__ import annotations

from transport_fem.base.interrupts import Interrupted, first_noted, stopped_by
from transport_fem.base.parallel import Comm, allreduce_max


def noted_signal(comm: Comm) -> int:
    """The signal that any rank has noted, or 0."""
    return int(allreduce_max(comm, first_noted()))


def stop_if_signalled(comm: Comm) -> None:
    """Raise Interrupted on every rank, if any has noted one."""
    if number := noted_signal(comm):
        raise Interrupted(f"{stopped_by(number)}.", number)
