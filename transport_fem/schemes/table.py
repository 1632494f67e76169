"""Finding a scheme's driver: the class that takes its steps. Importing this needs no DOLFINx.

`SCHEMES` and `Entry` are another way to add a scheme, with its declaration and its drivers at once.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, MutableMapping
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING

from transport_fem.models.schemes import DECLARATIONS, Scheme, SchemeDeclaration

if TYPE_CHECKING:
    from transport_fem.schemes.base import Driver

_DRIVER_MODULES = ("conservative", "advection", "implicit", "sorption")
_DRIVERS: dict[tuple[str, str], str] = {}
"""For a scheme and a kind of model, the driver as "module.Class" within this package."""


def drives[S: type[Driver]](scheme: str, *models: str) -> Callable[[S], S]:
    """Mark a class as a scheme's driver for some kinds of model, or for all that it declares."""

    def mark(driver: S) -> S:
        module = driver.__module__.removeprefix(f"{__package__}.")
        for model in models or DECLARATIONS[scheme].models:
            _DRIVERS.setdefault((scheme, model), f"{module}.{driver.__name__}")
        return driver

    return mark


def driver_of(scheme: str | Scheme, model: str) -> type[Driver]:
    """The class that takes a scheme's steps for a kind of model."""
    is_users = isinstance(scheme, Scheme)
    return _imported("galerkin.UsersScheme" if is_users else _driver_path(str(scheme), model))


def _driver_path(scheme: str, model: str) -> str:
    for module in _DRIVER_MODULES:
        if (scheme, model) in _DRIVERS:
            break
        import_module(f"{__package__}.{module}")
    return _DRIVERS[scheme, model]


def _imported(path: str) -> type[Driver]:
    module, _, name = path.rpartition(".")
    driver: type[Driver] = getattr(import_module(f"{__package__}.{module}"), name)
    return driver


@dataclass(frozen=True)
class Entry:
    """An entry of `SCHEMES`: a scheme's order, and for each model its driver as "module.Class".

    The other fields are those of `SchemeDeclaration`.
    """

    order: int
    drivers: Mapping[str, str]
    description: str
    iterates: bool = False
    conserves: bool = False
    reads_start: bool = False

    def driver(self, model: str) -> type[Driver]:
        """The class that takes this scheme's steps for a kind of model."""
        return _imported(self.drivers[model])


class _SchemeTable(MutableMapping[str, Entry]):
    """The declarations and the drivers, seen as an `Entry` for each scheme's name."""

    def __getitem__(self, name: str) -> Entry:
        declared = DECLARATIONS[name]
        drivers = {model: _driver_path(name, model) for model in declared.models}
        flags = declared.iterates, declared.conserves, declared.reads_start
        return Entry(declared.order, drivers, declared.description, *flags)

    def __setitem__(self, name: str, entry: Entry) -> None:
        DECLARATIONS[name] = SchemeDeclaration(
            entry.order,
            tuple(entry.drivers),
            entry.description,
            iterates=entry.iterates,
            conserves=entry.conserves,
            reads_start=entry.reads_start,
        )
        _DRIVERS.update({(name, model): path for model, path in entry.drivers.items()})

    def __delitem__(self, name: str) -> None:
        del DECLARATIONS[name]

    def __iter__(self) -> Iterator[str]:
        return iter(DECLARATIONS)

    def __len__(self) -> int:
        return len(DECLARATIONS)


SCHEMES = _SchemeTable()
