"""A description's picture: a small PNG, JPEG or SVG that can do nothing but be looked at."""

import re
from xml.parsers import expat

from fieldloom.descriptions._structure import Picture

MAX_PICTURE_BYTES = 256_000

_SIGNATURES = {b"\x89PNG\r\n\x1a\n": "image/png", b"\xff\xd8\xff": "image/jpeg"}
_SVG = "http://www.w3.org/2000/svg"
_ACTIVE = frozenset({"script", "foreignobject", "a", "animate", "set", "handler", "listener"})
_INSIDE = re.compile(r"\s*(#|data:image/(png|jpeg)[;,])", re.IGNORECASE)
_OUTSIDE_STYLE = re.compile(r"""@import|url\((?!\s*['"]?(#|data:))""", re.IGNORECASE)


def picture_of(data: bytes) -> Picture:
    """Raises `ValueError`."""
    if len(data) > MAX_PICTURE_BYTES:
        raise ValueError(f"the picture is larger than the limit of {MAX_PICTURE_BYTES // 1000} kB")
    for signature, media_type in _SIGNATURES.items():
        if data.startswith(signature):
            return Picture(media_type, data)
    _check_svg(data)
    return Picture("image/svg+xml", data)


def _check_svg(data: bytes) -> None:
    names: list[str] = []

    def refuse(what: str) -> None:
        raise ValueError(f"the SVG has {what}: save it as a plain drawing, or as a PNG")

    def check_style(text: str) -> None:
        if _OUTSIDE_STYLE.search(text):
            refuse("a link to something outside it")

    def start(name: str, attributes: dict[str, str]) -> None:
        names.append(name)
        if names[0] != f"{_SVG} svg":
            raise ValueError("expected a PNG, JPEG or SVG file")
        space, _, local = name.rpartition(" ")
        if local.lower() in _ACTIVE or space.endswith("xhtml"):
            refuse(f"a {local} element")
        for key, value in attributes.items():
            key = key.rpartition(" ")[2].lower()
            if key.startswith("on"):
                refuse(f"a script in {key}")
            if key == "href" and not _INSIDE.match(value):
                refuse("a link to something outside it")
            check_style(value)

    parser = expat.ParserCreate(namespace_separator=" ")
    parser.buffer_text = True
    parser.StartElementHandler = start
    parser.CharacterDataHandler = check_style
    parser.EntityDeclHandler = lambda *_: refuse("an entity declaration")
    parser.ProcessingInstructionHandler = lambda target, _: (
        refuse("a style sheet") if target == "xml-stylesheet" else None
    )
    try:
        parser.Parse(data, True)
    except (expat.ExpatError, LookupError) as error:
        cause = f"the SVG is damaged: {error}" if names else "expected a PNG, JPEG or SVG file"
        raise ValueError(cause) from None
