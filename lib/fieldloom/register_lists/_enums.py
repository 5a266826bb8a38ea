"""Enumerations in prose, such as "0=off; 1=on". They are taken only where nothing else is meant."""

import re

_PAIR = re.compile(r"(?:^|(?<=[\s,;|/(]))(0x[0-9a-fA-F]{1,8}|-?[0-9]{1,10}) ?(?:=|:(?![0-9])) ?")
_DASHED = re.compile(r"(?:^|(?<=[,;\n])) ?([0-9]{1,10}) ?[-\u2013] ?(?=[^\W\d])")
_NOT_CODES = re.compile(
    r"(?i)\bbits? ?[0-9]|bit ?(?:mask|field|map|wise|coded|codiert)|\bsum of\b|\bothers?\b ?[=:]"
    r"|[0-9] ?(?:-|\.\.+|~|to|bis|…|[/,]) ?[0-9]+ ?[=:]|[<>≤≥]=? ?[0-9]+ ?[=:]"
    r"|\b(?:else|otherwise|sonst)\b"
)
_QUANTITY = re.compile(r"[-+]?[0-9.,]+ ?\S{0,3}")
_LONGEST_LABEL = 128
_MOST_CODES = 256


def parse_enum(text: str) -> dict[int, str]:
    """Empty unless the text gives two or more codes, each with one label."""
    if len(text) > 8000 or _NOT_CODES.search(_without_lists(text)):
        return {}
    parts = _PAIR.split(text)
    if len(parts) < 5:
        parts = _DASHED.split(text)
    labels: dict[int, str] = {}
    for typed, rest in zip(parts[1::2], parts[2::2], strict=True):
        code = int(typed, 16 if "x" in typed else 10)
        label = " ".join(rest.split()).strip(" ,;|/")
        if label.count(")") > label.count("("):
            label = label[: label.rindex(")")].strip()
        if code in labels or not 0 < len(label) <= _LONGEST_LABEL or "=" in label:
            return {}
        labels[code] = label
    if not 2 <= len(labels) <= _MOST_CODES or _are_bits(labels) or _are_ends(labels):
        return {}
    return labels


def _without_lists(text: str) -> str:
    """In "0=9600,1=19200" the 9600,1 is not a pair of codes."""
    return re.sub(r"(?<=[=:])([^=:,;]*)[,/]", r"\1;", text)


def _are_bits(labels: dict[int, str]) -> bool:
    """1, 2, 4 and 8 may be set together."""
    single = [code for code in labels if code > 0 and code.bit_count() == 1]
    return len(single) >= 3 and 3 not in labels and len(single) >= len(labels.keys() - {0}) - 1


def _are_ends(labels: dict[int, str]) -> bool:
    """As in "0=closed, 100=open" or "0=4 mA, 4095=20 mA", with every number between."""
    codes = sorted(labels)
    if len(codes) > 3:
        return False
    quantities = all(_QUANTITY.fullmatch(label) for label in labels.values())
    return codes[1] - codes[0] > (1 if quantities else 9)
