"""The one reader of feed tables, measured curves and isotherm data."""

from transport_fem.inputs.tables.extraction import Columns
from transport_fem.inputs.tables.names import CONCENTRATION_NAMES
from transport_fem.inputs.tables.options import READING_KEYS
from transport_fem.inputs.tables.reader import in_time_of_case, read_table, unit_for_tables

__all__ = [
    "CONCENTRATION_NAMES",
    "READING_KEYS",
    "Columns",
    "in_time_of_case",
    "read_table",
    "unit_for_tables",
]
