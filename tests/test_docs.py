"""The examples in the README and the docs run as printed, and their links lead somewhere.

The blocks of a page run in order, in one empty folder. A block that follows the line
`<!-- not run: reason -->` is left out. A TOML block that starts with the comment `# NAME.toml` is
saved under that name, for the commands after it.
"""

import re
import shlex
import tomllib
from pathlib import Path

import pytest
from support import ROOT, command, long

import transport_fem as tf
from transport_fem.cli import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^(<!-- not run: .+? -->\n+)?```(\w*)\n((?s:.*?))^```$", re.MULTILINE)
LONG = {"tutorial.md", "fitting.md", "command-line.md", "install.md"}


def run_python(code, namespace):
    exec(compile(code, "<example>", "exec"), namespace)


def run_toml(text, _):
    tables = tomllib.loads(text)
    named = re.match(r"# ([\w-]+\.toml)\b", text)
    path = Path(named[1] if named else "unnamed.toml")
    path.write_text(text, encoding="utf-8")
    if "size" in tables.get("mesh", {}) and {"model", "time"} <= tables.keys():
        assert tf.run(tf.load_case(path), out=f"{path.stem}-checked").complete


def run_shell(script, _):
    for line in script.replace("\\\n", " ").splitlines():
        if found := re.match(r"(mpirun -n 2 )?transport-fem (.*)", line):
            words = shlex.split(found[2], comments=True)
            if found[1]:
                command(*words, ranks=2)
            else:
                assert status_of(words) == 0, line


def status_of(words):
    try:
        return main(words)
    except SystemExit as stop:  # As --help and --version end.
        return stop.code


RUNNERS = {"python": run_python, "toml": run_toml, "sh": run_shell}


def run_page(text):
    namespace = {"__name__": "__main__"}
    for block in BLOCK.finditer(text):
        skipped, language, code = block.groups()
        if language in RUNNERS and not skipped:
            try:
                RUNNERS[language](code, namespace)
            except Exception as error:
                error.add_note(f"In the block at line {text[: block.start()].count('\n') + 1}.")
                raise


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text("utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize(
    "page",
    [long(page) if page.name in LONG else page for page in PAGES],
    ids=lambda page: page.name,
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = page.read_text("utf-8")
    assert text.count("```") == 2 * len(BLOCK.findall(text)), "a fence is indented or left open"
    run_page(text)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    prose = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", page.read_text("utf-8")))
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        if anchor and target.suffix == ".md":
            assert anchor in anchors(target), link


@pytest.mark.parametrize(
    ("language", "code", "error"),
    [
        ("python", "1 / 0", ZeroDivisionError),
        ("toml", "[mesh", tomllib.TOMLDecodeError),
        ("toml", "[mesh]\nsize = 1\n[model]\n[time]", tf.InputError),
        ("sh", "transport-fem run \\\n  missing.toml", AssertionError),
    ],
)
def test_a_broken_example_fails_unless_it_is_marked(language, code, error, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    block = f"```{language}\n{code}\n```\n"
    run_page(f"<!-- not run: it is broken -->\n{block}")
    with pytest.raises(error):
        run_page(block)
