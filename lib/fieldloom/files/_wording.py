"""The phrases that messages about files share."""

import difflib
import unicodedata
from collections.abc import Collection, Iterable

_SHOWN = 60
_CLOSE = 0.65


def quoted(text: str) -> str:
    return repr(text if len(text) <= _SHOWN else text[:_SHOWN] + "...")


def character(char: str) -> str:
    """Name a character that cannot be seen, or cannot be told from another."""
    return f"U+{ord(char):04X} ({unicodedata.name(char, 'control character').lower()})"


def nearest(text: str, valid: Iterable[str]) -> str | None:
    """The valid word that `text` is probably a slip for. Of equally close ones, the first."""
    matcher = difflib.SequenceMatcher(b=unicodedata.normalize("NFKC", text[:_SHOWN]).casefold())

    def likeness(word: str) -> float:
        matcher.set_seq1(word.casefold())
        return matcher.ratio() if matcher.quick_ratio() >= _CLOSE else 0

    best = max(valid, key=likeness, default=None)
    return best if best is not None and likeness(best) >= _CLOSE else None


def expected_one_of(text: str, valid: Collection[str]) -> str:
    guess = nearest(text, valid)
    suggestion = f" (did you mean {guess!r}?)" if guess else ""
    listing = f"one of {', '.join(valid)};" if len(valid) > 2 else f"{' or '.join(valid)},"
    return f"expected {listing} not {quoted(text)}{suggestion}"
