"""The units between which a simulated device can switch its PV."""

_FAMILIES: tuple[dict[str, tuple[float, float]], ...] = (
    # Unit: the factor and the offset that take a value to the family's first unit.
    {"degC": (1, 0), "degF": (5 / 9, -160 / 9), "K": (1, -273.15)},
    {"kPa": (1, 0), "Pa": (0.001, 0), "mbar": (0.1, 0), "bar": (100, 0), "psi": (6.894757, 0)},
    {"m": (1, 0), "cm": (0.01, 0), "mm": (0.001, 0), "ft": (0.3048, 0), "in": (0.0254, 0)},
    {"m3/h": (1, 0), "L/min": (0.06, 0), "L/s": (3.6, 0)},
    {"kg/h": (1, 0), "kg/s": (3600, 0), "t/h": (1000, 0)},
)


def convert(value: float, unit: str, wanted: str) -> float:
    """Raises `KeyError` where the two units do not measure the same thing."""
    if unit == wanted:
        return value
    family = next((each for each in _FAMILIES if unit in each), {})
    (factor, offset), (wanted_factor, wanted_offset) = family[unit], family[wanted]
    return (value * factor + offset - wanted_offset) / wanted_factor
