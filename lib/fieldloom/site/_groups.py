"""Groups of devices, by patterns of their tags."""

import fnmatch
import re
from dataclasses import dataclass, field

from fieldloom.files import Section
from fieldloom.names import check_part, fold

MAX_GROUPS = 200
MAX_PATTERNS = 2000


@dataclass(frozen=True, slots=True)
class Group:
    name: str
    patterns: frozenset[str]
    """Folded. `*` stands for any text, and `?` for one character."""
    _wildcards: tuple[re.Pattern[str], ...] = field(init=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        # What `translate` builds never goes back over a `*`, so no pattern takes long.
        wildcards = tuple(
            re.compile(fnmatch.translate(pattern.replace("[", "[[]")))
            for pattern in self.patterns
            if "*" in pattern or "?" in pattern
        )
        object.__setattr__(self, "_wildcards", wildcards)

    def holds(self, tag: str) -> bool:
        folded = fold(tag)
        return folded in self.patterns or any(each.match(folded) for each in self._wildcards)


def read_groups(top: Section) -> tuple[Group, ...]:
    section = top.child("groups")
    if section is None:
        return ()
    if (count := len(list(section))) > MAX_GROUPS:
        top.report("groups", f"expected at most {MAX_GROUPS} groups, not {count}")
        return ()
    listings = {name: section.texts(name) for name in section.names("group")}
    if (count := sum(len(listing or ()) for listing in listings.values())) > MAX_PATTERNS:
        top.report("groups", f"expected at most {MAX_PATTERNS} tags and patterns, not {count}")
        return ()
    groups = []
    for name, patterns in listings.items():
        if patterns == []:
            section.report(name, 'expected tags or patterns, such as [FIC-1, "FT-*"]')
        for item, pattern in enumerate(patterns or ()):
            try:
                check_part(pattern, "pattern")
            except ValueError as error:
                section.report(name, str(error), item)
        groups.append(Group(name, frozenset(map(fold, patterns or ()))))
    return tuple(groups)
