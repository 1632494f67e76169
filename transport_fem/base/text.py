"""Text files, in whatever encoding and with whatever line ends they were saved."""

from __future__ import annotations

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from transport_fem.base.errors import InputError

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 936, 949, 950)]
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_SAMPLE = 65536
# A no-break space outside quotes, as text that is pasted from a web page or a PDF has.
_NO_BREAK = re.compile(r"""("[^"\n]*"|'[^'\n]*')|[\u00a0\u202f]""")
_WINDOWS_PATH = re.compile(r"""\b((?:table|file|raster) *= *)"([^"'\n]*\\[^"'\n]*)\"""")


def parse_toml(text: str) -> dict[str, Any]:
    """The tables of a TOML text, in which a file's path may have backslashes as they are."""
    text = _NO_BREAK.sub(lambda found: found[1] or " ", text)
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
    """The text in `data`, which came from `path`."""
    declared = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    encoding = declared or _wide_encoding(data[:_SAMPLE]) or "utf-8"
    binary = InputError(f"{path} is not a text file, or is damaged. Save it again as UTF-8 text.")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8" or _CONTROL.search(data[:_SAMPLE].decode("latin-1")):
            raise binary from None
        data = data.removeprefix(codecs.BOM_UTF8)
        text = data.decode(_code_page(data), errors="replace")
    # Some instruments pad their files, or end them with the end-of-file mark of DOS.
    text = text.replace("\ufeff", "").rstrip("\x00\x1a")
    if _CONTROL.search(text):
        raise binary
    if not text.strip():
        raise InputError(f"{path} is empty. Save or export it again.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _wide_encoding(sample: bytes) -> str | None:
    """UTF-16 or UTF-32 without a mark, known by where the zero bytes of its digits fall."""
    if b"\0" not in sample.rstrip(b"\0"):
        return None
    zeros = [sample[start::4].count(0) / max(1, len(sample[start::4])) for start in range(4)]
    if zeros[3] == 1 and zeros[2] > 0.9:
        return "utf-32-le"
    if zeros[0] == 1 and zeros[1] > 0.9:
        return "utf-32-be"
    odd_excess = (zeros[1] + zeros[3] - zeros[0] - zeros[2]) / 2
    if abs(odd_excess) < 0.2:
        return None
    return "utf-16-le" if odd_excess > 0 else "utf-16-be"


def _code_page(data: bytes) -> str:
    """The likeliest Windows code page. All of them agree on digits and separators."""
    # Scattered accents and unit signs are too little for statistics; other scripts come in runs.
    run = re.search(rb"[\x80-\xff]{3}", data)
    if run is None:
        return "cp1252"
    from charset_normalizer import from_bytes

    start = data.rfind(b"\n", 0, run.start()) + 1
    lines = data[start : start + _SAMPLE].splitlines()
    words = b"\n".join(line for line in lines if not line.isascii())
    best = from_bytes(words, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
