"""Traffic as tshark sees it. A proxy on loopback records it, so no capture rights are needed.

async with Capture(server.url) as capture:
    ...  # Connect to capture.url.
packets = capture.decode(tmp_path, "hart_ip.pt.command")
"""

import asyncio
import contextlib
import json
import shutil
import socket
import struct
import subprocess
from collections import Counter
from dataclasses import replace

import pytest

from fieldloom.site import parse_channel_url

_HOST = "127.0.0.1"
_DISSECTORS = {"hart-ip": ("hart_ip", 5094), "modbus-tcp": ("modbus", 502)}
"""tshark picks a dissector by port, so the file names the standard port, whichever was used."""
_RAW_IP, _TCP, _UDP, _PUSH_ACK = 101, 6, 17, 0x18
_WARNING = 0x00600000


class Capture:
    """Stands in front of a hart-ip or modbus-tcp server on this machine."""

    def __init__(self, url):
        self._target = parse_channel_url(url)
        self._protocol, self._standard_port = _DISSECTORS[self._target.scheme]
        self.payloads = []
        """(client number, whether the client sent it, bytes)"""
        self._clients = 0
        self._tasks = set()

    async def __aenter__(self):
        self._cleanup = contextlib.ExitStack()
        udp = self._target.transport == "udp"
        front = self._socket(socket.SOCK_DGRAM if udp else socket.SOCK_STREAM)
        front.bind((_HOST, 0))
        if not udp:
            front.listen()
        self.port = front.getsockname()[1]
        self.url = str(replace(self._target, host=_HOST, port=self.port))
        self._spawn(self._relay_udp(front) if udp else self._accept(front))
        return self

    async def __aexit__(self, *_):
        for task in self._tasks:
            task.cancel()
        await asyncio.wait(self._tasks)
        self._cleanup.close()
        for task in self._tasks:
            if not task.cancelled():
                task.result()

    def decode(self, folder, *fields):
        """These fields of each packet, as lists of text. Fails unless every packet is sound."""
        if not shutil.which("tshark"):
            pytest.skip("tshark is not installed")
        path = folder / f"capture-{self.port}.pcap"
        path.write_bytes(self._pcap())
        wanted = ["frame.protocols", "_ws.expert.severity", "_ws.expert.message", *fields]
        command = ["tshark", "-n", "-r", path, "-T", "json", *(f"-e{name}" for name in wanted)]
        output = subprocess.run(command, capture_output=True, check=True, timeout=100).stdout
        packets = [packet["_source"]["layers"] for packet in json.loads(output)]
        assert len(packets) == len(self.payloads) > 0, "nothing was recorded"
        for packet, (_, _, payload) in zip(packets, self.payloads, strict=True):
            assert self._protocol in packet["frame.protocols"][0].split(":"), (
                f"tshark does not decode {payload.hex()}"
            )
            assert all(int(level) < _WARNING for level in packet.get("_ws.expert.severity", [])), (
                f"tshark finds fault with {payload.hex()}: {packet['_ws.expert.message']}"
            )
        return [{name: packet.get(name, []) for name in fields} for packet in packets]

    def _socket(self, kind):
        endpoint = self._cleanup.enter_context(socket.socket(socket.AF_INET, kind))
        endpoint.setblocking(False)
        return endpoint

    def _spawn(self, work):
        self._tasks.add(asyncio.create_task(work))

    async def _accept(self, front):
        loop = asyncio.get_running_loop()
        while True:
            client = self._cleanup.enter_context((await loop.sock_accept(front))[0])
            server = self._socket(socket.SOCK_STREAM)
            await loop.sock_connect(server, (_HOST, self._target.port))
            self._clients += 1
            self._spawn(self._pump(self._clients, True, client, server))
            self._spawn(self._pump(self._clients, False, server, client))

    async def _pump(self, number, asking, source, sink):
        loop = asyncio.get_running_loop()
        with contextlib.suppress(OSError):
            while data := await loop.sock_recv(source, 60_000):
                self.payloads.append((number, asking, data))
                await loop.sock_sendall(sink, data)
        with contextlib.suppress(OSError):
            sink.shutdown(socket.SHUT_WR)

    async def _relay_udp(self, front):
        loop, backs = asyncio.get_running_loop(), {}

        async def answer(number, back, client):
            while True:
                data = await loop.sock_recv(back, 60_000)
                self.payloads.append((number, False, data))
                front.sendto(data, client)

        while True:
            data, client = await loop.sock_recvfrom(front, 60_000)
            if client not in backs:
                backs[client] = len(backs) + 1, self._socket(socket.SOCK_DGRAM)
                backs[client][1].bind((_HOST, 0))
                self._spawn(answer(*backs[client], client))
            number, back = backs[client]
            self.payloads.append((number, True, data))
            back.sendto(data, (_HOST, self._target.port))

    def _pcap(self):
        file, sent = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65_535, _RAW_IP), Counter()
        address = socket.inet_aton(_HOST)
        for tick, (number, asking, data) in enumerate(self.payloads):
            ports = (40_000 + number, self._standard_port)[:: 1 if asking else -1]
            if self._target.transport == "udp":
                kind, header = _UDP, struct.pack(">HHHH", *ports, 8 + len(data), 0)
            else:
                counts = 1 + sent[number, asking], 1 + sent[number, not asking]
                kind = _TCP
                header = struct.pack(">HHIIBBHHH", *ports, *counts, 0x50, _PUSH_ACK, 65_535, 0, 0)
                sent[number, asking] += len(data)
            size = 20 + len(header) + len(data)
            ip = struct.pack(">BBHHHBBH", 0x45, 0, size, 0, 0, 64, kind, 0) + 2 * address
            file += struct.pack("<IIII", *divmod(tick * 1000, 10**6), size, size)
            file += ip + header + data
        return file
