"""What is called after each step: the user's watcher, the progress bar, a check for signals."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from transport_fem.simulation.loop import Simulation
from transport_fem.simulation.progress import ProgressBar
from transport_fem.simulation.signals import stop_if_signalled

type Watch = Callable[[Simulation], object] | None


@contextmanager
def with_progress(simulation: Simulation, watch: Watch) -> Iterator[Callable[[Simulation], None]]:
    """What to call after each step: it moves a progress bar, and calls `watch`."""
    with ProgressBar(simulation.problem.time.end, simulation.comm.rank == 0) as bar:

        def after_step(_: Simulation) -> None:
            bar.update(simulation.t)
            if watch:
                watch(simulation)

        yield after_step


def stop_on_signal(simulation: Simulation) -> None:
    """A watcher that stops all ranks once one of them has noted a signal."""
    stop_if_signalled(simulation.comm)
