"""A description, once it has been checked."""

from dataclasses import dataclass

from fieldloom.modbus import Field, ReadLimits
from fieldloom.names import fold
from fieldloom.readings import PointInfo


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

    @property
    def name(self) -> str:
        return self.field.name

    @property
    def info(self) -> PointInfo:
        return self.field.info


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
