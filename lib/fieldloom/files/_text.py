"""From the bytes of a file, however an editor saved them, to its text."""

import codecs
import os
import re
import stat
from pathlib import Path
from typing import NamedTuple

from fieldloom.files._problems import UnreadableError
from fieldloom.files._wording import character

MAX_FILE_BYTES = 4 * 2**20

# UTF-32 comes first, since its little-endian mark starts like that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
# With no mark, the zero bytes of the first character tell, as in section 5.2 of YAML 1.2.
_UNMARKED = (
    (re.compile(rb"\0\0\0[^\0]"), "utf-32-be"),
    (re.compile(rb"[^\0]\0\0\0"), "utf-32-le"),
    (re.compile(rb"\0[^\0]"), "utf-16-be"),
    (re.compile(rb"[^\0]\0"), "utf-16-le"),
)
_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive, a workbook or a word processor's document",
    b"\xd0\xcf\x11\xe0": "a workbook or a word processor's document",
    b"{\\rtf": "rich text (RTF)",
    b"%PDF": "a PDF document",
    b"\x1f\x8b": "compressed with gzip",
}
# Text pasted from a web page or a manual brings these along. It should mean what it looks like.
_NO_BREAK_SPACES = re.compile("[\u00a0\u2007\u202f]")
_ZERO_WIDTH = re.compile("[\u200b\u2060\ufeff]")
_CONTROL = re.compile("[\0-\x08\x0b-\x1f\x7f-\x9f\u2028\u2029\ufffe\uffff]")


class Text(NamedTuple):
    content: str
    """Its lines end in LF."""
    legacy_line: int
    """The first line that is not UTF-8, or 0. Only ASCII can be trusted in a file that has one."""


def read_text(file: str) -> Text:
    data = _read_bytes(file)
    for signature, what in _OTHER_FORMATS.items():
        if data.startswith(signature):
            raise UnreadableError(1, f"this file is {what}: expected YAML, saved as plain text")
    encoding = _encoding(data)
    legacy_line = 0
    try:
        content = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = _unix_lines(data[: error.start].decode(encoding)).count("\n") + 1
        if encoding != "utf-8":
            raise UnreadableError(
                line, f"the file starts as {encoding.upper()} but is cut or damaged here"
            ) from None
        content = data.removeprefix(codecs.BOM_UTF8).decode("ascii", "replace")
        legacy_line = line
    # DOS tools end a file with Ctrl-Z.
    content = _unix_lines(content).removesuffix("\x1a")
    content = _ZERO_WIDTH.sub("", _NO_BREAK_SPACES.sub(" ", content))
    if found := _CONTROL.search(content):
        raise UnreadableError(
            content.count("\n", 0, found.start()) + 1,
            f"found {character(found[0])}: expected plain text, so remove it",
        )
    return Text(content, legacy_line)


def _read_bytes(file: str) -> bytes:
    path = Path(file)
    try:
        mode = path.stat().st_mode
        if not stat.S_ISREG(mode):  # Opening a pipe or a serial port could wait for ever.
            what = "a folder" if stat.S_ISDIR(mode) else "a device or a pipe"
            raise UnreadableError(0, f"this is {what}: expected a file")
        with path.open("rb") as stream:
            data = stream.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        reason = os.strerror(error.errno).lower() if error.errno else error
        raise UnreadableError(0, f"cannot be read: {reason}") from None
    if len(data) > MAX_FILE_BYTES:
        raise UnreadableError(1, f"the file is larger than the limit of {MAX_FILE_BYTES >> 20} MiB")
    return data


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    return next((encoding for start, encoding in _UNMARKED if start.match(data)), "utf-8")


def _unix_lines(text: str) -> str:
    # CR CR LF is what a CRLF file becomes when it is converted to CRLF again.
    return re.sub(r"\r\r\n|\r\n?", "\n", text)
