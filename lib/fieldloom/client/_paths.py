"""Names as parts of an address."""

from urllib.parse import quote

from fieldloom.errors import FieldloomError


def path(*parts: str | int) -> str:
    """`path("points", "north", "Kessel #2", "pv")` is `/points/north/Kessel%20%232/pv`."""
    return "".join(f"/{_encoded(str(part))}" for part in parts)


def _encoded(part: str) -> str:
    # However they are encoded, these would lead to another route.
    if part in ("", ".", "..") or "/" in part:
        raise FieldloomError(f"{part!r} cannot be a name: it is empty, only dots, or holds '/'")
    try:
        return quote(part, safe="")
    except UnicodeEncodeError:
        raise FieldloomError(f"{part!r} is not valid UTF-8") from None
