"""Find fonts for the letters that matplotlib's own lacks."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import matplotlib
from matplotlib import font_manager

from pylina.base.errors import listed, warn


@contextmanager
def covering(names: Iterable[object]) -> Iterator[None]:
    """Text that is made in here falls back on installed fonts. If none will do, there is one warning."""
    families = list(matplotlib.rcParams["font.family"])
    lacking = {letter for name in names for letter in str(name) if not letter.isascii() and letter.isprintable()}
    lacking -= _letters_of(font_manager.findfont(font_manager.FontProperties()), lacking)
    # matplotlib's own list of fonts is cached, and misses one that was installed since.
    for path in sorted(font_manager.findSystemFonts(), key=_plainest_first) if lacking else ():
        if supplied := _letters_of(path, lacking):
            font_manager.fontManager.addfont(path)
            families.append(font_manager.get_font(path).family_name)
            lacking -= supplied
        if not lacking:
            break
    if lacking:
        cure = "Install one that does, such as Noto Sans CJK (fonts-noto-cjk on Debian), or rename with labels=."
        warn([f"No installed font has {listed(sorted(lacking), 5)}, so the picture shows boxes. {cure}"])
    with matplotlib.rc_context({"font.family": families}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def _plainest_first(path: str) -> tuple[bool, bool, str]:
    """A sort key for font files that prefers a regular sans-serif face."""
    name = path.casefold()
    return any(word in name for word in ("bold", "italic", "oblique", "mono")), "sans" not in name, path


def _letters_of(path: str, letters: set[str]) -> set[str]:
    """Those of `letters` that the font file can draw."""
    try:
        font = font_manager.get_font(path)
    except (OSError, RuntimeError):
        return set()
    # Last Resort claims every letter, but draws a placeholder for each.
    if not font.scalable or font.family_name.startswith("Last Resort"):
        return set()
    return {letter for letter in letters if font.get_char_index(ord(letter))}
