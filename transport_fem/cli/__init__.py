"""The `transport-fem` command: arguments in, calls out."""

from transport_fem.cli.entry import main

__all__ = ["main"]
