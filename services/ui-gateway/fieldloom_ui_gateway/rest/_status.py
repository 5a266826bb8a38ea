"""A device's status, as devices, the hierarchy and events all show it."""

from typing import Annotated, Literal, Self

from pydantic import BaseModel, Field

from fieldloom.health import Health
from fieldloom.v1 import devices_pb2 as pb
from fieldloom_ui_gateway.rest._shapes import Time, optional_time, words

HealthWord = Annotated[str, words(Health)]
_LinkWord = Literal["unknown", "never_heard", "answering", "unreachable"]

_LINKS: dict[int, _LinkWord] = {
    pb.LINK_NEVER_HEARD: "never_heard",
    pb.LINK_ANSWERING: "answering",
    pb.LINK_UNREACHABLE: "unreachable",
}


class Status(BaseModel):
    health: HealthWord
    link: _LinkWord = Field(description="`unknown` while the status is old.")
    heard: Time | None = Field(description="When it last answered.")
    status_byte: int | None = Field(description="The HART device status, as last heard.")
    findings: list[str] = Field(description="Why its health is not `ok`, in plain words.")
    old: bool = Field(description="Remembered from earlier, and not confirmed since.")
    details: str | None = Field(description="The reply to HART command 48, in hexadecimal.")
    details_read: Time | None

    @classmethod
    def of_status(cls, status: pb.DeviceStatus, **more: object) -> Self:
        return cls(
            health=Health(status.health).word,
            link=_LINKS.get(status.link, "unknown"),
            heard=optional_time(status.heard_us),
            status_byte=status.status_byte if status.HasField("status_byte") else None,
            findings=list(status.findings),
            old=status.old,
            details=status.details.hex() or None,
            details_read=optional_time(status.details_us),
            **more,
        )
