"""The one reader of feed tables, measured curves and isotherm data. It loads when it is needed."""

from transport_fem.base.imports import lazy_attributes

__getattr__ = lazy_attributes(
    __name__,
    {},
    {
        "CONCENTRATION_NAMES": "names",
        "READING_KEYS": "options",
        "Columns": "extraction",
        "read_table": "reader",
        "in_time_of_case": "for_case",
        "unit_for_tables": "for_case",
    },
)
