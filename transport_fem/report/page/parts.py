"""The values that describe a page. Every text is shown as it is, and none is read as markup."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from numbers import Integral
from typing import NamedTuple

from transport_fem.report.charts import Chart, FieldMap

_SAYS_INCOMPLETE = re.compile(r"^The \w+ (is|are) incomplete\. ")

type TableCell = str | float | None


def cell_text(cell: TableCell) -> str:
    """A cell as a page shows it: a number with six digits, and None as a dash."""
    if isinstance(cell, str):
        return cell
    if cell is None or not math.isfinite(cell):
        return "\u2013"
    return f"{cell:,}" if isinstance(cell, Integral) else f"{cell + 0.0:.6g}"


class TimeSlider(NamedTuple):
    """Charts or maps at several times, which are given as texts, with a slider to choose one."""

    times: Sequence[str]
    opening_frame: int
    charts: Sequence[Chart | FieldMap]


class PageTable(NamedTuple):
    """A table on a page. It is left out if it has no rows."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[TableCell]]
    name_columns: int = 1
    """The number of cells at the start of a row that name the row."""
    is_shaded: bool = False
    """Whether the numbers, from -1 to 1, colour their cells."""


class HeadlineFigure(NamedTuple):
    """A number that stands out on a page, with its name above it and a remark below."""

    name: str
    value: TableCell
    remark: str = ""


class HeadlineRow(NamedTuple):
    """A few headline figures, side by side."""

    figures: Sequence[HeadlineFigure]


class Paragraph(NamedTuple):
    """A paragraph of plain text on a page."""

    text: str


class FileTextBlock(NamedTuple):
    """The text of a file, in a fixed-width font."""

    title: str
    text: str


class DiagramBox(NamedTuple):
    """A named box in a diagram, with its top left corner at x and y."""

    name: str
    x: int
    y: int
    width: int
    height: int
    is_filled: bool
    is_active: bool
    """Whether the box is drawn in full, and not faintly."""


class DiagramArrow(NamedTuple):
    """A line through some points, with a head at the last."""

    points: Sequence[tuple[int, int]]


class DiagramText(NamedTuple):
    """A line of text that is centred on x, and stands on y."""

    text: str
    x: int
    y: int
    is_bold: bool = False


class Diagram(NamedTuple):
    """Boxes and arrows, in pixels from the top left. `frame` has x, y, width and height."""

    title: str
    frame: tuple[int, int, int, int]
    boxes: Sequence[DiagramBox]
    arrows: Sequence[DiagramArrow]
    texts: Sequence[DiagramText]


type PagePart = Chart | Diagram | TimeSlider | PageTable | HeadlineRow | Paragraph | FileTextBlock


class PageSection(NamedTuple):
    """The parts of a page under one heading. A section without parts is left out."""

    title: str
    parts: Sequence[PagePart]


class ReportPage(NamedTuple):
    """All that report.html shows."""

    title: str
    subtitle: str
    sections: Sequence[PageSection]
    warnings: Sequence[str] = ()
    failure: str = ""
    """Why the results are incomplete, if they are. It stands at the very top."""

    def as_incomplete(self, extent: str) -> ReportPage:
        """The page of incomplete results, whose first warning gives the cause.

        `extent` is a sentence on how much of the results there is.
        """
        # The page itself says "Incomplete.", so the warning need not.
        causes = [_SAYS_INCOMPLETE.sub("", text) for text in self.warnings[:1]]
        return self._replace(failure=" ".join([*causes, extent]), warnings=self.warnings[1:])
