"""The whole platform on simulated devices that a test can reach into, for methods and locks."""

import asyncio
import contextlib
import threading

import httpx

from fieldloom.descriptions import load_description
from fieldloom_sim import HartGateway, HartIpServer, ModbusServer, ModbusUnit
from support.edge import write_site
from support.platform import Platform
from support.waiting import wait_for

DAMPER = """
model: Damper drive
protocol: modbus
parameters:
  serial: {table: input, offset: 0, type: uint16, class: config, individual: true}
blocks:
  drive:
    type: output
    parameters:
      mode: {table: holding, offset: 0, type: uint16, enum: {0: auto, 1: manual}, access: rw}
      speed: {table: holding, offset: 1, type: uint16, access: rw, class: config}
      demand: {table: holding, offset: 2, type: uint16, access: rw}
  display:
    type: device
    parameters:
      saves: {table: holding, offset: 3, type: uint16, access: rw}
      contrast:
        table: holding
        offset: 4
        type: uint16
        access: rw
        class: config
        pre_edit:
          - {check: abs(new_value - old_value) <= 10, otherwise: "Too far from {old_value}."}
        post_edit:
          - write: {saves: saves + 1}
methods:
  stroke:
    block: drive
    steps:
      - set: {was_mode: mode, was_speed: speed, was_demand: demand}
      - write: {mode: manual, speed: 9, demand: 80}
      - {wait_until: demand == 80, limit: 5s, every: 100ms}
      - {ask: seen, text: "How far did it move?", type: integer, min: 0, max: demand}
      - {check: seen > 70, otherwise: "It stuck at {seen}."}
    cleanup:
      - if: known(was_mode)
        then:
          - write: {demand: was_demand}
          - write: {speed: was_speed}
          - write: {mode: was_mode}
"""


class User:
    def __init__(self, url, token):
        self.token = token
        headers = {"Authorization": f"Bearer {token}"}
        self.http = httpx.Client(
            base_url=f"{url}/api/v1", headers=headers, timeout=60, trust_env=False, verify=False
        )

    def ask(self, method, path, body=None, status=200, **query):
        """The JSON, or for an error, its detail."""
        answer = self.http.request(method, path, json=body, params=query)
        assert answer.status_code == status, answer.text
        content = answer.json() if answer.content else None
        return content if answer.is_success else content["detail"]

    def write(self, point, value, status=200):
        return self.ask("PUT", f"/points/north/{point}", {"value": value, "reason": "t"}, status)

    def start(self, tag, method, *answers, **more):
        body = {"method": method, "reason": "yearly check", **more}
        run = Run(self, self.ask("POST", f"/method-runs/north/{tag}", body, 201))
        return run.answer(*answers)


class Run:
    def __init__(self, user, seen):
        self.user, self.seen = user, seen
        self.path = f"/method-runs/north/{seen['tag']}/{seen['id']}"

    def until(self, condition):
        def look():
            self.seen = self.user.ask("GET", self.path)
            if not condition(self.seen):
                self.seen = self.user.ask("GET", self.path, after=self.seen["version"], wait=5)
            assert condition(self.seen), self.seen
            return self.seen

        return wait_for(look, timeout=60)

    def question(self):
        seen = self.until(lambda run: run["state"] == "asking" or run["ended"])
        assert not seen["ended"], seen
        return seen["step"]

    def answer(self, *values):
        for value in values:
            body = {"step": self.question()["number"], "value": value}
            self.user.ask("POST", f"{self.path}/answer", body, 204)
        return self

    def end(self):
        """The state, why it was aborted, and what went wrong in the clean-up."""
        seen = self.until(lambda run: run["ended"])
        return seen["state"], seen["why"], seen["cleanup_problem"]

    def lines(self, kind):
        return [line["text"] for line in self.seen["transcript"] if line["kind"] == kind]


class Workshop:
    """`with Workshop(folder, hart_devices, damper_tags) as shop`. Ada and Bob are engineers."""

    def __init__(self, folder, transmitters, dampers):
        self.folder = folder
        self.gateway = HartGateway("MUX-1", devices=transmitters)
        (folder / "damper.yaml").write_text(DAMPER)
        description = load_description(folder / "damper.yaml")
        values = {"serial": 7, "drive.speed": 3, "drive.demand": 20, "display.contrast": 50}
        self.devices = {device.tag: device for device in transmitters}
        self.devices |= {tag: ModbusUnit(description, values) for tag in dampers}
        self._units = dict(enumerate(dampers, 1))

    def __getitem__(self, tag):
        return self.devices[tag]

    def __enter__(self):
        with contextlib.ExitStack() as stack:
            hart_url, modbus_url = stack.enter_context(self._simulating())
            units = {t: {"unit": n, "description": "damper.yaml"} for n, t in self._units.items()}
            channels = {
                "hart": {"url": hart_url, "discover": True, "writable": True},
                "modbus": {"url": modbus_url, "writable": True, "devices": units},
            }
            site = write_site(self.folder, channels)
            self.platform = stack.enter_context(Platform(self.folder, site))
            self.admin = User(self.platform.url, self.platform.token)
            self.ada, self.bob = (self._user(name, "engineer") for name in ("Ada", "Bob"))
            self.olga = self._user("Olga", "operator")
            for user in (self.admin, self.ada, self.bob, self.olga):
                stack.callback(user.http.close)
            self.wait_for_devices()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def wait_for_devices(self):
        def answering():
            listed = self.platform.get("devices")["items"]
            return {each["tag"] for each in listed if each["link"] == "answering"}

        wait_for(lambda: answering() >= self.devices.keys(), timeout=60)

    def events(self, tag, *kinds, count):
        def found():
            items = self.platform.get("events", tag=tag, kind=kinds)["items"]
            assert len(items) >= count, items
            return [(event["kind"], event["text"]) for event in items]

        return wait_for(found)

    def audit(self, tag):
        return self.platform.get("audit", site="north", target=tag)["items"]

    def damper(self, tag):
        """Its mode, speed and demand, from its registers."""
        pdu = self[tag].answer(bytes([3, 0, 0, 0, 3]), 0).pdu
        return tuple(int.from_bytes(pdu[at : at + 2]) for at in (2, 4, 6))

    def _user(self, name, role):
        account = {"name": name, "password": "correct horse"}
        grants = [{"site": "north", "role": role}]
        self.admin.ask("POST", "/users", account | {"grants": grants}, 201)
        with httpx.Client(base_url=self.platform.url, trust_env=False, verify=False) as browser:
            browser.headers["X-Requested-With"] = "fieldloom"
            browser.post("/api/v1/session", json=account, timeout=60).raise_for_status()
            made = browser.post("/api/v1/tokens", json={"label": "tests"}, timeout=60)
        return User(self.platform.url, made.json()["token"])

    @contextlib.contextmanager
    def _simulating(self):
        urls, loop, stop = [], asyncio.new_event_loop(), asyncio.Event()

        async def serve():
            units = {unit: self.devices[tag] for unit, tag in self._units.items()}
            async with HartIpServer(self.gateway) as hart, ModbusServer(units) as modbus:
                urls.extend((hart.url, modbus.url))
                await stop.wait()

        thread = threading.Thread(target=loop.run_until_complete, args=[serve()])
        thread.start()
        try:
            yield wait_for(lambda: urls)
        finally:
            loop.call_soon_threadsafe(stop.set)
            thread.join()
            loop.close()
