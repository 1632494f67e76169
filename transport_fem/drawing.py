"""The look that all plots share. Figures are made without pyplot, so they need no display."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from transport_fem.errors import InputError

COLOURS = ("#1f77b4", "#ff7f0e", "#2ca02c", "#d62728", "#9467bd", "#8c564b", "#e377c2", "#7f7f7f")


def figure(width: float, height: float) -> Any:
    """An empty figure, with its size in inches."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), dpi=130, layout="constrained")


def literal(name: str) -> str:
    """A user's name in the form that Matplotlib draws as it is."""
    text = name.replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def tidy(ax: Any, x: str, y: str, title: str = "", legend: bool = False) -> None:
    """Label a pair of axes and give them a light grid."""
    ax.set(xlabel=x, ylabel=y)
    ax.set_title(title, loc="left", fontsize=11)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.25)
    if legend:
        ax.legend(frameon=False, fontsize=9)


def save(canvas: Any, path: str | Path) -> None:
    """Write a figure, in the format of the file's suffix."""
    import warnings

    Path(path).parent.mkdir(parents=True, exist_ok=True)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        try:
            canvas.savefig(path)
        except ValueError as error:
            raise InputError(f"{path} cannot be drawn: {error}") from None
