"""Comparing what people write, whatever its case, accents and punctuation."""

import re
import unicodedata
from functools import lru_cache

from fieldloom.files import quoted
from fieldloom.register_lists._remarks import UnusableRowError

_HUMP = re.compile(r"(?<=[a-z]{2})(?=[A-Z])")
_NOTHING = re.compile(r"[-\u2013\u2014_/\\.]*|n[./]? ?a\.?|none|null|keine?", re.IGNORECASE)
_YES = re.compile(r"true|yes|y|x|1|1[.,]0|on|wahr|ja|j|oui|s[ií]|да|是|[✓✔√●•]")
_NO = re.compile(r"false|no|n|0|0[.,]0|off|falsch|nein|non|нет|否|[✗✘]")
_LONGEST = 200


@lru_cache(maxsize=4096)
def words(text: str) -> str:
    """`RegisterAddress`, `register_address` and `Register-Address` give `register address`."""
    text = unicodedata.normalize("NFKD", _HUMP.sub(" ", text[:_LONGEST]).casefold())
    bare = "".join(char for char in text if not unicodedata.combining(char))
    return " ".join(re.findall(r"[^\W_]+", bare))


def is_nothing(cell: str) -> bool:
    """Blank, or one of the ways of writing so."""
    return bool(_NOTHING.fullmatch(cell))


def yes_or_no(cell: str) -> bool | None:
    text = cell.casefold()
    return True if _YES.fullmatch(text) else False if _NO.fullmatch(text) else None


def flag(cell: str, what: str) -> bool:
    answer = False if is_nothing(cell) else yes_or_no(cell)
    if answer is None:
        raise UnusableRowError(f"expected yes or no for {what}, not {quoted(cell)}")
    return answer
