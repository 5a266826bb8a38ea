"""The `commands` of a HART description."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Annotated

from fieldloom import hart
from fieldloom.descriptions._hart_commands import Carried, HartCommand, Item, Loose
from fieldloom.descriptions._reading._codings import read_labels
from fieldloom.descriptions._reading._entries import Labels, Nested, Reference, References
from fieldloom.descriptions._reading._layouts import Turn, read_layout
from fieldloom.descriptions._reading._leaves import Leaf
from fieldloom.descriptions._reading._scope import Reporting, Scope
from fieldloom.descriptions._structure import Structure
from fieldloom.files import Entry, Flag, Section, quoted, whole, whole_number
from fieldloom.names import fold

MAX_COMMANDS = 2000

_MOST_DATA = 253
# Below these lie the universal, common-practice and wireless commands, whose reads are known.
_OPEN_NUMBERS = (range(128, 254), range(1024, 0x10000))


class CommandEntry(Entry):
    number: Annotated[int, whole(0, 0xFFFF)]
    reads: Flag = False
    each: Reference = ""
    request: Nested = None
    reply: Nested = None
    codes: Labels | None = None
    refreshes: References = ()


def read_commands(top: Section, scope: Scope) -> tuple[tuple[HartCommand, ...], bool]:
    """Also whether all of them could be read."""
    known = top.problem_count
    found: list[tuple[HartCommand, Section]] = []
    for name, section in top.named("commands", "command"):
        before = top.problem_count
        if (entry := section.read(CommandEntry)) is not None:
            for turn in _turns(section, entry, scope):
                found.append((_command(name, section, entry, scope, turn), section))
                if top.problem_count > before:
                    break
        if len(found) > MAX_COMMANDS:
            top.report("commands", f"expected at most {MAX_COMMANDS}, counting those of arrays")
            break
    sound = top.problem_count == known
    if sound and len(scope.parameters) == len(scope.leaves):
        _check_told_apart(found)
    return tuple(command for command, _ in found), sound


def check_coverage(
    leaves: Sequence[Leaf],
    scope: Scope,
    commands: Sequence[HartCommand],
    groups: Sequence[tuple[str, ...]],
) -> None:
    given = {name for command in commands for name in command.gives}
    setters = [frozenset(command.sets) for command in commands if command.carries]
    for leaf in leaves:
        group = next((group for group in groups if leaf.name in group), (leaf.name,))
        if leaf.name not in given:
            leaf.section.report(
                None,
                "no command reads it: list it in a reply, and mark a device-specific read "
                "with reads: true",
            )
        elif scope.parameters[leaf.name].writable and not any(s.issuperset(group) for s in setters):
            together = f" as one with {', '.join(n for n in group if n != leaf.name)}"
            leaf.section.report("access", f"no command writes it{together * (len(group) > 1)}")


def _turns(section: Section, entry: CommandEntry, scope: Scope) -> Iterator[Turn | None]:
    if not entry.each:
        yield None
        return
    with Reporting(section, "each"):
        array = scope.holders.get(fold(scope.full_name(entry.each)))
        if not isinstance(array, Structure) or array.kind != "array":
            raise ValueError(f"expected an array, and {quoted(entry.each)} is none")
        yield from (Turn(array.name, int(name.rpartition(".")[2])) for name in array.members)


def _command(
    name: str, section: Section, entry: CommandEntry, scope: Scope, turn: Turn | None
) -> HartCommand:
    request = read_layout(section, "request", scope, turn)
    reply = read_layout(section, "reply", scope, turn)
    number = entry.number
    if number == hart.Command.EXTENDED:
        section.report("number", "31 only carries others: give the command's own number")
    for key, layout in (("request", request), ("reply", reply)):
        if (size := _size(layout)) > (room := _MOST_DATA - 2 * (number > 0xFF)):
            section.report(key, f"it takes {size} bytes, and a frame has room for {room}")
    is_known_read = hart.only_reads(number, bytes(_size(request)))
    if entry.reads and not is_known_read and not any(number in span for span in _OPEN_NUMBERS):
        section.report(
            "reads",
            f"command {number} is a standard one that may change the device: only the "
            "commands 128 to 253, and those from 1024, can be marked as reads",
        )
    reads = entry.reads or is_known_read
    if reads and any(isinstance(item, Carried) for item in request):
        section.report("request", "a read sends no parameter, only constants or arguments")
    if any(isinstance(item, Loose) for item in request) and any(
        isinstance(item, Carried) for item in (*request, *(reply if reads else ()))
    ):
        section.report("request", "a command with arguments is for methods, and has no parameters")
    return HartCommand(
        name if turn is None else f"{name}.{turn.number}",
        number,
        reads,
        request,
        reply,
        read_labels(section, "codes", entry.codes, _response_code),
        scope.expand_all(section, "refreshes", entry.refreshes),
    )


def _size(layout: tuple[Item, ...]) -> int:
    return sum(item.size for item in layout)


def _response_code(typed: str) -> int:
    if not 1 <= (code := whole_number(typed)) <= 127:
        raise ValueError(f"expected a response code from 1 to 127, not {typed}")
    return code


def _check_told_apart(found: Sequence[tuple[HartCommand, Section]]) -> None:
    """What looks like a read may pass on a read-only channel, so no change may look like one."""
    by_number: dict[int, list[tuple[HartCommand, Section]]] = {}
    for command, section in found:
        by_number.setdefault(command.number, []).append((command, section))
    mixed = (each for each in by_number.values() if len({c.reads for c, _ in each}) > 1)
    for (one, _), (other, section) in (pair for each in mixed for pair in combinations(each, 2)):
        if one.reads != other.reads and one.could_send(other.pattern):
            section.report(
                None, f"it sends the same request as {quoted(one.name)}, yet only one is a read"
            )
            return
