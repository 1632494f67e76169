"""`Result`, which adds plots, reports and files to the values of a run."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from transport_fem.base.warning_log import warning_count
from transport_fem.outputs import files
from transport_fem.report.run import pictures
from transport_fem.report.text import report
from transport_fem.results.result_data import ResultData

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Result(ResultData):
    """Curves, the final field and the figures of a run. Every rank has all but the field whole.

    Under MPI every rank must call the methods that draw, save or gather. Once hundreds of Results
    are kept, the earlier ones make their mesh again on demand, and then that holds for `function`
    and `functions` too.
    """

    def __repr__(self) -> str:
        warnings = warning_count(self.warnings)
        return f"<Result at t = {self.time_reached:g} after {self.steps} steps{warnings}>"

    def _repr_html_(self) -> str:
        from transport_fem.report.run.page import notebook_html

        return notebook_html(self)

    def report(self) -> str:
        """The closing report, as text."""
        return report(self.summary())

    def plot(self, path: str | Path | None = None) -> Figure | None:
        """Draw the curves, which with wells stand beside the map; if there are none, the field.

        It gives the Matplotlib figure on the first rank, and saves it if there is a `path`.
        """
        if self.wells:
            return pictures.plot_field_and_curves(self, path)
        on_the_map = self.areas or self.problem.lines
        if self.outlet is not None or self.probes.size or self.streams or on_the_map:
            return pictures.plot_curves(self, path)
        return pictures.plot_field(self, path)

    def plot_field(self, path: str | Path | None = None) -> Figure | None:
        """As `plot`, but draw the final field; in 3D, on a cut or in the plan view."""
        return pictures.plot_field(self, path)

    def save_report(self, path: str | Path, title: str | None = None) -> None:
        """Write the report as one HTML file, which needs no network."""
        files.save_report(self, path, title, self.complete)

    def save(self, folder: str | Path) -> None:
        """Write the result files into a folder, in place of those of an earlier run."""
        files.save(self, Path(folder))
