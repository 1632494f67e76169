"""`python -m transport_fem` is the `transport-fem` command."""

from transport_fem.cli import command

raise SystemExit(command())
