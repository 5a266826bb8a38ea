"""One look at a channel, with nothing else running."""

from fieldloom.hart import (
    AdditionalStatus,
    Command,
    DeviceStatus,
    Frame,
    Identity,
    findings,
)
from fieldloom.health import Health, worst
from fieldloom.readings import shortest_float32
from fieldloom.site import ChannelUrl
from fieldloom_rtu_edge._failures import NoReplyError, WireError
from fieldloom_rtu_edge._hart._asking import Asker, Gateway, parsed
from fieldloom_rtu_edge._hart._ip_wire import HartIpWire
from fieldloom_rtu_edge._hart._measuring import choose_reads, is_multidrop
from fieldloom_rtu_edge._hart._survey import (
    Found,
    identify,
    name_for_untagged,
    own_tag,
    sub_devices,
)
from fieldloom_rtu_edge._scanned import Progress, ScannedDevice, ScannedVariable

_RETRIES = 1


async def scan(url: ChannelUrl, timeout_s: float, progress: Progress) -> list[ScannedDevice]:
    """The server's own device, then its sub-devices."""
    wire = HartIpWire(url, timeout_s, _RETRIES)

    async def exchange(request: Frame) -> Frame:
        if not wire.is_open:
            await wire.open()
        return await wire.exchange(request)

    asker = Asker(exchange, _RETRIES, lossy=wire.lossy)
    try:
        await wire.open()
        try:
            server = await identify(asker, 0)
        except WireError as error:
            raise NoReplyError(f"{url} opened a session, but no device answers: {error}") from None
        devices = [await _examine(asker, server, "")]
        below = await sub_devices(asker, server, Gateway(server.identity.address))
        for found in below:
            progress(len(devices), len(below) + 1)
            devices.append(await _examine(asker, found, devices[0].tag))
        return devices
    finally:
        await wire.close()


async def _examine(asker: Asker, found: Found, gateway: str) -> ScannedDevice:
    route, identity, device_status = found.route, found.identity, found.device_status
    if device_status is None:
        try:
            reply = await asker.reply(route, Command.IDENTITY)
            identity = parsed(Identity.parse, reply) if reply.succeeded else identity
            device_status = reply.device_status
        except WireError as error:
            return ScannedDevice(
                tag=found.listed_tag or name_for_untagged(found),
                identity=identity,
                gateway=gateway,
                health=Health.UNREACHABLE,
                findings=(error.sentence,),
            )

    tag = await own_tag(asker, found) or name_for_untagged(found)
    variables: dict[str, ScannedVariable] = {}
    extended_status = None
    for trial in await choose_reads(asker, route, identity.hart_revision):
        device_status = trial.reply.device_status
        if trial.measured.extended_status is not None:
            extended_status = trial.measured.extended_status
        for name, (value, unit, status) in trial.measured.variables.items():
            if unit is not None or name == "pv":
                variables[name] = ScannedVariable(
                    value and shortest_float32(value), unit or "", status
                )
    additional = None
    if device_status & DeviceStatus.MORE_STATUS:
        additional = await asker.optional(route, Command.ADDITIONAL_STATUS, AdditionalStatus.parse)
    fixed = device_status & DeviceStatus.LOOP_CURRENT_FIXED
    reported = findings(
        device_status,
        extended_status,
        additional,
        hart_revision=identity.hart_revision,
        multidrop=bool(fixed) and await is_multidrop(asker, route, identity.hart_revision),
    )
    return ScannedDevice(
        tag=tag,
        identity=identity,
        gateway=gateway,
        health=worst(reported),
        findings=tuple(finding.text for finding in reported),
        variables=variables,
    )
