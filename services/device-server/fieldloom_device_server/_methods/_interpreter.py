"""Which step comes next. It has no device and no clock: steps that need one go to the caller."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from fieldloom.descriptions import steps as s
from fieldloom.readings import Value

MAX_STEPS = 100_000


class AbortError(Exception):
    """The steps end here. Its text says why, in words for the user."""


class Look(NamedTuple):
    """Parameters to put among the values, with None for any that cannot be read."""

    names: tuple[str, ...]


Errand: TypeAlias = (
    s.Message | s.Confirm | s.Prompt | s.Wait | s.WaitUntil | s.Read | s.Write | s.Send
)


@dataclass
class _Level:
    steps: Sequence[s.Step]
    index: int = 0
    turn: int = 0
    """While a step's own steps run: the rounds of a repeat so far, or 1 for a branch's `else`."""

    @property
    def step(self) -> s.Step:
        return self.steps[self.index]

    def inner(self) -> Sequence[s.Step]:
        match self.step:
            case s.Branch(then=then, otherwise=otherwise):
                return otherwise if self.turn else then
            case s.Repeat(steps=steps):
                return steps
        raise ValueError("the place is not one in these steps")


class Interpreter:
    """`values` is shared with the caller, who adds what it reads and is told."""

    def __init__(
        self, steps: Sequence[s.Step], values: dict[str, Value], place: Sequence[int] = ()
    ) -> None:
        self._values = values
        self._taken = 0
        self._levels: list[_Level] = []
        for index, turn in zip(place[::2] or [0], place[1::2] or [0], strict=True):
            own = self._levels[-1].inner() if self._levels else steps
            self._levels.append(_Level(own, index, turn))

    @property
    def place(self) -> list[int]:
        """With the values, it is all that another interpreter needs to go on from here."""
        return [number for level in self._levels for number in (level.index, level.turn)]

    @property
    def finished(self) -> bool:
        return self._levels[0].index >= len(self._levels[0].steps)

    def step(self) -> Errand | Look | None:
        """Takes one step, or gives what it needs. An errand comes again until `advance`."""
        level = self._levels[-1]
        if level.index == len(level.steps):
            return self._end_round()
        if self._taken >= MAX_STEPS:
            raise AbortError(f"it has taken {MAX_STEPS:,} steps")
        step, values = level.step, self._values
        if not isinstance(step, s.Repeat) and (look := self._lacking(step)):
            return look
        match step:
            case s.Assign():
                for key, expression in step.variables:
                    values[key] = expression.evaluate(values)
                self.advance()
            case s.Check():
                if not step.condition.holds(values):
                    raise AbortError(step.otherwise.fill(values))
                self.advance()
            case s.Branch():
                level.turn = int(not step.condition.holds(values))
                self._levels.append(_Level(level.inner()))
            case s.Repeat():
                self._levels.append(_Level(level.inner()))
            case _:
                return step
        return None

    def advance(self) -> None:
        self._taken += 1
        self._levels[-1].index += 1
        self._levels[-1].turn = 0

    def _end_round(self) -> Look | None:
        outer = self._levels[-2]
        if isinstance(step := outer.step, s.Repeat):
            if look := self._lacking(step):
                return look
            if not (step.until and step.until.holds(self._values)):
                if outer.turn + 1 < step.times:
                    outer.turn += 1
                    self._levels[-1].index = 0
                    return None
                if step.until:
                    raise AbortError(step.otherwise.fill(self._values))
        self._levels.pop()
        self.advance()
        return None

    def _lacking(self, step: s.Step) -> Look | None:
        names = tuple(name for name in step.parameters if name not in self._values)
        return Look(names) if names else None
