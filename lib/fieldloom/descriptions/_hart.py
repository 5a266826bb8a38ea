"""Descriptions of HART devices, and the requests that read and write them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple, cast

from fieldloom import hart
from fieldloom.descriptions._any_description import AnyDescription
from fieldloom.descriptions._exchanges import (
    Held,
    ReadRequest,
    ReplyError,
    Verdict,
    WriteRequest,
    unanswered,
)
from fieldloom.descriptions._hart_commands import Carried, HartCommand, HartParameter
from fieldloom.descriptions._parameter import SettingError
from fieldloom.descriptions.steps import DEVICE_STATUS, RESPONSE_CODE, variable_key
from fieldloom.health import Finding
from fieldloom.names import fold
from fieldloom.readings import Reason, Value
from fieldloom.v1 import rtu_pb2 as pb


class StatusBit(NamedTuple):
    """A device-specific bit of command 48."""

    byte: int
    bit: int
    finding: Finding


@dataclass(frozen=True, slots=True)
class HartRead(ReadRequest):
    description: "HartDescription" = field(repr=False, compare=False)
    command: HartCommand
    wanted: tuple[str, ...]

    @property
    def names(self) -> tuple[str, ...]:
        return self.wanted

    def request(self) -> pb.TunnelRequest:
        return _request(self.command, self.command.encode({}, {}))

    def decode_reply(self, code: int, device_status: int, data: bytes) -> dict[str, Held]:
        """Like `decode`, from the parts of a frame."""
        if not self.command.verdict(code).taken:
            unsupported = code in _NO_SUCH_COMMAND
            raise ReplyError(self.command.words(code), Reason.REFUSED, unsupported=unsupported)
        held = self.command.decode(_own_data(self.command, data), device_status)
        return self.description.with_units(held)

    def _decode(self, response: pb.TunnelResponse) -> dict[str, Held]:
        reply = response.hart
        return self.decode_reply(reply.response_code, reply.device_status, reply.data)


@dataclass(frozen=True, slots=True)
class CommandRequest:
    """For a method's `Send`. Unless `command.reads`, it is a change, and must be recorded."""

    command: HartCommand
    data: bytes

    @property
    def read_back(self) -> tuple[str, ...]:
        return self.command.refreshes

    def request(self) -> pb.TunnelRequest:
        return _request(self.command, self.data)

    def verdict(self, response: pb.TunnelResponse) -> Verdict:
        return unanswered(response) or self.command.verdict(response.hart.response_code)

    def variables(self, response: pb.TunnelResponse) -> dict[str, Value]:
        """What the step sets, with None for all that the reply lacks. Raises `ReplyError`."""
        reply, answered = response.hart, unanswered(response) is None
        data = _own_data(self.command, reply.data) if self.verdict(response).taken else b""
        intact = answered and not reply.response_code & hart.CommunicationError.PRESENT
        results = self.command.decode_results(data)
        return {variable_key(name): value for name, value in results.items()} | {
            RESPONSE_CODE: reply.response_code if answered else None,
            DEVICE_STATUS: reply.device_status if intact else None,
        }


@dataclass(frozen=True, kw_only=True)
class HartDescription(AnyDescription):
    protocol: ClassVar[str] = "hart"
    parameters: tuple[HartParameter, ...]
    commands: tuple[HartCommand, ...] = ()
    status_bits: tuple[StatusBit, ...] = ()

    def parameter(self, name: str) -> HartParameter | None:
        return cast("HartParameter | None", super().parameter(name))

    def command(self, name: str) -> HartCommand | None:
        return next((each for each in self.commands if fold(each.name) == fold(name)), None)

    def only_reads(self, command: int, data: bytes = b"") -> bool:
        """Like `hart.only_reads`, and true also of this model's own reads."""
        if hart.only_reads(command, data):
            return True
        if command == hart.Command.EXTENDED and (number := int.from_bytes(data[:2])) > 0xFF:
            command, data = number, data[2:]
        own = (each for each in self.commands if each.reads and each.number == command)
        return any(each.could_send(tuple(data)) for each in own)

    def plan_polls(self, dynamic_s: float, config_s: float) -> tuple[tuple[HartRead, float], ...]:
        """What rtu-edge polls besides the `built_in` variables, each with its period.

        The arguments are for parameters with no `poll`. Each parameter is in the `names` of one.
        """
        periods: dict[str, float] = {}
        for each in self.parameters:
            if each.polled and not each.built_in:
                period_s = each.poll or (config_s if each.config else dynamic_s)
                periods[each.name] = min(period_s, periods.get(each.name, period_s))
                if each.unit_from and (unit := self.parameter(each.unit_from)) and not unit.polled:
                    periods.setdefault(unit.name, config_s)
        reads = self._plan_reads(list(periods))
        return tuple((read, min(periods[name] for name in read.names)) for read in reads)

    def plan_command(self, name: str, arguments: Mapping[str, Value]) -> CommandRequest:
        """Raises `SettingError` for an argument that is unknown or does not fit."""
        if (command := self.command(name)) is None:
            raise KeyError(f"{self.model} has no command {name!r}")
        try:
            return CommandRequest(command, command.encode(arguments, {}))
        except ValueError as error:
            raise SettingError(str(error)) from None

    def findings(
        self,
        device_status: int,
        extended_status: int | None = None,
        additional: hart.AdditionalStatus | None = None,
        *,
        hart_revision: int,
        multidrop: bool = False,
    ) -> tuple[Finding, ...]:
        """Like `hart.findings`, with this model's own meanings for the bits of command 48."""
        own = []
        if additional is not None:
            rest = bytearray(additional.data)
            for byte, bit, finding in self.status_bits:
                if byte < len(rest) and rest[byte] >> bit & 1:
                    rest[byte] ^= 1 << bit
                    own.append(finding)
            additional = hart.AdditionalStatus(bytes(rest))
        standard = hart.findings(
            device_status,
            extended_status,
            additional,
            hart_revision=hart_revision,
            multidrop=multidrop,
        )
        return tuple(sorted([*own, *standard], key=lambda finding: -finding.health))

    def _plan_reads(self, names: Sequence[str]) -> tuple[HartRead, ...]:
        chosen = _fewest(self.commands, names, lambda command: command.gives)
        return tuple(HartRead(self, command, own) for command, own in chosen)

    def _plan_writes(self, names: Sequence[str]) -> Iterator[WriteRequest]:
        def sets(command: HartCommand) -> list[str]:
            own = command.sets
            return [name for name in own if set(self._fellows(name)) <= set(own)]

        for command, own in _fewest(self.commands, names, sets):
            kept = (
                each.name
                for item in command.request
                if isinstance(item, Carried)
                for each in item.parameters
                if each.name not in own or each.coding.bit is not None
            )
            read_back = (*command.sets, *command.refreshes)
            yield _Write(names=own, read_first=tuple(kept), read_back=read_back, command=command)


@dataclass(frozen=True, slots=True, kw_only=True)
class _Write(WriteRequest):
    command: HartCommand

    def _request(self, settings: Mapping[str, Value], held: Mapping[str, Held]) -> pb.TunnelRequest:
        return _request(self.command, self.command.encode(settings, held))

    def _verdicts(self, response: pb.TunnelResponse) -> dict[str, Verdict]:
        return dict.fromkeys(self.names, self.command.verdict(response.hart.response_code))


_NO_SUCH_COMMAND = (hart.ResponseCode.NOT_IMPLEMENTED, hart.ResponseCode.INVALID_EXTENDED_COMMAND)


def _request(command: HartCommand, data: bytes) -> pb.TunnelRequest:
    return pb.TunnelRequest(hart=pb.HartRequest(command=command.number, data=data))


def _own_data(command: HartCommand, data: bytes) -> bytes:
    if command.number <= 0xFF:
        return data
    if data[:2] != command.number.to_bytes(2):
        raise ReplyError(f"the reply is not for command {command.number}", Reason.GARBLED)
    return data[2:]


def _fewest(
    commands: Sequence[HartCommand],
    names: Sequence[str],
    covers: Callable[[HartCommand], Sequence[str]],
) -> list[tuple[HartCommand, tuple[str, ...]]]:
    """Commands that cover `names`, in the order of the file, each with those it is chosen for.

    One that alone has some name comes first. Then the one that adds most, and touches least else.
    """
    covered = [frozenset(covers(command)) for command in commands]
    holders: dict[str, list[int]] = {name: [] for name in names}
    for at, own in enumerate(covered):
        for name in own & holders.keys():
            holders[name].append(at)
    needed = {found[0] for found in holders.values() if len(found) == 1}
    left, chosen = set(names), {}
    while left:
        if needed:
            needed.remove(best := min(needed))
        else:
            options = sorted({at for name in left for at in holders[name]})
            best = max(options, key=lambda at: (len(covered[at] & left), -len(covered[at])))
        chosen[best] = covered[best] & left
        left -= covered[best]
    return [(commands[at], tuple(n for n in names if n in chosen[at])) for at in sorted(chosen)]
