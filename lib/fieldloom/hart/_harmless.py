"""Which commands leave a device as it is."""

from fieldloom.hart._commands import Command

_READS = frozenset(
    {
        *(0, 1, 2, 3, 7, 8, 9, 11, 12, 13, 14, 15, 16, 20, 21),  # Universal
        *(33, 50, 54, 57, 60, 61, 62, 63, 70, 76, 80, 81, 90, 91, 93, 95, 105, 110),  # Common
        *(74, 84, 85, 86, 94, 101),  # Of gateways and multiplexers
        *(512, 516, 520, 523),  # Country, location, process unit, condensed status map
    }
)


def only_reads(command: int, data: bytes = b"") -> bool:
    """A command that is not known to be a read counts as a change."""
    if command == Command.EXTENDED:
        number = int.from_bytes(data[:2])
        return len(data) >= 2 and number > 0xFF and number in _READS
    if command == Command.ADDITIONAL_STATUS:
        return not data  # With data, it clears the "more status" bit.
    return command in _READS
