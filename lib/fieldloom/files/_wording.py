"""The phrases that messages about files share."""

import difflib
import unicodedata
from collections.abc import Collection, Iterable

_SHOWN = 60


def quoted(text: str) -> str:
    return repr(text if len(text) <= _SHOWN else text[:_SHOWN] + "...")


def character(char: str) -> str:
    """Name a character that cannot be seen, or cannot be told from another."""
    return f"U+{ord(char):04X} ({unicodedata.name(char, 'control character').lower()})"


def nearest(text: str, valid: Iterable[str]) -> str | None:
    """The valid word that `text` is probably a slip for."""
    words = {word.casefold(): word for word in valid}
    close = difflib.get_close_matches(text[:_SHOWN].casefold(), words, n=1, cutoff=0.65)
    return words[close[0]] if close else None


def expected_one_of(text: str, valid: Collection[str]) -> str:
    guess = nearest(text, valid)
    suggestion = f" (did you mean {guess!r}?)" if guess else ""
    return f"expected one of {', '.join(valid)}; not {quoted(text)}{suggestion}"
