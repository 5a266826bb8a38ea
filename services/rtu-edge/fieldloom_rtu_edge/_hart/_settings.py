"""The settings that any HART device has, and the commands that read them."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from fieldloom.hart import Command, DeviceMessage, LongTag, Output, TagDescriptorDate, unit_text
from fieldloom.readings import Kind, PointInfo, Value

Settings: TypeAlias = dict[PointInfo, Value]


class SettingsRead(NamedTuple):
    command: Command
    names: tuple[str, ...]
    decode: Callable[[bytes], Settings]
    since_revision: int = 0


def _text(name: str) -> PointInfo:
    return PointInfo(name, "", Kind.TEXT, config=True)


def _number(name: str, unit: str) -> PointInfo:
    return PointInfo(name, unit, Kind.FLOAT32, config=True)


def _tag_and_descriptor(data: bytes) -> Settings:
    reply = TagDescriptorDate.parse(data)
    return {_text("tag"): reply.tag, _text("descriptor"): reply.descriptor}


def _output(data: bytes) -> Settings:
    reply = Output.parse(data)
    unit = unit_text(reply.unit_code)
    return {
        _number("upper_range", unit): reply.upper_range,
        _number("lower_range", unit): reply.lower_range,
        _number("damping", "s"): reply.damping_s,
    }


SETTINGS_READS = (
    SettingsRead(Command.TAG_DESCRIPTOR_DATE, ("tag", "descriptor"), _tag_and_descriptor),
    SettingsRead(
        Command.LONG_TAG,
        ("long_tag",),
        lambda data: {_text("long_tag"): LongTag.parse(data).text},
        6,
    ),
    SettingsRead(
        Command.MESSAGE,
        ("message",),
        lambda data: {_text("message"): DeviceMessage.parse(data).text},
    ),
    SettingsRead(Command.OUTPUT, ("upper_range", "lower_range", "damping"), _output),
)

POINT_ORDER = (
    *("pv", "sv", "tv", "qv", "loop_current", "tag", "long_tag", "descriptor", "message"),
    *("upper_range", "lower_range", "damping"),
)
POINTS_WITHOUT_CURRENT = tuple(name for name in POINT_ORDER if name != "loop_current")
"""A wireless device has no loop. Its "no value" for the current can be read, but is not listed."""
