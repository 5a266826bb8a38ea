"""Monikers and handles as text. docs/monikers.md says what they address."""

import base64
import hashlib
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, Self

from fieldloom.names import PointName, fold

MAX_LENGTH = 2000
MAX_STEPS = 32
MAX_STEP_LENGTH = 256

_EXAMPLE = "Root!Site!north!DeviceTag!FT-101!Param!damping"
# Doubling the separator could not tell `a!` then `b` from `a` then `!b`. A slash is escaped so that
# a moniker is one segment of a web address, and never looks like a point.
_ESCAPES = {"~": "~~", "!": "~!", "/": "~-"}
_ESCAPING = str.maketrans(_ESCAPES)
_UNESCAPED = {escape: plain for plain, escape in _ESCAPES.items()}
_PIECE = re.compile(r"~.?|!|[^~!]+", re.DOTALL)
_HANDLE = re.compile(r"h-([a-z2-7]{3})([a-z2-7]{12})([a-z2-7]{8})?([a-z2-7]{7})?")


@dataclass(frozen=True, slots=True)
class Moniker:
    steps: tuple[str, ...] = ()
    """Those after `Root`."""

    @classmethod
    def parse(cls, text: str) -> Self:
        """Raises `ValueError`, which counts `Root` as step 1."""
        if len(text) > MAX_LENGTH:
            raise ValueError(f"a moniker has at most {MAX_LENGTH:,} characters")
        steps = [""]
        for piece in _PIECE.findall(text):
            if piece == "!":
                steps.append("")
            elif piece.startswith("~") and piece not in _UNESCAPED:
                raise ValueError(
                    f"step {len(steps)} of the moniker holds {piece!r}: "
                    "write ~~ for ~, ~! for ! and ~- for /"
                )
            else:
                steps[-1] += _UNESCAPED.get(piece, piece)
        if fold(steps[0]) != "root":
            raise ValueError(f"{text[:80]!r} is no moniker or handle: expected one like {_EXAMPLE}")
        if len(steps) > MAX_STEPS:
            raise ValueError(f"a moniker has at most {MAX_STEPS} steps")
        for number, step in enumerate(steps, 1):
            if fault := _fault(step):
                raise ValueError(f"step {number} of the moniker {fault}")
        return cls(tuple(steps[1:]))

    def below(self, *steps: str) -> "Moniker":
        return Moniker((*self.steps, *steps))

    @property
    def site(self) -> str | None:
        return self.steps[1] if len(self.steps) > 1 and fold(self.steps[0]) == "site" else None

    @property
    def point(self) -> PointName | None:
        """The point that it spells out, by device tag and full name. It may not exist."""
        if tuple(map(fold, self.steps[::2])) != ("site", "devicetag", "param"):
            return None
        try:
            return PointName.parse("/".join(self.steps[1::2])) if len(self.steps) == 6 else None
        except ValueError:
            return None

    def __str__(self) -> str:
        return "!".join(["Root", *(step.translate(_ESCAPING) for step in self.steps)])


class Handle(NamedTuple):
    """Digests of what an object is, so nothing is stored and every replica agrees."""

    site: str
    owner: str
    """Of a device or a named configuration, or of an object above those."""
    entry: str = ""
    """Of the first two steps below the owner."""
    rest: str = ""
    """Of all steps below the owner, where there are more."""

    @classmethod
    def of(cls, site: str, identity: Iterable[str], below: tuple[str, ...] = ()) -> Self:
        rest = _digest(below, 7) if len(below) > 2 else ""
        return cls(cls.site_of(site), _digest((site, *identity), 12), cls.entry_of(below), rest)

    @staticmethod
    def site_of(site: str) -> str:
        """It only narrows the search: sites may share it."""
        return _digest((site,), 3)

    @staticmethod
    def entry_of(below: tuple[str, ...]) -> str:
        return _digest(below[:2], 8) if below else ""

    def __str__(self) -> str:
        return f"h-{''.join(self)}"


def parse_reference(text: str) -> Moniker | Handle:
    """Raises `ValueError`."""
    if text[:2].lower() != "h-":
        return Moniker.parse(text)
    match = _HANDLE.fullmatch(text.lower())
    if match is None or (match[4] and not match[3]):
        raise ValueError(f"{text[:80]!r} is not a whole handle")
    return Handle(*match.groups(""))


def is_reference(text: str) -> bool:
    """Whether it is meant as a moniker or a handle, and not as a point or a device."""
    return "/" not in text and ("!" in text or text.lower() == "root" or text[:2].lower() == "h-")


def _fault(step: str) -> str:
    if not step:
        return "is empty: write ~! for a ! inside a name"
    if len(step) > MAX_STEP_LENGTH:
        return f"is longer than {MAX_STEP_LENGTH} characters"
    if any(unicodedata.category(c) in ("Cc", "Cs") for c in step):
        return "holds a control character"
    return ""


def _digest(names: Iterable[str], length: int) -> str:
    hashed = hashlib.sha256("\0".join(map(fold, names)).encode()).digest()
    return base64.b32encode(hashed[:10]).decode()[:length].lower()
