"""The demo plant's HART instruments. Their makers and models are made up."""

from collections.abc import Callable

from fieldloom.descriptions import HartDescription
from fieldloom.health import Health
from fieldloom_sim._demo._library import hart_model
from fieldloom_sim._demo._positioner import positioner_commands
from fieldloom_sim._demo._process import DampedSensor, HotWaterUnit
from fieldloom_sim._dynamics import ControlValve
from fieldloom_sim._faults import Fault
from fieldloom_sim._hart._calibration import CurrentOutput
from fieldloom_sim._hart._condition import Measurement, Wiring
from fieldloom_sim._hart._device import EXAMPLE_INSTRUMENTS, HartDevice
from fieldloom_sim._hart._gateway import HartGateway
from fieldloom_sim._hart._own_commands import OwnCommands

_SAMPLE_VALVE_WORKS = EXAMPLE_INSTRUMENTS + 1
_IMAGINARY_RADIO = EXAMPLE_INSTRUMENTS + 2

_MODELS = {
    (EXAMPLE_INSTRUMENTS, 1): "magnetic-flow-meter",
    (EXAMPLE_INSTRUMENTS, 2): "radar-level-gauge",
    (EXAMPLE_INSTRUMENTS, 3): "pressure-transmitter",
    (EXAMPLE_INSTRUMENTS, 4): "temperature-transmitter",
    (EXAMPLE_INSTRUMENTS, 5): "vortex-flow-meter",
    (EXAMPLE_INSTRUMENTS, 6): "level-transmitter",
    (EXAMPLE_INSTRUMENTS, 100): "multiplexer",
    (_SAMPLE_VALVE_WORKS, 1): "valve-positioner",
    (_IMAGINARY_RADIO, 1): "wireless-thermometer",
    (_IMAGINARY_RADIO, 2): "wireless-pressure",
    (_IMAGINARY_RADIO, 3): "wireless-analyser",
    (_IMAGINARY_RADIO, 100): "wireless-gateway",
}
_FAULTS = {
    Health.FAILURE: Fault.MALFUNCTION,
    Health.OUT_OF_SPEC: Fault.OUT_OF_SPEC,
    Health.MAINTENANCE: Fault.MAINTENANCE,
}
_FLOW_AT_1_M_S = 18.1

_CLASSIFICATIONS = {
    "degC": 64,
    "bar": 65,
    "mbar": 65,
    "m3/h": 66,
    "m/s": 67,
    "m3": 68,
    "m": 69,
    "kg/h": 72,
    "uS/cm": 81,
    "V": 83,
    "ohm": 85,
}


def description_of(device: HartDevice) -> HartDescription:
    return hart_model(_MODELS[device.manufacturer_id, device.model])


def _fit_out(device: HartDevice) -> None:
    if isinstance(sensor := device.measurements[0].source, DampedSensor):
        sensor.damping_s = lambda: device.damping_s
    for byte, bit, finding in description_of(device).status_bits:
        device.fault_bits[_FAULTS[finding.health]] = (byte, 1 << bit)


class HartInstruments:
    def __init__(self, process: HotWaterUnit) -> None:
        self._process = process
        self.multiplexer = HartGateway(
            "MUX-100",
            measurements=[self._housing(17)],
            devices=self._wired(),
            model=100,
            pv_range=(-20, 70),
            descriptor="HART multiplexer",
            message="Example Instruments MX16",
        )
        self.wireless_gateway = HartGateway(
            "GW-100",
            measurements=[self._housing(9)],
            devices=self._wireless(),
            wireless=True,
            manufacturer_id=_IMAGINARY_RADIO,
            model=100,
            pv_range=(-20, 70),
            descriptor="Wireless gateway",
            message="Imaginary Radio WG1",
        )
        for gateway in (self.multiplexer, self.wireless_gateway):
            for device in gateway.sub_devices:
                _fit_out(device)

    def _wired(self) -> list[HartDevice]:
        tank, pump = self._process.tank, self._process.pump
        heater, receiver = self._process.heater, self._process.receiver
        magflow = OwnCommands(hart_model("magnetic-flow-meter"), {"low_flow_cutoff": 0.1})

        def inflow() -> float:
            cutoff = magflow.values["low_flow_cutoff"]
            assert isinstance(cutoff, float)
            return tank.inflow * (tank.inflow >= cutoff * _FLOW_AT_1_M_S)

        return [
            HartDevice(
                "FT-101",
                [
                    self._pv(inflow, "m3/h", 0.15),
                    self._measure(lambda: tank.total_m3, "m3", 0),
                    self._measure(lambda: tank.inflow / _FLOW_AT_1_M_S, "m/s", 0.008),
                ],
                model=1,
                pv_range=(0, 100),
                own_commands=magflow,
                output=CurrentOutput(0.012, -0.02),
                descriptor="Tank inflow",
                message="Example Instruments MF7 magflow",
            ),
            self._positioner("LV-101", tank.inlet, "%", "Tank inlet valve"),
            HartDevice(
                "LT-101",
                [
                    self._pv(lambda: tank.level, "%", 0.06),
                    self._measure(lambda: tank.HEIGHT_M * (1.1 - tank.level / 100), "m", 0.002),
                    self._measure(lambda: tank.VOLUME_M3 * tank.level / 100, "m3", 0.002),
                    self._housing(8),
                ],
                model=2,
                damping_s=2,
                descriptor="Tank level",
                message="Example Instruments RL7 radar",
            ),
            HartDevice(
                "PT-102",
                [self._pv(lambda: pump.pressure, "bar", 0.012, error=0.06), self._housing(11)],
                revision=5,
                model=3,
                pv_range=(0, 10),
                output=CurrentOutput(0.04, 0.11),
                descriptor="Pump discharge",
                message="Example Instruments GP5 pressure",
            ),
            HartDevice(
                "TT-201",
                [
                    self._pv(lambda: heater.outlet.value, "degC", 0.04),
                    self._housing(14),
                    self._measure(lambda: 100 + 0.3866 * heater.outlet.value, "ohm", 0.015),
                ],
                revision=6,
                model=4,
                pv_range=(0, 150),
                damping_s=1,
                descriptor="Heater outlet",
                message="Example Instruments RT6 Pt100",
            ),
            self._positioner("TV-201", heater.supply, "degC", "Steam valve"),
            HartDevice(
                "FT-202",
                [
                    self._pv(lambda: heater.steam, "kg/h", 22),
                    self._measure(lambda: heater.steam_temperature, "degC", 0.05),
                    self._measure(lambda: heater.steam_pressure.value, "bar", 0.008),
                ],
                model=5,
                pv_range=(0, 11_000),
                descriptor="Steam flow",
                message="Example Instruments VX7 vortex",
            ),
            HartDevice(
                "LT-301",
                [self._pv(lambda: receiver.level, "%", 0.15)],
                revision=5,
                model=6,
                descriptor="Condensate level",
                message="Example Instruments DL5 level",
            ),
        ]

    def _wireless(self) -> list[HartDevice]:
        tank, pump, heater = self._process.tank, self._process.pump, self._process.heater

        def on_battery(
            tag: str,
            pv: Measurement,
            upper: float,
            descriptor: str,
            model: tuple[int, str],
            fault: Fault | None = None,
        ) -> HartDevice:
            volts = 5.9 if fault is Fault.MAINTENANCE else 7.2
            return HartDevice(
                tag,
                [pv, self._housing(3), self._measure(lambda: volts, "V", 0.004)],
                wiring=Wiring.WIRELESS,
                manufacturer_id=_IMAGINARY_RADIO,
                model=model[0],
                pv_range=(0, upper),
                descriptor=descriptor,
                message=f"Imaginary Radio {model[1]}",
                faults={fault} if fault else set(),
            )

        thermometer = (1, "WT7 temperature")
        tank_temperature = self._pv(lambda: tank.temperature.value, "degC", 0.03)
        strainer = self._pv(lambda: 0.075 * pump.flow**2, "mbar", 0.9, error=-3.5)
        conductivity = self._pv(lambda: tank.conductivity.value, "uS/cm", 2.5)
        condensate = self._pv(lambda: heater.condensate_temperature.value, "degC", 0.05)
        return [
            on_battery("TT-103", tank_temperature, 100, "Tank temperature", thermometer),
            on_battery("PDT-104", strainer, 500, "Pump strainer", (2, "WD7 pressure")),
            on_battery(
                "AT-105", conductivity, 2000, "Conductivity", (3, "WC7 analyser"), Fault.OUT_OF_SPEC
            ),
            on_battery(
                "TT-302", condensate, 150, "Condensate temp", thermometer, Fault.MAINTENANCE
            ),
        ]

    def _positioner(self, tag: str, loop: ControlValve, unit: str, descriptor: str) -> HartDevice:
        valve, description = loop.valve, hart_model("valve-positioner")
        return HartDevice(
            tag,
            [
                self._pv(lambda: valve.demand, "%", 0.01),
                self._measure(lambda: valve.position, "%", 0.04),
                self._measure(lambda: 0.6 + 0.022 * valve.position, "bar", 0.004),
                self._housing(12),
            ],
            manufacturer_id=_SAMPLE_VALVE_WORKS,
            model=1,
            damping_s=0,
            own_commands=positioner_commands(description, self._process, loop, unit),
            descriptor=descriptor,
            message="Sample Valve Works P7 positioner",
        )

    def _housing(self, above_air: float) -> Measurement:
        air = self._process.weather.temperature
        return self._measure(lambda: air.value + above_air, "degC", 0.03)

    def _pv(
        self, read: Callable[[], float], unit: str, noise: float, error: float = 0
    ) -> Measurement:
        sensor = self._process.damped_sensor(read, noise)
        return Measurement(sensor, unit, _CLASSIFICATIONS.get(unit, 0), error=error)

    def _measure(self, read: Callable[[], float], unit: str, noise: float) -> Measurement:
        return Measurement(self._process.sensor(read, noise), unit, _CLASSIFICATIONS.get(unit, 0))
