"""The C compiler that FFCx calls through CFFI: finding it, and sparing it repeated work."""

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
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import metadata
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

_compilations = itertools.count()
_entry_points = cache(metadata.entry_points)


@contextmanager
def replaced(owner: Any, name: str, value: Any) -> Iterator[None]:
    """Give an attribute another value for the time of a block."""
    before = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, before)


@contextmanager
def prepared() -> Iterator[None]:
    """The surroundings of one compilation. They leave the form's signature and code as they are."""
    before = {name: os.environ.get(name) for name in ("PATH", "CPPFLAGS")}
    # A conda environment that is not activated has its compiler beside Python.
    folders = [*os.get_exec_path(), Path(sys.executable).parent, Path(sys.base_prefix, "bin")]
    try:
        os.environ["PATH"] = os.pathsep.join(map(str, folders))
        flags = ["-w", "-pipe"]
        if next(_compilations) and _precompiled().exists():
            flags += ["-include", str(_precompiled())]
        os.environ["CPPFLAGS"] = f"{before['CPPFLAGS'] or ''} {shlex.join(flags)}"
        with (
            # Setuptools would read the metadata of every installed package six times over.
            replaced(metadata, "entry_points", _entry_points),
            # FFCx takes the user's log handlers away, and does not return them after a failure.
            replaced(logging.root, "handlers", logging.root.handlers),
        ):
            yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


@cache
def _precompiled() -> Path:
    """A header that stands for Python.h, which is otherwise half of the work on a form.

    GCC reads the text if the compiled header does not suit it. Clang would fail, and gets none.
    """
    header = Path(mkdtemp(prefix="transport_fem_"), "first.h")
    atexit.register(shutil.rmtree, header.parent, ignore_errors=True)
    words = [os.environ.get(key) or sysconfig.get_config_var(key) for key in ("CC", "CFLAGS")]
    options = ["-std=c17", "-O2", "-g0", "-fPIC", f"-I{sysconfig.get_path('include')}", str(header)]
    try:
        header.write_text("#ifdef __clang__\n#error\n#endif\n#include <Python.h>\n")
        subprocess.run(shlex.split(" ".join(words)) + options, check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        header.unlink(missing_ok=True)
    return header
