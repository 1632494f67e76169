"""The one reader of feed tables, measured curves and isotherm data."""

from transport_fem.inputs.tables.reader import CONCENTRATION_NAMES, TIME_NAMES, Columns, read_table

__all__ = ["CONCENTRATION_NAMES", "TIME_NAMES", "Columns", "read_table"]
