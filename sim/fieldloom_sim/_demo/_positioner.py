"""The firmware of the demo's valve positioners: which parameter is which part of the loop."""

from collections.abc import Callable
from functools import partial
from typing import Any

from fieldloom.descriptions import HartDescription
from fieldloom_sim._demo._process import HotWaterUnit
from fieldloom_sim._dynamics import ControlValve, Mode
from fieldloom_sim._hart._own_commands import OwnCommands
from fieldloom_sim._settings import Source


def positioner_commands(
    description: HartDescription, process: HotWaterUnit, loop: ControlValve, unit: str
) -> OwnCommands:
    valve, controller = loop.valve, loop.controller
    settings = {
        "ao.setpoint": (loop, "wanted"),
        "ao.limits.lower": (loop, "lowest"),
        "ao.limits.upper": (loop, "highest"),
        "pid.setpoint": (loop, "setpoint"),
        "pid.tuning.gain": (controller, "gain"),
        "pid.tuning.reset": (controller, "reset_s"),
    }
    values: dict[str, Source] = {
        "travel.position": process.sensor(lambda: valve.position, 0.04),
        "travel.strokes": process.exact(lambda: valve.travelled / 100),
        "ao.mode": process.exact(lambda: loop.mode.value),
        "pid.unit": unit,
        "pid.measurement": process.sensor(lambda: loop.measurement, 0.02),
        "pid.output": process.exact(lambda: controller.output),
    }
    effects: dict[str, Callable[[Any], None]] = {
        "ao.mode": lambda label: setattr(loop, "mode", Mode(label))
    }
    for name, (owner, attribute) in settings.items():
        values[name] = process.exact(partial(getattr, owner, attribute))
        effects[name] = partial(setattr, owner, attribute)
    for index in range(len(loop.curve)):
        values[f"ao.curve.{index}"] = process.exact(partial(loop.curve.__getitem__, index))
        effects[f"ao.curve.{index}"] = partial(loop.curve.__setitem__, index)
    actions = {"reset_strokes": partial(setattr, valve, "travelled", 0.0)}
    return OwnCommands(description, values, effects, actions)
