"""The times of a wired loop, in seconds: 1200 bit/s, and eleven bits to a character."""

BAUD = 1200
CHARACTER_S = 11 / BAUD

SLAVE_TIME_OUT_S = 28 * CHARACTER_S
"""STO: a device starts its reply within this time."""
LINK_GRANT_S = 8 * CHARACTER_S
"""RT2: the other master's chance to start, after a reply."""
HOLD_S = 2 * CHARACTER_S
"""How soon a master must start once the turn is its own."""

MIN_PREAMBLES = 5
MAX_PREAMBLES = 20


def link_quiet_s(primary: bool) -> float:
    """RT1: after this much silence a master may send. The primary's is shorter, so it wins."""
    return (33 if primary else 41) * CHARACTER_S
