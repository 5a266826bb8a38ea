"""What the bits or values of a parameter say about the health of its device."""

from dataclasses import dataclass

from fieldloom.health import Finding
from fieldloom.readings import Value


@dataclass(frozen=True, slots=True)
class StatusBits:
    bits: tuple[tuple[int, Finding], ...]
    """Lowest bit first."""
    width: int
    other: Finding | None = None
    """For each set bit that is not listed."""

    def findings(self, value: Value) -> tuple[Finding, ...]:
        if not isinstance(value, int):
            return ()
        found = [finding for bit, finding in self.bits if value >> bit & 1]
        if self.other:
            listed = {bit for bit, _ in self.bits}
            unlisted = (bit for bit in range(self.width) if value >> bit & 1 and bit not in listed)
            found += [_naming(self.other, f"bit {bit}") for bit in unlisted]
        return tuple(found)


@dataclass(frozen=True, slots=True)
class StatusValues:
    values: frozenset[tuple[Value, Finding]]
    """By the value as it is read, which for an enum is the label."""
    zero: Value = 0
    other: Finding | None = None
    """For a value that is neither listed nor `zero`."""

    def findings(self, value: Value) -> tuple[Finding, ...]:
        for listed, finding in self.values:
            if listed == value:
                return (finding,)
        if self.other is None or value is None or value == self.zero:
            return ()
        return (_naming(self.other, str(value)),)


def _naming(finding: Finding, what: str) -> Finding:
    return Finding(finding.health, f"{finding.text} ({what})")
