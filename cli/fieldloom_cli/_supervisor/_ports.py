"""Ports that stay ours while the child that listens on them starts, or starts again."""

import contextlib
import errno
import socket
import sys
from collections.abc import Iterator

from fieldloom.errors import FieldloomError

LOOPBACK = "127.0.0.1"


@contextlib.contextmanager
def reserved_port(host: str = LOOPBACK, port: int = 0) -> Iterator[int]:
    """Hold a port, or with 0 a free one, for the length of the block.

    Linux gives a bound port to no outgoing connection and to no one who asks for a free port.
    While the holder does not listen, a child that also sets SO_REUSEADDR can.
    """
    with socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET) as holder:
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            holder.bind((host, port))
        except (OSError, TypeError) as error:
            raise FieldloomError(_refusal(error, host, port)) from None
        number: int = holder.getsockname()[1]
        if sys.platform != "linux":
            holder.close()  # The BSDs would keep the child from binding.
        yield number


def local_url(host: str, port: int) -> str:
    """Where a program on this machine reaches an HTTP server that listens there."""
    host = {"0.0.0.0": LOOPBACK, "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def _refusal(error: OSError | TypeError, host: str, port: int) -> str:
    if isinstance(error, TypeError | socket.gaierror) or error.errno == errno.EADDRNOTAVAIL:
        return f"{host!r} is not an address of this machine"
    if error.errno == errno.EADDRINUSE:
        return f"port {port} on {host} is already in use; choose another with --port"
    if error.errno == errno.EACCES:
        return f"this user may not listen on port {port}; choose one above 1023 with --port"
    return f"cannot listen on port {port} of {host}: {error.strerror}"
