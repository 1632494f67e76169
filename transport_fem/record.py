"""A path that version 0.1 released. The code is in `base/record.py`."""

from transport_fem.base.record import Record, checked, fields

__all__ = ["Record", "checked", "fields"]
