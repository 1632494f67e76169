"""The examples in the README and the docs run as printed, and their links lead somewhere.

The blocks of a page run in order, in one empty folder. A block that follows the line
`<!-- not run: reason -->` is left out. A TOML block that starts with the comment `# NAME.toml` is
saved under that name, for the commands after it. A block that follows `<!-- printed, to N % -->` is
what the one before it prints: each line starts as a printed line does, with numbers that near.
"""

import io
import json
import re
import shlex
import tomllib
from contextlib import redirect_stdout
from pathlib import Path

import pytest
from support import ROOT, command, long

import transport_fem as tf
from transport_fem.cli import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(
    r"^(<!-- (?:not run:|printed,) .+? -->\n+)?```(\w*)\n((?s:.*?))^```$", re.MULTILINE
)
NUMBER = re.compile(r"-?\d+\.?\d*(?:e[-+]\d+)?")
LONG = {"tutorial.md", "scale-up.md", "fitting.md", "command-line.md", "install.md", "aquifers.md"}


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
                print(command(*words, ranks=2).stdout)
            else:
                assert status_of(words) == 0, line


def status_of(words):
    try:
        return main(words)
    except SystemExit as stop:  # As --help and --version end.
        return stop.code


RUNNERS = {"python": run_python, "toml": run_toml, "sh": run_shell}


def check_printed(quoted, printed, tolerance):
    def parts(line):
        return " ".join(NUMBER.sub("#", line).split()), list(map(float, NUMBER.findall(line)))

    for words, numbers in map(parts, quoted.splitlines()):
        alike = (own for line, own in map(parts, printed.splitlines()) if line.startswith(words))
        wanted = pytest.approx(numbers, rel=tolerance)
        assert any(own[: len(numbers)] == wanted for own in alike), f"{words} is not in {printed}"


def run_page(text):
    namespace, printed = {"__name__": "__main__"}, io.StringIO()
    for block in BLOCK.finditer(text):
        mark, language, code = block.groups()
        try:
            if mark and mark.startswith("<!-- printed"):
                check_printed(code, printed.getvalue(), float(NUMBER.search(mark)[0]) / 100)
            elif language in RUNNERS and not mark:
                with redirect_stdout(printed := io.StringIO()):
                    RUNNERS[language](code, namespace)
        except Exception as error:
            error.add_note(f"In the block at line {text[: block.start()].count('\n') + 1}.")
            raise


def check_tutorial():
    """What its prose claims."""
    fit = json.loads(Path("fit/fit.json").read_text())
    for entry, truth in zip(fit["parameters"].values(), (4.6, 5.4, 0.09, 0.12), strict=False):
        assert entry["interval"][0] < truth < entry["interval"][1]
    assert not fit["warnings"]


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
    if page.name == "tutorial.md":
        check_tutorial()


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


def test_a_quoted_figure_fails_once_it_is_stale():
    page = (
        "```python\nprint('yield 92.1 % of 3')\n```\n<!-- printed, to 1 % -->\n```text\n{}\n```\n"
    )
    run_page(page.format("yield  92 %"))
    for stale in ("yield 90 %", "purity 92.1 %"):
        with pytest.raises(AssertionError):
            run_page(page.format(stale))
