"""Fonts for the characters that Matplotlib's own font lacks, such as Chinese and Japanese ones."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any


@contextmanager
def glyphs_covered(canvas: Any) -> Iterator[None]:
    """Let a figure's texts fall back on installed fonts that have their characters.

    Within the block, Matplotlib does not warn of each character, or of those fonts' weights.
    """
    from matplotlib.font_manager import findfont
    from matplotlib.text import Text

    texts = [text for text in canvas.findobj(Text) if not text.get_text().isascii()]
    missing = frozenset(
        character
        for text in texts
        for character in _missing_characters(findfont(text.get_fontproperties()), text.get_text())
    )
    families, uncovered = _fallbacks(missing) if missing else ([], missing)
    for text in texts:
        text.set_fontfamily([*text.get_fontfamily(), *families])
    if uncovered:
        _warn_of_boxes()
    log = logging.getLogger("matplotlib.font_manager")
    log.addFilter(quiet := lambda record: "font weight" not in str(record.msg))
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not supp")
            yield
    finally:
        log.removeFilter(quiet)


@cache
def _fallbacks(missing: frozenset[str]) -> tuple[list[str], frozenset[str]]:
    """Few families that have the characters, and the characters that none has."""
    from matplotlib.font_manager import findSystemFonts, fontManager

    # Matplotlib lists the fonts once, and misses those that were installed since.
    for file in set(findSystemFonts()) - {font.fname for font in fontManager.ttflist}:
        with suppress(OSError, RuntimeError, ValueError):
            fontManager.addfont(file)
    # Last Resort has a box for every character.
    fonts = [font for font in fontManager.ttflist if "Last Resort" not in font.name]
    fonts.sort(key=lambda f: (f.style != "normal", f.weight != 400, "Sans" not in f.name, f.name))
    missing_by_family = [
        (font.name, _missing_characters(font.fname, "".join(missing))) for font in fonts
    ]
    families = []
    while missing:
        family, lacking = min(missing_by_family, key=lambda pair: len(pair[1] & missing))
        if lacking >= missing:
            break
        families.append(family)
        missing &= lacking
    return families, missing


def _missing_characters(file: str, text: str) -> frozenset[str]:
    from matplotlib.font_manager import get_font

    wanted = frozenset(filter(str.isprintable, text))
    with suppress(OSError, RuntimeError):
        font = get_font(file)
        return frozenset(c for c in wanted if not (font.scalable and font.get_char_index(ord(c))))
    return wanted


@cache
def _warn_of_boxes() -> None:
    logging.getLogger(__name__).warning(
        "Note: no installed font has all the characters of the names, so the plots show boxes. "
        "Install one that has, such as Noto Sans CJK for Chinese, Japanese and Korean."
    )
