"""Finding the devices on a channel, and what they call themselves. It only reads."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import NamedTuple

from fieldloom.hart import (
    Command,
    Frame,
    Identity,
    IoCapabilities,
    LongTag,
    PollAddress,
    SubDeviceSummary,
    TagDescriptorDate,
    response_text,
)
from fieldloom.names import usable_tag
from fieldloom_rtu_edge._failures import NoReplyError
from fieldloom_rtu_edge._hart._asking import Asker, Gateway, Route, parsed

MOST_SUB_DEVICES = 10_000
_MOST_FAILURES_IN_A_ROW = 8


@dataclass(frozen=True)
class Found:
    route: Route
    identity: Identity
    """For a sub-device, only as much as its gateway knows."""
    listed_tag: str = ""
    """The long tag in its gateway's list."""
    reply: Frame | None = None
    """To command 0, where the device itself has answered."""
    poll_address: int | None = None
    multidrop: bool = False
    """Whether it is known to share its loop with others."""


class Listing(NamedTuple):
    devices: list[Found]
    whole: bool
    """Whether every entry was read, so that a device which is not among them has left."""


async def identify(asker: Asker, poll_address: int, *, expected: bool = True) -> Found:
    reply = await asker.reply(Route(PollAddress(poll_address)), Command.IDENTITY, expected=expected)
    if not reply.succeeded:
        raise NoReplyError(f"command 0 was refused: {response_text(reply.response_code)}")
    identity = parsed(Identity.parse, reply)
    return Found(
        Route(identity.address),
        identity,
        reply=reply,
        poll_address=poll_address,
        multidrop=identity.hart_revision < 6 and poll_address > 0,
    )


async def sub_devices(asker: Asker, server: Found, gateway: Gateway) -> Listing:
    """What a gateway or multiplexer lists. An entry that cannot be read costs only itself."""
    if not server.identity.is_bridge or server.identity.hart_revision < 7:
        return Listing([], whole=False)
    capabilities = await asker.optional(server.route, Command.IO_CAPABILITIES, IoCapabilities.parse)
    if capabilities is None:
        return Listing([], whole=False)
    expected = min(capabilities.devices_found - 1, MOST_SUB_DEVICES)
    found: dict[int, Found] = {}
    failures = 0
    # Index 0 should be the gateway itself. It is asked last, in case this one counts otherwise.
    for index in [*range(1, expected + 1), 0]:
        if len(found) >= expected or failures == _MOST_FAILURES_IN_A_ROW:
            break
        summary = await asker.optional(
            server.route,
            Command.SUB_DEVICE_SUMMARY,
            SubDeviceSummary.parse,
            SubDeviceSummary.request(index),
        )
        failures = failures + 1 if summary is None else 0
        if summary is not None and summary.address != gateway.address:
            found.setdefault(summary.address.number, _from_summary(summary, gateway))
    on_loop = Counter(each.route.loop for each in found.values())
    devices = [
        replace(each, multidrop=each.identity.hart_revision < 6 and on_loop[each.route.loop] > 1)
        for each in found.values()
    ]
    return Listing(devices, whole=len(found) == max(expected, 0))


def _from_summary(summary: SubDeviceSummary, gateway: Gateway) -> Found:
    identity = Identity(
        hart_revision=summary.hart_revision,
        manufacturer_id=summary.manufacturer_id,
        device_type=summary.device_type,
        device_id=summary.device_id,
        device_revision=summary.device_revision or 0,
    )
    route = Route(summary.address, gateway, summary.card, summary.channel)
    return Found(route, identity, usable_tag(summary.long_tag))


async def own_tag(asker: Asker, found: Found) -> str:
    """The long tag where there is one, else the short one. Empty for a device with neither."""
    if found.listed_tag:
        return found.listed_tag
    if found.identity.hart_revision >= 6:
        long_tag = await asker.optional(found.route, Command.LONG_TAG, LongTag.parse)
        if long_tag is not None and (tag := usable_tag(long_tag.text)):
            return tag
    short = await asker.optional(found.route, Command.TAG_DESCRIPTOR_DATE, TagDescriptorDate.parse)
    return usable_tag(short.tag) if short else ""


def name_for_untagged(found: Found) -> str:
    return f"HART-{found.route.address}"
