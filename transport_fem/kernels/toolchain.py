"""The C compiler that CFFI calls: finding it, telling it from others, and sparing it work."""

from __future__ import annotations

import atexit
import itertools
import logging
import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from importlib import metadata
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

# The variables by which a user changes how setuptools compiles and links.
_SETTINGS = ("CC", "CFLAGS", "CPPFLAGS", "LDSHARED", "LDFLAGS")
# Kernels have functions of the same names. If those were visible, and a package had Python load
# libraries with RTLD_GLOBAL, each kernel would call those of the first.
_OWN_FLAGS = ("-w", "-pipe", "-fvisibility=hidden")
_compilations = itertools.count()
_entry_points = cache(metadata.entry_points)


def compiler_signature() -> str | None:
    """The path, size and date of the compiler's program, or None if there is no such program."""
    return _program_signature(_setting("CC"), os.environ.get("PATH"))


def options_signature(flags: Sequence[str]) -> str:
    """All but its source and its compiler that makes a library differ, given its own `flags`."""
    settings = [_setting(name) for name in _SETTINGS]
    words = [*settings, *_OWN_FLAGS, *flags, sysconfig.get_config_var("EXT_SUFFIX")]
    if any("=native" in word for word in words):
        words.append(_predefined_macros(" ".join([*settings[:3], *flags])))
    return "\n".join(words)


@contextmanager
def prepared() -> Iterator[None]:
    """The surroundings of one compilation. They leave the form's signature and code as they are."""
    flags = list(_OWN_FLAGS)
    if next(_compilations) and _precompiled().exists():
        flags += ["-include", str(_precompiled())]
    variables = _environment()
    variables["CPPFLAGS"] = f"{os.environ.get('CPPFLAGS', '')} {shlex.join(flags)}"
    before = {name: os.environ.get(name) for name in variables}
    try:
        os.environ.update(variables)
        with (
            # Setuptools would read the metadata of every installed package six times over.
            _replaced(metadata, "entry_points", _entry_points),
            # FFCx takes the user's log handlers away, and does not return them after a failure.
            _replaced(logging.root, "handlers", logging.root.handlers),
        ):
            yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


@cache
def scratch_folder() -> Path:
    """A temporary folder that lasts as long as this process."""
    folder = Path(mkdtemp(prefix="transport_fem_"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def _setting(name: str) -> str:
    """The user's value of one of the _SETTINGS, or else the one that Python was built with."""
    if name in os.environ:
        return os.environ[name]
    # Conda writes its folder into these unquoted, although the path may have a space.
    built_with = sysconfig.get_config_var(name) or ""
    if shlex.quote(sys.base_prefix) in built_with:
        return built_with
    return built_with.replace(sys.base_prefix, shlex.quote(sys.base_prefix))


def _environment() -> dict[str, str]:
    """The variables that the compiler needs to be found and called."""
    # A conda environment that is not activated has its compiler beside Python.
    folders = [*os.get_exec_path(), Path(sys.executable).parent, Path(sys.base_prefix, "bin")]
    variables = {"PATH": os.pathsep.join(map(str, folders))}
    for name in ("CC", "CFLAGS", "LDSHARED"):
        if _setting(name) != sysconfig.get_config_var(name):
            variables[name] = _setting(name)
    return variables


@cache
def _program_signature(command: str, _path: str | None) -> str | None:
    words = shlex.split(command)
    found = shutil.which(words[0], path=_environment()["PATH"]) if words else None
    if found is None:
        return None
    program = Path(found).resolve()
    status = program.stat()
    return f"{program} {status.st_size} {int(status.st_mtime)}"


@cache
def _predefined_macros(command: str) -> str:
    """The macros of a compiler's command. They name each instruction set that it may use, and so
    say what -march=native means on this machine."""
    return _run(f"{command} -E -dM -x c {os.devnull}").stdout


@cache
def _precompiled() -> Path:
    """A header that stands for Python.h, which is otherwise half of the work on a form.

    GCC reads the text if the compiled header does not suit it. Clang would fail, and gets none.
    """
    header = scratch_folder() / "first.h"
    options = ["-std=c17", "-O2", "-g0", "-fPIC", f"-I{sysconfig.get_path('include')}", str(header)]
    try:
        header.write_text("#ifdef __clang__\n#error\n#endif\n#include <Python.h>\n")
        _run(f"{_setting('CC')} {_setting('CFLAGS')} {shlex.join(options)}").check_returncode()
    except (OSError, subprocess.CalledProcessError):
        header.unlink(missing_ok=True)
    return header


def _run(command: str) -> subprocess.CompletedProcess[str]:
    variables = os.environ | _environment()
    return subprocess.run(shlex.split(command), env=variables, capture_output=True, text=True)


@contextmanager
def _replaced(owner: Any, name: str, value: Any) -> Iterator[None]:
    """Give an attribute another value for the time of a block."""
    before = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, before)
