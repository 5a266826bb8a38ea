"""`/api/v1/live`: JSON frames, with every refresh and a heartbeat."""

import json
from collections.abc import Iterator
from functools import cache
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from fieldloom.bus import BusError, Code
from fieldloom.readings import Reading, Status
from fieldloom_ui_gateway._lock_shape import Lock
from fieldloom_ui_gateway._problems import STATUS_OF, describe_invalid
from fieldloom_ui_gateway._times import format_time
from fieldloom_ui_gateway.live import MAX_NAMES_IN_LIST, Change, LockNews, Watcher
from fieldloom_ui_gateway.sockets._connection import Dialect

_encode = json.JSONEncoder(ensure_ascii=False, allow_nan=False, separators=(",", ":")).encode
_quote = json.encoder.encode_basestring


class _Command(BaseModel):
    model_config = ConfigDict(extra="forbid")

    type: Literal["watch", "unwatch"]
    names: list[str] = Field(max_length=MAX_NAMES_IN_LIST, fail_fast=True)


class JsonDialect(Dialect):
    refreshes = True
    tells_locks = True
    heartbeat = '{"type":"heartbeat"}'

    async def obey(self, command: str, watcher: Watcher) -> None:
        try:
            parsed = _Command.model_validate_json(command)
        except ValidationError as error:
            raise BusError(Code.INVALID, describe_invalid(error.errors()[0])) from None
        if parsed.type == "watch":
            watcher.watch(parsed.names)
        else:
            watcher.unwatch(parsed.names)

    def refusal(self, error: BusError) -> str:
        return f'{{"type":"error","name":null,{_after_name(error)}'

    def frames(self, changes: list[Change]) -> Iterator[str]:
        items = []
        for name, update in changes:
            if isinstance(update.content, BusError):
                yield f'{{"type":"error","name":{_quote(name)},{update.encoded(_after_name)}'
            else:
                items.append(f'{{"name":{_quote(name)},{update.encoded(_after_name)}')
        if items:
            yield f'{{"type":"readings","items":[{",".join(items)}]}}'

    def lock_frames(self, news: list[LockNews]) -> Iterator[str]:
        for names, lock in news:
            shown = None if lock is None else Lock.of(lock).model_dump()
            for start in range(0, len(names), MAX_NAMES_IN_LIST):
                part = names[start : start + MAX_NAMES_IN_LIST]
                yield _encode({"type": "lock", "names": part, "lock": shown})


def _after_name(content: Reading | BusError) -> str:
    """The rest of the object. Only the name differs between clients, in its spelling."""
    if isinstance(content, BusError):
        return f'"status":{STATUS_OF[content.code]},"detail":{_quote(str(content))}}}'
    value = content.value
    return (
        f'"value":{repr(value) if type(value) is float else _encode(value)},'
        f'"unit":{_quote(content.unit)},{_status_fields(content.status)},'
        f'"time":"{format_time(content.time_us)}"}}'
    )


@cache
def _status_fields(status: Status) -> str:
    fields = {field: word.word if word else None for field, word in status._asdict().items()}
    return _encode(fields)[1:-1]
