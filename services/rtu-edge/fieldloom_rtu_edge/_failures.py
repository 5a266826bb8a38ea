"""The ways in which an exchange on a wire can fail. Drivers raise nothing else on purpose."""

import os
import socket
from typing import ClassVar

from fieldloom.errors import FieldloomError
from fieldloom.readings import Reason


class WireError(FieldloomError):
    """No usable answer came."""

    reason: ClassVar[Reason]

    @property
    def sentence(self) -> str:
        return str(self)[:1].upper() + str(self)[1:]


class NoConnectionError(WireError):
    reason = Reason.NO_CONNECTION


class NoReplyError(WireError):
    reason = Reason.NO_REPLY


class TimedOutError(NoReplyError):
    def __init__(self, timeout_s: float) -> None:
        super().__init__(f"no reply within {timeout_s:g} s")


class GarbledError(WireError):
    reason = Reason.GARBLED


class BusyError(WireError):
    """The device, or its gateway, asks for the same request again a little later."""

    reason = Reason.NO_REPLY


def cannot_connect(host: str, port: int, error: OSError) -> NoConnectionError:
    if isinstance(error, TimeoutError):
        cause = "no answer"
    elif isinstance(error, socket.gaierror):
        cause = "the host name is not known"
    else:
        cause = os.strerror(error.errno).lower() if error.errno else str(error)
    return NoConnectionError(f"cannot connect to {host}:{port}: {cause}")
