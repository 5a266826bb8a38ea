"""The names of sites, devices and points, and how they are compared and put into subjects."""

import string
import unicodedata
from typing import NamedTuple, Self

MAX_PART_LENGTH = 128

_PLAIN = frozenset((string.ascii_lowercase + string.digits + "-").encode())
_UNPRINTABLE = frozenset({"Cc", "Cs", "Zl", "Zp"})


def fold(name: str) -> str:
    """The form in which names are compared: without letter case, and with accents composed."""
    if name.isascii():
        return name.lower()
    return unicodedata.normalize("NFC", unicodedata.normalize("NFD", name).casefold())


def token(name: str) -> str:
    """Encode a name as one token of a subject or of a key-value key.

    Two names give the same token only if they fold alike. `_` is escaped too, which leaves it
    free for subjects that belong to no site.
    """
    return "".join(chr(b) if b in _PLAIN else f"={b:02X}" for b in fold(name).encode())


def check_part(text: str, what: str = "name") -> str:
    """Return `text` if it can be a site, a tag or a parameter; otherwise raise `ValueError`."""
    if not text.strip():
        raise ValueError(f"the {what} is empty")
    if len(text) > MAX_PART_LENGTH:
        raise ValueError(f"the {what} is longer than {MAX_PART_LENGTH} characters")
    if text != text.strip():
        raise ValueError(f"the {what} {text!r} starts or ends with a space")
    if "/" in text:
        raise ValueError(f"the {what} {text!r} holds '/', which separates the parts of a point")
    if text in (".", ".."):
        raise ValueError(f"the {what} {text!r} cannot be part of a web address")
    if not text.isprintable() and any(unicodedata.category(c) in _UNPRINTABLE for c in text):
        raise ValueError(f"the {what} {text!r} holds a control character")
    return text


def usable_tag(text: str) -> str:
    """Make a tag from what a device calls itself. Empty if nothing usable is left."""
    cleaned = "".join(" " if unicodedata.category(c) in _UNPRINTABLE else c for c in text)
    cleaned = cleaned.replace("/", "-").strip()[:MAX_PART_LENGTH].strip()
    return "" if cleaned in (".", "..") else cleaned


class PointName(NamedTuple):
    """`site/TAG/parameter`."""

    site: str
    tag: str
    parameter: str

    @classmethod
    def parse(cls, text: str) -> Self:
        parts = text.split("/")
        if len(parts) != 3:
            shown = text if len(text) <= 80 else text[:80] + "..."
            raise ValueError(
                f"{shown!r} is not a point's name: expected site/TAG/parameter, "
                "such as north/FT-101/pv"
            )
        return cls(
            check_part(parts[0], "site"),
            check_part(parts[1], "tag"),
            check_part(parts[2], "parameter"),
        )

    def folded(self) -> "PointName":
        return PointName(fold(self.site), fold(self.tag), fold(self.parameter))

    def __str__(self) -> str:
        return "/".join(self)
