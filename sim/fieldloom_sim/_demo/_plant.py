"""The demo's instruments on their three channels."""

import yaml

from fieldloom_sim._demo._hart_instruments import HartInstruments, description_of
from fieldloom_sim._demo._library import FOLDER, modbus_model
from fieldloom_sim._demo._modbus_instruments import modbus_instruments
from fieldloom_sim._demo._process import HotWaterUnit
from fieldloom_sim._hart._server import HartIpServer
from fieldloom_sim._modbus._server import ModbusServer
from fieldloom_sim._signals import Clock, run_time
from fieldloom_sim._switchboard import Instrument
from fieldloom_sim._wire import LOOPBACK

_HEADING = "# The demo plant. 'fieldloom sim' writes this folder again each time it starts.\n"
_GROUPS = {
    "feed": ["FT-101", "LV-101", "LT-101", "TT-103", "AT-105"],
    "pumps": ["P-*", "JT-101", "PT-102", "PDT-104"],
    "heater": ["*-201", "*-202"],
    "valves": ["LV-*", "TV-*"],
}
_PHYSICAL_TAGS = {
    "LV-101": "T1-INLET",
    "TV-201": "E2-STEAM",
    "FT-201": "E2-OUTLET",
    "P-101": "MCC-A1",
    "JT-101": "MCC-A2",
    "P-301": "MCC-B1",
    "WS-001": "ROOF",
}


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
            Instrument(
                device.tag,
                device.descriptor,
                f"{link} {device.revision}",
                device,
                description_of(device),
            )
            for gateway, link in (
                (hart.multiplexer, "HART"),
                (hart.wireless_gateway, "WirelessHART"),
            )
            for device in (gateway, *gateway.sub_devices)
        ] + [
            Instrument(
                each.tag,
                each.service,
                f"Modbus unit {each.unit_id}",
                each.unit,
                modbus_model(each.model),
            )
            for each in self._modbus
        ]

    def files(self) -> dict[str, str]:
        """The descriptions, then the site file, by path. The servers must be listening."""
        channels: dict[str, dict[str, object]] = {
            name: {"url": server.url, "timeout": "1s", "writable": True}
            for name, server in self.servers.items()
        }
        channels["hart"]["discover"] = channels["wireless"]["discover"] = True
        channels["hart"]["devices"] = {
            tag: {"physical_tag": _PHYSICAL_TAGS[tag]} for tag in ("LV-101", "TV-201")
        }
        channels["modbus"]["devices"] = {
            each.tag: {
                "unit": each.unit_id,
                "description": f"{FOLDER.name}/{each.model}.yaml",
                "physical_tag": _PHYSICAL_TAGS[each.tag],
            }
            for each in self._modbus
        }
        site = {
            "site": "demo",
            "library": [FOLDER.name],
            "groups": _GROUPS,
            "rtus": {"rtu-1": {"channels": channels}},
        }
        paths = sorted(FOLDER.glob("*.yaml"))
        files = {f"{FOLDER.name}/{path.name}": path.read_text(encoding="utf-8") for path in paths}
        return files | {"site.yaml": _HEADING + yaml.safe_dump(site, sort_keys=False)}
