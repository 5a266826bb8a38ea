"""The text of the object manager's protocol. Whatever is quoted is a JSON string."""

import json
import re

from pydantic_core import from_json

from fieldloom.bus import BusError, Code
from fieldloom.readings import Quality, Reading, Value
from fieldloom_ui_gateway.live import MAX_NAMES_IN_LIST

_ITEM = re.compile(r'[\s;]*+(?:("(?:[^"\\]++|\\.)*+")\s*+(?=;|\Z)|([^";][^;]*+)|\Z)', re.DOTALL)
_PLAIN_NAME = re.compile(r'[^\s";=][^;=]*(?<!\s)')
_PLAIN_TEXT = re.compile(r"""(?![\s?])[^;="'\\]+(?<!\s)""")


def parse_command(frame: str) -> tuple[str, list[str]]:
    """The keyword in capitals, and the names after it."""
    keyword, rest = [*frame.split(maxsplit=1), "", ""][:2]
    names: list[str] = []
    position = 0
    while position < len(rest):
        item = _ITEM.match(rest, position)
        if item is None:
            raise BusError(Code.INVALID, "a quoted name must end with a quote, and then ';'")
        if item.lastindex:
            names.append(_unquote(item[1]) if item[1] else item[2].rstrip())
        if len(names) > MAX_NAMES_IN_LIST:
            raise BusError(Code.INVALID, f"a list holds at most {MAX_NAMES_IN_LIST} names")
        position = item.end()
    return keyword.upper(), names


def format_name(name: str) -> str:
    return name if _PLAIN_NAME.fullmatch(name) and name.isprintable() else _quote(name)


def format_value(content: Reading | BusError) -> str:
    """Anything but a good value starts with `?`, so it never parses as a number."""
    if isinstance(content, BusError):
        return f"?error:{content.code.word}"
    quality, reason, _ = content.status
    if quality is Quality.GOOD and content.value is not None:
        return _plain(content.value)
    why = reason.word if reason else "unspecified"
    if quality is Quality.UNCERTAIN and content.value is not None:
        return f"?uncertain:{why}:{_plain(content.value)}"
    return f"?bad:{why}"


def _plain(value: Value) -> str:
    if isinstance(value, bool):
        return "true" if value else "false"
    if not isinstance(value, str):
        return repr(value).removesuffix(".0")
    plain = _PLAIN_TEXT.fullmatch(value) and value.isprintable() and not _reads_as_other(value)
    return value if plain else _quote(value)


def _reads_as_other(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return text.lower() in ("true", "false")
    return True


def _quote(text: str) -> str:
    return json.dumps(text, ensure_ascii=not text.isprintable())


def _unquote(quoted: str) -> str:
    try:
        # Unlike `json`, this refuses half a surrogate pair, which no frame could carry back.
        return str(from_json(quoted))
    except ValueError as error:
        raise BusError(Code.INVALID, f"a quoted name is not a JSON string: {error}") from None
