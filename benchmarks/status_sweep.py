"""A full status sweep from the RTU's cache, beside asking each device through the tunnel.

The platform is a real `fieldloom up`. Its devices are simulated HART transmitters behind
multiplexers, at the timing of a 1200 bit/s line. docs/benchmarks.md has the method.
"""

import argparse
import asyncio
import contextlib
import json
import statistics
import sys
import tempfile
import time
import uuid
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import NamedTuple, TypeAlias

from platform_run import running_platform

from fieldloom.bus import Bus, methods
from fieldloom.clock import SECOND_US, now_us
from fieldloom.hart import Command, DeviceStatus, ResponseCode
from fieldloom.v1.devices_pb2 import LINK_ANSWERING
from fieldloom.v1.rtu_pb2 import (
    TUNNEL_OUTCOME_ANSWERED,
    HartRequest,
    ReadStatusRequest,
    TunnelRequest,
)
from fieldloom_sim import Fault, HartDevice, HartGateway, HartIpServer

TARGET = 100
SITE, RTU = "bench", "rtu-1"
PER_MULTIPLEXER = 16
DEAD_ONE_IN = 20
CACHE_SWEEPS = 9

Statuses: TypeAlias = dict[str, int | None]
"""Each device's status byte, or `None` for one that does not answer."""


class Sweep(NamedTuple):
    statuses: Statuses
    seconds: float
    messages: int


def make_devices(count: int) -> list[HartDevice]:
    devices = [HartDevice(f"T-{n:05}", device_id=n + 1, revision=5 + n % 3) for n in range(count)]
    for device in devices[::DEAD_ONE_IN]:
        device.faults.add(Fault.SILENT)
    for device in devices[1::50]:
        device.device_status = DeviceStatus.MALFUNCTION
    return devices


async def from_cache(bus: Bus) -> Statuses:
    statuses: Statuses = {}
    request = ReadStatusRequest(group="transmitters")
    while True:
        page = await bus.request(methods.RTU_READ_STATUS.at(SITE, RTU), request)
        for entry in page.statuses:
            answering = entry.status.link == LINK_ANSWERING
            statuses[entry.tag] = entry.status.status_byte if answering else None
        if not page.next_cursor:
            return statuses
        request.cursor = page.next_cursor


async def through_tunnel(bus: Bus, tags: list[str]) -> Statuses:
    """The tunnel at its best: the shortest command, and every line kept busy at once."""

    async def ask(tag: str) -> int | None:
        issued_us = now_us()
        request = TunnelRequest(
            id=uuid.uuid4().hex,
            user="benchmark",
            issued_us=issued_us,
            deadline_us=issued_us + 100 * SECOND_US,
            tag=tag,
            hart=HartRequest(command=Command.PRIMARY_VARIABLE),
        )
        response = await bus.request(methods.RTU_TUNNEL.at(SITE, RTU), request, timeout=110)
        return response.hart.device_status if response.outcome == TUNNEL_OUTCOME_ANSWERED else None

    return dict(zip(tags, await asyncio.gather(*map(ask, tags)), strict=True))


async def measure(bus: Bus, sweep: Callable[[], Awaitable[Statuses]]) -> Sweep:
    before, started = bus.messages, time.perf_counter()
    statuses = await sweep()
    return Sweep(statuses, time.perf_counter() - started, bus.messages - before)


async def wait_until_read(bus: Bus, devices: list[HartDevice]) -> None:
    """Until the first round is over, settings included, so that the lines are free."""
    living = [device for device in devices if not device.faults]
    while True:
        done = sum(device.asked[Command.OUTPUT] > 0 for device in living)
        print(f"\rfirst round: {done} of {len(living)} devices", end="", file=sys.stderr)
        if done == len(living) and len(await from_cache(bus)) == len(devices):
            print(file=sys.stderr)
            return
        await asyncio.sleep(2)


async def compare(count: int) -> bool:
    devices = make_devices(count)
    async with contextlib.AsyncExitStack() as stack:
        channels = {}
        for start in range(0, count, PER_MULTIPLEXER):
            gateway = HartGateway(
                f"MUX-{start}",
                devices=devices[start : start + PER_MULTIPLEXER],
                real_timing=True,
                silence_code=ResponseCode.DELAYED_DEAD,
            )
            server = await stack.enter_async_context(HartIpServer(gateway))
            channels[gateway.tag] = {"url": server.url, "poll": "10min", "retries": 0}
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        site = {
            "site": SITE,
            "groups": {"transmitters": "T-*"},
            "rtus": {RTU: {"channels": channels}},
        }
        (folder / "site.yaml").write_text(json.dumps(site))
        bus = await stack.enter_async_context(running_platform(folder, folder / "site.yaml"))
        async with asyncio.timeout(900):
            await wait_until_read(bus, devices)
        cached = [await measure(bus, lambda: from_cache(bus)) for _ in range(CACHE_SWEEPS)]
        asked = await measure(bus, lambda: through_tunnel(bus, [d.tag for d in devices]))

    truth = {d.tag: None if d.faults else d.device_status for d in devices}
    for name, sweep in [("cache", cached[-1]), ("tunnel", asked)]:
        if sweep.statuses != truth:
            wrong = sum(sweep.statuses.get(tag, -1) != status for tag, status in truth.items())
            sys.exit(f"the {name} gave the wrong status for {wrong} devices")
    seconds = statistics.median(sweep.seconds for sweep in cached)
    messages = max(sweep.messages for sweep in cached)
    dead = sum(status is None for status in truth.values())
    print(f"{count:,} HART devices on {len(channels)} lines, {dead} of them dead")
    print(f"{'':<20}{'seconds':>10}{'messages':>10}")
    print(f"{'through the tunnel':<20}{asked.seconds:>10.3f}{asked.messages:>10,}")
    print(f"{'from the cache':<20}{seconds:>10.3f}{messages:>10,}")
    ratios = asked.seconds / seconds, asked.messages / messages
    print(f"{'ratio':<20}{ratios[0]:>10,.0f}{ratios[1]:>10,.0f}   (target: {TARGET} or more)")
    return min(ratios) >= TARGET


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--devices", type=int, default=1000)
    sys.exit(0 if asyncio.run(compare(parser.parse_args().devices)) else "the target is missed")
