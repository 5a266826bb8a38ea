"""The parameters of a HART device, and the commands that carry them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from fieldloom.descriptions._exchanges import Held, ReplyError, Verdict
from fieldloom.descriptions._hart_coding import HartCoding, HartType
from fieldloom.descriptions._parameter import AnyParameter
from fieldloom.descriptions._shapes import Labels, Shape
from fieldloom.hart import (
    CommunicationError,
    DeviceStatus,
    Outcome,
    ResponseCode,
    VariableCode,
    implied_status,
    response_outcome,
    response_text,
    unit_text,
    variable_status,
)
from fieldloom.readings import GOOD, NO_VALUE, PointInfo, Quality, Reason, Status, Value

BUILT_IN = {
    "pv": VariableCode.PV,
    "sv": VariableCode.SV,
    "tv": VariableCode.TV,
    "qv": VariableCode.QV,
    "loop_current": VariableCode.LOOP_CURRENT,
}

_FAILED = Status(Quality.BAD, Reason.DEVICE_FAILURE)
_MAY_HAVE_ACTED = (
    ResponseCode.DELAYED_STARTED,
    ResponseCode.DELAYED_RUNNING,
    ResponseCode.DELAYED_DEAD,
    CommunicationError.PRESENT | CommunicationError.NOT_DELIVERED,
)


@dataclass(frozen=True, slots=True)
class HartParameter(AnyParameter):
    coding: HartCoding
    unit: str = ""
    config: bool = False

    @property
    def built_in(self) -> bool:
        """Whether rtu-edge polls it by its own rules, which also know its quality best."""
        return self.name in BUILT_IN

    @property
    def info(self) -> PointInfo:
        return PointInfo(self.name, self.unit, self.coding.kind, self.config)

    @property
    def shape(self) -> Shape:
        return self.coding.shape

    def _check_fit(self, value: Value) -> None:
        self.coding.encode(value)

    def _rounds_alike(self, one: float, other: float) -> bool:
        try:
            return self.coding.type.is_float and self.coding.encode(one) == self.coding.encode(
                other
            )
        except ValueError:
            return False


class Carried(NamedTuple):
    """One parameter, or several that are bits of the same bytes."""

    parameters: tuple[HartParameter, ...]
    kept: bool = False
    """A request sends it as the device holds it, and cannot change it."""

    @property
    def size(self) -> int:
        return self.parameters[0].coding.size


class Constant(NamedTuple):
    """In a reply it is checked, so that an answer for another index is not believed."""

    data: bytes

    @property
    def size(self) -> int:
        return len(self.data)


class Skipped(NamedTuple):
    size: int


class About(NamedTuple):
    """The unit code or the variable status of a parameter in the same reply."""

    what: str
    name: str
    size: int = 1


class Loose(NamedTuple):
    """An argument or a result: a value of a method, which is no parameter."""

    name: str
    coding: HartCoding

    @property
    def size(self) -> int:
        return self.coding.size


Item: TypeAlias = Carried | Constant | Skipped | About | Loose


@dataclass(frozen=True, slots=True)
class HartCommand:
    name: str
    """For one of an array's commands, with a dot and the index."""
    number: int
    reads: bool
    """Whether it leaves the device as it is."""
    request: tuple[Item, ...] = ()
    reply: tuple[Item, ...] = ()
    codes: Labels = ()
    refreshes: tuple[str, ...] = ()

    @property
    def gives(self) -> tuple[str, ...]:
        """The parameters that it reads."""
        return _names(self.reply) if self.reads else ()

    @property
    def carries(self) -> tuple[str, ...]:
        """The parameters in its request."""
        return _names(self.request)

    @property
    def sets(self) -> tuple[str, ...]:
        return _names(tuple(i for i in self.request if isinstance(i, Carried) and not i.kept))

    @property
    def arguments(self) -> tuple[Loose, ...]:
        return tuple(item for item in self.request if isinstance(item, Loose))

    @property
    def results(self) -> tuple[Loose, ...]:
        return tuple(item for item in self.reply if isinstance(item, Loose))

    @property
    def pattern(self) -> tuple[int | None, ...]:
        """The bytes of its request, with None for those that vary."""
        parts = (i.data if isinstance(i, Constant) else [None] * i.size for i in self.request)
        return tuple(byte for part in parts for byte in part)

    def could_send(self, pattern: tuple[int | None, ...]) -> bool:
        own = self.pattern
        pairs = zip(own, pattern, strict=False)
        return len(own) == len(pattern) and all(a == b or None in (a, b) for a, b in pairs)

    def words(self, code: int) -> str:
        own = dict(self.codes).get(code)
        return f"{own} (response code {code})" if own else response_text(code)

    def verdict(self, code: int) -> Verdict:
        if response_outcome(code) in (Outcome.SUCCESS, Outcome.WARNING):
            return Verdict(True, self.words(code) if code else "")
        return Verdict(None if code in _MAY_HAVE_ACTED else False, self.words(code))

    def encode(self, values: Mapping[str, Value], held: Mapping[str, Held]) -> bytes:
        """The request's data, without command 31's number. Raises `ValueError`.

        `values` has its arguments, or the parameters to change. The rest is taken from `held`.
        """
        return b"".join(_encoded(item, values, held) for item in self.request)

    def decode(self, data: bytes, device_status: int = 0) -> dict[str, Held]:
        """The parameters in a reply's data, which comes without command 31's number.

        Those beyond the end of a short reply are left out. Raises `ReplyError`.
        """
        held: dict[str, Held] = {}
        notes: list[tuple[About, int]] = []
        for item, raw in self._cut(data):
            if isinstance(item, About):
                notes.append((item, raw[0]))
            elif isinstance(item, Carried):
                held |= {p.name: _held(p, raw, device_status) for p in item.parameters}
        if not held:
            text = f"the reply to command {self.number} is too short, with {len(data)} bytes"
            raise ReplyError(text, Reason.GARBLED)
        for about, byte in (note for note in notes if note[0].name in held):
            one = held[about.name]
            if about.what == "unit":
                held[about.name] = one._replace(unit=unit_text(byte))
            elif one.value is not None:
                held[about.name] = one._replace(status=variable_status(byte))
        return held

    def decode_results(self, data: bytes) -> dict[str, Value]:
        """None for each that the reply ends before. Raises `ReplyError`."""
        found = {i.name: i.coding.decode(raw) for i, raw in self._cut(data) if isinstance(i, Loose)}
        return {result.name: found.get(result.name) for result in self.results}

    def _cut(self, data: bytes) -> Iterator[tuple[Item, bytes]]:
        start = 0
        for item in self.reply:
            if len(raw := data[start : start + item.size]) < item.size:
                return
            if isinstance(item, Constant) and raw != item.data:
                raise ReplyError(
                    f"the reply to command {self.number} has {raw.hex().upper()} at byte {start}, "
                    f"and {item.data.hex().upper()} was expected",
                    Reason.GARBLED,
                )
            yield item, raw
            start += item.size


def _names(layout: tuple[Item, ...]) -> tuple[str, ...]:
    return tuple(p.name for item in layout if isinstance(item, Carried) for p in item.parameters)


def _held(parameter: HartParameter, raw: bytes, device_status: int) -> Held:
    value, status = parameter.coding.decode(raw), GOOD
    if value is None:
        status = NO_VALUE
    elif parameter.built_in:
        status = implied_status(device_status, BUILT_IN[parameter.name])
    elif device_status & DeviceStatus.MALFUNCTION and not parameter.config:
        # A measurement is in doubt. States and status words are how the fault is found.
        measured = parameter.coding.type.is_float or parameter.coding.scaled
        status = _FAILED if measured and parameter.coding.type is not HartType.TIME else GOOD
    return Held(value, parameter.unit, status, raw)


def _encoded(item: Item, values: Mapping[str, Value], held: Mapping[str, Held]) -> bytes:
    if isinstance(item, Constant):
        return item.data
    if isinstance(item, Loose):
        try:
            return item.coding.encode(item.coding.shape.coerce(values.get(item.name)))
        except ValueError as error:
            raise ValueError(f"{item.name}: {error}") from None
    assert isinstance(item, Carried), "the other items stand only in replies"
    first = item.parameters[0]
    changed = [] if item.kept else [each for each in item.parameters if each.name in values]
    raw = bytes(item.size)
    if not changed or first.coding.bit is not None:
        raw = held[first.name].raw if first.name in held else b""
        if len(raw) != item.size:
            raise ValueError(f"{first.name} has not been read from the device")
    for each in changed:
        raw = each.coding.encode(values[each.name], raw)
    return raw
