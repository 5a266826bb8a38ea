"""Writes, as far as a caller may make them. Every door writes through this."""

import hashlib
import json
import uuid
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import structlog

from fieldloom.bus import Bus, BusError, Code, methods
from fieldloom.clock import SECOND_US, now_us
from fieldloom.descriptions import AnyDescription
from fieldloom.v1 import audit_pb2 as audit
from fieldloom.v1 import parameters_pb2 as pb
from fieldloom.v1.transactions_pb2 import Actor, Setting
from fieldloom.values import value_to_proto
from fieldloom_ui_gateway._parameters import Parameters
from fieldloom_ui_gateway.access import Caller, Role, checked_part

MAX_SETTINGS = 1000
IN_DOUBT = "the device may or may not have taken it"

_AFTER_DEADLINE_S = 16.0
"""For device-server to read back, and to record the outcome."""
_AUDIT_TIMEOUT_S = 2.0
_SHOWN_LENGTH = 2000
_MAY_HAVE_PASSED = (Code.TIMEOUT, Code.INTERNAL)

_log = structlog.get_logger()


class Write(NamedTuple):
    site: str
    tag: str
    values: Mapping[str, object]
    """As JSON gives them. That of a block, record or array has its members' values."""
    computer: str
    reason: str
    within_s: float
    key: str | None = None
    """The caller's own name for this write, by which a repeat acts once."""
    keep_going: bool = False


class Writes:
    def __init__(self, bus: Bus, parameters: Parameters) -> None:
        self._bus = bus
        self._parameters = parameters

    async def write(self, caller: Caller, write: Write) -> list[pb.WriteResult]:
        """Fails as a timeout where the outcome is unknown. With any other error, none is sent."""
        request = pb.WriteParametersRequest(
            id=_id(caller, write.key),
            actor=Actor(user=caller.user.name, computer=write.computer, reason=write.reason),
            deadline_us=now_us() + int(write.within_s * SECOND_US),
            site=checked_part(write.site, "site"),
            tag=checked_part(write.tag, "tag"),
            keep_going=write.keep_going,
        )
        try:
            await self._complete(caller, write, request)
        except BusError as error:
            await self._audit_refusal(write, request, error)
            if error.code in (Code.UNAVAILABLE, *_MAY_HAVE_PASSED):
                raise BusError(Code.UNAVAILABLE, f"nothing was sent: {error}") from error
            raise
        wait_s = max(request.deadline_us - now_us(), 0) / SECOND_US + _AFTER_DEADLINE_S
        try:
            response = await self._bus.request(methods.WRITE_PARAMETERS, request, timeout=wait_s)
        except BusError as error:
            if error.code in _MAY_HAVE_PASSED:
                why = f"the outcome is unknown, and {IN_DOUBT}: {error}"
                raise BusError(Code.TIMEOUT, why) from error
            raise
        return list(response.results)

    async def _complete(
        self, caller: Caller, write: Write, request: pb.WriteParametersRequest
    ) -> None:
        caller.require(Role.OPERATOR, write.site)
        _, description = await self._parameters.describe(caller, write.site, write.tag)
        request.description_id = description.id
        for name, value in write.values.items():
            for setting in _settings(description, name, value):
                if len(request.settings) == MAX_SETTINGS:
                    raise _invalid(f"a write holds at most {MAX_SETTINGS:,} values")
                request.settings.append(setting)
        parameters = (description.parameter(each.parameter) for each in request.settings)
        if any(each is not None and each.info.config for each in parameters):
            caller.require(Role.ENGINEER, write.site)

    async def _audit_refusal(
        self, write: Write, request: pb.WriteParametersRequest, error: BusError
    ) -> None:
        """device-server audits those that reach it."""
        asked = ", ".join(f"set {name} to {json.dumps(v)}" for name, v in write.values.items())
        parts = (asked[:_SHOWN_LENGTH], str(error), write.reason and f"reason: {write.reason}")
        record = audit.AuditRecord(
            id=uuid.uuid4().hex,
            time_us=now_us(),
            user=request.actor.user,
            computer=write.computer,
            site=write.site,
            target=write.tag,
            action="write",
            detail="; ".join(filter(None, parts)).encode(errors="backslashreplace").decode(),
            outcome=audit.AUDIT_OUTCOME_NOT_SENT,
            command_id=request.id,
        )
        try:
            await self._bus.request(
                methods.RECORD_AUDIT,
                audit.RecordAuditRequest(record=record),
                timeout=_AUDIT_TIMEOUT_S,
            )
        except BusError as failure:
            _log.error("a refused write was not audited", cause=str(failure), record=str(record))


def _id(caller: Caller, key: str | None) -> str:
    if key is None:
        return uuid.uuid4().hex
    return hashlib.sha256(f"{caller.user.name}\0{key}".encode()).hexdigest()[:32]


def _settings(description: AnyDescription, name: str, value: object) -> Iterator[Setting]:
    checked_part(name, "parameter")
    holder = description.structure(name) or description.block(name)
    if isinstance(value, dict | list) and (holder is None or description.parameter(name)):
        if description.parameter(name) is not None:
            raise _invalid(f"{name}: expected one value, and got several")
        value = None  # device-server says that there is no such parameter.
    if isinstance(value, dict):
        if not value:
            raise _invalid(f"{name}: expected the value of at least one member")
        for member, each in value.items():
            yield from _settings(description, f"{name}.{member}", each)
    elif isinstance(value, list) and holder is not None:
        if len(value) != len(holder.members):
            raise _invalid(f"{name}: expected {len(holder.members)} values, not {len(value)}")
        for member, each in zip(holder.members, value, strict=True):
            yield from _settings(description, member, each)
    elif holder is not None and description.parameter(name) is None:
        raise _invalid(f"{name}: expected a value for each member, such as {holder.members[0]}")
    else:
        assert value is None or isinstance(value, bool | int | float | str)
        try:
            yield Setting(parameter=name, value=value_to_proto(value))
        except UnicodeError:
            raise _invalid(f"{name}: the text is not valid Unicode") from None
        except ValueError:
            raise _invalid(f"{name}: the number takes more than 64 bits") from None


def _invalid(why: str) -> BusError:
    return BusError(Code.INVALID, why)
