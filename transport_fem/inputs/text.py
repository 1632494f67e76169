"""A path that version 0.1 released. The code is in `base/text.py`."""

from transport_fem.base.text import decode, parse_toml, read_bytes, read_text

__all__ = ["decode", "parse_toml", "read_bytes", "read_text"]
