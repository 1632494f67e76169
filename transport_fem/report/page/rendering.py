"""From a page's parts to its HTML."""

from __future__ import annotations

import html
import math
import re
import sys
from contextlib import suppress
from functools import cache
from numbers import Integral
from pathlib import Path
from typing import Any

from jinja2 import BytecodeCache, Environment, FileSystemLoader, StrictUndefined, Template
from jinja2.bccache import Bucket
from jinja2.filters import do_mark_safe

from transport_fem.base.errors import InputError
from transport_fem.base.file_formats import checksum, read_bytes, verified
from transport_fem.report.page.packing import Packer, look_of
from transport_fem.report.page.parts import Cell, Page, Table
from transport_fem.version import __version__

_HERE = Path(__file__).parent
_WITH_EXPONENT = re.compile(r"-?\d[\d.]*e[-+]\d+")


def html_of(page: Page) -> str:
    """The whole file."""
    return _template().render(page=page, packer=Packer(page), version=__version__)


def write_page(page: Page, path: str | Path) -> None:
    """Write the file. Under MPI, call it on one rank."""
    content = html_of(page).encode(errors="replace")
    try:
        Path(path).write_bytes(content)
    except OSError as error:
        raise InputError(
            f"{path} cannot be written: {error.strerror or error}. Check the path and the disk."
        ) from None


def framed(page: Page) -> str:
    """For a notebook: in a frame of its own, which keeps its styles and scripts from all others."""
    title, content = html.escape(page.title), html.escape(html_of(page))
    style = "width: 100%; height: 720px; border: 0"
    return f'<iframe title="{title}" style="{style}" srcdoc="{content}"></iframe>'


class Reported:
    """What has a page that any one rank can make."""

    def save_report(self, path: str | Path, title: str | None = None) -> None:
        """Write the report as one HTML file, which needs no network. Under MPI, call it on one
        rank."""
        write_page(self._page(title), path)

    def _repr_html_(self) -> str:
        return framed(self._page(None))

    def _page(self, title: str | None) -> Page:
        raise NotImplementedError


def shown(cell: Cell) -> str:
    """A cell as the page has it."""
    if isinstance(cell, str):
        return cell
    if cell is None or not math.isfinite(cell):
        return "\u2013"
    return f"{cell:,}" if isinstance(cell, Integral) else f"{cell + 0.0:.6g}"


def _unbroken(cell: Cell) -> str:
    """A cell as HTML. A browser would end a line at the sign of an exponent, so that is barred."""
    text = html.escape(shown(cell))
    return do_mark_safe(_WITH_EXPONENT.sub(r'<span class="number">\g<0></span>', text))


def _letters(table: Table) -> int:
    """The least width of a table: the longest word of each column, and two letters beside it."""
    columns = zip(*filter(None, [table.header, *table.rows]), strict=False)
    words = (" ".join(map(shown, column)).split() for column in columns)
    return sum(2 + max(map(len, own), default=0) for own in words)


class _Compiled(BytecodeCache):
    """Compiling the template takes longer than all the rest, so it is kept with the forms."""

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
    # Only DOLFINx knows the folder, and the fit of an isotherm does without DOLFINx.
    forms: Any = sys.modules.get("transport_fem.kernels.cache")
    environment = Environment(
        loader=FileSystemLoader(_HERE / "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        bytecode_cache=forms and _Compiled(forms.cache_folder()),
    )
    environment.filters |= {"unbroken": _unbroken, "letters": _letters}
    environment.filters["kind"] = lambda part: type(part).__name__
    environment.globals |= {"look_of": look_of, "file": _file}
    return environment.get_template("page.html")


@cache
def _file(name: str) -> str:
    return (_HERE / name).read_text(encoding="utf-8")
