"""C source to a loaded library, through cffi and the cache; and calling it on NumPy's memory."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterable, Sequence
from functools import cache, partial
from importlib import util
from importlib.machinery import EXTENSION_SUFFIXES
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import cffi
import numpy as np

from transport_fem.kernels import relays
from transport_fem.kernels.cache import load_or_compile

# The kernels rely on NaN, which a -ffast-math in the user's CFLAGS would take away.
_FLAGS = ["-std=c17", "-O2", "-g0", "-fno-fast-math", "-fno-math-errno", "-fno-trapping-math"]
_FLAGS += ["-ffp-contract=off"]
# The widest vectors first, each after the features that it needs.
_VECTORS = (("avx512f", "avx512dq", "avx512vl"), ("avx2",))
_ARRAYS = {
    np.dtype(np.float64): "double[]",
    np.dtype(np.float32): "float[]",
    np.dtype(np.int32): "int32_t[]",
    np.dtype(np.int64): "int64_t[]",
}


class Bound(partial[Any]):
    """A compiled function with its first arguments fixed, which costs almost nothing to call."""

    function: Function
    holds: Any
    """What its arguments point to."""


class Function(NamedTuple):
    """A compiled one. If it returns nothing, it has a `relay`, which `relays.py` describes."""

    call: Any
    relay: Any = None
    kinds: tuple[Any, ...] = ()
    """For each parameter that must be bound, the type of a pointer to it, unless it is one."""
    last: tuple[str, ...] = ()
    """The names of the others."""


class Library:
    """Compiled functions. C reads and writes the arrays that it is given, and checks no size."""

    def __init__(self, module: Any, header: str) -> None:
        self._ffi, self._module, self._signatures = module.ffi, module, relays.signatures(header)
        self._arrays = {dtype: self._ffi.typeof(name) for dtype, name in _ARRAYS.items()}
        self._functions: dict[str, Function] = {}

    def bound(self, name: str, *arguments: Any) -> Bound:
        """A function with its first arguments fixed."""
        function = self._functions.get(name) or self._found(name)
        call = Bound(function.call, *self._passed(arguments))
        call.function = function
        return call

    def played(self, name: str, calls: Sequence[Any], *arguments: Any) -> Bound:
        """A function that makes some calls, of any library, with those and more arguments fixed."""
        new, each = self._ffi.new, []
        for call in calls:
            kinds = zip(call.function.kinds, call.args, strict=True)
            each.append([call.function.relay, *[new(kind, x) if kind else x for kind, x in kinds]])
        arrays = [new("void *[]", pointers) for pointers in each]
        whole = self.bound(name, len(calls), new("void *[]", arrays), *arguments)
        whole.holds = calls, each, arrays
        return whole

    def record(self, name: str, **fields: Any) -> Any:
        """A pointer to a new structure, which keeps the arrays in its fields alive."""
        passed = dict(zip(fields, self._passed(fields.values()), strict=True))
        return self._ffi.gc(self._ffi.new(f"{name} *", passed), lambda _: passed.clear())

    def _found(self, name: str) -> Function:
        function = Function(getattr(self._module.lib, name))
        if signature := self._signatures.get(name):
            kinds = tuple(kind and self._ffi.typeof(f"{kind} *") for kind in signature.kinds)
            relay = self._module.lib.relay(signature.number)
            function = Function(function.call, relay, kinds, signature.last)
        return self._functions.setdefault(name, function)

    def _passed(self, values: Iterable[Any]) -> list[Any]:
        view, kinds, null = self._ffi.from_buffer, self._arrays, self._ffi.NULL
        return [
            view(kinds[one.dtype], one) if type(one) is np.ndarray else null if one is None else one
            for one in values
        ]


def in_turn(calls: Sequence[Callable[..., Any]], *names: str) -> Callable[..., Any]:
    """One call that makes them all. It takes the arguments of a stage that are named: a compiled
    call gets those that it has, and any other gets all."""
    parts: list[Callable[..., Any]] = []
    for kind, group in groupby(calls, type):
        neighbours = list(group)
        parts += [_as_one(neighbours, names)] if kind is Bound else neighbours

    def each(*arguments: Any) -> None:
        for call in parts:
            call(*arguments)

    return parts[0] if len(parts) == 1 else each


def in_stages(calls: Sequence[Callable[..., Any]], weights: Sequence[float]) -> Callable[..., None]:
    """A call of h that makes them all `in_turn`, for each stage with its weight."""
    if all(type(call) is Bound for call in calls):
        return library("algebra").played("play_stages", calls, len(weights), np.array(weights))
    stage = in_turn(calls, *relays.OF_A_STAGE)

    def each(h: float) -> None:
        for i, weight in enumerate(weights):
            stage(i, weight, h)

    return each


def _as_one(calls: list[Any], names: tuple[str, ...]) -> Bound:
    if len(calls) == 1 and calls[0].function.last == names:
        return calls[0]
    return library("algebra").played("_".join(["play", *names]), calls)


@cache
def library(name: str, generated: str = "", uses: tuple[str, ...] = ()) -> Library:
    """What NAME.h of this folder declares, from `generated`, the files that it `uses`, and NAME.c.

    Each process finds or compiles it by itself, so ranks call this inside `together`.
    """
    folder = Path(__file__).parent
    names = f"{name}.h", "lanes.c", *uses, f"{name}.c"
    header, *files = ((folder / file).read_text() for file in names)
    source = "\n".join(["#include <math.h>", "#include <stdint.h>", header, generated, *files])
    source += relays.relays(header)
    digest = hashlib.sha256(f"{source}{cffi.__version__}".encode()).hexdigest()
    module_name = f"transport_fem_{name}_{digest[:32]}"
    load = partial(_module, module_name, header + relays.DECLARATION, source)
    return Library(load_or_compile("kernel", module_name, _flags(), load), header)


@cache
def _flags() -> list[str]:
    """They name the library too, so unlike machines can share a cache."""
    try:
        with Path("/proc/cpuinfo").open() as lines:
            present = set(next((line for line in lines if line.startswith("flags")), "").split())
    except OSError:
        present = set()
    return [*_FLAGS, *(f"-m{one}" for one in next(filter(present.issuperset, _VECTORS), ()))]


def _module(name: str, header: str, source: str, folder: Path) -> Any:
    """The extension module in a folder, which is compiled there if it is missing."""
    path = folder / f"{name}{EXTENSION_SUFFIXES[0]}"
    if not path.exists():
        ffi = cffi.FFI()
        ffi.cdef(header)
        ffi.set_source(name, source, extra_compile_args=_flags(), libraries=["m"])
        ffi.compile(tmpdir=str(folder))
    specification: Any = util.spec_from_file_location(name, path)
    module = util.module_from_spec(specification)
    specification.loader.exec_module(module)
    return module
