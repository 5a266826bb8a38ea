"""The description that a user gives for an offline device."""

import tempfile
from pathlib import Path

from fieldloom.bus import BusError, Code
from fieldloom.descriptions import (
    AnyDescription,
    Library,
    PackedDescriptionError,
    Shelf,
    unpack_description,
)
from fieldloom.files import Problems, expected_one_of
from fieldloom.names import fold
from fieldloom.v1.parameters_pb2 import AddDeviceRequest

_PROBLEMS_SHOWN = 3
_ONE_FILE = "'fieldloom device add' can send a description that is several files"


def given_description(request: AddDeviceRequest) -> AnyDescription:
    """It takes a while, so call it on a thread."""
    match request.WhichOneof("description"):
        case "name":
            if description := Library().get(request.name):
                return description
            why = expected_one_of(request.name, list(Library().names))
        case "text":
            return _from_text(request.text)
        case "packed":
            try:
                return unpack_description(request.packed)
            except PackedDescriptionError as error:
                why = str(error)
        case _:
            why = "a device needs one"
    raise BusError(Code.INVALID, f"description: {why}")


def _from_text(text: str) -> AnyDescription:
    problems, description = Problems(), None
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "upload.yaml")
        path.write_text(text, encoding="utf-8", newline="")
        shelf = Shelf(problems)
        if (top := shelf.top(path)) is not None:
            # These two keys can name files, which would be looked for on this machine.
            if "extends" in top and fold(top.typed("extends").strip()) not in Library().names:
                top.report("extends", f"expected a name in Fieldloom's library: {_ONE_FILE}")
            if "picture" in top and "." in top.typed("picture"):
                top.report("picture", f"expected one of Fieldloom's own pictures: {_ONE_FILE}")
        if not problems.count:
            description = shelf.read(path)
    if description is None or problems.count:
        found = problems.error().problems[:_PROBLEMS_SHOWN]
        lines = "; ".join(f"line {each.line}: {each.message}" for each in found)
        raise BusError(Code.INVALID, f"the description cannot be used: {lines}")
    return description
