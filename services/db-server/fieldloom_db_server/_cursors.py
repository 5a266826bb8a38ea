"""Cursors: where the next page of a list starts, in a form that callers do not look into."""

import base64
import re

from fieldloom.bus import BusError, Code

_CURSOR = re.compile(r"[A-Za-z0-9_-]{1,4096}")


def encode_cursor(listing: str, place: str) -> str:
    return base64.urlsafe_b64encode(f"{listing} {place}".encode()).decode().rstrip("=")


def decode_cursor(listing: str, cursor: str, place: str) -> re.Match[str]:
    """Match the pattern `place` against a cursor. One from another list is refused."""
    try:
        text = base64.urlsafe_b64decode(cursor + "==").decode() if _CURSOR.fullmatch(cursor) else ""
    except ValueError:
        text = ""
    if (match := re.fullmatch(f"{re.escape(listing)} {place}", text, re.ASCII)) is None:
        raise BusError(Code.INVALID, "the cursor is not one that this list gave")
    return match


def page_size(limit: int, *, usual: int, most: int) -> int:
    if limit > most:
        raise BusError(Code.INVALID, f"a page holds at most {most} items")
    return limit or usual
