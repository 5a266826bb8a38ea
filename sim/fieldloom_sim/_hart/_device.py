"""A HART field device: a request in, a reply out, and the time passed in."""

import math
import random
import zlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import NamedTuple

from fieldloom import hart
from fieldloom.hart import Command, DeviceStatus, Frame, ResponseCode
from fieldloom_sim._faults import SLOW_S, Fault
from fieldloom_sim._hart._calibration import SERVICES, CurrentOutput
from fieldloom_sim._hart._condition import Condition, Measurement, Range, Wiring
from fieldloom_sim._hart._own_commands import DEVICE_SPECIFIC, OwnCommands
from fieldloom_sim._hart._reads import READS, RefusedError
from fieldloom_sim._hart._writes import WRITES

EXAMPLE_INSTRUMENTS = 240
"""The public lists of manufacturers give 240 to 248 to nobody."""

_BOTH_MASTERS = frozenset({True, False})
_CLEAR_CHANGED, _COUNTER_DIFFERS = 38, 9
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
    """Answers the common commands of its revision. Any attribute may change at any time."""

    tag: str
    """The long tag, and also the 8-character tag if it fits."""
    measurements: Sequence[Measurement] = field(default_factory=lambda: [Measurement(50.0)])
    _: KW_ONLY
    revision: int = 7
    manufacturer_id: int = EXAMPLE_INSTRUMENTS
    model: int = 1
    """The low byte of the device type."""
    device_revision: int = 1
    device_id: int = 0
    """With 0, one is made from the tag."""
    wiring: Wiring = Wiring.LOOP
    poll_address: int = 0
    pv_range: tuple[float, float] = (0, 100)
    sensor_limits: tuple[float, float] | None = None
    damping_s: float = 0.5
    short_tag: str | None = None
    descriptor: str = ""
    message: str = ""
    date: hart.Date = field(default_factory=lambda: hart.Date(14, 3, 2024))
    assembly: int = 0
    change_counter: int = 1
    write_protected: bool = False
    preambles: int = 5
    """How many it asks for. On a serial loop it does not hear a request with fewer."""
    burst_command: int | None = None
    """What it sends unasked on a serial loop. None is burst mode off."""
    output: CurrentOutput = field(default_factory=CurrentOutput)
    own_commands: OwnCommands | None = None
    testing_until: float = -math.inf
    """The end of its self-test."""

    faults: set[Fault] = field(default_factory=set)
    slow_s: float = SLOW_S
    device_status: int = 0
    """Bits to set beside those that follow from its values and faults."""
    additional_status: dict[int, int] = field(default_factory=dict)
    """Likewise for command 48, by byte."""
    fault_bits: dict[Fault, tuple[int, int]] = field(default_factory=dict)
    """The byte of command 48, and the bits in it, with which this model details a fault."""
    refused: dict[int, int] = field(default_factory=dict)
    """Commands that get this response code, and no data."""
    ignored: set[int] = field(default_factory=set)
    unanswered: set[int] = field(default_factory=set)
    """Commands that run, and whose reply is lost."""
    delayed: dict[int, int] = field(default_factory=dict)
    """Commands that get response code 33, then 34 this many times, and only then run."""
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
        self.assembly = self.assembly or self.device_id
        # These two bits are kept for each master. True is the primary.
        self._changed_for: set[bool] = set()
        self._cold_for: set[bool] = set()
        self._running: tuple[Frame, int] | None = None
        self._random = random.Random(self.device_id)
        self._frozen: list[hart.Slot] | None = None

    @property
    def address(self) -> hart.LongAddress:
        return hart.LongAddress.of(self.manufacturer_id << 8 | self.model, self.device_id)

    @property
    def range(self) -> Range:
        return Range(*self.pv_range, self.sensor_limits)

    @property
    def pv_unit(self) -> str:
        return self.measurements[0].shown_in or self.measurements[0].unit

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
            device_revision=self.device_revision,
            flags=hart.IdentityFlag.RADIO if self.wiring is Wiring.WIRELESS else 0,
            request_preambles=self.preambles,
            reply_preambles=5,
            last_variable_code=len(self.measurements) - 1,
            change_counter=self.change_counter,
            extended_status=extended_status,
            private_label=self.manufacturer_id,
            profile=_PROFILES.get(self.wiring, hart.Profile.PROCESS_DEVICE),
        )

    def restart(self) -> None:
        """As after a power cut: each master sees "cold start" in its next reply, and no other."""
        self._cold_for, self._running = set(_BOTH_MASTERS), None
        self.output.fixed = None

    def note_change(self) -> None:
        """Count a change and set its flag. Call it after a change made "at the keypad"."""
        self.change_counter = (self.change_counter + 1) & 0xFFFF
        self._changed_for = set(_BOTH_MASTERS)

    def metered_current(self, now: float) -> float | None:
        """What a reference meter in its loop reads."""
        meant = self._condition(now).milliamps
        return None if meant is None else self.output.on_the_wire(meant)

    def burst_frame(self, command: int, now: float, *, primary: bool = True) -> Frame:
        """What it would publish now. Command 9 carries its first four variables."""
        codes = bytes(range(min(len(self.measurements), 4)))
        request = Frame.request(self.address, command, codes, primary=primary)
        condition = self._condition(now)
        data, code = READS[command][1](self, condition, codes, now)
        frame = self._flagged(request.reply(data, code, condition.device_status))
        return replace(frame, kind=hart.FrameKind.BURST, burst_mode=True)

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
        if request.command in self.ignored or Fault.SILENT in self.faults:
            return None
        condition = self._condition(now)
        try:
            if self.busy_for > 0:
                self.busy_for -= 1
                raise RefusedError(ResponseCode.BUSY)
            if request.command in self.refused:
                raise RefusedError(self.refused[request.command])
            if request.command in self.delayed:
                self._put_off(request)
            answer = self._run(request, condition, now)
        except RefusedError as refusal:
            answer = Answer(request.reply(b"", refusal.code, condition.device_status))
        if answer is None or request.command in self.unanswered:
            return None
        return self._on_the_wire(answer._replace(frame=self._flagged(answer.frame)))

    def _put_off(self, request: Frame) -> None:
        if self._running is None:
            self._running = request, self.delayed[request.command]
            raise RefusedError(ResponseCode.DELAYED_STARTED)
        running, left = self._running
        if request != running:
            raise RefusedError(ResponseCode.DELAYED_CONFLICT)
        self._running = (running, left - 1) if left else None
        if left:
            raise RefusedError(ResponseCode.DELAYED_RUNNING)

    def _flagged(self, reply: Frame) -> Frame:
        status = reply.device_status
        status |= DeviceStatus.CONFIGURATION_CHANGED * (reply.primary in self._changed_for)
        status |= DeviceStatus.COLD_START * (reply.primary in self._cold_for)
        self._cold_for.discard(reply.primary)
        return replace(reply, device_status=status, burst_mode=self.burst_command is not None)

    def _write(self, request: Frame) -> bytes:
        since_revision, size, write = WRITES[request.command]
        if self.revision < since_revision:
            raise RefusedError(ResponseCode.NOT_IMPLEMENTED)
        if len(request.data) < size:
            raise RefusedError(ResponseCode.TOO_FEW_BYTES)
        if self.write_protected:
            raise RefusedError(ResponseCode.WRITE_PROTECTED)
        echo = write(self, request.data)
        self.note_change()
        return echo

    def _clear_changed(self, request: Frame) -> bytes:
        """Only HART 7 has a flag for each master, and takes the counter that the master saw."""
        counter = self.change_counter.to_bytes(2) if self.revision >= 7 else b""
        if counter and request.data and request.data[:2] != counter:
            short = len(request.data) < 2
            raise RefusedError(ResponseCode.TOO_FEW_BYTES if short else _COUNTER_DIFFERS)
        self._changed_for -= {request.primary} if counter else _BOTH_MASTERS
        return counter

    def _serve(self, request: Frame, condition: Condition, now: float) -> bytes:
        size, run, trims = SERVICES[request.command]
        if len(request.data) < size:
            raise RefusedError(ResponseCode.TOO_FEW_BYTES)
        if trims and self.write_protected:
            raise RefusedError(ResponseCode.WRITE_PROTECTED)
        run(self, condition, request.data, now)
        if trims:
            self.note_change()
        return request.data[:size]

    def _run_own(self, own: OwnCommands, request: Frame, now: float) -> bytes:
        command = own.find(request.command, request.data)
        if command.reads:
            return own.read(command, now)
        if self.write_protected:
            raise RefusedError(ResponseCode.WRITE_PROTECTED)
        if own.write(command, request.data, now):
            self.note_change()
        return request.data[: len(command.pattern)]

    def _run(self, request: Frame, condition: Condition, now: float) -> Answer | None:
        if request.command in WRITES:
            data = self._write(request)
        elif request.command == _CLEAR_CHANGED:
            data = self._clear_changed(request)
        elif request.command in SERVICES:
            data = self._serve(request, condition, now)
        elif request.command in DEVICE_SPECIFIC and self.own_commands is not None:
            data = self._run_own(self.own_commands, request, now)
        else:
            since_revision, read = READS.get(request.command, (0, None))
            if read is None or self.revision < since_revision:
                raise RefusedError(ResponseCode.NOT_IMPLEMENTED)
            data, code = read(self, condition, request.data, now)
            return Answer(request.reply(data, code, condition.device_status))
        return Answer(request.reply(data, device_status=self._condition(now).device_status))

    def _condition(self, now: float) -> Condition:
        slots = self._frozen if Fault.FROZEN in self.faults else None
        slots = slots or [measurement.read(now) for measurement in self.measurements]
        self._frozen = slots if Fault.FROZEN in self.faults else None
        condition = Condition(
            slots, self.faults, self.revision, self.wiring, self.range, self.output.fixed
        )
        condition.device_status |= self.device_status
        for index, bits in self.additional_status.items():
            condition.set_bits(index, bits)
        for fault in self.faults & self.fault_bits.keys():
            condition.set_bits(*self.fault_bits[fault])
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
