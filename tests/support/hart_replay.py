"""A real WirelessHART gateway, replayed on loopback from its recording.

Nothing here uses `fieldloom.hart`, so that a mistake in the codec cannot hide itself.
"""

import json
import selectors
import socket
import threading
from functools import reduce
from operator import xor
from typing import NamedTuple

_INITIATE, _CLOSE, _PASS_THROUGH = 0, 1, 3
_NOT_IMPLEMENTED = 64
_DEVICE_STATUS = 0xD0  # As in every recorded reply.


class Asked(NamedTuple):
    """One message from a client. The frame's fields are None unless it is a pass-through."""

    port: int
    message_id: int
    sequence: int
    address: bytes | None
    """Without the master and burst bits."""
    command: int | None
    data: bytes | None
    raw: bytes


class HartReplay:
    """`with HartReplay(shared_data, "udp") as gateway:`, then connect to `gateway.url`.

    `unrecorded` is "silent" or "not-implemented" (response code 64). `match` is "command", or
    "exact" to need the recorded request data as well. The address must always be a recorded one.
    A reply is sent as recorded, master bit included; only its sequence number is changed.

    Over UDP the session moves, as it did on the real gateway: `port` takes only the session
    initiate, and the answer and all that follows belong to `session_port`.
    """

    def __init__(
        self, shared_data, transport="tcp", *, unrecorded="silent", match="command", port=0
    ):
        assert transport in ("tcp", "udp")
        assert unrecorded in ("silent", "not-implemented")
        assert match in ("command", "exact")
        self.transport = transport
        self.port = self.session_port = port
        self.asked: list[Asked] = []
        self._refuses = unrecorded == "not-implemented"
        self._exact = match == "exact"
        self._replies = self._load(shared_data / "hart" / "hart-ip.jsonl")

    @property
    def url(self):
        query = "?transport=udp" if self.transport == "udp" else ""
        return f"hart-ip://127.0.0.1:{self.port}{query}"

    @property
    def commands(self):
        return [asked.command for asked in self.asked if asked.command is not None]

    def __enter__(self):
        self._selector = selectors.DefaultSelector()
        if self.transport == "tcp":
            first = session = socket.create_server(("127.0.0.1", self.port))
            self._selector.register(first, selectors.EVENT_READ, self._accept)
        else:
            first, session = self._udp(self.port), self._udp(0)
        self._session = session
        self.port, self.session_port = first.getsockname()[1], session.getsockname()[1]
        self._stop, stopped = socket.socketpair()
        self._selector.register(stopped, selectors.EVENT_READ, None)
        self._thread = threading.Thread(target=self._serve, name="hart-replay", daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stop.close()
        self._thread.join()
        for key in list(self._selector.get_map().values()):
            key.fileobj.close()
        self._selector.close()

    def _load(self, path):
        """Each session lacks one form of command 0, so the other session fills the gap."""
        lines = [json.loads(line) for line in path.read_text().splitlines()]
        lines.sort(key=lambda line: line["transport"] == self.transport)
        replies = {}
        for request, reply in zip(lines[::2], lines[1::2], strict=True):
            assert (request["direction"], request["sequence"]) == ("to_server", reply["sequence"])
            asked = _read(0, bytes.fromhex(request["hex"]))
            replies[self._key(asked)] = bytes.fromhex(reply["hex"])
        return replies

    def _key(self, asked):
        return asked.message_id, asked.address, asked.command, asked.data if self._exact else None

    def _answer(self, port, raw):
        asked = _read(port, raw)
        self.asked.append(asked)
        if port != self.session_port and asked.message_id != _INITIATE:
            return None
        if reply := self._replies.get(self._key(asked)):
            return reply[:4] + raw[4:6] + reply[6:]
        if not self._refuses or asked.command is None:
            return None
        address = raw[9 : 9 + len(asked.address)]
        frame = bytes(
            [raw[8] & 0x80 | 6, *address, asked.command, 2, _NOT_IMPLEMENTED, _DEVICE_STATUS]
        )
        frame += bytes([reduce(xor, frame)])
        return bytes([1, 1, _PASS_THROUGH, 0]) + raw[4:6] + (8 + len(frame)).to_bytes(2) + frame

    def _serve(self):
        while True:
            for key, _ in self._selector.select():
                if key.data is None:
                    return
                key.data(key.fileobj)

    def _udp(self, port):
        endpoint = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        endpoint.bind(("127.0.0.1", port))
        self._selector.register(endpoint, selectors.EVENT_READ, self._datagram)
        return endpoint

    def _datagram(self, endpoint):
        raw, client = endpoint.recvfrom(65535)
        if len(raw) >= 8 and (reply := self._answer(endpoint.getsockname()[1], raw)):
            self._session.sendto(reply, client)

    def _accept(self, listener):
        connection, _ = listener.accept()
        connection.settimeout(5)
        pending = bytearray()

        def on_readable(_):
            try:
                still_open = self._stream(connection, pending)
            except OSError:
                still_open = False
            if not still_open:
                self._selector.unregister(connection)
                connection.close()

        self._selector.register(connection, selectors.EVENT_READ, on_readable)

    def _stream(self, connection, pending):
        received = connection.recv(65535)
        pending += received
        while len(pending) >= 8 and len(pending) >= (size := int.from_bytes(pending[6:8])):
            if size < 8:
                return False
            raw = bytes(pending[:size])
            del pending[:size]
            if reply := self._answer(self.port, raw):
                connection.sendall(reply)
            if raw[2] == _CLOSE:
                return False
        return bool(received)


def _read(port, raw):
    address = command = data = None
    frame = raw[8:]
    if raw[2] == _PASS_THROUGH and frame:
        end = 6 if frame[0] & 0x80 else 2
        whole = len(frame) > end + 1 and len(frame) == end + 3 + frame[end + 1]
        # Like a device, it takes no notice of a damaged frame.
        if whole and frame[0] & 0x7F == 2 and reduce(xor, frame) == 0:
            address = bytes([frame[1] & 0x3F]) + frame[2:end]
            command, data = frame[end], frame[end + 2 : -1]
    return Asked(port, raw[2], int.from_bytes(raw[4:6]), address, command, data, raw)
