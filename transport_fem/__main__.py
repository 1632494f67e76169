"""`python -m transport_fem` is the `transport-fem` command."""

from transport_fem.cli import main

raise SystemExit(main())
