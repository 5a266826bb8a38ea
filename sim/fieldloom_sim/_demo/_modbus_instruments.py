"""The demo plant's Modbus instruments. Where each value lies is only in its description."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from fieldloom.descriptions import load_description
from fieldloom_sim._demo._process import FeedPump, HotWaterUnit
from fieldloom_sim._modbus._unit import ModbusUnit, Source

_DESCRIPTIONS = Path(__file__).with_name("descriptions")


class ModbusInstrument(NamedTuple):
    tag: str
    service: str
    unit_id: int
    description: Path
    unit: ModbusUnit


def modbus_instruments(process: HotWaterUnit) -> list[ModbusInstrument]:
    sensor, exact = process.sensor, process.exact
    pump, heater, receiver = process.pump, process.heater, process.receiver
    weather = process.weather
    meter: dict[str, Source] = {
        "flow": sensor(lambda: pump.flow * 998 / heater.density, 0.06),
        "mass_flow": sensor(lambda: pump.flow * 0.998, 0.06),
        "density": sensor(lambda: heater.density, 0.04),
        "temperature": sensor(lambda: heater.outlet.value - 0.4, 0.03),
        "total": exact(lambda: heater.delivered_t),
        "serial": 40_120_733,
        "damping": 0.8,
    }
    drive: dict[str, Source] = {
        "speed": sensor(lambda: pump.FULL_RPM * pump.speed.value / 100, 1.5),
        "frequency": sensor(lambda: pump.speed.value / 2, 0.02),
        "flow_setpoint": exact(lambda: pump.setpoint),
        "motor_temperature": sensor(lambda: pump.motor_temperature.value, 0.05),
        "state": exact(lambda: _drive_state(pump)),
        "remote": True,
        "running": True,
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
    station: dict[str, Source] = {
        "temperature": sensor(lambda: weather.temperature.value, 0.02),
        "humidity": sensor(lambda: min(weather.humidity.value, 99), 0.1),
        "pressure": sensor(lambda: weather.pressure_hpa.value, 0.02),
        "wind_speed": exact(lambda: abs(weather.wind.value)),
    }
    return [
        _instrument("FT-201", "Hot water flow", 1, "coriolis-meter.yaml", meter),
        _instrument("P-101", "Feed pump drive", 2, "pump-drive.yaml", drive),
        _instrument("JT-101", "Feed pump power", 3, "power-meter.yaml", power),
        _instrument("P-301", "Condensate pump", 4, "motor-starter.yaml", starter),
        _instrument("WS-001", "Weather station", 10, "weather-station.yaml", station),
    ]


def _instrument(
    tag: str, service: str, unit_id: int, file: str, values: Mapping[str, Source]
) -> ModbusInstrument:
    path = _DESCRIPTIONS / file
    return ModbusInstrument(tag, service, unit_id, path, ModbusUnit(load_description(path), values))


def _drive_state(pump: FeedPump) -> str:
    shortfall = pump.setpoint - pump.flow
    if abs(shortfall) < 1:
        return "at speed"
    return "accelerating" if shortfall > 0 else "slowing"
