"""A HART-IP client that says exactly what it is told to, which no real tool would."""

import asyncio
import contextlib
import itertools
import socket

from fieldloom import hart
from fieldloom.hart import Frame, Message, MessageId

GATEWAY = hart.PollAddress(0)


class Tool:
    def __init__(self, endpoint):
        self.endpoint = endpoint
        self._splitter = hart.MessageSplitter()
        self._sequences = itertools.count(1)

    def message(self, message_id, body=b""):
        return Message.request(message_id, next(self._sequences), body)

    def request(self, address, command, data=b""):
        return Message.pass_through(next(self._sequences), Frame.request(address, command, data))

    def send(self, *messages):
        for message in messages:
            self.endpoint.send(message if isinstance(message, bytes) else message.encode())

    async def receive(self):
        """`None` once the server has hung up."""
        data = b""
        while (message := next(self._splitter.feed(data), None)) is None:
            try:
                async with asyncio.timeout(30):
                    data = await asyncio.get_running_loop().sock_recv(self.endpoint, 4096)
            except ConnectionResetError:
                return None
            if not data:
                return None
        return message

    async def reply(self):
        return Frame.decode((await self.receive()).body)

    async def exchange(self, message):
        self.send(message)
        response = await self.receive()
        assert response.answers(message), response
        return response

    async def initiate(self, inactivity_ms=60_000):
        body = hart.SessionInitiate(inactivity_ms).encode()
        return await self.exchange(self.message(MessageId.SESSION_INITIATE, body))

    async def is_served(self):
        """It also shows that nothing else was on its way here."""
        return (await self.exchange(self.message(MessageId.KEEP_ALIVE))).succeeded

    async def ask(self, address, command, data=b""):
        return Frame.decode((await self.exchange(self.request(address, command, data))).body)

    async def relay(self, address, command, data=b"", place=(0, 0)):
        """The outer reply to command 77."""
        inner = Frame.request(address, command, data)
        return await self.ask(GATEWAY, 77, hart.RelayRequest(*place, inner).encode())

    async def walk(self):
        """The sub-devices by their long tags."""
        reply = await self.ask(GATEWAY, 74)
        assert reply.succeeded, reply
        summaries = [
            hart.SubDeviceSummary.parse((await self.ask(GATEWAY, 84, index.to_bytes(2))).data)
            for index in range(1, hart.IoCapabilities.parse(reply.data).devices_found)
        ]
        return {summary.long_tag: summary for summary in summaries}


@contextlib.asynccontextmanager
async def connected(port, transport="tcp", source="127.0.0.1"):
    with socket.socket(type=socket.SOCK_STREAM if transport == "tcp" else socket.SOCK_DGRAM) as end:
        end.setblocking(False)
        end.bind((source, 0))
        await asyncio.get_running_loop().sock_connect(end, ("127.0.0.1", port))
        yield Tool(end)


@contextlib.asynccontextmanager
async def session(port, transport="tcp", source="127.0.0.1"):
    async with connected(port, transport, source) as tool:
        assert (await tool.initiate()).succeeded
        yield tool
        await tool.exchange(tool.message(MessageId.SESSION_CLOSE))
