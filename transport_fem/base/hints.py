"""Type hints for the fields that may be given as quantities."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Protocol

from transport_fem.base.checks import RasterBase


class PintQuantity(Protocol):
    """A quantity of Pint's, from any registry."""

    @property
    def magnitude(self) -> Any: ...

    def to_root_units(self) -> Any: ...


type Quantity = float | str | PintQuantity
"""A bare number, a text such as "25 mm", or a quantity of Pint's."""


class OrQuantity[T]:
    """The hint of a field that takes a T, a quantity or a raster, and holds a T in a problem."""

    if TYPE_CHECKING:

        def __get__(self, record: object, owner: object) -> T: ...

        def __set__(self, record: object, value: T | Quantity | RasterBase) -> None: ...
