"""The file that carries transactions to another installation. docs/transactions.md states it."""

import codecs
import hashlib
import json
import re
from collections.abc import Iterator
from typing import Annotated, Any, Literal, NamedTuple, TypeVar

from pydantic import AfterValidator, AwareDatetime, BaseModel, ConfigDict, Field, ValidationError

from fieldloom.bus import BusError, Code
from fieldloom.clock import from_us, to_us
from fieldloom.names import MAX_PART_LENGTH, PointName, check_part
from fieldloom_db_server._connections import LAST_TIME_US
from fieldloom_db_server._transactions._change import (
    MAX_TEXT_LENGTH,
    MAX_UNIT_LENGTH,
    UUID,
    Actor,
    Change,
    Held,
    Source,
)

FORMAT = "fieldloom-transactions"
VERSION = 1
MAX_TRANSACTIONS = 50_000

_CHECKED = re.compile(r'(\{.*),"check":"([0-9a-f]{32})"\}')
_VERSION = re.compile(rf'\{{"format":"{FORMAT}","version":(\d{{1,9}})[,}}]')

_Id = Annotated[str, Field(pattern=f"^{UUID}$")]
_Name = Annotated[str, AfterValidator(check_part)]
_Short = Annotated[str, Field(max_length=MAX_PART_LENGTH, pattern=r"^[^\x00]*$")]
_Unit = Annotated[str, Field(max_length=MAX_UNIT_LENGTH, pattern=r"^[^\x00]*$")]
_Text = Annotated[str, Field(max_length=MAX_TEXT_LENGTH)]
_Value = bool | Annotated[int, Field(ge=-(2**63), lt=2**64)] | float | _Text | None


class _Line(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class _Heading(_Line):
    format: str
    version: int
    origin: _Id
    exported: AwareDatetime


class _Entry(_Line):
    id: _Id
    time: AwareDatetime
    site: _Name
    tag: _Name
    parameter: _Name
    old: _Value
    old_unit: _Unit
    new: _Value
    unit: _Unit
    source: Literal["user", "external", "initial", "related", "withdrawal"]
    user: _Short
    computer: _Short
    reason: Annotated[_Text, Field(pattern=r"^[^\x00]*$")]
    write_id: _Short
    inferred: bool
    withdraws: _Id | None
    origin: _Id


class _End(_Line):
    transactions: int


_Model = TypeVar("_Model", bound=_Line)


class TransactionFile(NamedTuple):
    origin: str
    exported_us: int
    changes: list[Change]
    check: str
    """That of the last line, which covers the whole file."""


class FileWriter:
    """`count` and `check` are all that it takes to go on with another writer."""

    def __init__(self, count: int = 0, check: str = "") -> None:
        self.count = count
        self.check = check

    def heading(self, origin: str, exported_us: int) -> bytes:
        return self._line(
            format=FORMAT, version=VERSION, origin=origin, exported=_time(exported_us)
        )

    def entry(self, change: Change) -> bytes:
        self.count += 1
        return self._line(
            id=change.id,
            time=_time(change.time_us),
            **change.point._asdict(),
            old=change.old.value,
            old_unit=change.old.unit,
            new=change.new.value,
            unit=change.new.unit,
            source=change.source.word,
            **change.actor._asdict(),
            write_id=change.write_id,
            inferred=change.inferred,
            withdraws=change.withdraws or None,
            origin=change.origin,
        )

    def end(self) -> bytes:
        return self._line(transactions=self.count)

    def _line(self, **members: Any) -> bytes:
        # All in ASCII, so that no change of encoding on the way can harm a name.
        body = json.dumps(members, separators=(",", ":")).removesuffix("}")
        self.check = _check(self.check, body)
        return f'{body},"check":"{self.check}"}}\n'.encode()


def read_file(data: bytes) -> TransactionFile:
    lines = _checked_lines(_text(data))
    number, line, _ = next(lines)
    heading = _parse(_Heading, number, line)
    changes: dict[str, Change] = {}
    for number, line, check in lines:
        if line.startswith('{"transactions":'):
            if _parse(_End, number, line).transactions != len(changes):
                raise refusal(f"line {number} gives the wrong number of transactions")
            if following := next(lines, None):
                raise refusal(f"line {following[0]} comes after the file's end")
            exported_us = min(max(to_us(heading.exported), 0), LAST_TIME_US)
            return TransactionFile(heading.origin, exported_us, list(changes.values()), check)
        if len(changes) == MAX_TRANSACTIONS:
            raise refusal(
                f"it holds more than {MAX_TRANSACTIONS:,} transactions, the most for one merge. "
                "Export one site, device or range of time at a time"
            )
        change = _change(number, _parse(_Entry, number, line))
        if changes.setdefault(change.id, change) is not change:
            raise refusal(f"line {number} repeats the id {change.id}")
    raise refusal(f"it is cut short after line {number}")


def _text(data: bytes) -> str:
    """As it was written, or as an editor, a mail program or PowerShell's `>` saved it."""
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = data.decode("utf-16" if wide else "utf-8-sig", "replace")
    if not text or text.isspace():
        raise refusal("it is empty")
    if (start := _VERSION.match(text.lstrip())) is None:
        raise refusal("it does not start as the files of 'fieldloom export' do")
    if int(start[1]) != VERSION:
        raise refusal(
            f"it has version {start[1]} of the format, and this Fieldloom reads version {VERSION}"
        )
    return text


def _checked_lines(text: str) -> Iterator[tuple[int, str, str]]:
    """The number of each line, its JSON without the check, and the check."""
    check, number, place = "", 1, 0
    for found in re.finditer(r"\S[^\r\n]*", text):
        number += text.count("\n", place, found.start())
        place = found.start()
        if (line := _CHECKED.fullmatch(found[0].rstrip())) is None:
            is_last = not text[found.end() :].strip()
            raise refusal(f"line {number} is damaged{' or cut short' if is_last else ''}")
        if (check := _check(check, line[1])) != line[2]:
            raise refusal(
                f"line {number} does not match its checksum: it was edited or damaged, "
                "or a line before it was removed"
            )
        yield number, line[1] + "}", check


def _parse(model: type[_Model], number: int, line: str) -> _Model:
    try:
        return model.model_validate_json(line)
    except ValidationError as error:
        first = error.errors()[0]
        where = "".join(f"{name}: "[-80:] for name in first["loc"][:1])
        what = first["msg"].removeprefix("Value error, ")
        raise refusal(f"line {number}: {where}{what[:1].lower()}{what[1:]}") from None


def _change(number: int, entry: _Entry) -> Change:
    if not 0 < to_us(entry.time) <= LAST_TIME_US:
        raise refusal(f"line {number}: time: expected one within the years 1970 to 9999")
    if (entry.source == "withdrawal") != (entry.withdraws is not None):
        raise refusal(f"line {number}: a withdrawal, and nothing else, names what it withdraws")
    return Change(
        PointName(entry.site, entry.tag, entry.parameter),
        to_us(entry.time),
        Held(entry.old, entry.old_unit),
        Held(entry.new, entry.unit),
        Source[entry.source.upper()],
        entry.origin,
        Actor(entry.user, entry.computer, entry.reason),
        entry.write_id,
        entry.inferred,
        entry.withdraws or "",
        entry.id,
        merged=True,
    )


def _check(previous: str, body: str) -> str:
    return hashlib.sha256((previous + body).encode()).hexdigest()[:32]


def _time(time_us: int) -> str:
    return from_us(time_us).isoformat(timespec="microseconds")


def refusal(why: str) -> BusError:
    return BusError(Code.INVALID, f"the file cannot be merged: {why}")
