"""A hot water unit.

Water fills a tank under level control. A pump with a variable-speed drive sends it through a steam
heater to users whose demand keeps changing. The condensate gathers in a receiver, which a second
pump empties from time to time.

Flows of water are in m3/h, steam in kg/h, pressures in bar above the air's.
"""

import math
import random
from collections.abc import Callable
from typing import TypeVar

from fieldloom_sim._dynamics import (
    STEP_S,
    Controller,
    ControlValve,
    DeadTime,
    Drift,
    Lag,
    Valve,
    clamp,
)

_T = TypeVar("_T")

_STEP_H = STEP_S / 3600
_DESIGN_FLOW = 40.0
_MAX_CATCH_UP_STEPS = 600


class FeedTank:
    VOLUME_M3 = 3.6
    HEIGHT_M = 3.0

    def __init__(self, chance: random.Random) -> None:
        self.supply_pressure = Drift(chance, 3.0, 0.3, 40)
        self.supply_temperature = Drift(chance, 20.0, 1.5, 200)
        self.conductivity = Drift(chance, 420.0, 25, 150)
        self.inlet = ControlValve(Controller(2.5, 120, 50), Valve(50, stroke_s=12), setpoint=60.0)
        self.temperature = Lag(180, 20.0)
        self.level = self.inlet.setpoint
        self.inflow = _DESIGN_FLOW
        self.total_m3 = 18_250.0

    def step(self, outflow: float) -> None:
        opening = self.inlet.step(self.level)
        self.inflow = 0.8 * opening * math.sqrt(max(self.supply_pressure.step(), 0) / 3)
        gained_m3 = (self.inflow - outflow) * _STEP_H
        self.level = clamp(self.level + 100 * gained_m3 / self.VOLUME_M3, 0, 100)
        self.total_m3 += self.inflow * _STEP_H
        self.temperature.step(self.supply_temperature.step())
        self.conductivity.step()


class FeedPump:
    FULL_RPM = 2950

    def __init__(self, chance: random.Random) -> None:
        self.voltage = Drift(chance, 400.0, 3, 20)
        self.frequency = Drift(chance, 50.0, 0.02, 15)
        self.speed = Lag(3, 80.0)
        self.motor_temperature = Lag(400, 62.0)
        self.setpoint = self.flow = _DESIGN_FLOW
        self.energy_kwh = 96_400.0
        self.running = True
        self.reference = "demand"
        self.fixed_flow = _DESIGN_FLOW
        self._back_pressure = Drift(chance, 2.0, 0.1, 30)
        self._controller = Controller(0.4, 4, 80)

    @property
    def pressure(self) -> float:
        """The pump's curve: its head goes with the square of its speed, and sags with the flow."""
        return 7.5 * (self.speed.value / 100) ** 2 - 0.8 * (self.flow / _DESIGN_FLOW) ** 2

    @property
    def power_kw(self) -> float:
        return 0.4 + self.flow * self.pressure / 36 / 0.66

    @property
    def power_factor(self) -> float:
        return 0.96 - 0.4 / (self.power_kw + 1)

    @property
    def current(self) -> float:
        return 1000 * self.power_kw / (math.sqrt(3) * self.voltage.value * self.power_factor)

    def step(self, demand: float) -> None:
        self.setpoint = self.fixed_flow if self.reference == "fixed" else demand
        shortfall = self.setpoint - self.flow
        if not self.running:
            self._controller.track(self.speed.value, shortfall)
        speed = self.speed.step(self._controller.step(shortfall) * self.running) / 100
        spare_head = max(7.5 * speed**2 - self._back_pressure.step(), 0)
        self.flow = _DESIGN_FLOW * math.sqrt(spare_head / 2.8)
        self.energy_kwh += self.power_kw * _STEP_H
        self.motor_temperature.step(30 + 4.5 * self.power_kw)
        self.voltage.step()
        self.frequency.step()


class Heater:
    _LATENT_KJ_PER_KG = 2100
    _WATER_KJ_PER_M3_K = 4190

    def __init__(self, chance: random.Random) -> None:
        self.steam_pressure = Drift(chance, 6.0, 0.25, 25)
        self.supply = ControlValve(Controller(1.2, 28, 48.8), Valve(48.8, 9), setpoint=75.0)
        self.steam = 4390.0
        self.outlet = Lag(25, self.supply.setpoint)
        self.condensate_temperature = Lag(60, 96.0)
        self.delivered_t = 17_930.0
        self._pipe = DeadTime(6, self.supply.setpoint)

    @property
    def steam_temperature(self) -> float:
        """Of saturated steam, by the fourth-root rule."""
        return 100 * math.sqrt(math.sqrt(self.steam_pressure.value + 1.013))

    @property
    def density(self) -> float:
        """Of the hot water, in kg/m3."""
        return 1001.2 - 0.088 * self.outlet.value - 0.0035 * self.outlet.value**2

    def step(self, flow: float, inlet: float) -> None:
        opening = self.supply.step(self.outlet.value)
        self.steam = 90 * opening * (self.steam_pressure.step() + 1) / 7
        rise = self.steam * self._LATENT_KJ_PER_KG / (max(flow, 1) * self._WATER_KJ_PER_M3_K)
        self.outlet.step(self._pipe.step(min(inlet + rise, self.steam_temperature)))
        self.condensate_temperature.step(88 + self.steam / 550)
        self.delivered_t += flow * _STEP_H


class CondensateReceiver:
    _VOLUME_M3 = 0.25

    def __init__(self) -> None:
        self.level = 62.0
        self.start_level, self.stop_level = 75, 30
        self.pumping = False
        self.starts = 52_310
        self.pump_flow = Lag(1.5, 0.0)

    def step(self, steam: float) -> None:
        if self.level >= self.start_level and not self.pumping:
            self.pumping = True
            self.starts += 1
        elif self.level <= self.stop_level:
            self.pumping = False
        gained_m3 = (steam / 960 - self.pump_flow.step(12.0 * self.pumping)) * _STEP_H
        self.level = clamp(self.level + 100 * gained_m3 / self._VOLUME_M3, 0, 100)


class Weather:
    def __init__(self, chance: random.Random) -> None:
        self.temperature = Drift(chance, 14.0, 3, 1500)
        self.humidity = Drift(chance, 62.0, 7, 900)
        self.pressure_hpa = Drift(chance, 1013.0, 4, 3000)
        self.wind = Drift(chance, 4.0, 1.2, 6)

    def step(self) -> None:
        for drift in (self.temperature, self.humidity, self.pressure_hpa, self.wind):
            drift.step()


class DampedSensor:
    """A signal with noise, behind the filter of its transmitter."""

    def __init__(
        self, process: "HotWaterUnit", read: Callable[[], float], noise: float, seed: str
    ) -> None:
        self.damping_s: Callable[[], float] = lambda: 0
        self._process = process
        self._read = read
        self._noise = noise
        self._chance = random.Random(seed)
        self._filter = Lag(0, read())

    def __call__(self, now: float) -> float:
        self._process.advance(now)
        return self._filter.value

    def step(self) -> None:
        self._filter.time_constant_s = self.damping_s()
        self._filter.step(self._chance.gauss(self._read(), self._noise))


class HotWaterUnit:
    """The same seed gives the same course, however often it is looked at."""

    def __init__(self, seed: int = 1) -> None:
        chance = random.Random(seed)
        self.tank = FeedTank(chance)
        self.pump = FeedPump(chance)
        self.heater = Heater(chance)
        self.receiver = CondensateReceiver()
        self.weather = Weather(chance)
        self._demand = Drift(chance, _DESIGN_FLOW - 2, 2.5, 60)
        self._washing = Lag(12, 2.0)
        self._seed = seed
        self._sensors = 0
        self._damped: list[DampedSensor] = []
        self._steps = 0

    def advance(self, now: float) -> None:
        """After a long pause, as when a laptop wakes, only the last minute is played."""
        due = int(now / STEP_S)
        self._steps = max(self._steps, due - _MAX_CATCH_UP_STEPS)
        while self._steps < due:
            self._steps += 1
            self._step(self._steps * STEP_S)

    def exact(self, read: Callable[[], _T]) -> Callable[[float], _T]:
        """A signal with no noise, such as a count or a contact."""

        def signal(now: float) -> _T:
            self.advance(now)
            return read()

        return signal

    def sensor(self, read: Callable[[], float], noise: float) -> Callable[[float], float]:
        """`noise` is a standard deviation. Two readers in the same step see the same value."""
        self._sensors += 1
        name = f"{self._seed}/{self._sensors}"
        return self.exact(lambda: random.Random(f"{name}/{self._steps}").gauss(read(), noise))

    def damped_sensor(self, read: Callable[[], float], noise: float) -> DampedSensor:
        self._sensors += 1
        self._damped.append(DampedSensor(self, read, noise, f"{self._seed}/{self._sensors}"))
        return self._damped[-1]

    def _step(self, now: float) -> None:
        # A washer draws 8 m3/h more for two minutes in every five.
        washing = self._washing.step(8.0 * (20 <= now % 300 < 140))
        self.pump.step(clamp(self._demand.step() + washing, 20, 56))
        self.tank.step(self.pump.flow)
        self.heater.step(self.pump.flow, self.tank.temperature.value)
        self.receiver.step(self.heater.steam)
        self.weather.step()
        for sensor in self._damped:
            sensor.step()
