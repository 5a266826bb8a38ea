"""From a path to a `TableFile`. The content tells the format, since endings often lie."""

import os
import re
import stat
from pathlib import Path

from fieldloom.tables._delimited import read_delimited
from fieldloom.tables._sheets import Limits, TableFile, refusal
from fieldloom.tables._workbook import WORKBOOK_SIGNATURES, read_workbook

_OTHER_FORMATS = {
    re.compile(rb"%PDF"): "a PDF document",
    re.compile(rb"\{\\rtf"): "rich text (RTF)",
    re.compile(rb"\x1f\x8b"): "compressed with gzip",
    re.compile(rb"\x89PNG|\xff\xd8\xff"): "a picture",
    re.compile(rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)"): "XML or a web page",
    re.compile(rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"'): "JSON",
}
_USUAL_LIMITS = Limits()


def read_table(
    path: str | os.PathLike[str], *, encoding: str | None = None, limits: Limits = _USUAL_LIMITS
) -> TableFile:
    """Raises `FileError`. Its messages call `encoding` by the flag `--encoding`."""
    file = os.fspath(path)
    data = _read_bytes(file, limits)
    if data.startswith(WORKBOOK_SIGNATURES):
        return read_workbook(file, data, limits)
    for start, what in _OTHER_FORMATS.items():
        if start.match(data[:4096]):
            raise refusal(file, 0, f"this file is {what}: save the table as CSV or XLSX")
    return read_delimited(file, data, encoding, limits)


def _read_bytes(file: str, limits: Limits) -> bytes:
    try:
        mode = Path(file).stat().st_mode
        if not stat.S_ISREG(mode):  # Opening a pipe or a serial port could wait for ever.
            what = "a folder" if stat.S_ISDIR(mode) else "a device or a pipe"
            raise refusal(file, 0, f"this is {what}: expected a file")
        with Path(file).open("rb") as stream:
            data = stream.read(limits.file_bytes + 1)
    except OSError as error:
        reason = os.strerror(error.errno).lower() if error.errno else error
        raise refusal(file, 0, f"cannot be read: {reason}") from None
    if len(data) > limits.file_bytes:
        raise refusal(
            file, 0, f"the file is larger than the limit of {limits.file_bytes >> 20} MiB"
        )
    return data
