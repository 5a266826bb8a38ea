"""Our tags in the two forms that HART has for one."""

import hashlib
import unicodedata

from fieldloom.hart import pack_ascii
from fieldloom.names import fold

_LONG_TAG_SIZE = 32


def fingerprint(*names: str) -> int:
    """48 bits that are the same in every process and release. Tools store what is made of them."""
    text = "/".join(map(fold, names))
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:6])


def long_tag(site: str, tag: str, *, with_site: bool) -> str:
    """A name that must be cut or respelled gets a mark, so that it stays unlike all others."""
    name = unicodedata.normalize("NFC", f"{site}/{tag}" if with_site else tag)
    spelled = "".join(map(_in_latin_1, name))
    if spelled == name and len(name) <= _LONG_TAG_SIZE:
        return name
    mark = f"~{fingerprint(site, tag) & 0xFFFFFF:06X}"
    return spelled[: _LONG_TAG_SIZE - len(mark)] + mark


def packed_tag(tag: str) -> bytes | None:
    """The 8-character tag, if it fits."""
    try:
        return pack_ascii(tag, 8)
    except ValueError:
        return None


def _in_latin_1(character: str) -> str:
    if character <= "\xff":
        return character
    return "".join(c for c in unicodedata.normalize("NFKD", character) if c <= "\xff") or "?"
