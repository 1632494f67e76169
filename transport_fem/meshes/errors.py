"""The refusals about a mesh that callers tell apart. Importing them does not load DOLFINx."""

from __future__ import annotations

from transport_fem.base.errors import InputError


class UnknownMeshNameError(InputError):
    """A problem names a boundary or a region that its mesh lacks."""

    def __init__(self, message: str, key: str = "") -> None:
        super().__init__(message)
        self.key = key
        """The table of the case that names it, such as "boundary.inlet" or "region.sand"."""
