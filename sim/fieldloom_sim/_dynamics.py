"""The pieces that process models are made of. Each `step` moves one on by `STEP_S`."""

import math
import random
from collections import deque
from enum import Enum
from itertools import pairwise

STEP_S = 0.1


def clamp(value: float, lowest: float, highest: float) -> float:
    return min(max(value, lowest), highest)


class Lag:
    """A first-order lag. With a time constant of 0 it follows at once."""

    def __init__(self, time_constant_s: float, value: float) -> None:
        self.value = value
        self.time_constant_s = time_constant_s

    def step(self, target: float) -> float:
        left = math.exp(-STEP_S / self.time_constant_s) if self.time_constant_s else 0
        self.value += (1 - left) * (target - self.value)
        return self.value


class DeadTime:
    def __init__(self, seconds: float, value: float) -> None:
        self._on_the_way = deque([value] * round(seconds / STEP_S))

    def step(self, value: float) -> float:
        self._on_the_way.append(value)
        return self._on_the_way.popleft()


class Drift:
    """A disturbance that wanders around its mean, with the standard deviation `spread`."""

    def __init__(self, chance: random.Random, mean: float, spread: float, time_s: float) -> None:
        self._chance = chance
        self._mean = mean
        # Two equal lags in a row make white noise smooth, and leave STEP_S / 4T of its variance.
        self._kick = spread * math.sqrt(4 * time_s / STEP_S)
        self._first, self._second = Lag(time_s, mean), Lag(time_s, mean)

    @property
    def value(self) -> float:
        return self._second.value

    def step(self) -> float:
        return self._second.step(self._first.step(self._chance.gauss(self._mean, self._kick)))


class Controller:
    """PI control of an output of 0 to 100 %. The integral follows it, so never winds up."""

    def __init__(self, gain: float, reset_s: float, output: float) -> None:
        self.output = output
        self.gain = gain
        self.reset_s = reset_s
        self._reset = Lag(reset_s, output)

    def track(self, output: float, error: float) -> None:
        """While something else sets the output, so that taking over again gives no bump."""
        self.output, self._reset.value = output, output - self.gain * error

    def step(self, error: float) -> float:
        self._reset.time_constant_s = self.reset_s
        self.output = clamp(self.gain * error + self._reset.value, 0, 100)
        self._reset.step(self.output)
        return self.output


class Valve:
    """An actuator that lags its positioner's demand, and has a top speed."""

    def __init__(self, position: float, stroke_s: float) -> None:
        self.demand = self.position = position
        self.travelled = 0.0
        """In % of its stroke, both ways added up."""
        self._pressure = Lag(stroke_s / 6, position)
        self._most_per_step = 100 * STEP_S / stroke_s

    def step(self, demand: float) -> float:
        self.demand = demand
        wanted = self._pressure.step(demand) - self.position
        moved = clamp(wanted, -self._most_per_step, self._most_per_step)
        self.position += moved
        self.travelled += abs(moved)
        return self.position


class Mode(Enum):
    AUTO = "auto"
    MANUAL = "manual"
    OUT_OF_SERVICE = "out of service"


class ControlValve:
    """A controller that moves a valve, through a characteristic and within travel limits."""

    def __init__(self, controller: Controller, valve: Valve, setpoint: float) -> None:
        self.controller = controller
        self.valve = valve
        self.setpoint = self.measurement = setpoint
        self.mode = Mode.AUTO
        self.wanted = valve.position
        self.lowest, self.highest = 0.0, 100.0
        self.curve = [0.0, 25.0, 50.0, 75.0, 100.0]
        """The position for evenly spaced outputs of the controller."""

    def step(self, measurement: float) -> float:
        self.measurement, error = measurement, self.setpoint - measurement
        if self.mode is Mode.AUTO:
            self.wanted = self._position_for(self.controller.step(error))
        else:
            self.controller.track(self._output_for(self.wanted), error)
        if self.mode is not Mode.OUT_OF_SERVICE:
            self.wanted = clamp(self.wanted, self.lowest, self.highest)
        return self.valve.step(self.wanted)

    def _position_for(self, output: float) -> float:
        place = output / 100 * (len(self.curve) - 1)
        below = min(int(place), len(self.curve) - 2)
        return self.curve[below] + (place - below) * (self.curve[below + 1] - self.curve[below])

    def _output_for(self, position: float) -> float:
        for below, (start, end) in enumerate(pairwise(self.curve)):
            if start <= position <= end and start < end:
                return 100 * (below + (position - start) / (end - start)) / (len(self.curve) - 1)
        return position
