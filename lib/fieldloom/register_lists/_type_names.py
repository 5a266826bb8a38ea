"""The names by which vendors, PLCs and programs call the types of value."""

import re
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import lru_cache

from fieldloom.modbus import Order
from fieldloom.register_lists._options import Lengths
from fieldloom.register_lists._orders import split_order
from fieldloom.register_lists._words import words


class Family(Enum):
    BOOL = auto()
    INTEGER = auto()
    FLOAT = auto()
    STRING = auto()


@dataclass(frozen=True, slots=True)
class TypeName:
    family: Family
    width: int | None = None
    """In bits, where the name tells it."""
    signed: bool | None = None
    order: Order | None = None
    count: int | None = None
    """The length of a string, or of an array."""
    counted_in: Lengths | None = None
    """What a string's `count` counts, where the name tells it."""
    flags: bool = False
    """Each bit has a meaning of its own."""


def _integer(width: int | None, *, signed: bool | None) -> TypeName:
    return TypeName(Family.INTEGER, width, signed)


_W = "(8|16|32|64)"
_SIGNED = "(?:s|i|sint|int|integer|signed(?:int|integer)?)"
_UNSIGNED = "(?:u|ui|uint|uinteger|uns|unsign|unsigned(?:int|integer)?)"
_FLAGS = "(?:bit(?:field|map|mask|s|feld|maske|string)|flags?|mask|bf)"
_REAL = "(?:f|fl|flt|fp|real|float(?:ing(?:point)?)?|ieee(?:float)?|floatieee|gleitkomma(?:zahl)?)"
_FLOAT32, _FLOAT64 = TypeName(Family.FLOAT, 32), TypeName(Family.FLOAT, 64)
# A group in a pattern is the width.
_NAMES = [
    (re.compile(pattern), name)
    for pattern, name in {
        "bool(?:ean)?|bit|1bit|coil|binary|digital|discrete|boolesch": TypeName(Family.BOOL),
        f"{_UNSIGNED}{_W}(?:bits?)?|int{_W}u|{_W}(?:bits?)?{_UNSIGNED}"
        f"|int(?:eger)?{_W}(?:bits?)?unsigned|{_W}bits?int(?:eger)?unsigned|(?:acc|word|enum){_W}"
        f"|unsigned{_W}bits?(?:int|integer|value|word)|{_W}bits?(?:word|unsigned(?:value|word))": (
            _integer(None, signed=False)
        ),
        f"{_SIGNED}{_W}(?:bits?)?(?:s|signed)?|{_W}(?:bits?)?(?:s|sint|signed(?:int|integer)?)"
        f"|signed{_W}bits?(?:int|integer|value|word)|{_W}bits?int(?:eger)?signed": (
            _integer(None, signed=True)
        ),
        "([0-9]{1,2})bits?(?:int|integer|value)?": _integer(None, signed=None),
        f"{_FLAGS}{_W}?|{_W}(?:bit)?{_FLAGS}|bit(16|32)|b(16|32)": (
            TypeName(Family.INTEGER, signed=False, flags=True)
        ),
        "byte|ubyte|uchar|usint|unsigned(?:char|byte)": _integer(8, signed=False),
        "sbyte|signed(?:char|byte)": _integer(8, signed=True),
        "u?word|ushort|unsigned(?:short(?:int)?|word)": _integer(16, signed=False),
        "s?short(?:int)?|sword|signed(?:short(?:int)?|word)|sunssf": _integer(16, signed=True),
        "u?dword|doubleword|doppelwort|udint|ulong|unsigned(?:long(?:int|integer)?|dword)": (
            _integer(32, signed=False)
        ),
        "dint|sdword|s?long(?:int|integer)?|signed(?:long(?:int|integer)?|dword)": (
            _integer(32, signed=True)
        ),
        "[lq]word|ulint|ulonglong|ulong64|unsignedlonglong": _integer(64, signed=False),
        "lint|longlong|long64": _integer(64, signed=True),
        "uint|uinteger|unsigned(?:int|integer)?|u|enum|enumeration|hex": (
            _integer(None, signed=False)
        ),
        # SINT is 8 bits in IEC 61131, but most lists mean a signed register.
        "s?int|integer|signed(?:int|integer)?|ganzzahl": _integer(None, signed=True),
        f"{_REAL}(32|64)(?:bits?)?(?:ieee)?|(32|64)(?:bits?)?{_REAL}|{_REAL}": TypeName(
            Family.FLOAT
        ),
        "single(?:precision)?(?:float)?|real4|float4": _FLOAT32,
        "double(?:precision)?(?:float)?|lreal|real8|float8|dbl": _FLOAT64,
    }.items()
]
_STRUCT = {
    "?": TypeName(Family.BOOL),
    "f": _FLOAT32,
    "d": _FLOAT64,
    **{
        code: _integer(width, signed=code.islower())
        for codes, width in (("hH", 16), ("iIlL", 32), ("qQ", 64))
        for code in codes
    },
}
_STRUCT_CODE = re.compile(r"([<>!])([hHiIlLqQfd?])|([hHqQd?])|[<>!]?([0-9]{1,3})s")
_STRING = re.compile(
    r"([0-9]{1,3})?(string|str|text|zeichenkette|(?:ascii|utf8)(?:string|text)?|char(?:acter)?s?)"
    r"(?:ascii|utf8)?x?([0-9]{1,3})?(bytes?|char(?:acter)?s?|zeichen|words?|reg(?:ister)?s?)?"
)
_ARRAY = re.compile(r"(.+?) ?(?:\[ ?([0-9]{1,3}) ?\]| ?[*\u00d7] ?([0-9]{1,3}))")
_WITH_USE = re.compile(f"(.+?)(?:enum(?:eration)?|hex|dec|(?:2|two)scomplement|({_FLAGS}))")
_IN_BYTES = re.compile(r"\b([1248]) ?bytes?\b")


@lru_cache(maxsize=1024)
def parse_type(cell: str) -> TypeName | None:
    if found := _STRUCT_CODE.fullmatch(cell):
        if found[4]:
            return TypeName(Family.STRING, count=int(found[4]), counted_in=Lengths.BYTES)
        order = {"<": Order.DCBA, ">": Order.ABCD, "!": Order.ABCD}.get(found[1])
        return replace(_STRUCT[found[2] or found[3]], order=order)
    plain = _IN_BYTES.sub(lambda size: f"{int(size[1]) * 8}bit", words(cell))
    text = re.sub(r"(?<=ieee)754|^t(?=float|u?int)|(?<=[0-9])t$", "", plain.replace(" ", ""))
    if name := _string(text):
        return name
    if (found := _ARRAY.fullmatch(cell[:100])) and (name := parse_type(found[1])):
        return replace(name, count=int(found[2] or found[3]))
    if name := _named(text):
        return name
    for bare, order in split_order(text):
        if name := _named(bare) or _string(bare):
            return replace(name, order=order)
    if (found := _WITH_USE.fullmatch(text)) and (name := _named(found[1])):
        return replace(name, flags=found[2] is not None) if name.family is Family.INTEGER else None
    return None


def _named(text: str) -> TypeName | None:
    for pattern, name in _NAMES:
        if found := pattern.fullmatch(text):
            width = next(filter(None, found.groups()), None)
            return replace(name, width=int(width)) if width else name
    return None


def _string(text: str) -> TypeName | None:
    found = _STRING.fullmatch(text)
    if found is None or text == "char":
        return None
    count = int(found[1] or found[3] or 0) or None
    counted_in = None
    if found[4]:
        counted_in = Lengths.REGISTERS if found[4][0] in "wr" else Lengths.BYTES
    elif found[2].startswith("char"):
        counted_in = Lengths.BYTES
    return TypeName(Family.STRING, count=count, counted_in=counted_in)
