"""From what a list calls its rows to names that parameters can have."""

import re
import unicodedata
from itertools import chain, count

from fieldloom.names import MAX_PART_LENGTH, fold, usable_tag
from fieldloom.register_lists._words import words

_RESERVED = re.compile(
    r"(reserved?|reserviert|res|rsvd?|rfu|spare|unused|not (used|in use|implemented)|n a|dummy"
    r"|frei|unbenutzt|nicht (belegt|verwendet|benutzt)|pad(ding)?|保留|预留|резерв)"
    r"( registers?)?([ 0-9]*| for .*)"
)


def is_reserved(text: str) -> bool:
    return bool(_RESERVED.fullmatch(words(text)))


def plain_text(text: str, longest: int, *, lines: bool = False) -> str:
    """What a description takes as text. It refuses the mark of a character that was lost."""
    text = unicodedata.normalize("NFC", text.replace("\ufffd", "?"))
    kept = (" ".join(line.split()) for line in text.split("\n"))
    text = ("\n" if lines else " ").join(filter(None, kept))
    text = "".join(c for c in text if c == "\n" or unicodedata.category(c) not in ("Cc", "Cs"))
    return text.strip() if len(text) <= longest else text[: longest - 1].rstrip() + "…"


class Names:
    def __init__(self) -> None:
        self._taken: set[str] = set()

    def unique(self, text: str, table: str, number: str) -> str:
        """A name that repeats ends in its address, so that it survives an edit of the list."""
        # A moniker has ! between its parts.
        name = usable_tag(plain_text(text, MAX_PART_LENGTH).replace("!", "")) or f"{table}_{number}"
        counted = (f"_{number}_{n}" for n in count(len(self._taken)))
        endings = chain(["", f"_{number}", f"_{table}_{number}"], counted)
        candidates = (name[: MAX_PART_LENGTH - len(end)].rstrip() + end for end in endings)
        chosen = next(name for name in candidates if fold(name) not in self._taken)
        self._taken.add(fold(chosen))
        return chosen
