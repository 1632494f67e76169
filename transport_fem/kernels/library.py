"""The C files of this folder as loaded libraries, and calls of their kernels on NumPy's memory.

The libraries are plain C, which cffi opens. `calls.h` describes the kernels that `in_turn` and
`in_stages` can join into one call.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import cache, partial
from itertools import groupby
from pathlib import Path
from typing import Any

import cffi
import numpy as np

from transport_fem.kernels.cache import load_or_compile

_FOLDER = Path(__file__).parent
# The kernels rely on NaN, which a -ffast-math in the user's CFLAGS would take away.
_FLAGS = ["-O2", "-g0", "-fno-fast-math", "-fno-math-errno", "-fno-trapping-math"]
_FLAGS += ["-ffp-contract=off"]
# The processor's features that each width of vectors needs, the widest first.
_VECTORS = (("avx512f", "avx512dq", "avx512vl"), ("avx2",))

_ffi = cffi.FFI()
_ffi.cdef(
    "\n".join(
        (_FOLDER / f"{name}.h").read_text()
        for name in ("calls", "algebra", "neighbours", "nodal", "norms", "shells")
    )
)
_STAGE_POINTER = _ffi.typeof("const stage_t *")
_CALL_ARRAY = _ffi.typeof("call_t[]")
_ARRAY_TYPES = {
    np.dtype(np.float64): _ffi.typeof("double[]"),
    np.dtype(np.float32): _ffi.typeof("float[]"),
    np.dtype(np.int32): _ffi.typeof("int32_t[]"),
    np.dtype(np.int64): _ffi.typeof("int64_t[]"),
}


class CompiledCall(partial[Any]):
    """Calls of kernels with their arguments fixed, which C makes in turn. See `calls.h`."""

    calls: list[tuple[Any, Any]]
    """Each kernel, with the structure of its arguments."""
    kept_alive: object
    """The owners of the memory that those structures point to."""


class KernelLibrary:
    """Compiled functions. C reads and writes the arrays that it is given, and checks no size."""

    def __init__(self, path: str) -> None:
        self._handle = _ffi.dlopen(path)
        self._functions: dict[str, tuple[Any, Any]] = {}

    def bound(self, name: str, *arguments: Any) -> Callable[..., Any]:
        """A function with its first arguments fixed.

        The arguments of a kernel of `calls.h` fill its structure in order. If it reads the stage,
        its weight or h, call it through `in_turn`.
        """
        function, structure_type = self.function(name)
        values = _c_values(arguments)
        if structure_type is None:
            return partial(function, *values)
        return _joined("run", [(function, _ffi.new(structure_type, values))], values)

    def record(self, name: str, **fields: Any) -> Any:
        """A pointer to a new structure, which keeps the arrays in its fields alive."""
        values = dict(zip(fields, _c_values(fields.values()), strict=True))
        return _ffi.gc(_ffi.new(f"{name} *", values), lambda _: values.clear())

    def function(self, name: str) -> tuple[Any, Any]:
        """A function, and the type of its structure of arguments if it is a kernel of `calls.h`."""
        if name not in self._functions:
            function = getattr(self._handle, name)
            parameters = _ffi.typeof(function).args
            if parameters[1:] == (_STAGE_POINTER,):
                self._functions[name] = _ffi.cast("kernel_t", function), parameters[0]
            else:
                self._functions[name] = function, None
        return self._functions[name]


def in_turn(calls: Sequence[Callable[..., Any]], *names: str) -> Callable[..., Any]:
    """One call that makes them all. Its parameters are the `names`: some of "stage", "weight" and
    "h", in that order. A kernel reads those that it needs, and any other call is given all."""
    parts: list[Callable[..., Any]] = []
    for kind, neighbours in groupby(calls, type):
        if kind is CompiledCall:
            parts.append(_merged("_".join(["run", *names]), list(neighbours)))
        else:
            parts.extend(neighbours)

    def call_each(*arguments: Any) -> None:
        for call in parts:
            call(*arguments)

    return parts[0] if len(parts) == 1 else call_each


def in_stages(calls: Sequence[Callable[..., Any]], weights: Sequence[float]) -> Callable[..., None]:
    """A call of h that makes all `calls` in turn, for each stage with its weight."""
    if all(type(call) is CompiledCall for call in calls):
        return _merged("run_all_stages", calls, len(weights), np.array(weights, dtype=float))
    run_stage = in_turn(calls, "stage", "weight", "h")

    def run_all_stages(h: float) -> None:
        for stage, weight in enumerate(weights):
            run_stage(stage, weight, h)

    return run_all_stages


@cache
def library(name: str, generated: str = "", uses: tuple[str, ...] = ()) -> KernelLibrary:
    """What NAME.h of this folder declares, from `generated`, the files that it `uses`, and NAME.c.

    Each process finds or compiles it by itself, so ranks call this inside `collective_errors`.
    """
    headers = [(_FOLDER / file).read_text() for file in ("calls.h", f"{name}.h")]
    bodies = [(_FOLDER / file).read_text() for file in ("lanes.c", *uses, f"{name}.c")]
    source = "\n".join(["#include <math.h>", "#include <stdint.h>", *headers, generated, *bodies])
    return load_or_compile("kernel", source, lambda: source, _flags(), KernelLibrary)


def _merged(runner: str, parts: Sequence[Any], *arguments: Any) -> CompiledCall:
    """The calls of several `CompiledCall` objects as one."""
    calls = [call for part in parts for call in part.calls]
    return _joined(runner, calls, tuple(parts), *arguments)


def _joined(
    runner: str, calls: list[tuple[Any, Any]], owners: object, *arguments: Any
) -> CompiledCall:
    """A `runner` of algebra.h, bound to some calls and to its further arguments."""
    function, _ = library("algebra").function(runner)
    array = _ffi.new(_CALL_ARRAY, [*calls, (_ffi.NULL, _ffi.NULL)])
    joined = CompiledCall(function, array, *_c_values(arguments))
    joined.calls, joined.kept_alive = calls, owners
    return joined


def _c_values(values: Iterable[Any]) -> list[Any]:
    """The values as cffi takes them: a pointer for an array, and NULL for None."""
    converted = []
    for value in values:
        if type(value) is np.ndarray:
            value = _ffi.from_buffer(_ARRAY_TYPES[value.dtype], value)
        converted.append(_ffi.NULL if value is None else value)
    return converted


@cache
def _flags() -> list[str]:
    """The compiler's flags, with those for the widest vectors that this processor has."""
    try:
        with Path("/proc/cpuinfo").open() as lines:
            present = set(next((line for line in lines if line.startswith("flags")), "").split())
    except OSError:
        present = set()
    features = next(filter(present.issuperset, _VECTORS), ())
    return [*_FLAGS, *(f"-m{feature}" for feature in features)]
