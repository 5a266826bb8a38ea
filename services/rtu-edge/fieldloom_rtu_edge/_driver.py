"""All that a field protocol must provide."""

from collections.abc import Awaitable, Callable, Sequence
from pathlib import Path
from typing import NamedTuple, Protocol, TypeAlias

from fieldloom.site import Channel, ModbusDevice, OpcUaDevice
from fieldloom.v1.rtu_pb2 import HartReply, ModbusReply, NodeReply, TunnelRequest
from fieldloom_rtu_edge._cache import Cache
from fieldloom_rtu_edge._device import Device, Nameplate

Reply: TypeAlias = HartReply | ModbusReply | NodeReply
Exchange: TypeAlias = Callable[[], Awaitable[Reply]]


class Setup(NamedTuple):
    """What a driver is made from. It adds the channel's devices to the cache as it is made."""

    channel: Channel
    cache: Cache
    data_dir: Path | None

    def add(self, entry: ModbusDevice | OpcUaDevice) -> Device:
        """Puts a device that the site file describes in full into the cache."""
        description = entry.description
        plate = Nameplate(
            entry.tag,
            self.channel.name,
            description.protocol,
            model=description.model,
            physical_tag=entry.physical_tag,
        )
        device = self.cache.add(plate)
        device.use_description(description, self.channel.deadbands_of(entry))
        return device


class Passage(NamedTuple):
    """How a tunnelled request gets to its device."""

    in_turn: Callable[[Exchange], Awaitable[Reply]]
    """Runs an exchange once the wire is free for it. Raises `WireError` or `BusError`."""
    changes: bool
    exchange: Exchange
    """Sends it once. Raises `WireError`."""
    is_in_place: Callable[[], bool] = lambda: True
    """False once the device has left, or another has taken its place."""


class Driver(Protocol):
    @property
    def tasks(self) -> Sequence[Callable[[], Awaitable[None]]]:
        """Each is run under supervision, and is cancelled when the channel goes."""

    @property
    def problem(self) -> str | None:
        """Why the channel cannot be opened, while it cannot."""

    def passage(self, device: Device, request: TunnelRequest) -> Passage:
        """Raises `BusError` for a request that the device cannot take."""

    def forget(self, device: Device, why: str) -> None:
        """Stop polling a device that it discovered, and take it out of the cache."""
