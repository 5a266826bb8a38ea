"""A description, once it has been checked."""

from dataclasses import dataclass
from typing import ClassVar, TypeAlias

from fieldloom.descriptions._nodes import NodeId
from fieldloom.descriptions._status import StatusBits, StatusValues
from fieldloom.health import Finding
from fieldloom.modbus import Field, ReadLimits
from fieldloom.names import fold
from fieldloom.readings import Kind, PointInfo, Value


@dataclass(frozen=True, slots=True, kw_only=True)
class _Meaning:
    """What a parameter has whatever its protocol."""

    poll: float | None = None
    """Seconds between reads. None where the device's own period applies."""
    label: str = ""
    help: str = ""
    deadband: float = 0
    status: StatusBits | StatusValues | None = None

    @property
    def info(self) -> PointInfo:
        raise NotImplementedError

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
class Parameter(_Meaning):
    """Of a Modbus device."""

    field: Field
    writable: bool = False
    min: float | None = None
    max: float | None = None
    """With `min`, the range of a write, after scaling. Readings are not held to it."""

    @property
    def name(self) -> str:
        return self.field.name

    @property
    def info(self) -> PointInfo:
        return self.field.info


@dataclass(frozen=True, slots=True)
class OpcUaParameter(_Meaning):
    name: str
    node: NodeId
    """With its placeholders."""
    unit: str | None = None
    """None leaves it to the node's EngineeringUnits."""
    config: bool = False
    enum: tuple[tuple[int, str], ...] = ()

    @property
    def info(self) -> PointInfo:
        """As far as it is known without the server."""
        kind = Kind.TEXT if self.enum else Kind.FLOAT64
        return PointInfo(self.name, self.unit or "", kind, self.config)

    def findings(self, value: Value, width: int = 64) -> tuple[Finding, ...]:
        """`width` is that of the node's type, in bits."""
        if isinstance(self.status, StatusBits) and isinstance(value, int):
            value &= (1 << width) - 1
        return _Meaning.findings(self, value)


@dataclass(frozen=True, slots=True)
class Description:
    """Of a Modbus device."""

    model: str
    protocol: str
    parameters: tuple[Parameter, ...]
    """In the order of the file."""
    limits: ReadLimits

    def parameter(self, name: str) -> Parameter | None:
        """Look one up, ignoring letter case."""
        wanted = fold(name)
        return next((each for each in self.parameters if fold(each.name) == wanted), None)


@dataclass(frozen=True, slots=True)
class OpcUaDescription:
    protocol: ClassVar[str] = "opcua"
    model: str
    parameters: tuple[OpcUaParameter, ...]


AnyDescription: TypeAlias = Description | OpcUaDescription
