"""The largest table that is read."""

from __future__ import annotations

from transport_fem.base.errors import InputError

MAX_BYTES = 50_000_000
MAX_UNPACKED_BYTES = 100_000_000
"""Of all the parts of an xlsx workbook together."""
MAX_ROWS = 1_100_000
MAX_COLUMNS = 1_000
MAX_CELLS = 5_000_000
MAX_LINE_LENGTH = 100_000


def check_size(amount: int, limit: int, things: str) -> None:
    """Refuse more than `limit` of `things`."""
    if amount > limit:
        raise InputError(
            f"there are more than {limit:,} {things}, which is the limit. "
            "Save only the rows and columns that you need."
        )
