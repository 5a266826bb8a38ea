"""What the record of a write must be like."""

from collections.abc import Sequence

from fieldloom.bus import BusError, Code
from fieldloom.names import MAX_PART_LENGTH
from fieldloom.v1 import transactions_pb2 as pb
from fieldloom_db_server._columns import checked_key, time_or_none
from fieldloom_db_server._transactions._change import MAX_TEXT_LENGTH, MAX_UNIT_LENGTH

MAX_SETTINGS = 2000


def check_id(text: str, what: str) -> None:
    if not (0 < len(text) <= MAX_PART_LENGTH and text.isprintable()):
        raise _invalid(f"{what} needs an id of 1 to {MAX_PART_LENGTH} visible characters")


def check_actor(actor: pb.Actor) -> None:
    if not 0 < len(actor.user) <= MAX_PART_LENGTH:
        raise _invalid(f"a change needs a user of 1 to {MAX_PART_LENGTH} characters")
    if len(actor.computer) > MAX_PART_LENGTH:
        raise _invalid(f"a computer's name has at most {MAX_PART_LENGTH} characters")
    if len(actor.reason) > MAX_TEXT_LENGTH:
        raise _invalid(f"a reason has at most {MAX_TEXT_LENGTH:,} characters")


def check_beginning(request: pb.BeginWriteRequest) -> None:
    check_id(request.id, "a write")
    check_actor(request.actor)
    _check_settings(request.requested)
    if time_or_none(request.deadline_us) is None:
        raise _invalid("a write needs a deadline")


def check_finish(request: pb.FinishWriteRequest) -> None:
    check_id(request.id, "a write")
    _check_settings(request.before)
    _check_settings(request.after)
    for time_us in (request.before_us, request.changed_us):
        if time_us and time_or_none(time_us) is None:
            raise _invalid("a time must be within the years 1970 to 9999")


def _check_settings(settings: Sequence[pb.Setting]) -> None:
    if len(settings) > MAX_SETTINGS:
        raise _invalid(f"a write holds at most {MAX_SETTINGS:,} settings")
    keys = set()
    for setting in settings:
        if (key := checked_key(setting.parameter, "parameter")) in keys:
            raise _invalid(f"the write names {setting.parameter} twice")
        keys.add(key)
        if len(setting.value.text) > MAX_TEXT_LENGTH:
            raise _invalid(f"{setting.parameter} has more than {MAX_TEXT_LENGTH:,} characters")
        if len(setting.unit) > MAX_UNIT_LENGTH:
            raise _invalid(f"a unit has at most {MAX_UNIT_LENGTH} characters")


def _invalid(problem: str) -> BusError:
    return BusError(Code.INVALID, problem)
