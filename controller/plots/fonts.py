"""Users' names in any script: in a font that has them, or else spelt out, but never as boxes."""

import warnings
from functools import cache
from typing import TYPE_CHECKING

from controller.support.errors import Notice

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def make_legible(figure: "Figure") -> None:
    from matplotlib.font_manager import findfont
    from matplotlib.text import Text

    for text in figure.findobj(Text):
        words = text.get_text()
        if words.isascii():
            continue
        missing = _lacking(str(findfont(text.get_fontproperties())), set(words) - {"\n"})
        for family, path in _installed_fonts().items() if missing else ():
            if (still := _lacking(path, missing)) != missing:
                text.set_fontfamily([*text.get_fontfamily(), family])
                if not (missing := still):
                    break
        if missing:
            text.set_text("".join(f"<{ord(c):04X}>" if c in missing else c for c in words))
            notice = Notice(
                f"no installed font can write {words!r}, so the plot gives the characters' "
                "Unicode numbers; install one, such as Noto Sans CJK"
            )
            warnings.warn(notice, stacklevel=2)


def _lacking(font_path: str, characters: set[str]) -> set[str]:
    from matplotlib.font_manager import get_font

    font = get_font(font_path)
    return {character for character in characters if not font.get_char_index(ord(character))}


@cache
def _installed_fonts() -> dict[str, str]:
    """The file of each family's plain face, sans-serif first."""
    from matplotlib import get_data_path
    from matplotlib.font_manager import FontProperties, findSystemFonts, fontManager

    # matplotlib's list is made once, and misses any font that was installed later.
    for path in set(findSystemFonts()) - {font.fname for font in fontManager.ttflist}:
        try:
            fontManager.addfont(path)
        except (OSError, RuntimeError, ValueError):  # Damaged, or only bitmaps.
            continue
    # Its own fonts are for mathematics, or draw a box for every character.
    families = {
        font.name
        for font in fontManager.ttflist
        if not font.fname.startswith(get_data_path()) and font.weight in (400, "normal", "regular")
    }
    return {
        family: fontManager.findfont(FontProperties(family=[family]))
        for family in sorted(families, key=lambda name: ("Sans" not in name, name))
    }
