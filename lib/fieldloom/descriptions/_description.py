"""A description, once it has been checked."""

from dataclasses import dataclass

from fieldloom.descriptions._status import StatusBits, StatusValues
from fieldloom.health import Finding
from fieldloom.modbus import Field, ReadLimits
from fieldloom.names import fold
from fieldloom.readings import Kind, PointInfo, Value


@dataclass(frozen=True, slots=True)
class Parameter:
    field: Field
    poll: float | None = None
    """Seconds between reads. None where the device's own period applies."""
    writable: bool = False
    min: float | None = None
    max: float | None = None
    """With `min`, the range of a write, after scaling. Readings are not held to it."""
    label: str = ""
    help: str = ""
    deadband: float = 0
    status: StatusBits | StatusValues | None = None

    @property
    def name(self) -> str:
        return self.field.name

    @property
    def info(self) -> PointInfo:
        return self.field.info

    @property
    def reports_status(self) -> bool:
        return self.status is not None

    def findings(self, value: Value) -> tuple[Finding, ...]:
        """What a value that was read says about the device. With no value, nothing."""
        return () if self.status is None else self.status.findings(value)

    @property
    def deadband_objection(self) -> str:
        """Why it cannot have a deadband. Empty if it can."""
        if self.info.kind in (Kind.TEXT, Kind.BOOLEAN):
            return "only a number can have a deadband"
        if self.info.config or self.reports_status:
            return "every change of a setting or a status counts, so it takes no deadband"
        return ""


@dataclass(frozen=True, slots=True)
class Description:
    model: str
    protocol: str
    parameters: tuple[Parameter, ...]
    """In the order of the file."""
    limits: ReadLimits

    def parameter(self, name: str) -> Parameter | None:
        """Look one up, ignoring letter case."""
        wanted = fold(name)
        return next((each for each in self.parameters if fold(each.name) == wanted), None)
