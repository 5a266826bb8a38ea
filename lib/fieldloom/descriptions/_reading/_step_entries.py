"""The keys of a method and of its steps. The first field of a step's entry names its kind."""

from typing import Annotated

from pydantic import Field, WithJsonSchema

from fieldloom.descriptions._reading._entries import (
    PLAIN_TYPES,
    Formula,
    Help,
    Label,
    Nested,
    Reference,
    References,
)
from fieldloom.descriptions._reading._layouts import Variable
from fieldloom.files import DURATION_PATTERN, Entry, Flag, choice, duration, listed, text, whole

MAX_ROUNDS = 1000

_Text = Annotated[str, text(2000, blank=False, lines=True)]
_Duration = Annotated[
    float, duration("10ms", "1h"), WithJsonSchema({"type": "string", "pattern": DURATION_PATTERN})
]
_Formulas = Annotated[dict[str, Formula], Field(min_length=1, max_length=200)]


class MethodEntry(Entry):
    steps: Nested
    cleanup: Nested = None
    label: Label = ""
    help: Help = ""
    block: Reference = ""


class MessageEntry(Entry):
    message: _Text


class ConfirmEntry(Entry):
    confirm: _Text


class AskEntry(Entry):
    ask: Variable
    text: _Text
    type: Annotated[str, choice(PLAIN_TYPES), WithJsonSchema({"enum": list(PLAIN_TYPES)})] = ""
    choices: Annotated[tuple[Label, ...], Field(max_length=100), listed] = ()
    min: Formula = ""
    max: Formula = ""
    default: Formula = ""
    unit: Label = ""


class WaitEntry(Entry):
    wait: _Duration
    text: _Text = ""


class WaitUntilEntry(Entry):
    wait_until: Formula
    limit: _Duration
    every: _Duration = 1
    text: _Text = ""
    otherwise: _Text = ""


class ReadEntry(Entry):
    read: References


class WriteEntry(Entry):
    write: _Formulas


class SetEntry(Entry):
    set: _Formulas


class SendEntry(Entry):
    send: Reference
    with_: _Formulas | None = Field(None, alias="with")
    may_fail: Flag = False


class CheckEntry(Entry):
    check: Formula
    otherwise: _Text


class IfEntry(Entry):
    if_: Formula = Field(alias="if")
    then: Nested
    else_: Nested = Field(None, alias="else")


class RepeatEntry(Entry):
    repeat: Annotated[int, whole(1, MAX_ROUNDS)]
    steps: Nested
    until: Formula = ""
    otherwise: _Text = ""


STEP_ENTRIES: dict[str, type[Entry]] = {
    "message": MessageEntry,
    "confirm": ConfirmEntry,
    "ask": AskEntry,
    "wait": WaitEntry,
    "wait_until": WaitUntilEntry,
    "read": ReadEntry,
    "write": WriteEntry,
    "set": SetEntry,
    "send": SendEntry,
    "check": CheckEntry,
    "if": IfEntry,
    "repeat": RepeatEntry,
}
