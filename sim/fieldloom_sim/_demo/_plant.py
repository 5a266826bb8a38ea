"""The demo's instruments on their three channels."""

import yaml

from fieldloom_sim._demo._hart_instruments import HartInstruments
from fieldloom_sim._demo._modbus_instruments import modbus_instruments
from fieldloom_sim._demo._process import HotWaterUnit
from fieldloom_sim._hart._server import HartIpServer
from fieldloom_sim._modbus._server import ModbusServer
from fieldloom_sim._signals import Clock, run_time
from fieldloom_sim._switchboard import Instrument
from fieldloom_sim._wire import LOOPBACK

_HEADING = "# The demo plant. 'fieldloom sim' writes this folder again each time it starts.\n"


class DemoPlant:
    def __init__(self, host: str = LOOPBACK, *, seed: int = 1, clock: Clock = run_time) -> None:
        self.process = HotWaterUnit(seed)
        hart = HartInstruments(self.process)
        self._modbus = modbus_instruments(self.process)
        units = {each.unit_id: each.unit for each in self._modbus}
        self.servers: dict[str, HartIpServer | ModbusServer] = {
            "hart": HartIpServer(hart.multiplexer, "tcp", host=host, clock=clock),
            "wireless": HartIpServer(hart.wireless_gateway, "udp", host=host, clock=clock),
            "modbus": ModbusServer(units, host=host, clock=clock),
        }
        """By the name of their channel."""
        self.instruments = [
            Instrument(device.tag, device.descriptor, f"{link} {device.revision}", device)
            for gateway, link in (
                (hart.multiplexer, "HART"),
                (hart.wireless_gateway, "WirelessHART"),
            )
            for device in (gateway, *gateway.sub_devices)
        ] + [
            Instrument(each.tag, each.service, f"Modbus unit {each.unit_id}", each.unit)
            for each in self._modbus
        ]

    def files(self) -> dict[str, str]:
        """The descriptions, then the site file, by name. The servers must be listening."""
        channels: dict[str, dict[str, object]] = {
            name: {"url": server.url, "timeout": "1s"} for name, server in self.servers.items()
        }
        channels["hart"]["discover"] = channels["wireless"]["discover"] = True
        channels["modbus"]["devices"] = {
            each.tag: {"unit": each.unit_id, "description": each.description.name}
            for each in self._modbus
        }
        site = {"site": "demo", "rtus": {"rtu-1": {"channels": channels}}}
        paths = (each.description for each in self._modbus)
        files = {path.name: path.read_text(encoding="utf-8") for path in paths}
        return files | {"site.yaml": _HEADING + yaml.safe_dump(site, sort_keys=False)}
