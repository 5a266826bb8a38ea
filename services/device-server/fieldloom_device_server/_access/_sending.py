"""What happens inside an open write: read, check, send once, and read back."""

import asyncio
import time
from collections.abc import Iterable, Sequence

from fieldloom.clock import now_us
from fieldloom.descriptions import Held, SettingError, WriteRequest, values_of
from fieldloom.v1 import parameters_pb2 as pb
from fieldloom.v1 import transactions_pb2 as log
from fieldloom.v1.rtu_pb2 import TUNNEL_OUTCOME_NOT_SENT
from fieldloom_device_server._access._effects import Effect
from fieldloom_device_server._access._journal import READ_BACK_US
from fieldloom_device_server._access._judging import judge, shows
from fieldloom_device_server._access._order import TAKEN, Order, as_held
from fieldloom_device_server._access._wire import Fetched, Wire

_SETTLE_S = 1.5
"""How long a device may take to show a value that it has acknowledged."""
_SETTLE_STEP_S = 0.25


class Sending:
    def __init__(self, wire: Wire, order: Order, id_: str, deadline_us: int) -> None:
        self.effect = Effect()
        self._wire = wire
        self._order = order
        self._target = order.target
        self._id = id_
        self._deadline_us = deadline_us
        self._held: dict[str, Held] = {}
        self._asked = set(order.waiting)

    async def run(self) -> None:
        """Leaves nothing waiting."""
        order, description = self._order, self._target.description
        plan = description.plan_writes(order.waiting)
        names = [*description.needs(order.waiting), *plan[0].read_first]
        names += (name for step in plan for name in self._recorded(step.read_back))
        fetched = await self._wire.fetch(names, self._deadline_us, last=plan[0].read_first)
        if fetched.silence:
            self._give_up(order.waiting, fetched.silence)
            return
        self._held = dict(fetched.held)
        self.effect.before, self.effect.before_us = fetched.sound, fetched.time_us
        order.check_against(values_of(fetched.sound), (step.names for step in plan))
        first, number = plan[0], 0
        while order.waiting:
            if not all(name in order.waiting for step in plan for name in step.names):
                plan = description.plan_writes(order.waiting)
            step, plan = plan[0], plan[1:]
            if step is not first and step.read_first:
                self._take(
                    step.read_first, await self._wire.fetch(step.read_first, self._deadline_us)
                )
            await self._send(step, f"{self._id}.{(number := number + 1)}")
            order.withhold()

    async def _send(self, step: WriteRequest, id_: str) -> None:
        order, effect = self._order, self.effect
        settings = {name: value for name, value in order.waiting.items() if name in step.names}
        try:
            units = {unit.name: order.asked(unit.name) for unit in step.units}
            request = step.request(units | settings, self._held)
        except SettingError as error:
            self._give_up(step.names, str(error))
            return
        before = dict(self._held)
        response = await self._wire.send(request, self._deadline_us, id_)
        if response.outcome == TUNNEL_OUTCOME_NOT_SENT:
            self._give_up(step.names, response.cause)
            return
        verdicts = step.verdicts(response)
        fetched, settled_us = Fetched(), 0
        if any(verdict.taken is not False for verdict in verdicts.values()):
            acknowledged = [name for name, verdict in verdicts.items() if verdict.taken]
            fetched, settled_us = await self._read_back(step, acknowledged, before)
            effect.changed_us = response.sent_us or fetched.time_us or effect.changed_us
            effect.settled_us = settled_us or response.sent_us or fetched.time_us or now_us()
            effect.touched.update(step.read_back)
        after = fetched.sound
        for name, asked in settings.items():
            parameter, failure = self._target.parameter(name), fetched.failures.get(name)
            unreadable = failure is not None and failure.unsupported
            outcome, detail = judge(
                parameter,
                asked,
                verdicts[name],
                before.get(name),
                after.get(name),
                unreadable=unreadable,
            )
            rejected = outcome == log.WRITE_OUTCOME_REJECTED
            order.settle(name, outcome, (before if rejected else after).get(name), detail)
            if outcome not in TAKEN:
                after.pop(name, None)
            elif unreadable:
                after[name] = Held(as_held(parameter, asked), parameter.info.unit)
        recorded = (name for name in step.read_back if name in after)
        effect.after |= {
            n: after[n] for n in recorded if n in settings or self._target.is_setting(n)
        }

    async def _read_back(
        self, step: WriteRequest, acknowledged: Sequence[str], before: dict[str, Held]
    ) -> tuple[Fetched, int]:
        """With its time, if the device was not at once seen to hold the values."""
        names, deadline_us = self._recorded(step.read_back), self._deadline_us + READ_BACK_US
        until, tries = time.monotonic() + _SETTLE_S, 0
        while True:
            fetched = await self._wire.fetch(names, deadline_us)
            tries += 1
            slow = any(self._is_slow(name, before.get(name), fetched) for name in acknowledged)
            if not slow or (time.monotonic() > until and tries > 1) or now_us() > deadline_us:
                self._take(names, fetched)
                return fetched, fetched.time_us if tries > 1 else 0
            await asyncio.sleep(_SETTLE_STEP_S)

    def _is_slow(self, name: str, before: Held | None, fetched: Fetched) -> bool:
        if (after := fetched.held.get(name)) is None:
            failure = fetched.failures.get(name)
            return failure is not None and not failure.unsupported
        unmoved = before is not None and after.value == before.value
        return unmoved and not shows(self._target.parameter(name), self._order.waiting[name], after)

    def _take(self, names: Iterable[str], fetched: Fetched) -> None:
        """What could not be read again is no longer known."""
        for name in names:
            self._held.pop(name, None)
        self._held |= fetched.held

    def _recorded(self, names: Iterable[str]) -> list[str]:
        return [name for name in names if name in self._asked or self._target.is_setting(name)]

    def _give_up(self, names: Iterable[str], cause: str) -> None:
        if now_us() >= self._deadline_us:
            why = f"the write expired before it could be sent ({cause})"
            self._order.refuse(names, pb.REFUSAL_EXPIRED, why)
        else:
            why = f"{self._target} cannot be reached: {cause}"
            self._order.refuse(names, pb.REFUSAL_UNAVAILABLE, why)
