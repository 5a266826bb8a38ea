"""The names and function codes by which lists mean the four tables."""

import re
from typing import NamedTuple

from fieldloom.modbus import WRITE_FUNCTIONS, Table
from fieldloom.register_lists._addresses import MODICON_TABLES
from fieldloom.register_lists._words import words

_IN_FULL = {
    Table.HOLDING: re.compile(r"holding|\bhalte ?register|保持寄存器|\b4x+\b"),
    Table.INPUT: re.compile(r"\binput ?reg|\beingangs ?register|输入寄存器|\b3x+\b"),
    Table.DISCRETE: re.compile(r"\bdis[ck]rete ?(in|eing)|\binput (status|discrete)|离散|\b1x+\b"),
    Table.COIL: re.compile(r"\bcoils?\b|\bspulen?\b|线圈|\b0x+\b"),
}
_IN_SHORT = {
    Table.HOLDING: re.compile(r"hr|h|hold|hreg|holdreg"),
    Table.INPUT: re.compile(r"ir|i|inputs?|ireg|analog inputs?"),
    Table.DISCRETE: re.compile(r"di|discretes?|digital inputs?|contacts?"),
    Table.COIL: re.compile(r"co?|do|(digital|discrete) outputs?"),
}
_FUNCTION_WORD = re.compile(r"\b(?:fc|fn|f|fun[ck](?:tions?)? ?(?:codes?)?) ?(?=[0-9])")
_CODE = re.compile(r"0x([0-9a-f]{1,2})|([0-9a-f]{1,2})h|([0-9]{1,2})")
_ASIDE = re.compile(r"read|write|r|w|and|or|und|oder|lesen|schreiben")
_HEADING_WORD = re.compile(
    r"modbus|reg(ister)?s?|read(able|only)?|only|write|writable|r[ow]?|w|table|map|list|area|and"
    r"|status|fc[0-9]*|fun[ck]tions?(code)?|code|[0-9x]+h?|tabelle|liste|bereich|analog|output"
    r"|holding\w*|halte\w*|inputs?|input\w+|eing\w+|dis[ck]rete\w*|coils?|spulen?|[^\x00-\x7f]+"
)
_READS = {table.read_function: table for table in Table}


class Tables(NamedTuple):
    """What one cell allows."""

    tables: frozenset[Table]
    written: bool = False
    """It names a function that writes."""


def named_table(text: str) -> Table | None:
    """The one table that a text spells out."""
    found = [table for table, name in _IN_FULL.items() if name.search(words(text))]
    return found[0] if len(found) == 1 else None


def heading_table(text: str) -> Table | None:
    """The same for a heading or a sheet's name. "Heating coil" is about something else."""
    plain = words(text)
    if found := re.fullmatch(r"(?:fc|fun[ck]tions? ?(?:code)?) ?(?:0x)?0?([1-4])", plain):
        return _READS[int(found[1])]
    table = named_table(text) or {"input": Table.INPUT, "discrete": Table.DISCRETE}.get(plain)
    if table in (Table.HOLDING, Table.INPUT) and "reg" in plain and len(plain.split()) <= 8:
        return table
    return table if all(map(_HEADING_WORD.fullmatch, plain.split())) else None


def parse_tables(cell: str, *, functions: bool) -> Tables | None:
    """With `functions`, a bare 3 is the function that reads holding registers, not 3xxxx."""
    plain = words(re.sub(r"^([0-9]+)[.,]0$", r"\1", cell))
    spelt = {table for table, name in _IN_FULL.items() if name.search(plain)}
    spelt = spelt or {table for table, name in _IN_SHORT.items() if name.fullmatch(plain)}
    if spelt:
        return Tables(frozenset(spelt))
    if not functions and plain in ("0", "1", "3", "4"):
        return Tables(frozenset([MODICON_TABLES[int(plain)]]))
    codes = function_codes(plain)
    written = {WRITE_FUNCTIONS[code] for code in codes if code in WRITE_FUNCTIONS}
    read = {_READS[code] for code in codes if code in _READS}
    tables = (read & written) or read or written
    return Tables(frozenset(tables), bool(tables & written)) if tables else None


def function_codes(plain: str) -> list[int]:
    codes = []
    for word in _FUNCTION_WORD.sub("", plain).split():
        if found := _CODE.fullmatch(word):
            code = int(found[3]) if found[3] else int(found[1] or found[2], 16)
            # There is no function 10, but 0x10 writes registers.
            codes.append(16 if code == 10 else code)
        elif not _ASIDE.fullmatch(word):
            return []
    return codes
