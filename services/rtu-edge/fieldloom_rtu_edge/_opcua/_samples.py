"""What a subscription delivers, in our own terms."""

from typing import NamedTuple

from fieldloom.health import Health
from fieldloom.readings import GOOD, NOT_READ, Kind, Reason, Status, Value

_NOT_FROM_THE_DEVICE = (Reason.NOT_READ, Reason.REFUSED, Reason.NO_CONNECTION, Reason.NO_REPLY)


class Condition(NamedTuple):
    status: Status
    cause: str = ""
    """For the device's findings. Empty where the reading's quality says enough."""
    health: Health = Health.OK

    @property
    def shows_life(self) -> bool:
        """Whether the server has it from the device, rather than from itself."""
        return self.status.reason not in _NOT_FROM_THE_DEVICE


class Sample(NamedTuple):
    value: Value
    condition: Condition
    kind: Kind | None = None
    width: int = 64
    """Of an integer, in bits."""
    source_us: int | None = None
    server_us: int | None = None


class Beat(NamedTuple):
    """One message of a subscription, with or without changes. Times are by our clock."""

    sent_us: int
    received_us: int
    complete_us: int
    """When the server last had nothing more to send: `sent_us`, unless it is behind."""
    complete_before_us: int
    """The same, as of the message before."""
    shift_us: int
    """What turns a time by the server's clock into one by ours."""
    interval_s: float
    """The longest that the server lets pass between two."""


SOUND = Condition(GOOD)
AWAITED = Sample(None, Condition(NOT_READ))


class OutdatedError(Exception):
    """The subscription no longer tells the whole truth, though the server is there."""
