"""The README and the manual: examples run as printed, links lead somewhere, nothing is missing."""

import argparse
import json
import re
from dataclasses import is_dataclass
from doctest import DocTestFinder, DocTestRunner
from inspect import cleandoc
from pathlib import Path
from pkgutil import resolve_name

import pytest
from pages import BLOCK, PAGES, PICTURE, run_page
from support import ROOT, benchmark, long

import transport_fem as tf
from transport_fem.base.record import fields
from transport_fem.cli.arguments import _parser
from transport_fem.inputs.tables.options import READING_KEYS, command_line_flag
from transport_fem.models.schemes import DECLARATIONS
from transport_fem.schemes.table import driver_of

DOCS = ROOT / "docs"
LONG = {
    "index.md", "install.md", "chromatography.md", "scale-up.md", "groundwater.md", "numerics.md",
    "fitting.md", "sweeps.md", "command-line.md", "aquifers.md", "optimising.md",
    "flow-sheets.md", "maps.md", "well-record.md",
}  # fmt: skip
# The values that made a tutorial's data.
TRUTHS = {"chromatography.md": (4.6, 5.4, 0.09, 0.12), "well-record.md": (0.3, 50.0)}


def text_of(*names):
    return "\n".join((DOCS / f"{name}.md").read_text("utf-8") for name in names)


def check_intervals(*truths):
    """What a tutorial claims of its fit."""
    fit = json.loads(Path("fit/fit.json").read_text())
    for entry, truth in zip(fit["parameters"].values(), truths, strict=False):
        assert entry["interval"][0] < truth < entry["interval"][1]
    assert not fit["warnings"]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text("utf-8")), re.MULTILINE)
    drawn = re.findall(r"^::: (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings} | set(drawn)


@pytest.mark.mpi
@pytest.mark.long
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
    for source, _ in PICTURE.findall(text):
        assert not source or Path(source).is_file() or (ROOT / source).is_file(), source
    if page.name in TRUTHS:
        check_intervals(*TRUTHS[page.name])


def test_examples_in_docstrings_run(tmp_path, monkeypatch):
    """Those that the Python reference shows, as fenced blocks or as a session."""
    monkeypatch.chdir(tmp_path)
    names = re.findall(r"^::: (.*)", text_of("api"), re.MULTILINE)
    assert {f"transport_fem.{name}" for name in tf.__all__} <= set(names)
    for shown in map(resolve_name, names):
        if isinstance(shown, str):
            continue
        for found in DocTestFinder(exclude_empty=True).find(shown, extraglobs={"tf": tf}):
            run_page(cleandoc(found.docstring))
            assert not DocTestRunner().run(found).failed
        assert shown.__doc__ and not shown.__doc__.startswith(f"{shown.__name__}(")


def test_every_picture_is_made_by_an_example():
    found = [(p, *one) for p in PAGES for one in PICTURE.findall(p.read_text("utf-8"))]
    made = [page.parent / target for page, source, target in found if source]
    assert sorted(made) == sorted((DOCS / "images").iterdir())
    assert {page.parent / target for page, _, target in found} == set(made)


def test_the_readme_has_the_figures_of_the_manual():
    readme = (ROOT / "README.md").read_text("utf-8")
    assert benchmark("headlines")["headlines"]() in readme, "run python benchmarks/headlines.py"


def test_a_measured_block_is_replaced_and_nothing_else(tmp_path):
    publish, page = benchmark("common")["publish"], tmp_path / "page.md"
    text = "a\n<!-- measured: one -->\n\n{}\n\n<!-- end -->\n<!-- measured: two -->\n<!-- end -->\n"
    page.write_text(text.format("old"))
    publish(page, "one", "new")
    publish(page, "one", "a trial", keep=False)
    with pytest.raises(LookupError, match="measured: three"):
        publish(page, "three", "lost")
    assert page.read_text() == text.format("new")


def test_the_reference_has_every_command_and_option():
    (commands,) = (a for a in _parser()._actions if isinstance(a, argparse._SubParsersAction))
    page = text_of("command-line")
    options = {o for one in commands.choices.values() for o in one._option_string_actions}
    reading = {
        command_line_flag(key) for key in READING_KEYS if f"| `{key}` |" in text_of("tables")
    }
    words = [*commands.choices, *(options - reading - {"-h", "--help"})]
    assert [word for word in words if not re.search(rf"^\| `{word}[ `]", page, re.M)] == []


def test_the_reference_has_every_key():
    pages = text_of("case-file", "units", "process", "flow-sheets", "chemistry")
    pages += text_of("aquifers", "modflow", "maps")
    words = set(re.findall(r"\w+", " ".join(re.findall(r"`[^`\n]+`", BLOCK.sub("", pages)))))
    only_in_python = {"Problem", "Result", "Domain", "Scheme"}
    tables = [getattr(tf, name) for name in set(tf.__all__) - only_in_python]
    keys = {field.name.rstrip("_") for one in filter(is_dataclass, tables) for field in fields(one)}
    assert len(keys) > 100 and not keys - words


def test_the_table_of_schemes_names_each_form_and_driver_in_use():
    row = r"^\| `(\S+)` \|[^|]+\| `(\S+)` \| `(\S+)` \| ([^|]+) \| (\d);"
    rows = re.findall(row, text_of("schemes"), re.MULTILINE)
    assert sorted(name for name, *_ in rows) == sorted(DECLARATIONS)
    for name, form, driver, demos, order in rows:
        used = driver_of(name, DECLARATIONS[name].models[0])
        assert used is resolve_name(f"transport_fem.schemes.{driver}")
        named = resolve_name(f"transport_fem.forms.{form}")
        assert name == "conservative" or named is used.equations[-1]
        assert all((ROOT / "demos" / demo).is_file() for demo in re.findall(r"`(\S+)`", demos))
        assert int(order) == DECLARATIONS[name].order


def test_every_demo_is_listed():
    listed = set(re.findall(r"`(\w+\.py)`", text_of("demos")))
    assert listed == {path.name for path in (ROOT / "demos").glob("*.py")} - {"common.py"}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    prose = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", page.read_text("utf-8")))
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        if anchor and target.suffix == ".md":
            assert anchor in anchors(target), link


@pytest.mark.cli
@pytest.mark.parametrize(
    ("language", "code", "error"),
    [
        ("python", "1 / 0", ZeroDivisionError),
        ("toml", "[mesh", tf.InputError),
        ("toml", "[mesh]\nsize = 1\n[model]\n[time]", tf.InputError),
        ("sh", "make demo", AssertionError),
        ("toml", "[flow]\npermeability = 1", tf.InputError),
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


def test_an_excerpt_fails_once_its_file_differs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("a.toml").write_text("[[phase]]\nfeed = 1\n[[phase]]\nfeed = 2\nname = 'b'")
    page = "<!-- part of a.toml -->\n```toml\n[[phase]]\nfeed = {}\n```\n"
    run_page(page.format(2))
    with pytest.raises(AssertionError):
        run_page(page.format(3))
