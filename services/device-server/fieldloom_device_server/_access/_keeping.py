"""What happens inside the open write of an offline device, whose log is all that it holds."""

from fieldloom.bus import Bus, BusError
from fieldloom.clock import now_us
from fieldloom.descriptions import Held, Verdict, values_of
from fieldloom.v1 import parameters_pb2 as pb
from fieldloom_device_server._access._effects import Effect
from fieldloom_device_server._access._judging import judge
from fieldloom_device_server._access._logged import offline_settings, read_log
from fieldloom_device_server._access._order import Order
from fieldloom_device_server._access._targets import Target


async def keep_offline(bus: Bus, order: Order) -> Effect:
    """Leaves nothing waiting. The values are held once the write is finished."""
    target = order.target
    try:
        log = await read_log(bus, target.device.site, target.device.tag, ())
    except BusError as error:
        order.refuse(order.waiting, pb.REFUSAL_UNAVAILABLE, f"the log cannot be read: {error}")
        return Effect()
    before = offline_settings(target.description, log)
    order.check_against(values_of(before), _steps(target, list(order.waiting)))
    held = target.description.with_units(before | order.requested())
    after = {n: each for n, each in held.items() if n in order.waiting or each != before[n]}
    for name, asked in list(order.waiting.items()):
        parameter, now = target.parameter(name), after[name]
        outcome, detail = judge(parameter, asked, Verdict(True), None, now, unreadable=False)
        order.settle(name, outcome, now, detail)
    # Another replica's clock may be ahead, and the latest write must be the one that stands.
    before_us = max([now_us() - 1, *(logged.time_us + 1 for logged in log.values())])
    replaced: dict[str, Held] = {name: before[name] for name in after if name in before}
    return Effect(replaced, before_us, after, before_us + 1, set(after), before_us + 1)


def _steps(target: Target, names: list[str]) -> list[tuple[str, ...]]:
    plan = target.description.plan_writes(names)
    return [step.names for step in plan] or [tuple(names)]
