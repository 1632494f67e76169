"""Names in plots that Matplotlib's own font cannot draw."""

import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager
from matplotlib.image import imread

from transport_fem.report.pictures import drawing, fonts

NAME = "蛋白"


@pytest.fixture
def installed(monkeypatch):
    """The font files of a machine that so far has none but Matplotlib's."""
    files, known = [], font_manager.fontManager.ttflist
    bundled = [font for font in known if font.name.startswith(("DejaVu", "Last Resort"))]
    monkeypatch.setattr(font_manager.fontManager, "ttflist", bundled)
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: files)
    fonts._fallbacks.cache_clear()
    fonts._warn_of_boxes.cache_clear()
    yield files
    fonts._fallbacks.cache_clear()


def solid_font(path, character):
    """A font in which one character is a black square."""
    pen, builder = TTGlyphPen(None), FontBuilder(1000)
    pen.moveTo((0, 0))
    for corner in [(0, 1000), (1000, 1000), (1000, 0)]:
        pen.lineTo(corner)
    pen.closePath()
    builder.setupGlyphOrder([".notdef", "square"])
    builder.setupCharacterMap({ord(character): "square"})
    builder.setupGlyf({".notdef": TTGlyphPen(None).glyph(), "square": pen.glyph()})
    builder.setupHorizontalMetrics(dict.fromkeys([".notdef", "square"], (1000, 0)))
    builder.setupHorizontalHeader(ascent=1000, descent=0)
    builder.setupNameTable({"familyName": path.stem, "styleName": "Regular"})
    builder.setupOS2(usWeightClass=500)
    builder.setupPost()
    builder.save(path)
    return str(path)


def inked(path, text):
    """The area that a text blackens, in squares of its size."""
    canvas = drawing.figure(2, 1)
    canvas.text(0.1, 0.3, text, fontsize=36)
    drawing.save(canvas, path)
    return (1 - imread(path)[..., 0]).sum() / (canvas.dpi / 2) ** 2


@pytest.mark.filterwarnings("error")
def test_installed_fonts_that_have_the_characters_draw_them(tmp_path, installed, caplog):
    installed += [solid_font(tmp_path / f"Solid{k}.ttf", sign) for k, sign in enumerate(NAME)]
    assert inked(tmp_path / "a.png", NAME) == pytest.approx(2, rel=0.05)
    assert not caplog.records


@pytest.mark.filterwarnings("error")
def test_without_such_a_font_there_is_one_note(tmp_path, installed, caplog):
    inked(tmp_path / "a.png", "µ é")
    assert not caplog.records
    for text in (NAME, "たんぱく"):
        inked(tmp_path / "a.png", text)
    assert ["no installed font" in record.message for record in caplog.records] == [True]
