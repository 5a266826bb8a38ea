"""From the bytes of a text file, however they were saved, to UTF-8."""

import codecs
import re
from itertools import islice
from typing import NamedTuple

from charset_normalizer import from_bytes

from fieldloom.files import quoted
from fieldloom.tables._sheets import refusal

# UTF-32 comes first, since its little-endian mark starts like that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1252", "gb18030", "cp1251", "cp932", "cp949", "big5", "cp1250", "cp1253"]
_CODE_PAGES += ["cp1254", "cp850", "mac_roman"]
_WESTERN = re.compile(
    "[\0-\x7f\xa0°±²³µ·\xd7÷«»€‰©®™…•§ºª½¼¾\u2013\u2014\u2018\u2019“”„"
    "ßàáâãäåæçèéêëíîïñòóôõöøùúûüœÄÅÇÉÖØÜ]*"
)
_RUN_OF_ACCENTS = re.compile("[À-ÿ]{3}|[^\0-\x7f]{4}")
_FOREIGN_CELL = re.compile(rb"[\x80-\xff][^,;\t\r\n]{0,200}")
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_DECODED = re.compile("[^\0-\x7f\udc80-\udcff]")
_SAMPLED_CELLS = 500


class Decoded(NamedTuple):
    utf8: bytes
    assumption: str = ""


def decode(file: str, data: bytes, encoding: str | None) -> Decoded:
    """What a file marks as its encoding counts for more than what the user gives."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if data.startswith(codecs.BOM_UTF8):
        data, encoding = data.removeprefix(codecs.BOM_UTF8), None
    if known := marked or encoding or _unmarked_utf16(data):
        return Decoded(_as_utf8(file, data, known))
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", data[:4096])) > 8:
        raise refusal(file, 0, "this file is not text: expected CSV, TSV or a workbook")
    text = data.decode(errors="surrogateescape")
    strays = 0 if text.isascii() else _STRAY_BYTE.subn("", text)[1]
    if not strays:
        return Decoded(data)
    if _DECODED.subn("", text)[1] >= strays:
        mended = _STRAY_BYTE.sub(lambda found: _western(found[0]), text)
        return Decoded(
            mended.encode(),
            f"the file is UTF-8 but for {strays} of its bytes, which were read as cp1252; "
            "if the text looks wrong, give --encoding",
        )
    return _from_code_page(file, data)


def _western(escaped: str) -> str:
    return escaped.encode(errors="surrogateescape").decode("cp1252", "replace")


def _unmarked_utf16(data: bytes) -> str | None:
    start = data[:2000]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) // 4 and min(even, odd) < len(start) // 16 + 1:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _as_utf8(file: str, data: bytes, encoding: str) -> bytes:
    try:
        return data.decode(encoding).encode(errors="replace")
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        message = f"this line is not {encoding}: the file is damaged, or has another --encoding"
        raise refusal(file, line, message) from None
    except (LookupError, ValueError):
        message = f"--encoding: expected one such as cp1252 or gbk, not {quoted(encoding)}"
        raise refusal(file, 0, message) from None


def _from_code_page(file: str, data: bytes) -> Decoded:
    cells = [
        _with_its_word(data, found)
        for found in islice(_FOREIGN_CELL.finditer(data), _SAMPLED_CELLS)
    ]
    sample = b"\n".join(cells)
    # Statistics mislead on the few accents and degree signs of a technical list.
    ranked = [name for name in ("cp1252", "cp850", "mac_roman") if _looks_western(sample, name)]
    ranked += [match.encoding for match in from_bytes(sample, cp_isolation=_CODE_PAGES)]
    fitting = (name for name in dict.fromkeys(ranked + _CODE_PAGES) if _decodes(data, name))
    chosen = next(fitting)
    reading = cells[0].decode(chosen, "replace")
    others = ((name, cells[0].decode(name, "replace")) for name in fitting)
    name, other = next((pair for pair in others if pair[1] != reading), ("cp1252", reading))
    return Decoded(
        _as_utf8(file, data, chosen),
        f"the file is not UTF-8, and was read as {chosen}, which gives {quoted(reading)} "
        f"where {name} gives {quoted(other)}; for another code page, give --encoding",
    )


def _with_its_word(data: bytes, found: re.Match[bytes]) -> bytes:
    before = re.search(rb"[A-Za-z]*\Z", data[max(0, found.start() - 30) : found.start()])
    return (before[0] if before else b"") + found[0]


def _looks_western(sample: bytes, encoding: str) -> bool:
    text = sample.decode(encoding, "replace")
    if encoding != "cp1252" and re.search("[^\0-\x7f]{3}", text):
        return False
    odd = len(text) - sum(map(len, _WESTERN.findall(text)))
    foreign = sum(not char.isascii() for char in text)
    return odd * 10 <= foreign and len(_RUN_OF_ACCENTS.findall(text)) * 20 <= foreign


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True
