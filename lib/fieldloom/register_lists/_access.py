"""The ways of saying whether a register may be written."""

import re
from enum import Enum, auto

from fieldloom.register_lists._words import words

_READ = "(?:r|rd|read(?:able)?|l|lesen|lesbar|lecture|lectura|lettura|读|чтение)"
_WRITE = "(?:w|wr|writ(?:e|e?able)|schreiben|schreibbar|ecriture|escritura|scrittura|写|запись)"


class Access(Enum):
    READ = auto()
    WRITE = auto()
    BOTH = auto()


_NAMES = {
    Access.BOTH: re.compile(
        f"可?{_READ}(?:and|und|or)?可?{_WRITE}|{_WRITE}{_READ}|ls|le|lese(?:und)?schreib\\w*"
    ),
    Access.READ: re.compile(f"(?:nur|only|只)?{_READ}(?:o|only|seule)?"),
    Access.WRITE: re.compile(f"(?:nur|only|只)?{_WRITE}(?:o|only|seule)?"),
}


def parse_access(cell: str) -> Access | None:
    text = words(cell).replace(" ", "")
    return next((access for access, names in _NAMES.items() if names.fullmatch(text)), None)
