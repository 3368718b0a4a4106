"""Users' text in a figure: cut to the room it has, in a font that holds its script."""

import unicodedata
from functools import lru_cache

from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from perr.result.wording import plain

FONT = "DejaVu Sans"  # It ships with matplotlib.
_POINTS_PER_INCH = 72


@lru_cache(maxsize=1)
def _main_font() -> FT2Font:
    return FT2Font(fontManager.findfont(FONT))


@lru_cache(maxsize=4096)
def _ems(char: str) -> float:
    font = _main_font()
    if not font.get_char_index(ord(char)):
        return 0.0 if unicodedata.category(char) == "Mn" else 1.15
    font.set_size(100, _POINTS_PER_INCH)
    return font.load_char(ord(char)).linearHoriAdvance / 65536 / 100


def text_width(text: str, size: float) -> float:
    """In inches."""
    return sum(map(_ems, text)) * size / _POINTS_PER_INCH


def fitted(text: str, size: float, inches: float) -> str:
    shortened = (plain(text, longest) for longest in range(min(max(len(text), 4), 80), 3, -1))
    return next((short for short in shortened if text_width(short, size) <= inches), plain(text, 4))


@lru_cache(maxsize=256)
def _family_for(char: str) -> str | None:
    for entry in sorted(fontManager.ttflist, key=lambda entry: (entry.name, entry.fname)):
        upright = entry.style == "normal" and entry.weight == 400 and "Last Resort" not in entry.name
        try:
            if upright and FT2Font(entry.fname).get_char_index(ord(char)):
                return entry.name
        except (OSError, RuntimeError):  # The font list is cached, and outlives fonts.
            continue
    return None


def add_fallback_fonts(figure: Figure) -> None:
    """Look among the installed fonts for scripts that the main one lacks, as an SVG's viewer would."""
    font = _main_font()
    for text in figure.findobj(Text):
        lacking = sorted({char for char in text.get_text() if char != "\n" and not font.get_char_index(ord(char))})
        if families := [family for family in map(_family_for, lacking) if family]:
            text.set_fontfamily([FONT, *dict.fromkeys(families)])
