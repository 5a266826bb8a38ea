"""A description as bytes that need nothing else. They are stored for ever.

Form 1 is `FLD`, the byte 1, and zlib-compressed JSON: `layers` has the content of each file, the
most basic first, with every scalar as the text that was typed; `picture` is Base64, or null.
"""

import base64
import hashlib
import json
import zlib
from collections.abc import Sequence
from dataclasses import replace

from fieldloom.descriptions._any_description import AnyDescription
from fieldloom.descriptions._pictures import picture_of
from fieldloom.descriptions._reading._assembly import assemble
from fieldloom.descriptions._structure import Picture
from fieldloom.errors import FieldloomError
from fieldloom.files import Problems, Section, section_of

MAX_PACKED_BYTES = 500_000
MAX_LAYERS = 8

_MARK, _FORM = b"FLD", 1
_MAX_CONTENT_BYTES = 32_000_000


class PackedDescriptionError(FieldloomError):
    """Bytes that are damaged, or from a newer Fieldloom."""


def pack(
    description: AnyDescription, layers: Sequence[Section], picture: Picture | None
) -> AnyDescription:
    """The description with its picture, id and packed form. Raises `ValueError` if too large."""
    document = {
        "layers": [layer.content for layer in layers],
        "picture": picture and base64.b64encode(picture.data).decode(),
    }
    content = json.dumps(document, separators=(",", ":")).encode()
    packed = _MARK + bytes([_FORM]) + zlib.compress(content)
    if len(packed) > MAX_PACKED_BYTES or len(content) > _MAX_CONTENT_BYTES:
        raise ValueError(
            "compressed, with its picture and what it extends, the description is over the "
            f"limit of {MAX_PACKED_BYTES // 1000} kB"
        )
    return replace(description, picture=picture, id=_id(content), packed=packed)


def unpack_description(packed: bytes) -> AnyDescription:
    """Raises `PackedDescriptionError`. It takes as long as reading a file, so keep it by its id."""
    if not packed.startswith(_MARK) or not len(_MARK) < len(packed) <= MAX_PACKED_BYTES:
        raise PackedDescriptionError("this is not a packed description")
    if (form := packed[len(_MARK)]) != _FORM:
        raise PackedDescriptionError(f"the description has form {form}, from a newer Fieldloom")
    problems = Problems()
    try:
        inflater = zlib.decompressobj()
        content = inflater.decompress(packed[len(_MARK) + 1 :], _MAX_CONTENT_BYTES)
        document = json.loads(content)
        if not inflater.eof or not 1 <= len(document["layers"]) <= MAX_LAYERS:
            raise ValueError("it is cut short")
        layers = [section_of(t, f"layer {n}", problems) for n, t in enumerate(document["layers"])]
        picture = picture_of(base64.b64decode(document["picture"])) if document["picture"] else None
    except (zlib.error, ValueError, TypeError, KeyError, RecursionError) as error:
        raise PackedDescriptionError(f"the packed description is damaged: {error}") from None
    description = assemble(layers)
    if description is None or problems.count:
        cause = problems.error().problems[0].message
        raise PackedDescriptionError(f"the packed description cannot be used here: {cause}")
    return replace(description, picture=picture, id=_id(content), packed=packed)


def _id(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]
