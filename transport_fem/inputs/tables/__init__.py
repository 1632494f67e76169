"""The one reader of feed tables, measured curves and isotherm data. It loads when it is needed."""

from transport_fem.base.moved import on_demand

__getattr__ = on_demand(
    __name__,
    {},
    CONCENTRATION_NAMES="names",
    READING_KEYS="options",
    Columns="extraction",
    read_table="reader",
    **dict.fromkeys(["in_time_of_case", "unit_for_tables"], "for_case"),
)
