"""The look that all plots share. Figures are made without pyplot, so they need no display."""

from __future__ import annotations

import io
from pathlib import Path
from typing import Any

from transport_fem.base.errors import InputError
from transport_fem.base.writing import file_errors, write_file
from transport_fem.report.pictures.fonts import glyphs_covered

# Okabe and Ito's colours, which stay distinct with every common colour blindness.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MOST_EXTRA_LAYOUTS = 3


def colour(index: int) -> str:
    """The colour of a curve."""
    return _COLOURS[index % len(_COLOURS)]


def figure(width: float, height: float) -> Any:
    """An empty figure, with its size in inches."""
    from transport_fem.report.pictures.figure import NotebookFigure

    return NotebookFigure(figsize=(width, height), dpi=130, layout="constrained")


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


def finished(canvas: Any, path: str | Path | None) -> Any:
    """A figure that is ready to be shown. With a path, it is saved too."""
    if path is None:
        with glyphs_covered(canvas):
            return canvas
    save(canvas, path)
    return canvas


def save(canvas: Any, path: str | Path) -> None:
    """Write a figure, in the format of the file's suffix. Several ranks may do so at once."""
    content = io.BytesIO()
    suffix = Path(path).suffix[1:] or None
    # The usual effort takes twice as long, for a file that is a twentieth smaller.
    options = {"pil_kwargs": {"compress_level": 2}} if suffix == "png" else {}
    with glyphs_covered(canvas):
        try:
            _lay_out(canvas)
            canvas.savefig(content, format=suffix, **options)
        except ValueError as error:
            raise InputError(
                f"{path} cannot be written: {error}. Give a png, pdf or svg file."
            ) from None
    with file_errors():
        write_file(path, content.getvalue())


def _lay_out(canvas: Any) -> None:
    """Arrange the axes now, since `savefig` would draw the whole figure twice to do so."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    if canvas.axes and (layout := canvas.get_layout_engine()):
        FigureCanvasAgg(canvas)
        layout.execute(canvas)
        # A map of fixed shape settles its margins only over several passes.
        has_maps = any(ax.get_box_aspect() for ax in canvas.axes)
        for _ in range(_MOST_EXTRA_LAYOUTS if has_maps else 0):
            if all(canvas.bbox_inches.contains(*xy) for xy in canvas.get_tightbbox().corners()):
                break
            layout.execute(canvas)
        canvas.set_layout_engine(None)
