"""What a write did to a device, for the log and for the other replicas."""

from dataclasses import dataclass, field

from fieldloom.descriptions import Held
from fieldloom.v1.parameters_pb2 import Written
from fieldloom.v1.transactions_pb2 import FinishWriteRequest, WriteOutcome
from fieldloom_device_server._access._journal import settings_of
from fieldloom_device_server._access._targets import Target


@dataclass
class Effect:
    """`FinishWriteRequest` explains the first four."""

    before: dict[str, Held] = field(default_factory=dict)
    before_us: int = 0
    after: dict[str, Held] = field(default_factory=dict)
    changed_us: int = 0
    touched: set[str] = field(default_factory=set)
    """All that may have changed."""
    settled_us: int = 0
    """A reading of those from before this time may show the old value."""

    def written(self, target: Target) -> Written:
        site, tag = target.device.site, target.device.tag
        return Written(site=site, tag=tag, parameters=self.touched, time_us=self.settled_us)

    def ending(
        self, id_: str, target: Target, outcome: "WriteOutcome.ValueType", detail: str
    ) -> FinishWriteRequest:
        before = {n: h for n, h in self.before.items() if n in self.after or target.is_setting(n)}
        named = {*self.after, *self.touched}
        return FinishWriteRequest(
            id=id_,
            outcome=outcome,
            detail=detail,
            before=settings_of(before),
            before_us=self.before_us,
            after=settings_of(self.after),
            changed_us=self.changed_us,
            dynamic=[name for name in named if not target.is_setting(name)],
        )
