"""What the demos share: a folder, printing on one rank, and the look of their pictures."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from matplotlib import cycler, rc_context
from matplotlib.figure import Figure

import transport_fem as tf

FIRST_RANK = MPI.COMM_WORLD.rank == 0
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"]
REFERENCE = {"color": "0.35", "linestyle": "--", "linewidth": 1.2}
SORPTION_SCHEMES = [
    "conservative", "backward-euler", "crank-nicolson", "implicit-midpoint", "extrapolated-euler",
    "extrapolated-euler-predicted", "trapezoid", "trapezoid-scaled", "midpoint",
    "midpoint-linearised", "midpoint-scaled", "midpoint-scaled-linearised",
]  # fmt: skip
_STYLE = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "legend.fontsize": 9,
    "legend.frameon": False,
    "lines.linewidth": 1.8,
}


def output(name: str) -> Path:
    """A demo's own folder, under ./output."""
    folder = Path("output") / name
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def say(text: str) -> None:
    """Print once, however many ranks there are."""
    if FIRST_RANK:
        print(text, flush=True)


def hide_warnings() -> None:
    """For a demo that itself shows the faults that its runs would warn of."""
    logging.getLogger("transport_fem").setLevel(logging.ERROR)


@contextmanager
def picture(name: str, width: float, height: float) -> Iterator[Figure]:
    """A figure for every rank to draw on. The first saves it as output/NAME/NAME.png."""
    path = output(name) / f"{name}.png"
    with rc_context(_STYLE):
        figure = Figure(figsize=(width, height), dpi=120, layout="constrained")
        yield figure
        if FIRST_RANK:
            figure.savefig(path)
    say(f"The plot is in {path}")


def run_with_stops(problem: tf.Problem, times: list[float]) -> tuple[list[tf.Result], tf.Result]:
    """The results at each of `times`, and at the end."""
    simulation, stops = tf.Simulation(problem), []
    for t in times:
        while simulation.t < t:
            simulation.step(until=t)
        stops.append(simulation.result())
    return stops, simulation.run()


def shade(axes: Any, points: np.ndarray, values: np.ndarray) -> Any:
    """A map of concentrations from 0 to 1, over the convex hull of points in a plane."""
    axes.set_aspect("equal")
    axes.spines[:].set_visible(False)
    inside = np.clip(values.ravel(), 1e-9, 1 - 1e-9)
    return axes.tricontourf(*points.T, inside, np.linspace(0, 1, 21), cmap="YlGnBu")


def map_stops(figure: Figure, maps: list[Any], stops: list[tf.Result]) -> None:
    """A map of each stop of a run on a rectangle of height 2, side by side with one colour bar."""
    for axes, stop in zip(maps, stops, strict=True):
        shading = shade(axes, *stop.profile())
        axes.set(title=f"t = {stop.time_reached:.1f}", xlabel="x", yticks=[])
    maps[0].set(ylabel="y", yticks=[0, 1, 2])
    figure.colorbar(shading, ax=maps, ticks=[0, 0.5, 1], shrink=0.8)


def retained(result: tf.Result, feed: float = 1.0) -> float:
    """The mass kept from a step feed: the flow rate times the area above the outlet curve."""
    return result.summary()["flow_rate"] * np.trapezoid(feed - result.outlet[:, 0], result.t)
