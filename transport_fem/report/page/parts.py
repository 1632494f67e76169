"""What a page is made of. Every text is shown as it is, and none is read as markup."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from transport_fem.base.arrays import Array
from transport_fem.report.pictures.bands import Band as Band
from transport_fem.report.pictures.precision import Precision

type Cell = str | float | None
"""A number is shown with six digits, and None as a dash."""


class Line(NamedTuple):
    """A curve, which has a gap where `y` is None or not finite. Under a slider, `y` has a row for
    each time."""

    name: str
    x: ArrayLike
    y: ArrayLike
    style: Literal["line", "points", "both"] = "line"
    colour: int | None = None
    """Lines of one number look alike. By default it is the line's place in its chart."""
    dash: int = 0
    right: str = ""
    """The label of its axis on the right, if it has one. Lines of one label share that axis."""
    unit: str = ""
    """What follows a value that is read at the pointer."""
    precision: Precision = Precision()


class Mark(NamedTuple):
    """A point with a name beside it."""

    name: str
    x: float
    y: float


class Chart(NamedTuple):
    """Lines that can be zoomed, read and switched off. Long ones are thinned, with their peaks."""

    title: str
    x_label: str
    y_label: str
    lines: Sequence[Line]
    log_x: bool = False
    log_y: bool = False
    bands: Sequence[Band] = ()
    marks: Sequence[Mark] = ()
    limits: tuple[float, float] | None = None
    """What the left scale covers at the least, until the reader zooms or switches a line off. Those
    on the right then cover 0."""
    height: int = 340
    """In pixels."""
    half: bool = False
    """Whether another may stand beside it."""
    group: str = ""
    """The charts of one group are zoomed together."""
    ticks: Sequence[str] = ()
    """Names in the place of the numbers 0, 1, 2 and so on of the x axis."""


class Map(NamedTuple):
    """Values at the corners of triangles, as (times, points)."""

    title: str
    x_label: str
    y_label: str
    points: Array
    triangles: NDArray[np.integer]
    values: Array
    limits: tuple[float, float]
    """Those of the colours, for all times."""
    species: str
    unit: str
    precision: Precision
    marks: Sequence[Mark] = ()
    from_white: bool = False


class Slider(NamedTuple):
    """Views of a field at several times, which are given as texts. It opens at `start`."""

    times: Sequence[str]
    start: int
    views: Sequence[Chart | Map]


class Table(NamedTuple):
    """The first `names` cells of a row name it. If `shaded`, numbers from -1 to 1 colour theirs."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    shaded: bool = False
    names: int = 1


class Facts(NamedTuple):
    """A few values that stand out: each with its name, and a remark that may be empty."""

    entries: Sequence[tuple[str, Cell, str]]


class Note(NamedTuple):
    """A paragraph."""

    text: str


class Listing(NamedTuple):
    """The text of a file."""

    title: str
    text: str


type Part = Chart | Slider | Table | Facts | Note | Listing


class Section(NamedTuple):
    """One without parts is left out, and so is a table without rows."""

    title: str
    parts: Sequence[Part]


class Page(NamedTuple):
    """A `failure` says why the results are incomplete. It stands at the top, with the warnings."""

    title: str
    subtitle: str
    sections: Sequence[Section]
    warnings: Sequence[str] = ()
    failure: str = ""
