"""The body of HART-IP message 4: commands with 16-bit numbers, and no frame around them."""

from dataclasses import dataclass
from typing import Self

from fieldloom.hart._errors import require
from fieldloom.hart._values import pack_unsigned


@dataclass(frozen=True, slots=True)
class DirectCommand:
    number: int
    data: bytes = b""
    response_code: int | None = None
    """None in a request."""

    def encode(self) -> bytes:
        code = b"" if self.response_code is None else bytes([self.response_code])
        counted = code + self.data
        return pack_unsigned(self.number, 2) + pack_unsigned(len(counted), 1) + counted


@dataclass(frozen=True, slots=True)
class DirectPdu:
    commands: tuple[DirectCommand, ...]
    device_status: int = 0
    extended_status: int = 0

    @classmethod
    def parse(cls, body: bytes, *, request: bool) -> Self:
        require(body, 5, "a direct PDU")
        commands = []
        at = 2
        while at < len(body):
            require(body, at + 3, "this direct PDU")
            number, end = int.from_bytes(body[at : at + 2]), at + 3 + body[at + 2]
            require(body, end, "by its byte counts, this direct PDU")
            counted = body[at + 3 : end]
            if request:
                commands.append(DirectCommand(number, counted))
            else:
                require(counted, 1, f"the direct reply to command {number}")
                commands.append(DirectCommand(number, counted[1:], counted[0]))
            at = end
        return cls(tuple(commands), body[0], body[1])

    def encode(self) -> bytes:
        status = bytes([self.device_status, self.extended_status])
        return status + b"".join(command.encode() for command in self.commands)
