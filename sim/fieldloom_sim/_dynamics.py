"""The pieces that process models are made of. Each `step` moves one on by `STEP_S`."""

import math
import random
from collections import deque

STEP_S = 0.1


def clamp(value: float, lowest: float, highest: float) -> float:
    return min(max(value, lowest), highest)


class Lag:
    """A first-order lag."""

    def __init__(self, time_constant_s: float, value: float) -> None:
        self.value = value
        self._share = 1 - math.exp(-STEP_S / time_constant_s)

    def step(self, target: float) -> float:
        self.value += self._share * (target - self.value)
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
        self._gain = gain
        self._reset = Lag(reset_s, output)

    def step(self, error: float) -> float:
        self.output = clamp(self._gain * error + self._reset.value, 0, 100)
        self._reset.step(self.output)
        return self.output


class Valve:
    """An actuator that lags its positioner's demand, and has a top speed."""

    def __init__(self, position: float, stroke_s: float) -> None:
        self.demand = self.position = position
        self._pressure = Lag(stroke_s / 6, position)
        self._most_per_step = 100 * STEP_S / stroke_s

    def step(self, demand: float) -> float:
        self.demand = demand
        wanted = self._pressure.step(demand) - self.position
        self.position += clamp(wanted, -self._most_per_step, self._most_per_step)
        return self.position
