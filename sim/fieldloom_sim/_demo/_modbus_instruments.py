"""The demo plant's Modbus instruments. Where each value lies is only in its description."""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple, TypeAlias

from fieldloom_sim._demo._library import modbus_model
from fieldloom_sim._demo._process import FeedPump, HotWaterUnit
from fieldloom_sim._faults import Fault
from fieldloom_sim._modbus._unit import ModbusUnit
from fieldloom_sim._settings import Source

_Values: TypeAlias = Mapping[str, Source]
_Settings: TypeAlias = Mapping[str, tuple[object, str]]
"""By parameter, the part of the process that holds it, and the attribute."""

_DRIVE_ALARMS = (Fault.MAINTENANCE, Fault.OUT_OF_SPEC, Fault.FUNCTION_CHECK)
"""By their bit in the drive's `alarms`."""


class _MeterSettings:
    damping = 0.8


class ModbusInstrument(NamedTuple):
    tag: str
    service: str
    unit_id: int
    model: str
    unit: ModbusUnit


def modbus_instruments(process: HotWaterUnit) -> list[ModbusInstrument]:
    sensor, exact = process.sensor, process.exact
    pump, heater, receiver = process.pump, process.heater, process.receiver
    weather = process.weather
    mass_flow = process.damped_sensor(lambda: pump.flow * 0.998, 0.06)
    meter: dict[str, Source] = {
        "flow": lambda now: mass_flow(now) * 1000 / heater.density,
        "mass_flow": mass_flow,
        "density": sensor(lambda: heater.density, 0.04),
        "temperature": sensor(lambda: heater.outlet.value - 0.4, 0.03),
        "total": exact(lambda: heater.delivered_t),
        "serial": 40_120_733,
    }
    meter_settings = _MeterSettings()
    mass_flow.damping_s = lambda: meter_settings.damping
    speed = sensor(lambda: pump.speed.value, 0.05)
    drive: dict[str, Source] = {
        "speed": lambda now: max(speed(now), 0) * pump.FULL_RPM / 100 * _turns(pump),
        "frequency": lambda now: max(speed(now), 0) / 2 * _turns(pump),
        "flow_setpoint": exact(lambda: pump.setpoint),
        "motor_temperature": sensor(lambda: pump.motor_temperature.value, 0.05),
        "state": exact(lambda: _drive_state(pump)),
        "remote": True,
    }
    drive_settings: _Settings = {
        "running": (pump, "running"),
        "reference": (pump, "reference"),
        "fixed_flow": (pump, "fixed_flow"),
        "ramp_time": (pump.speed, "time_constant_s"),
    }
    power: dict[str, Source] = {
        "voltage": sensor(lambda: pump.voltage.value, 0.15),
        "current": sensor(lambda: pump.current, 0.04),
        "power": sensor(lambda: pump.power_kw, 0.025),
        "power_factor": sensor(lambda: pump.power_factor, 0.001),
        "frequency": sensor(lambda: pump.frequency.value, 0.002),
        "energy": exact(lambda: pump.energy_kwh),
        "firmware": "2.4.1",
    }
    running_current = sensor(lambda: 2.9 + 0.004 * receiver.level, 0.02)
    starter: dict[str, Source] = {
        "running": exact(lambda: receiver.pumping),
        "tripped": False,
        "current": lambda now: running_current(now) * receiver.pumping,
        "voltage": sensor(lambda: pump.voltage.value - 2.5 * receiver.pumping, 0.3),
        "starts": exact(lambda: receiver.starts),
    }
    levels: _Settings = {name: (receiver, name) for name in ("start_level", "stop_level")}
    station: dict[str, Source] = {
        "temperature": sensor(lambda: weather.temperature.value, 0.02),
        "humidity": sensor(lambda: min(weather.humidity.value, 99), 0.1),
        "pressure": sensor(lambda: weather.pressure_hpa.value, 0.02),
        "wind_speed": exact(lambda: abs(weather.wind.value)),
    }

    def instrument(
        tag: str, service: str, unit_id: int, model: str, values: _Values, settings: _Settings
    ) -> ModbusInstrument:
        kept = {name: exact(partial(getattr, *place)) for name, place in settings.items()}
        effects = {name: partial(setattr, *place) for name, place in settings.items()}
        unit = ModbusUnit(modbus_model(model), {**values, **kept}, effects=effects)
        return ModbusInstrument(tag, service, unit_id, model, unit)

    feed_pump = instrument("P-101", "Feed pump drive", 2, "pump-drive", drive, drive_settings)
    faults = feed_pump.unit.faults
    feed_pump.unit.possible_faults = frozenset(Fault)
    feed_pump.unit.values["alarms"] = lambda _: sum(
        1 << bit for bit, fault in enumerate(_DRIVE_ALARMS) if fault in faults
    )
    damping: _Settings = {"damping": (meter_settings, "damping")}
    return [
        instrument("FT-201", "Hot water flow", 1, "coriolis-meter", meter, damping),
        feed_pump,
        instrument("JT-101", "Feed pump power", 3, "power-meter", power, {}),
        instrument("P-301", "Condensate pump", 4, "motor-starter", starter, levels),
        instrument("WS-001", "Weather station", 10, "weather-station", station, {}),
    ]


def _turns(pump: FeedPump) -> bool:
    return pump.speed.value > 1


def _drive_state(pump: FeedPump) -> str:
    if not pump.running:
        return "slowing" if _turns(pump) else "stopped"
    shortfall = pump.setpoint - pump.flow
    if abs(shortfall) < 1:
        return "at speed"
    return "accelerating" if shortfall > 0 else "slowing"
