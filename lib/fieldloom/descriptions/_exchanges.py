"""Reads and writes in terms of the tunnel's messages, whatever the protocol.

A request is a new `TunnelRequest` with only its `request` set. The caller fills in the rest.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from fieldloom.descriptions._expressions import shown
from fieldloom.descriptions._parameter import AnyParameter, SettingError
from fieldloom.errors import FieldloomError
from fieldloom.readings import GOOD, Reason, Status, Value
from fieldloom.v1 import rtu_pb2 as pb


class Held(NamedTuple):
    """What a device holds in one parameter."""

    value: Value
    unit: str = ""
    status: Status = GOOD
    raw: bytes = b""
    """As it travelled, so that a write of its neighbours can send it back unchanged."""


def values_of(held: Mapping[str, Held]) -> dict[str, Value]:
    return {name: each.value for name, each in held.items()}


class ReplyError(FieldloomError):
    """A read that gave no values."""

    def __init__(self, text: str, reason: Reason, *, unsupported: bool = False) -> None:
        super().__init__(text)
        self.reason = reason
        self.unsupported = unsupported
        """The device says that it has no such command or register."""


class Verdict(NamedTuple):
    taken: bool | None
    """None where the device may or may not have acted."""
    words: str = ""
    """Why not, or the device's warning."""


class ReadRequest(ABC):
    @property
    @abstractmethod
    def names(self) -> tuple[str, ...]:
        """The parameters that it is sent for."""

    @abstractmethod
    def request(self) -> pb.TunnelRequest: ...

    def decode(self, response: pb.TunnelResponse) -> dict[str, Held]:
        """Raises `ReplyError`. A HART reply may give more than `names`, or fewer if it is short."""
        if response.outcome != pb.TUNNEL_OUTCOME_ANSWERED:
            raise ReplyError(response.cause or "no reply", Reason.NO_REPLY)
        return self._decode(response)

    def smaller(self) -> tuple["ReadRequest", ...]:
        """What to try instead once this was `unsupported`, as a Modbus read over a hole is."""
        return ()

    @abstractmethod
    def _decode(self, response: pb.TunnelResponse) -> dict[str, Held]: ...


@dataclass(frozen=True, slots=True, kw_only=True)
class WriteRequest(ABC):
    names: tuple[str, ...]
    """The settings that it carries."""
    read_first: tuple[str, ...] = ()
    """What `request` needs in `held`, read after any earlier request of the same write."""
    read_back: tuple[str, ...] = ()
    """All that it may change."""
    units: tuple[AnyParameter, ...] = ()
    """The units of its values that an earlier request of the same write sets."""

    def request(self, settings: Mapping[str, Value], held: Mapping[str, Held]) -> pb.TunnelRequest:
        """`settings` are those of the whole write, from `check`. Raises `SettingError`."""
        if missing := [name for name in self.read_first if name not in held]:
            raise SettingError(
                f"{self.names[0]}: it is written along with {missing[0]}, which could not be read"
            )
        for unit in self.units:
            if not unit.matches(settings[unit.name], now := held[unit.name].value):
                raise SettingError(
                    f"{self.names[0]}: the value is meant in {shown(settings[unit.name])}, "
                    f"and {unit.name} is still {shown(now)}"
                )
        try:
            return self._request({name: settings[name] for name in self.names}, held)
        except ValueError as error:
            raise SettingError(f"{self.names[0]}: {error}") from None

    def verdicts(self, response: pb.TunnelResponse) -> dict[str, Verdict]:
        """What the answer says of each of `names`. Only reading back shows what is held."""
        if (verdict := unanswered(response)) is not None:
            return dict.fromkeys(self.names, verdict)
        return self._verdicts(response)

    @abstractmethod
    def _request(
        self, settings: Mapping[str, Value], held: Mapping[str, Held]
    ) -> pb.TunnelRequest: ...

    @abstractmethod
    def _verdicts(self, response: pb.TunnelResponse) -> dict[str, Verdict]: ...


def unanswered(response: pb.TunnelResponse) -> Verdict | None:
    if response.outcome == pb.TUNNEL_OUTCOME_NOT_SENT:
        return Verdict(False, response.cause or "it was not sent")
    if response.outcome != pb.TUNNEL_OUTCOME_ANSWERED or not response.WhichOneof("reply"):
        return Verdict(None, response.cause or "no reply")
    return None
