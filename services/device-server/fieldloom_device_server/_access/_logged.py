"""A device's settings as the transaction log has them."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from fieldloom.bus import Bus, methods
from fieldloom.descriptions import AnyDescription, ConventionalParameter, Held
from fieldloom.names import fold
from fieldloom.v1.transactions_pb2 import ReadStateRequest
from fieldloom.values import value_from_proto


class Logged(NamedTuple):
    name: str
    held: Held
    time_us: int


async def read_log(
    bus: Bus, site: str, tag: str, names: Iterable[str], *, at_us: int = 0, timeout: float = 5.0
) -> dict[str, Logged]:
    """By folded name. No names stand for all."""
    request = ReadStateRequest(site=site, tag=tag, at_us=at_us, parameters=names)
    response = await bus.request(methods.READ_STATE, request, timeout=timeout)
    return {
        fold(e.setting.parameter): Logged(
            e.setting.parameter, Held(value_from_proto(e.setting.value), e.setting.unit), e.time_us
        )
        for e in response.entries
    }


def offline_settings(description: AnyDescription, log: Mapping[str, Logged]) -> dict[str, Held]:
    """What an offline device holds: its log, and for the rest its description's defaults."""
    held = {}
    for each in description.parameters:
        if each.info.config and (logged := log.get(fold(each.name))):
            held[each.name] = logged.held
        elif isinstance(each, ConventionalParameter) and each.default is not None:
            held[each.name] = Held(each.default, each.unit)
    return description.with_units(held)
