"""The one reader of feed tables, measured curves and isotherm data. It loads when it is needed."""

from transport_fem.base.moved import on_demand

__getattr__ = on_demand(
    __name__,
    {},
    CONCENTRATION_NAMES="names",
    READING_KEYS="options",
    Columns="extraction",
    **dict.fromkeys(["in_time_of_case", "read_table", "unit_for_tables"], "reader"),
)
