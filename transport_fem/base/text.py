"""Text files, in whatever encoding and with whatever line ends they were saved."""

from __future__ import annotations

import codecs
import math
import re
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any

from transport_fem.base.errors import InputError

_WIDE_ENCODINGS = [f"utf_{bits}{order}" for bits in (16, 32) for order in ("", "_le", "_be")]
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 936, 949, 950)]
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_SAMPLE_BYTES = 65536
# A no-break space outside quotes, as text that is pasted from a web page or a PDF has.
_NO_BREAK = re.compile(r"""("[^"\n]*"|'[^'\n]*')|[\u00a0\u202f]""")
_WINDOWS_PATH = re.compile(r"""\b((?:table|file|raster) *= *)"([^"'\n]*\\[^"'\n]*)\"""")


def parse_toml(text: str) -> dict[str, Any]:
    """The tables of a TOML text, in which a file's path may have backslashes as they are."""
    text = _NO_BREAK.sub(lambda match: match[1] or " ", text)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        return tomllib.loads(_WINDOWS_PATH.sub(r"\1'\2'", text))


def read_text(path: str | Path, limit: int) -> str:
    """The text of a file of at most `limit` bytes, with "\\n" for every line end."""
    return decode(read_bytes(path, limit), path)


def read_bytes(path: str | Path, limit: int) -> bytes:
    """The content of a file of at most `limit` bytes."""
    # A pipe or device reports no size, so the read is bounded too.
    return read_start(path, limit + 1, limit)


def read_start(path: str | Path, count: int, limit: int) -> bytes:
    """The first `count` bytes of a file of at most `limit` bytes."""
    file = Path(path)
    try:
        if file.is_dir():
            raise IsADirectoryError
        with file.open("rb") as stream:
            data = stream.read(count) if file.stat().st_size <= limit else None
    except IsADirectoryError:
        raise InputError(f"{path} is a folder. Give the path of a file in it.") from None
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the name and the folder.") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(
            f"{path} cannot be read: {cause}. Check the path and its permissions, and close any "
            "program that holds the file."
        ) from None
    if data is None or len(data) > limit:
        raise InputError(
            f"{path} is larger than the limit of {limit:,} bytes. "
            "Check that it is the right file, or shorten it."
        )
    return data


def decode(data: bytes, path: str | Path) -> str:
    """The text in `data`, with "\\n" for every line end. `path` is named in messages."""
    data = data.removeprefix(codecs.BOM_UTF8)
    text = data.decode(_encoding(data), errors="replace")
    # Some instruments pad their files, or end them with the end-of-file mark of DOS.
    text = text.replace("\ufeff", "").rstrip("\x00\x1a")
    if _CONTROL.search(text):
        raise InputError(f"{path} is not a text file, or is damaged. Save it again as UTF-8 text.")
    if not text.strip():
        raise InputError(f"{path} is empty. Save or export it again.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    """The likeliest encoding of a file.

    A table has too few letters for charset-normalizer to choose among all encodings: it takes
    "(µM)" in Windows-1252 for Chinese, and some UTF-8 for Korean. So it chooses only within UTF-16
    and UTF-32, and among the code pages of a text that has words in another script.
    """
    sample = data[:_SAMPLE_BYTES].rstrip(b"\0")
    has_mark = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    if has_mark or 10 * sample.count(0) > len(sample):
        return _best_match(data, _WIDE_ENCODINGS, threshold=math.inf)
    with suppress(UnicodeDecodeError):
        data.decode("utf-8")
        return "utf-8"
    # Accents and the signs of units stand alone; the letters of other scripts come in runs.
    run = re.search(rb"[\x80-\xff]{3}", data)
    if run is None:
        return "cp1252"
    start = data.rfind(b"\n", 0, run.start()) + 1
    lines = data[start : start + _SAMPLE_BYTES].splitlines()
    return _best_match(b"\n".join(line for line in lines if not line.isascii()), _CODE_PAGES)


def _best_match(data: bytes, encodings: list[str], threshold: float = 0.2) -> str:
    """The encoding that gives the least disorderly text, or Windows-1252 if none is orderly."""
    from charset_normalizer import from_bytes

    best = from_bytes(data, cp_isolation=encodings, threshold=threshold).best()
    return best.encoding if best else "cp1252"
