"""Methods, and the pre-edit and post-edit actions of parameters."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from fieldloom.descriptions import steps as model
from fieldloom.descriptions._expressions import Expression, Template, Term, shown
from fieldloom.descriptions._hart_commands import HartCommand
from fieldloom.descriptions._parameter import AnyParameter
from fieldloom.descriptions._reading import _step_entries as entries
from fieldloom.descriptions._reading._formulas import parse_template, parse_value
from fieldloom.descriptions._reading._layouts import variable_name
from fieldloom.descriptions._reading._scope import HiddenNameError, Reporting, Scope
from fieldloom.descriptions._shapes import Shape, ValueType
from fieldloom.descriptions._structure import Block
from fieldloom.descriptions.steps import Method, Step, variable_key
from fieldloom.files import Section, expected_one_of, nearest, quoted
from fieldloom.names import fold

MAX_METHODS = 200
MAX_STEPS = 500
MAX_ACTION_STEPS = 10_000
MAX_STEPS_RUN = 100_000

_UNKNOWN = Expression(Term("constant"), "")
"""Stands in for one that has been reported."""


@dataclass(frozen=True, slots=True)
class Surroundings:
    scope: Scope
    commands: Mapping[str, HartCommand] | None
    """By folded name. None where the protocol has none."""
    all_commands_read: bool
    own_file: str


def read_methods(top: Section, around: Surroundings) -> tuple[Method, ...]:
    methods = []
    named = list(top.named("methods", "method"))
    if len(named) > MAX_METHODS:
        top.report("methods", f"expected at most {MAX_METHODS} methods, not {len(named)}")
    for name, section in named[:MAX_METHODS]:
        entry = section.read(entries.MethodEntry, steps="")
        assert entry is not None
        block = ""
        with Reporting(section, "block"):
            block = entry.block and _block(entry.block, around.scope)
        reader = _StepReader(around, around.scope.within(block))
        steps = reader.steps(section, "steps")
        cleanup = replace(reader, unattended="a clean-up").steps(section, "cleanup")
        method = Method(name, steps, cleanup, entry.label or name, entry.help, block)
        methods.append(_finished(method, section, around))
    return tuple(methods)


def with_actions(
    parameters: Iterable[tuple[AnyParameter, Section]], around: Surroundings
) -> tuple[AnyParameter, ...]:
    """An array repeats its actions for each item, so their steps are counted together."""
    done, room = [], MAX_ACTION_STEPS
    for parameter, section in parameters:
        done.append(each := _with_actions(parameter, section, around) if room >= 0 else parameter)
        actions = [action for action in (each.pre_edit, each.post_edit) if action]
        room -= sum(len(list(action.walk())) for action in actions)
        if actions and room < 0:
            section.report(None, f"all actions together may have {MAX_ACTION_STEPS:,} steps")
    return tuple(done)


def _with_actions(parameter: AnyParameter, section: Section, around: Surroundings) -> AnyParameter:
    if "pre_edit" not in section and "post_edit" not in section:
        return parameter
    actions = []
    for key in ("pre_edit", "post_edit"):
        scope = around.scope.within(parameter.name.rpartition(".")[0])
        scope.variables.update(dict.fromkeys((model.NEW_VALUE, model.OLD_VALUE), parameter.shape))
        steps = _StepReader(around, scope, "an action").steps(section, key)
        if steps and not parameter.writable:
            section.report(key, "only a parameter with access: rw is edited")
        action = Method(f"{parameter.name}.{key}", steps, block=parameter.block)
        actions.append(_finished(action, section, around) if steps else None)
    return replace(parameter, pre_edit=actions[0], post_edit=actions[1])


def _block(typed: str, scope: Scope) -> str:
    names = [each.name for each in scope.holders.values() if isinstance(each, Block) and each.name]
    if found := [name for name in names if fold(name) == fold(typed)]:
        return found[0]
    raise ValueError(expected_one_of(typed, names) if names else "the description has no blocks")


def _finished(method: Method, section: Section, around: Surroundings) -> Method:
    steps = list(method.walk())
    if len(steps) > MAX_STEPS:
        section.report(None, f"expected at most {MAX_STEPS} steps, not {len(steps)}")
    elif _longest_run((*method.steps, *method.cleanup)) > MAX_STEPS_RUN:
        section.report(None, f"with its repeats, it could run over {MAX_STEPS_RUN:,} steps")
    commands = around.commands or {}
    sent = (commands[fold(step.command)] for step in steps if isinstance(step, model.Send))
    writes = any(isinstance(step, model.Write) for step in steps)
    return replace(method, changes=writes or not all(command.reads for command in sent))


def _longest_run(steps: Sequence[Step]) -> int:
    count = len(steps)
    for step in steps:
        if isinstance(step, model.Branch):
            count += max(_longest_run(step.then), _longest_run(step.otherwise))
        elif isinstance(step, model.Repeat):
            count += step.times * _longest_run(step.steps)
    return count


@dataclass(frozen=True, slots=True)
class _StepReader:
    around: Surroundings
    scope: Scope
    unattended: str = ""
    """What this is, if no user can be counted on to answer."""

    def steps(self, owner: Section, key: str) -> tuple[Step, ...]:
        steps = []
        for _, section in owner.sections(key, "step", MAX_STEPS, fewest=1):
            with Reporting(section, None):
                steps.append(self._step(section))
        return tuple(filter(None, steps))

    def _step(self, section: Section) -> Step | None:
        kinds = [key for key in section if key in entries.STEP_ENTRIES]
        if len(kinds) > 1:
            raise ValueError(f"{kinds[0]} and {kinds[1]} are two steps: start each with a dash")
        if not kinds:
            raise ValueError(expected_one_of(next(iter(section), ""), entries.STEP_ENTRIES))
        if kinds[0] in ("ask", "confirm") and self.unattended:
            raise ValueError(
                f"{self.unattended} runs with nobody to answer, so it cannot {kinds[0]}"
            )
        if kinds[0] == "ask":  # Even if the step is faulty, later ones may use its variable.
            self.scope.variables.setdefault(variable_key(section.typed("ask")), Shape(None))

        def text(key: str, typed: str) -> Template:
            with Reporting(section, key):
                return parse_template(typed, self.scope)
            return Template()

        def condition(key: str, typed: str) -> Expression:
            return self._expression(section, key, typed, Shape(ValueType.BOOL)) or _UNKNOWN

        match entry := section.read(entries.STEP_ENTRIES[kinds[0]]):
            case entries.MessageEntry():
                return model.Message(text("message", entry.message))
            case entries.ConfirmEntry():
                return model.Confirm(text("confirm", entry.confirm))
            case entries.AskEntry():
                return self._prompt(
                    section, entry, text("text", entry.text), text("unit", entry.unit)
                )
            case entries.WaitEntry():
                return model.Wait(entry.wait, text("text", entry.text))
            case entries.WaitUntilEntry():
                awaited = condition("wait_until", entry.wait_until)
                if awaited is not _UNKNOWN and not awaited.parameters:
                    section.report("wait_until", "it names no parameter, so it could never change")
                late = f"{entry.wait_until} did not hold within {section.typed('limit')}"
                otherwise = (
                    text("otherwise", entry.otherwise) if entry.otherwise else Template((late,))
                )
                return model.WaitUntil(
                    awaited, entry.limit, entry.every, text("text", entry.text), otherwise
                )
            case entries.ReadEntry():
                return model.Read(self.scope.expand_all(section, "read", entry.read))
            case entries.WriteEntry():
                return self._write(section, entry.write)
            case entries.SetEntry():
                return self._assign(section, entry.set)
            case entries.SendEntry():
                return self._send(section, entry)
            case entries.CheckEntry():
                return model.Check(
                    condition("check", entry.check), text("otherwise", entry.otherwise)
                )
            case entries.IfEntry():
                test = condition("if", entry.if_)
                return model.Branch(test, self.steps(section, "then"), self.steps(section, "else"))
            case entries.RepeatEntry():
                steps = self.steps(section, "steps")
                until = condition("until", entry.until) if entry.until else None
                late = f"{entry.until} did not hold after {entry.repeat} rounds"
                otherwise = (
                    text("otherwise", entry.otherwise) if entry.otherwise else Template((late,))
                )
                return model.Repeat(steps, entry.repeat, until, otherwise if until else Template())
        return None

    def _expression(
        self, section: Section, key: str, typed: str, shape: Shape, item: str | None = None
    ) -> Expression | None:
        with Reporting(section, key, item):
            return parse_value(typed, self.scope, shape) if typed else None
        return None

    def _declare(self, section: Section, name: str, shape: Shape) -> str:
        # A model may give a parameter the name of a variable in the description that it extends.
        if self.scope.find(name) and section.file == self.around.own_file:
            raise ValueError(f"{quoted(name)} is a parameter: give the variable another name")
        self.scope.variables[variable_key(variable_name(name))] = shape
        return variable_key(name)

    def _prompt(
        self, section: Section, entry: entries.AskEntry, text: Template, unit: Template
    ) -> model.Prompt:
        value_type = ValueType(entry.type or ("text" if entry.choices else "number"))
        choices = []
        for item, typed in enumerate(entry.choices):
            with Reporting(section, "choices", item):
                choices.append(Shape(value_type).coerce(typed))
        labels = tuple(enumerate(map(shown, choices))) if value_type is ValueType.TEXT else ()
        shape = Shape(ValueType.CHOICE, labels) if labels else Shape(value_type)
        if (entry.min or entry.max) and (choices or not value_type.is_numeric):
            raise ValueError("only a number with no choices can have a range")
        lowest = self._expression(section, "min", entry.min, Shape(ValueType.NUMBER))
        highest = self._expression(section, "max", entry.max, Shape(ValueType.NUMBER))
        default = self._expression(section, "default", entry.default, shape)
        key = self._declare(section, entry.ask, shape)
        return model.Prompt(key, text, value_type, tuple(choices), lowest, highest, default, unit)

    def _write(self, section: Section, listed: Mapping[str, str]) -> model.Write:
        settings = {}
        for typed, formula in listed.items():
            with Reporting(section, "write", typed):
                name = self.scope.leaf(typed)
                if (parameter := self.scope.parameters.get(name)) and not parameter.writable:
                    raise ValueError(f"{quoted(name)} is read-only")
                settings[name] = parse_value(formula, self.scope, self.scope.shape(name))
                if parameter and settings[name].term.operation == "constant":
                    parameter.check(settings[name].term.value, {})
        return model.Write(tuple(settings.items()))

    def _assign(self, section: Section, listed: Mapping[str, str]) -> model.Assign:
        variables = []
        for name, formula in listed.items():
            value = self._expression(section, "set", formula, Shape(None), name) or _UNKNOWN
            with Reporting(section, "set", name):
                variables.append((self._declare(section, name, Shape(None)), value))
        return model.Assign(tuple(variables))

    def _send(self, section: Section, entry: entries.SendEntry) -> model.Send:
        commands, variables = self.around.commands, self.scope.variables
        if commands is None:
            raise ValueError("only a description for hart can send a command")
        variables |= dict.fromkeys(
            (model.RESPONSE_CODE, model.DEVICE_STATUS), Shape(ValueType.INTEGER)
        )
        if (command := commands.get(fold(entry.send))) is None or not self.around.all_commands_read:
            for each in command.results if command else ():
                variables[variable_key(each.name)] = Shape(None)
            if not self.around.all_commands_read:
                raise HiddenNameError
            guess = nearest(entry.send, [each.name for each in commands.values()])
            advice = f"did you mean {guess!r}?" if guess else "give its name under commands"
            raise ValueError(f"there is no command {quoted(entry.send)}: {advice}")
        if command.carries:
            raise ValueError(
                f"{quoted(command.name)} carries parameters: use write, which records them"
            )
        given = {fold(name): (name, formula) for name, formula in (entry.with_ or {}).items()}
        arguments = []
        for each in command.arguments:
            if fold(each.name) not in given:
                raise ValueError(f"the command needs the argument {quoted(each.name)}, under with")
            name, formula = given.pop(fold(each.name))
            value = self._expression(section, "with", formula, each.coding.shape, name)
            arguments.append((each.name, value or _UNKNOWN))
        for name, _ in given.values():
            section.report("with", f"the command has no argument {quoted(name)}", name)
        variables |= {variable_key(each.name): each.coding.shape for each in command.results}
        return model.Send(command.name, tuple(arguments), entry.may_fail)
