"""The C compiler: finding it, calling it, and telling its libraries from those of another."""

from __future__ import annotations

import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Sequence
from functools import cache
from pathlib import Path

# Without -fno-semantic-interposition, a call from one kernel to another could reach a function of
# the same name in any library that the process has loaded with RTLD_GLOBAL.
_COMMON_FLAGS = ("-std=c17", "-shared", "-fPIC", "-fno-semantic-interposition", "-pipe", "-w")


class CompilerError(RuntimeError):
    """The C compiler ended with an error."""


def compile_library(source: Path, library: Path, flags: Sequence[str]) -> None:
    """Compile and link one C file as a shared library."""
    _run([*_command(), str(source), "-o", str(library), *_trailing_flags(flags)])


def compiler_signature() -> str | None:
    """The path, size and date of the compiler's program, or None if there is no such program."""
    return _program_signature(_command()[0], _search_path())


def options_signature(flags: Sequence[str]) -> str:
    """All but its source and its compiler that makes a library with these `flags` differ."""
    words = [*_command(), *_trailing_flags(flags), sysconfig.get_platform()]
    if any("=native" in word for word in words):
        words.append(_predefined_macros((*_command(), *flags)))
    return "\n".join(words)


def _command() -> list[str]:
    """The compiler with the user's flags. It is Python's own, unless CC names another."""
    compiler = _words_of("CC") or shlex.split(_pythons_compiler())
    return [*compiler, *_words_of("CPPFLAGS"), *_words_of("CFLAGS")]


def _trailing_flags(flags: Sequence[str]) -> list[str]:
    """What follows the source file. These come after the user's CFLAGS, and so override them."""
    return [*_COMMON_FLAGS, *flags, *_words_of("LDFLAGS"), "-lm"]


def _words_of(variable: str) -> list[str]:
    return shlex.split(os.environ.get(variable, ""))


def _pythons_compiler() -> str:
    command = sysconfig.get_config_var("CC") or "cc"
    # Conda writes its folder into the command unquoted, although the path may have a space.
    quoted = shlex.quote(sys.base_prefix)
    return command if quoted in command else command.replace(sys.base_prefix, quoted)


def _search_path() -> str:
    """PATH, and then Python's folders: an inactive conda environment has its compiler there."""
    folders = [*os.get_exec_path(), Path(sys.executable).parent, Path(sys.base_prefix, "bin")]
    return os.pathsep.join(map(str, folders))


@cache
def _program_signature(name: str, search_path: str) -> str | None:
    path = shutil.which(name, path=search_path)
    if path is None:
        return None
    program = Path(path).resolve()
    status = program.stat()
    return f"{program} {status.st_size} {int(status.st_mtime)}"


@cache
def _predefined_macros(command: tuple[str, ...]) -> str:
    """The macros of a compiler's command. They name each instruction set that it may use, and so
    say what -march=native means on this machine."""
    return _run([*command, "-E", "-dM", "-x", "c", os.devnull])


def _run(command: list[str]) -> str:
    environment = os.environ | {"PATH": _search_path()}
    done = subprocess.run(
        command, env=environment, capture_output=True, text=True, errors="replace"
    )
    if done.returncode:
        lines = [line for line in done.stderr.splitlines() if line.strip()]
        raise CompilerError(" ".join([f"{command[0]} failed.", *lines[:3]]))
    return done.stdout
