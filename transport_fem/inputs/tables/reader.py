"""From a file to columns of numbers."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from datetime import date
from pathlib import Path

from transport_fem.base.checks import shown
from transport_fem.base.errors import located
from transport_fem.inputs.tables import names
from transport_fem.inputs.tables.alignment import join_decimal_commas
from transport_fem.inputs.tables.classifier import ColumnClassifier
from transport_fem.inputs.tables.detection import find_layout
from transport_fem.inputs.tables.extraction import ColumnExtractor, Columns
from transport_fem.inputs.tables.options import SeriesOrSheetSelector, TableOptions
from transport_fem.inputs.tables.spreadsheet import read_spreadsheet


def read_table(
    path: str | Path,
    columns: Sequence[int | str] | str | None = None,
    *,
    series: str | int | Sequence[str | int] | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    non_detects: str | None = None,
    time_unit: str | None = None,
    time_zero: str | float | date | None = None,
    time_format: str | None = None,
    count: int | None = 2,
    sort: bool = True,
    jumps: bool = True,
    leading: Collection[str] = names.TIME_NAMES,
    species: Sequence[str] = (),
    places: Sequence[str] = (),
) -> Columns:
    """Read `count` columns of numbers (None: all of them) from a text file or an xlsx workbook.

    `columns` gives them by name or by number, counted from 1. Without it the first ones are taken,
    one with a name from `leading` comes first, and the rest follow the order of `species` if the
    header names them so. Of columns such as A@extract, those of the first of the `places` are
    taken, and never those of the others. `series` chooses one of several curves, and `sheet` a
    worksheet.

    `decimal` is "point" or "comma". `non_detects` is "zero", "half", "limit" or "skip". Dates
    become days since the first, and times such as 1:30:00 become hours, unless `time_unit` and
    `time_zero` say otherwise. `time_format` is "d/m/y", "m/d/y", "y/m/d", "h:m" or "m:s".

    Values stay in the file's units, which the result has as its `units`.

    `sort` orders the rows by the first column and keeps rows with equal entries there. With
    `jumps` such rows are the two sides of a jump, so a file that leaves their order in doubt is
    refused; without, they are replicates.
    """
    with located(f"{path}: "):
        options = TableOptions(
            columns=columns,
            series=series,
            sheet=sheet,
            decimal=decimal,
            non_detects=non_detects,
            time_unit=time_unit,
            time_zero=time_zero,
            time_format=time_format,
        )
    spreadsheet = read_spreadsheet(path, options.sheet)
    with located(f"{path}, sheet {shown(spreadsheet.name)}: " if spreadsheet.name else f"{path}: "):
        selector = SeriesOrSheetSelector("series", options.series)
        layout = join_decimal_commas(find_layout(spreadsheet, selector), count, options)
        classifier = ColumnClassifier(layout, count, leading, species, feed=jumps, places=places)
        return ColumnExtractor(classifier, options, selector).columns(spreadsheet, sort, jumps)
