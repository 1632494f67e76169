"""The `transport-fem` command: arguments in, calls out."""

from transport_fem.cli.entry import command, main

__all__ = ["command", "main"]
