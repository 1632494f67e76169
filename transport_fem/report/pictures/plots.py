"""Pictures of the curves and of the field."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from transport_fem.base.parallel import on_root
from transport_fem.report.pictures.aquifer import flow_shown
from transport_fem.report.pictures.cells import picture
from transport_fem.report.pictures.charts import curves_height, draw_curves
from transport_fem.report.pictures.drawing import figure, save
from transport_fem.report.pictures.maps import draw_field, field_height
from transport_fem.results.result_data import ResultData, final_of


def plot_curves(result: ResultData, path: str | Path) -> None:
    """Those of the outlet, the wells and the probes. Collective."""

    def draw() -> None:
        draw_curves(result, canvas := figure(6.8, curves_height(result)))
        save(canvas, path)

    on_root(final_of(result).group.comm, draw)


def plot_field(result: ResultData, path: str | Path) -> None:
    """The final field: lines in 1D, and otherwise a map for each species. Collective."""
    shown, flow = _gathered(result)

    def draw() -> None:
        draw_field(result, shown, flow, canvas := figure(6.8, field_height(shown)))
        save(canvas, path)

    on_root(final_of(result).group.comm, draw)


def plot_both(result: ResultData, path: str | Path) -> None:
    """The field, and beside it the curves. Collective."""
    shown, flow = _gathered(result)

    def draw() -> None:
        canvas = figure(12.5, max(field_height(shown), curves_height(result)))
        left, right = canvas.subfigures(1, 2, width_ratios=[6.8, 5.7])
        draw_field(result, shown, flow, left)
        draw_curves(result, right)
        save(canvas, path)

    on_root(final_of(result).group.comm, draw)


def _gathered(result: ResultData) -> tuple[Any, Any]:
    final = final_of(result)
    return picture(final.nodes, result.functions), final.flow and flow_shown(
        final.flow, final.group.comm
    )
