"""The slips that people make in YAML, explained in their words rather than the parser's."""

import re
import unicodedata
from collections.abc import Iterator

import yaml

from fieldloom.files._wording import character, quoted

_TYPOGRAPHIC_QUOTES = "\u2018\u2019\u201a\u201c\u201d\u201e\u00ab\u00bb"
_LEADING_TAB = re.compile(r" *\t")
_IDLE_INDENT = re.compile(r"^[ \t]+(?=#|$)", re.MULTILINE)
_CONFLICT = re.compile(r"(<{7}|>{7}) ")

_SAVE_AS_UTF8 = "save it as UTF-8"
_NO_TABS = "this line is indented with a tab: YAML allows only spaces there"
_STRAIGHT_QUOTES = 'typographic quotes are not quotes in YAML: use straight ones ("), or none'
_QUOTE_SIGNS = "quote text that holds brackets or ': '"
_ADVICE = {
    "mapping values are not allowed": (
        "check the indentation and the ':' of this line and the one above, "
        "and quote text that holds ': '"
    ),
    "could not find expected ':'": "expected 'key: value', with a space after the colon",
    "expected key": "check that the keys of one block are indented alike",
    "expected <block end>": "check that the keys of one block are indented alike",
    "expected ',' or '}'": f"check the commas and that each '{{' has its '}}', and {_QUOTE_SIGNS}",
    "expected ',' or ']'": f"check the commas and that each '[' has its ']', and {_QUOTE_SIGNS}",
    "cannot start any token": 'quote text that starts with a sign, as in "%"',
    "escape": "inside double quotes a backslash is special: use single quotes",
    "hexdecimal": "inside double quotes a backslash is special: use single quotes",
    "end of stream": "a quote is not closed",
}


def without_idle_tabs(text: str) -> str:
    """Tabs on an empty line or before a comment mean nothing, yet the parser refuses them."""
    return _IDLE_INDENT.sub(lambda found: found[0].replace("\t", " "), text)


def explain(error: yaml.MarkedYAMLError, text: str) -> Iterator[tuple[int, str]]:
    """Lines and messages for an error that stopped the parser."""
    lines = text.rstrip("\n").split("\n")
    for number, line in enumerate(lines, 1):
        if _CONFLICT.match(line):
            yield number, "this is the mark of a merge conflict: keep one version, and remove it"
            return
    problem = error.problem or "cannot be parsed"
    stopped = min(error.problem_mark.line if error.problem_mark else 0, len(lines) - 1)
    if _LEADING_TAB.match(lines[stopped]):
        for number, line in enumerate(lines[stopped:], stopped + 1):
            if _LEADING_TAB.match(line):
                yield number, _NO_TABS
        return
    if lines[stopped].lstrip().startswith("```"):
        yield stopped + 1, "this line is a Markdown code fence: remove it, and any other"
        return
    # What was left unfinished is noticed only later, often on a line that is sound.
    unfinished = any(word in (error.context or "") for word in ("simple key", "quoted", "flow"))
    at = min(error.context_mark.line, stopped) if unfinished and error.context_mark else stopped
    advice = next((advice for sign, advice in _ADVICE.items() if sign in problem), None)
    if "\ufffd" in lines[at]:  # In some code pages, half of a letter is a brace or a backslash.
        advice = f"the file has letters in another encoding: {_SAVE_AS_UTF8}"
    elif any(quote in lines[at] for quote in _TYPOGRAPHIC_QUOTES):
        advice = _STRAIGHT_QUOTES
    elif odd := next((char for char in lines[at] if _invisible(char) or char == "\uff1a"), None):
        advice = f"the line holds {character(odd)}: type it again"
    elif "mapping values" in problem and (above := _line_without_colon(lines, at)) is not None:
        at, advice = above, _ADVICE["could not find expected ':'"]
    yield (
        at + 1,
        f"not valid YAML: {advice} ({problem})" if advice else f"not valid YAML: {problem}",
    )


def scalar_slip(value: str, *, plain: bool, legacy_line: int) -> str | None:
    """What is wrong with a scalar that parsed, yet is not what its writer saw or meant."""
    if value.isascii():
        return None
    if legacy_line:
        return (
            f"{quoted(value)} cannot be read for certain, since the file is not UTF-8 "
            f"(first on line {legacy_line}): {_SAVE_AS_UTF8}"
        )
    if "\ufffd" in value:
        return f"{quoted(value)} lost a character when it was saved (U+FFFD): type it again"
    if not plain:
        return None
    if value[0] in _TYPOGRAPHIC_QUOTES:
        return f"{quoted(value)}: {_STRAIGHT_QUOTES}"
    if odd := next((char for char in (value[0], value[-1]) if _invisible(char)), None):
        return f"{quoted(value)} starts or ends with {character(odd)}: remove it"
    return None


def _invisible(char: str) -> bool:
    return char != " " and unicodedata.category(char) in ("Cf", "Zs")


def _line_without_colon(lines: list[str], below: int) -> int | None:
    """A key that lacks its ': ' is taken for text, which runs on into the next line."""
    for at in reversed(range(below)):
        line = lines[at].partition("#")[0].strip()
        if line:
            return None if re.search(r":(\s|$)|^-", line) else at
    return None
