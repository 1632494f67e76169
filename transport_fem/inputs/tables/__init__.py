"""The one reader of feed tables, measured curves and isotherm data. It loads when it is needed.

`reader.read_table` takes a file through these stages:

    spreadsheet             the file, text or xlsx, as rows of cells
    detection, layout       the table among titles and notes, and its header
    alignment               the cells of short or long rows, in their columns
    column_choice           the axis and the values, as `classifier` judges the columns
    series                  one of several curves, side by side or stacked
    times, values           the cells as numbers; `stated_units` finds their units
    extraction              the result, `Columns`, with its `description`

`for_case` then converts the columns into the units of a case. Every stage draws on `cells` (what a
cell holds), `names` (what a header means) and `options` (what the user has said). Where a file can
be read in two ways, the reader refuses it and names the option that settles the doubt.
"""

from transport_fem.base.imports import lazy_attributes

__getattr__ = lazy_attributes(
    __name__,
    {},
    {
        "CONCENTRATION_NAMES": "names",
        "READING_KEYS": "options",
        "TIME_NAMES": "names",
        "Columns": "extraction",
        "read_table": "reader",
        "unit_for_tables": "for_case",
    },
)
