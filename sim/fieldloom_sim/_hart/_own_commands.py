"""A model's device-specific commands. Their layouts stand only in its description."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

from fieldloom.descriptions import HartCommand, HartDescription
from fieldloom.hart import ResponseCode
from fieldloom.readings import Value
from fieldloom_sim._hart._reads import RefusedError
from fieldloom_sim._settings import Effects, Objection, Source, objection, value_of

DEVICE_SPECIFIC = range(128, 254)

_CODES = {
    Objection.READ_ONLY: ResponseCode.ACCESS_RESTRICTED,
    Objection.NOT_NOW: ResponseCode.ACCESS_RESTRICTED,
    Objection.TOO_SMALL: ResponseCode.TOO_SMALL,
    Objection.TOO_LARGE: ResponseCode.TOO_LARGE,
    Objection.INVALID: ResponseCode.INVALID_SELECTION,
}


@dataclass
class OwnCommands:
    """Serves commands whose layouts are made of parameters, constants and indexes."""

    description: HartDescription
    values: dict[str, Source]
    effects: Effects = field(default_factory=dict)
    actions: Mapping[str, Callable[[], None]] = field(default_factory=dict)
    """What a command does beside setting parameters, by its name."""

    def find(self, number: int, data: bytes) -> HartCommand:
        alike = [each for each in self.description.commands if each.number == number]
        if not alike:
            raise RefusedError(ResponseCode.NOT_IMPLEMENTED)
        for command in alike:
            if command.could_send(tuple(data[: len(command.pattern)])):
                return command
        short = all(len(data) < len(command.pattern) for command in alike)
        raise RefusedError(ResponseCode.TOO_FEW_BYTES if short else ResponseCode.INVALID_SELECTION)

    def read(self, command: HartCommand, now: float) -> bytes:
        return _turned(command).encode(self._held(now), {})

    def write(self, command: HartCommand, data: bytes, now: float) -> bool:
        """Whether it counts as a change of the configuration, which moving an output does not."""
        decoded = _turned(command).decode(data) if command.sets else {}
        written = {name: decoded[name].value for name in command.sets}
        held = self._held(now)
        if (found := objection(self.description, held, written)) is not None:
            raise RefusedError(_CODES[found])
        for name, value in written.items():
            if name not in self.effects:
                self.values[name] = value
            elif value != held[name]:
                self.effects[name](value)
        if command.name in self.actions:
            self.actions[command.name]()
        return any(each.config for each in self.description.parameters if each.name in written)

    def _held(self, now: float) -> dict[str, Value]:
        return {name: value_of(source, now) for name, source in self.values.items()}


def _turned(command: HartCommand) -> HartCommand:
    """As the device sees it, which reads the request and writes the reply."""
    return replace(command, request=command.reply, reply=command.request)
