"""What a run gives back."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.checks import one_of, whole
from transport_fem.base.parallel import on_root
from transport_fem.models.problem import Problem
from transport_fem.results.budget import Budget
from transport_fem.version import __version__

if TYPE_CHECKING:
    from transport_fem.discretisation.discrete import Discrete
    from transport_fem.results.final import Final

FORMAT = 1


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Curves, the final field and the figures of a run. Every rank has all but the field whole.

    Under MPI every rank must call the methods that draw, save or gather. Once hundreds of Results
    are kept, the earlier ones make their mesh again on demand, and then that holds for `function`
    and `functions` too.
    """

    complete: bool
    """Whether the run reached its end. If not, all holds for `time_reached`."""
    time_reached: float
    t: Array
    """The sample times."""
    outlet: Array | None
    """The flux-averaged outflow, as (samples, species); None if nothing flows out."""
    probes: Array
    """The values at the probes, as (samples, probes, species)."""
    probe_points: Array
    """The coordinates of the probes, as rows."""
    budgets: dict[str, Budget]
    """The mass budget of each species."""
    min: float
    max: float
    steps: int
    rejected_steps: int
    nonlinear_iterations: int
    step: float | None
    """The fixed step, if there was one."""
    seconds: dict[str, float]
    warnings: list[str]
    error_l2: float | None
    flow_rate: float
    """The total inflow of fluid; if it varies, its mean over the time reached."""
    _history: tuple[Array, Array]
    """Times and the outlet at them: the samples, and what is known between them."""
    _feed: tuple[Array, Array]
    """The range in time of each species' flow-weighted mean feed."""
    _figures: dict[str, Any]
    """Further entries of the summary."""
    _final: Final

    def __repr__(self) -> str:
        return f"<Result at t = {self.time_reached:g} after {self.steps} steps>"

    @property
    def problem(self) -> Problem:
        """The problem that was solved."""
        return self._final.problem

    @property
    def functions(self) -> list[Any]:
        """The final concentration of each species, as DOLFINx functions."""
        return self._final.functions

    @property
    def function(self) -> Any:
        """The final concentration of the first species, as a DOLFINx function."""
        return self.functions[0]

    @property
    def species(self) -> tuple[str, ...]:
        """The names of the species."""
        return self.problem.model.names

    @property
    def mass_error(self) -> float:
        """The relative imbalance of the worst species."""
        return max(budget.error for budget in self.budgets.values())

    @property
    def _discrete(self) -> Discrete:
        return self._final.discrete

    def profile(self) -> tuple[Array, Array]:
        """The nodes sorted by coordinates, as rows, and the final values, as (nodes, species)."""
        nodes = self._final.nodes
        own = np.column_stack([nodes.points, *(f.x.array[: nodes.count] for f in self.functions)])
        rows, dimension = np.concatenate(nodes.comm.allgather(own)), nodes.points.shape[1]
        low, high = self._final.box
        # Rounding must not decide the order of nodes on one line.
        keys = np.floor((rows[:, :dimension] - low) / (high - low) * 1e11 + 0.4321)
        rows = rows[np.lexsort([rows[:, 0], *keys.T[::-1]])]
        return rows[:, :dimension], rows[:, dimension:]

    def breakthrough_time(self, fraction: float, species: int | str = 0) -> float | None:
        """When the outlet has first gone `fraction` of the way from its start to the feed.

        The feed is the mean over all inlets, weighted by flow, at its furthest from that start.
        """
        if isinstance(species, str):
            species = self.species.index(one_of(*self.species)("species", species))
        k = whole("species", species, least=0, most=len(self.species) - 1)
        low, high = (feed[k] for feed in self._feed)
        if self.outlet is None or not np.isfinite(high):
            return None
        curve = self.outlet[:, k]
        feed = high if high - curve[0] >= curve[0] - low else low
        if np.isclose(feed, curve[0], rtol=1e-12, atol=0):
            return None
        sampled, known = (
            _reached(t, (outlet[:, k] - curve[0]) / (feed - curve[0]), fraction)
            for t, outlet in ((self.t, self.outlet), self._history)
        )
        # The samples decide, unless a peak has passed between two of them.
        if known is not None and (sampled is None or ((known < self.t) & (self.t < sampled)).any()):
            return known
        return sampled

    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        budgets = [budget.summary() for budget in self.budgets.values()]
        mass = {key: sum(budget[key] for budget in budgets) for key in budgets[0]}
        species = {
            name: {
                "mass": budget,
                "breakthrough": {f"t{n}": self.breakthrough_time(n / 100, name) for n in (10, 50)},
            }
            for name, budget in zip(self.species, budgets, strict=True)
        }
        summary = {
            "format": FORMAT,
            "version": __version__,
            "complete": self.complete,
            "time_reached": self.time_reached,
            "scheme": self.problem.time.scheme,
            "stabilisation": self.problem.stabilisation,
            "ranks": self._final.group.comm.size,
            "step": self.step,
            "steps": self.steps,
            "rejected_steps": self.rejected_steps,
            "nonlinear_iterations": self.nonlinear_iterations,
            "min": self.min,
            "max": self.max,
            "mass": mass | {"error": self.mass_error},
            "species": species,
            "seconds": self.seconds,
            "flow_rate": self.flow_rate,
            **self._figures,
            "warnings": self.warnings,
        }
        return summary if self.error_l2 is None else summary | {"error_l2": self.error_l2}

    def report(self) -> str:
        """The closing report, as text."""
        from transport_fem.results.report import report

        return report(self.summary())

    def plot(self, path: str | Path) -> None:
        """Draw the outlet and probe curves; if there are none, the final field."""
        from transport_fem.results.pictures import plots

        if self.outlet is None and not self.probes.size:
            return self.plot_field(path)
        return on_root(self._final.group.comm, lambda: plots.draw_curves(self, path))

    def plot_field(self, path: str | Path) -> None:
        """Draw the final field; in 3D, on a cut through the middle."""
        from transport_fem.results.pictures import plots
        from transport_fem.results.pictures.cells import picture

        shown = picture(self._discrete, self.functions)
        on_root(self._final.group.comm, lambda: plots.draw_field(self, shown, path))

    def save(self, folder: str | Path) -> None:
        """Write the result files into a folder, in place of those of an earlier run."""
        from transport_fem.results.files import save

        save(self, self._final.group.comm, Path(folder))


def _reached(t: Array, way: Array, fraction: float) -> float | None:
    """The first time at which the line through some points is at `fraction`."""
    for i in np.flatnonzero(way >= fraction)[:1]:
        return float(np.interp(fraction, way[max(i - 1, 0) : i + 1], t[max(i - 1, 0) : i + 1]))
    return None
