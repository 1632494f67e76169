"""Runs the examples of a page, for the tests and for `make pictures`.

The blocks of a page run in order, in one folder. A `toml` block is a whole case, which is run,
unless it starts with `# NAME.toml`: it is then saved for the commands after it. A comment on the
line before a block or an image says more:

    <!-- printed, to N % -->  what the block before it printed: each line starts as a printed line
                              does, with numbers that near
    <!-- saved as FILE -->    a file for the blocks after it
    <!-- part of FILE -->     keys that stand in that file, with these values
    <!-- added to EXAMPLE --> keys that are added to that example, which is then run
    <!-- picture: FILE -->    the image is this file of the examples', or the picture of this demo
    <!-- run by FILE -->      another test, or CI, runs the block
    <!-- not run: REASON -->  nothing can
"""

import io
import os
import re
import shlex
import sys
import tomllib
from contextlib import redirect_stdout
from pathlib import Path
from unittest.mock import patch

import pytest
from modflow_models import mf6
from support import EXAMPLES, ROOT, command

import transport_fem as tf
from transport_fem.cli import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^(?:<!-- (.+) -->\n)?```(\w*)\n((?s:.*?))^```$", re.MULTILINE)
PICTURE = re.compile(r"^(?:<!-- picture: (\S+) -->\n)?!\[[^]]*\]\((\S+)\)", re.MULTILINE)
NUMBER = re.compile(r"-?\d+\.?\d*(?:e[-+]\d+)?")


def run_page(text):
    """Run all of a page's blocks in the present folder."""
    namespace, printed = {"__name__": "__main__"}, io.StringIO()
    for block in BLOCK.finditer(text):
        mark, language, code = block.groups()
        try:
            if mark:
                follow(mark, code, printed.getvalue())
            elif language != "text":
                with redirect_stdout(printed := io.StringIO()):
                    RUNNERS[language](code, namespace, text[block.end() :])
        except Exception as error:
            error.add_note(f"In the block at line {text[: block.start()].count('\n') + 1}.")
            raise


def run_python(code, namespace, _):
    if "flopy" in code:
        mf6()
    # The installation is active, as each tutorial asks.
    with patch.dict(
        os.environ, PATH=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    ):
        exec(compile(code, "<example>", "exec"), namespace)


def run_toml(text, _, rest):
    named = re.match(r"# ([\w.-]+\.toml)\b", text)
    path = Path(named[1] if named else "unnamed.toml")
    path.write_text(text, encoding="utf-8")
    if not any(path.name in code for _, _, code in BLOCK.findall(rest)):
        assert tf.run(tf.load_case(path), out=f"{path.stem}-checked").complete


def run_shell(script, *_):
    for line in script.replace("\\\n", " ").splitlines():
        found = re.match(r"(mpirun -n 2 )?transport-fem (.*)", line)
        assert found, f"only transport-fem can be run here, and not: {line}"
        words = shlex.split(found[2], comments=True)
        if found[1]:
            print(command(*words, ranks=2).stdout)
        else:
            assert main(words) == 0, line


RUNNERS = {"python": run_python, "toml": run_toml, "sh": run_shell}


def follow(mark, code, printed):
    match mark.split():
        case ["printed,", "to", percent, "%"]:
            check_printed(code, printed, float(percent) / 100)
        case ["saved", "as", file]:
            Path(file).write_text(code, encoding="utf-8")
        case ["part", "of", file]:
            assert is_part(tomllib.loads(code), tomllib.loads(Path(file).read_text("utf-8")))
        case ["added", "to", example]:
            tables = tomllib.loads(code)
            keys = {f"{name}.{key}": tables[name][key] for name in tables for key in tables[name]}
            case = Path(f"{example}.toml")
            case.write_bytes((EXAMPLES / case).read_bytes())
            assert tf.run(tf.load_case(case, keys)).complete
        case ["run", "by", file]:
            assert not file.startswith("tests/") or (ROOT / file).is_file()
        case words:
            assert words[:2] == ["not", "run:"] and words[2:], f"an unknown mark: {mark}"


def is_part(part, whole):
    if isinstance(part, dict):
        return all(key in whole and is_part(value, whole[key]) for key, value in part.items())
    if isinstance(part, list) and isinstance(part[0], dict):
        return all(any(is_part(table, other) for other in whole) for table in part)
    return part == whole


def check_printed(quoted, printed, tolerance):
    def parts(line):
        return " ".join(NUMBER.sub("#", line).split()), list(map(float, NUMBER.findall(line)))

    for words, numbers in map(parts, quoted.splitlines()):
        alike = (own for line, own in map(parts, printed.splitlines()) if line.startswith(words))
        wanted = pytest.approx(numbers, rel=tolerance)
        assert any(own[: len(numbers)] == wanted for own in alike), f"{words} is not in {printed}"
