"""A HART field device: a request in, a reply out, and the time passed in."""

import random
import zlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import NamedTuple

from fieldloom import hart
from fieldloom.hart import Command, Frame, ResponseCode
from fieldloom_sim._faults import SLOW_S, Fault
from fieldloom_sim._hart._condition import Condition, Measurement, Range, Wiring
from fieldloom_sim._hart._reads import READS, RefusedError

EXAMPLE_INSTRUMENTS = 240
"""The public lists of manufacturers give 240 to 248 to nobody."""

_PROFILES = {
    Wiring.WIRELESS: hart.Profile.WIRELESS_DEVICE,
    Wiring.ETHERNET: hart.Profile.HART_IP_PROCESS_DEVICE,
}


class Answer(NamedTuple):
    frame: Frame
    delay: float = 0
    garbage: bytes | None = None
    """What is sent in the frame's place."""

    def encode(self) -> bytes:
        return self.frame.encode() if self.garbage is None else self.garbage


@dataclass(eq=False)
class HartDevice:
    """Answers the universal read commands of its revision. Any attribute may change at any time."""

    tag: str
    """The long tag, and also the 8-character tag if it fits."""
    measurements: Sequence[Measurement] = field(default_factory=lambda: [Measurement(50.0)])
    _: KW_ONLY
    revision: int = 7
    manufacturer_id: int = EXAMPLE_INSTRUMENTS
    model: int = 1
    """The low byte of the device type."""
    device_id: int = 0
    """With 0, one is made from the tag."""
    wiring: Wiring = Wiring.LOOP
    poll_address: int = 0
    pv_range: tuple[float, float] = (0, 100)
    damping_s: float = 0.5
    short_tag: str | None = None
    descriptor: str = ""
    message: str = ""
    date: hart.Date = field(default_factory=lambda: hart.Date(14, 3, 2024))
    change_counter: int = 1

    faults: set[Fault] = field(default_factory=set)
    slow_s: float = SLOW_S
    device_status: int = 0
    """Bits to set beside those that follow from its values and faults."""
    additional_status: dict[int, int] = field(default_factory=dict)
    """Likewise for command 48, by byte."""
    refused: dict[int, int] = field(default_factory=dict)
    """Commands that get this response code, and no data."""
    ignored: set[int] = field(default_factory=set)
    busy_for: int = 0
    """How many of the coming requests get "busy"."""
    asked: Counter[int] = field(default_factory=Counter, init=False)
    """How often each command has reached it, answered or not."""

    def __post_init__(self) -> None:
        if self.revision not in (5, 6, 7):
            raise ValueError(f"the HART revision is 5, 6 or 7, not {self.revision}")
        if not self.measurements or self.pv_range[0] == self.pv_range[1]:
            raise ValueError("a HART device needs a primary variable, and a range for it")
        self.device_id = self.device_id or zlib.crc32(self.tag.encode()) & 0xFFFFFF
        self._random = random.Random(self.device_id)
        self._frozen: list[hart.Slot] | None = None

    @property
    def address(self) -> hart.LongAddress:
        return hart.LongAddress.of(self.manufacturer_id << 8 | self.model, self.device_id)

    @property
    def possible_faults(self) -> frozenset[Fault]:
        """Older revisions have no way to report some of them."""
        impossible = set()
        if self.revision < 6:
            impossible.add(Fault.MAINTENANCE)
        if self.revision < 7 and self.wiring is not Wiring.LOOP:
            impossible.add(Fault.FUNCTION_CHECK)
        return frozenset(Fault) - impossible

    @property
    def label(self) -> hart.TagDescriptorDate:
        tag = self.tag if self.short_tag is None else self.short_tag
        try:
            hart.pack_ascii(tag, 8)
        except ValueError:
            tag = ""
        return hart.TagDescriptorDate(tag, self.descriptor, self.date)

    def identity(self, extended_status: int = 0) -> hart.Identity:
        expanded_type = (self.manufacturer_id << 8 | self.model) & 0xFFFF
        return hart.Identity(
            hart_revision=self.revision,
            manufacturer_id=self.manufacturer_id,
            device_type=expanded_type if self.revision >= 7 else self.model,
            device_id=self.device_id,
            flags=hart.IdentityFlag.RADIO if self.wiring is Wiring.WIRELESS else 0,
            reply_preambles=5,
            last_variable_code=len(self.measurements) - 1,
            change_counter=self.change_counter,
            extended_status=extended_status,
            private_label=self.manufacturer_id,
            profile=_PROFILES.get(self.wiring, hart.Profile.PROCESS_DEVICE),
        )

    def hears(self, request: Frame) -> bool:
        """Whether the request is for this device."""
        if request.command == Command.IDENTITY_BY_TAG:
            named = request.data[:6] == self.label.encode()[:6]
        elif request.command == Command.IDENTITY_BY_LONG_TAG and self.revision >= 6:
            named = request.data[:32] == hart.LongTag(self.tag).encode()
        elif isinstance(request.address, hart.PollAddress):
            return (request.command, request.address.number) == (0, self.poll_address)
        else:
            return request.address == self.address
        return named and request.address in (self.address, hart.BROADCAST)

    def reaches(self, request: Frame) -> bool:
        """Whether the request is for this device, or for one behind it."""
        return self.hears(request)

    def answer(self, request: Frame, now: float) -> Answer | None:
        """None is silence."""
        if request.kind is not hart.FrameKind.REQUEST or not self.hears(request):
            return None
        self.asked[request.command] += 1
        if request.command in self.ignored:
            return None
        condition = self._condition(now)
        try:
            if self.busy_for > 0:
                self.busy_for -= 1
                raise RefusedError(ResponseCode.BUSY)
            if request.command in self.refused:
                raise RefusedError(self.refused[request.command])
            answer = self._run(request, condition, now)
        except RefusedError as refusal:
            answer = Answer(request.reply(b"", refusal.code, condition.device_status))
        return self._on_the_wire(answer)

    def _run(self, request: Frame, condition: Condition, now: float) -> Answer | None:
        since_revision, read = READS.get(request.command, (0, None))
        if read is None or self.revision < since_revision:
            raise RefusedError(ResponseCode.NOT_IMPLEMENTED)
        data, code = read(self, condition, request.data, now)
        return Answer(request.reply(data, code, condition.device_status))

    def _condition(self, now: float) -> Condition:
        slots = self._frozen if Fault.FROZEN in self.faults else None
        slots = slots or [measurement.read(now) for measurement in self.measurements]
        self._frozen = slots if Fault.FROZEN in self.faults else None
        condition = Condition(slots, self.faults, self.revision, self.wiring, Range(*self.pv_range))
        condition.device_status |= self.device_status
        for index, bits in self.additional_status.items():
            condition.set_bits(index, bits)
        return condition

    def _on_the_wire(self, answer: Answer | None) -> Answer | None:
        if answer is None or Fault.SILENT in self.faults:
            return None
        if Fault.SLOW in self.faults:
            answer = answer._replace(delay=answer.delay + self.slow_s)
        if Fault.GARBAGE in self.faults:
            answer = answer._replace(garbage=self._garble(answer.frame))
        return answer

    def _garble(self, frame: Frame) -> bytes:
        """Never a changed byte alone: command 77 has no check byte to give that away."""
        whole = frame.encode_unchecked()
        if self._random.random() < 0.5:
            return whole[: self._random.randrange(1, len(whole))]
        no_delimiter = self._random.randrange(0, 256, 8)
        return bytes([no_delimiter]) + self._random.randbytes(len(whole))
