"""The `transport-fem` command: arguments in, calls out."""

from transport_fem.cli.entry import main

# The script that pip wrote for version 0.2 imports this name.
command = main

__all__ = ["command", "main"]
