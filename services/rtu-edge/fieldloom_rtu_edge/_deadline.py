"""A command's deadline, for a wire that may itself have to wait before it can send."""

import math
from contextvars import ContextVar

from fieldloom.clock import now_us
from fieldloom_rtu_edge._failures import NoReplyError

SEND_BY_US: ContextVar[float] = ContextVar("send_by_us", default=math.inf)


def check_deadline() -> None:
    """Call with no wait between this and the sending."""
    if now_us() >= SEND_BY_US.get():
        raise NoReplyError("the command has expired")
