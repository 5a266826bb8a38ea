"""A lock in JSON, which is the same in REST and on the live WebSocket."""

from typing import Self

from pydantic import BaseModel, Field

from fieldloom.v1.locks_pb2 import BlockLock
from fieldloom_ui_gateway._times import format_time

_TIME = {"format": "date-time"}


class Lock(BaseModel):
    site: str
    tag: str
    block: str | None = Field(description="Null for the whole device.")
    user: str
    computer: str
    reason: str
    taken: str = Field(json_schema_extra={**_TIME})
    expires: str = Field(json_schema_extra={**_TIME})
    run: str | None = Field(description="The run of a method that holds it until it ends.")

    @classmethod
    def of(cls, lock: BlockLock) -> Self:
        return cls(
            site=lock.site,
            tag=lock.tag,
            block=lock.block or None,
            user=lock.holder.user,
            computer=lock.holder.computer,
            reason=lock.holder.reason,
            taken=format_time(lock.taken_us),
            expires=format_time(lock.expires_us),
            run=lock.run or None,
        )
