"""Methods: guided procedures, as data for a runner.

A run has one set of values for `Expression.evaluate` and `Template.fill`: its variables, and
parameters by their full names. Before a step, the runner reads those of `step.parameters` that it
has not read in this run. `Read`, `WaitUntil` and `Write` bring them up to date. A variable that
has not been set is unknown, and a condition that is unknown does not hold.

A variable's key starts with a slash, which no parameter's name has. The steps hold the keys.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, fields
from typing import TypeAlias

from fieldloom.descriptions._expressions import Expression, Template, shown
from fieldloom.descriptions._shapes import Shape, ValueType, check_range
from fieldloom.files import expected_one_of
from fieldloom.names import fold
from fieldloom.readings import Value


def variable_key(name: str) -> str:
    return f"/{fold(name)}"


NEW_VALUE, OLD_VALUE = variable_key("new_value"), variable_key("old_value")
"""The variables that a pre-edit or post-edit action starts with."""
RESPONSE_CODE, DEVICE_STATUS = variable_key("response_code"), variable_key("device_status")
"""The variables that each `Send` sets, besides its command's results."""

_NO_TEXT = Template()

Assignments: TypeAlias = tuple[tuple[str, Expression], ...]


@dataclass(frozen=True, slots=True)
class _Step:
    @property
    def parameters(self) -> tuple[str, ...]:
        """Those that its own expressions and texts use, without the steps inside it."""
        parts = (getattr(self, each.name) for each in fields(self))
        return tuple(dict.fromkeys(_parameters_in(parts)))


def _parameters_in(parts: Iterable[object]) -> Iterator[str]:
    for part in parts:
        if isinstance(part, Expression | Template):
            yield from part.parameters
        elif isinstance(part, tuple):
            yield from _parameters_in(part)


@dataclass(frozen=True, slots=True)
class Message(_Step):
    """Shows text and goes on."""

    text: Template


@dataclass(frozen=True, slots=True)
class Confirm(_Step):
    """Waits for a yes. A no aborts the method."""

    text: Template


@dataclass(frozen=True, slots=True)
class Prompt(_Step):
    """Waits for a value, and puts it in a variable."""

    variable: str
    text: Template
    type: ValueType
    choices: tuple[Value, ...] = ()
    min: Expression | None = None
    max: Expression | None = None
    default: Expression | None = None
    """What to offer. It is never taken without an answer."""
    unit: Template = _NO_TEXT

    def range(self, values: Mapping[str, Value]) -> tuple[float | None, float | None]:
        ends = (end and end.evaluate(values) for end in (self.min, self.max))
        lowest, highest = (end if isinstance(end, int | float) else None for end in ends)
        return lowest, highest

    def check(self, answer: object, values: Mapping[str, Value]) -> Value:
        """The variable's value. Raises `ValueError` with words for the user, who may try again."""
        value = Shape(self.type).coerce(answer)
        if not self.choices:
            check_range(value, *self.range(values), self.unit.fill(values))
            return value
        for choice in self.choices:
            if fold(shown(choice)) == fold(shown(value).strip()):
                return choice
        raise ValueError(expected_one_of(shown(value), [shown(each) for each in self.choices]))


@dataclass(frozen=True, slots=True)
class Wait(_Step):
    seconds: float
    text: Template = _NO_TEXT


@dataclass(frozen=True, slots=True)
class WaitUntil(_Step):
    """Reads the condition's parameters again until it holds. At the limit, the method aborts."""

    condition: Expression
    limit_s: float
    every_s: float
    text: Template
    otherwise: Template
    """Why it aborts."""


@dataclass(frozen=True, slots=True)
class Read(_Step):
    """Asks the device now. The method aborts if one cannot be read."""

    names: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Write(_Step):
    """One write, checked and recorded like any. The method aborts unless the device takes it."""

    settings: Assignments


@dataclass(frozen=True, slots=True)
class Assign(_Step):
    """Sets variables, in order."""

    variables: Assignments


@dataclass(frozen=True, slots=True)
class Send(_Step):
    """Sends a HART command: see `HartDescription.plan_command`."""

    command: str
    arguments: Assignments = ()
    may_fail: bool = False
    """Whether to go on if the device refuses it. No answer at all still aborts the method."""


@dataclass(frozen=True, slots=True)
class Check(_Step):
    """Aborts the method unless the condition holds."""

    condition: Expression
    otherwise: Template


@dataclass(frozen=True, slots=True)
class Branch(_Step):
    condition: Expression
    then: tuple["Step", ...]
    otherwise: tuple["Step", ...] = ()


@dataclass(frozen=True, slots=True)
class Repeat(_Step):
    """Runs its steps `times` times, or until the condition holds after a round.

    With a condition that still does not hold after the last round, the method aborts.
    """

    steps: tuple["Step", ...]
    times: int
    until: Expression | None = None
    otherwise: Template = _NO_TEXT


Step: TypeAlias = (
    Message
    | Confirm
    | Prompt
    | Wait
    | WaitUntil
    | Read
    | Write
    | Assign
    | Send
    | Check
    | Branch
    | Repeat
)


@dataclass(frozen=True, slots=True)
class Method:
    """Also a pre-edit or post-edit action, which has no `Confirm`, `Prompt` or `cleanup`."""

    name: str
    steps: tuple[Step, ...]
    cleanup: tuple[Step, ...] = ()
    """Runs last, however the steps ended. It has no `Confirm` or `Prompt`."""
    label: str = ""
    help: str = ""
    block: str = ""
    changes: bool = False
    """Whether any step writes, or sends a command that is not a read."""

    def walk(self) -> Iterator[Step]:
        """Every step, also those inside others and those of the clean-up."""
        return walk((*self.steps, *self.cleanup))


def walk(steps: Iterable[Step]) -> Iterator[Step]:
    for step in steps:
        yield step
        if isinstance(step, Branch):
            yield from walk((*step.then, *step.otherwise))
        elif isinstance(step, Repeat):
            yield from walk(step.steps)
