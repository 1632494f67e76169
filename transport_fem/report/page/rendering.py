"""Renders a `ReportPage` as HTML, with Jinja."""

from __future__ import annotations

import html
import re
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

from jinja2 import BytecodeCache, Environment, FileSystemLoader, StrictUndefined, Template
from jinja2.bccache import Bucket
from jinja2.filters import do_mark_safe

from transport_fem.base.file_formats import checksum, read_bytes, verified
from transport_fem.base.writing import file_errors, write_file
from transport_fem.report.page.parts import PageTable, ReportPage, TableCell, cell_text
from transport_fem.report.page.serialising import ChartSerialiser, stroke_of, stroke_of_overlay
from transport_fem.version import __version__

_HERE = Path(__file__).parent
_WITH_EXPONENT = re.compile(r"-?\d[\d.]*e[-+]\d+")


def html_of(page: ReportPage) -> str:
    """A page as the text of an HTML file."""
    return _template().render(page=page, serialiser=ChartSerialiser(page), version=__version__)


def write_page(page: ReportPage, path: str | Path) -> None:
    """Write a page as an HTML file. Under MPI, call it on one rank."""
    with file_errors():
        write_file(path, html_of(page).encode(errors="replace"))


def as_iframe(page: ReportPage) -> str:
    """A page for a notebook, in a frame that keeps its styles and scripts from all others."""
    title, content = html.escape(page.title), html.escape(html_of(page))
    style = "width: 100%; height: 720px; border: 0"
    return f'<iframe title="{title}" style="{style}" srcdoc="{content}"></iframe>'


class HtmlReportMixin:
    """A base class that adds `save_report` and display in a notebook to a class with `_page`."""

    def save_report(self, path: str | Path, title: str | None = None) -> None:
        """Write the report as one HTML file, which needs no network. Under MPI, call it on one
        rank."""
        write_page(self._page(title), path)

    def _repr_html_(self) -> str:
        return as_iframe(self._page(None))

    def _page(self, title: str | None) -> ReportPage:
        raise NotImplementedError


def _cell_html(cell: TableCell) -> str:
    """A cell as HTML. A browser would end a line at the sign of an exponent, so that is barred."""
    text = html.escape(cell_text(cell))
    return do_mark_safe(_WITH_EXPONENT.sub(r'<span class="number">\g<0></span>', text))


def _least_letters(table: PageTable) -> int:
    """The least width of a table: the longest word of each column, and two letters beside it."""
    columns = zip(*filter(None, [table.header, *table.rows]), strict=False)
    words_by_column = (" ".join(map(cell_text, column)).split() for column in columns)
    return sum(2 + max(map(len, words), default=0) for words in words_by_column)


class _JinjaBytecodeCache(BytecodeCache):
    """Keeps the compiled template on disk, since compiling it takes longer than all the rest."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def load_bytecode(self, bucket: Bucket) -> None:
        if payload := verified(read_bytes(self._path(bucket))):
            bucket.bytecode_from_string(bytes(payload))

    def dump_bytecode(self, bucket: Bucket) -> None:
        payload = bucket.bytecode_to_string()
        with suppress(OSError):
            self._path(bucket).write_bytes(payload + checksum(payload))

    def _path(self, bucket: Bucket) -> Path:
        return self._folder / f"transport_fem_page_{__version__}_{bucket.key}"


@cache
def _template() -> Template:
    # Only DOLFINx knows the folder of its cache, and an isotherm is fitted without DOLFINx.
    kernel_cache = sys.modules.get("transport_fem.kernels.cache")
    environment = Environment(
        loader=FileSystemLoader(_HERE / "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        bytecode_cache=_JinjaBytecodeCache(kernel_cache.cache_folder()) if kernel_cache else None,
    )
    environment.filters |= {"cell_html": _cell_html, "least_letters": _least_letters}
    environment.filters["class_name"] = lambda part: type(part).__name__
    environment.globals |= {"stroke_of": stroke_of, "file": _file, "script": _script}
    environment.globals["stroke_of_overlay"] = stroke_of_overlay
    return environment.get_template("page.html")


@cache
def _file(name: str) -> str:
    return (_HERE / name).read_text(encoding="utf-8")


@cache
def _script(name: str) -> str:
    """One of the page's own scripts, without the lines that hold only a comment."""
    return re.sub(r"(?m)^ *//.*\n", "", _file(f"assets/{name}.js"))
