"""Finding out that a device has been changed, through the tunnel or by someone else.

The flag "configuration changed" stays set until a host sends command 38. That is a write, and
would hide the change from other hosts, so it is never sent. A flag that is set cannot rise again,
so such a device is looked at from time to time.
"""

import asyncio
import contextlib
import time
from collections.abc import Iterable
from typing import TYPE_CHECKING

from fieldloom.descriptions import HartDescription, HartRead, ReplyError, values_of
from fieldloom.hart import Command, Frame
from fieldloom.readings import Value

if TYPE_CHECKING:
    from fieldloom_rtu_edge._hart._instrument import Instrument

LOOK_S = 4.0
LOOKING_SHARE = 0.1
"""Of a line's time, for all of its devices together."""


def touched_by(description: HartDescription, number: int, data: bytes) -> set[str] | None:
    """`None` for a command that the description lacks, which may have changed anything."""
    if number == Command.EXTENDED:
        number, data = int.from_bytes(data[:2]), data[2:]
    alike = (each for each in description.commands if each.number == number and not each.reads)
    if not (commands := [each for each in alike if each.could_send(tuple(data))]):
        return None
    written = {name for command in commands for name in command.sets}
    related = (each.refreshes for each in description.parameters if each.name in written)
    return written.union(*related, *(command.refreshes for command in commands))


def settings_shown(
    description: HartDescription, number: int, data: bytes, reply: Frame
) -> dict[str, Value]:
    """What the reply to a read says of the device's settings."""
    if number == Command.EXTENDED:
        number, data = int.from_bytes(data[:2]), data[2:]
    for command in description.commands:
        if command.number == number and command.reads and command.could_send(tuple(data)):
            names = [n for n in command.gives if (p := description.parameter(n)) and p.config]
            if names:
                read = HartRead(description, command, tuple(names))
                with contextlib.suppress(ReplyError):
                    held = read.decode_reply(reply.response_code, reply.device_status, reply.data)
                    return {n: value for n, value in values_of(held).items() if n in names}
    return {}


def look_period(poll_s: float, round_s: float) -> float:
    """`round_s` is the time that one look at each flagged device of the line takes.

    A device that is polled seldom, to spare its battery, is looked at seldom too.
    """
    return max(LOOK_S, 2 * poll_s, round_s / LOOKING_SHARE)


async def keep_looking(instruments: Iterable["Instrument"]) -> None:
    while True:
        await asyncio.sleep(LOOK_S / 8)
        flagged = [each for each in instruments if each.is_flagged]
        round_s = sum(poll.cost_s for each in flagged for poll in each.telltales)
        now = time.monotonic()
        for each in flagged:
            if now - each.looked_at >= look_period(each.period_s, round_s):
                each.look()
