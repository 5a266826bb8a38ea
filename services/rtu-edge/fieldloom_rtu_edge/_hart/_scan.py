"""One look at a channel, with nothing else running."""

from fieldloom.hart import (
    MAX_POLL_ADDRESS,
    AdditionalStatus,
    Command,
    DeviceStatus,
    Frame,
    Identity,
    LongAddress,
    findings,
)
from fieldloom.health import Health, worst
from fieldloom.readings import shortest_float32
from fieldloom.site import ChannelUrl
from fieldloom_rtu_edge._failures import NoConnectionError, NoReplyError, TimedOutError, WireError
from fieldloom_rtu_edge._hart._asking import Asker, Gateway, parsed
from fieldloom_rtu_edge._hart._measuring import choose_reads, is_multidrop
from fieldloom_rtu_edge._hart._survey import (
    Found,
    identify,
    name_for_untagged,
    own_tag,
    sub_devices,
)
from fieldloom_rtu_edge._hart._wires import hart_wire
from fieldloom_rtu_edge._scanned import Progress, ScannedDevice, ScannedVariable

_RETRIES = 1


async def scan(url: ChannelUrl, timeout_s: float, progress: Progress) -> list[ScannedDevice]:
    """The server's own device, then its sub-devices."""
    wire = hart_wire(url, timeout_s, _RETRIES)

    async def exchange(request: Frame) -> Frame:
        if not wire.is_open:
            await wire.open()
        return await wire.exchange(request)

    asker = Asker(exchange, _RETRIES, lossy=wire.lossy)
    devices: list[ScannedDevice] = []
    try:
        await wire.open()
        for server in await _on_the_loop(asker, url, progress):
            devices.append(await _examine(asker, server, ""))
            gateway_tag = devices[-1].tag
            below, _ = await sub_devices(asker, server, Gateway(server.identity.address))
            for done, found in enumerate(below):
                progress(done, len(below))
                devices.append(await _examine(asker, found, gateway_tag))
        return devices
    finally:
        await wire.close()


async def _on_the_loop(asker: Asker, url: ChannelUrl, progress: Progress) -> list[Found]:
    """A HART-IP server is one device, nearly always at poll address 0. A wire may have many."""
    found: dict[LongAddress, Found] = {}
    failure: WireError | None = None
    for address in range(MAX_POLL_ADDRESS + 1):
        progress(address, MAX_POLL_ADDRESS + 1)
        try:
            device = await identify(asker, address, expected=address == 0)
        except NoConnectionError:
            raise
        except WireError as error:
            failure = failure or error
            if isinstance(error, TimedOutError) and not url.is_serial:
                break
        else:
            found.setdefault(device.identity.address, device)
            if not url.is_serial:
                break
    if not found:
        raise NoReplyError(f"{url} is open, but no device answers there: {failure}")
    return list(found.values())


async def _examine(asker: Asker, found: Found, gateway: str) -> ScannedDevice:
    route, identity, reply = found.route, found.identity, found.reply
    if reply is None:
        try:
            reply = await asker.reply(route, Command.IDENTITY)
            identity = parsed(Identity.parse, reply) if reply.succeeded else identity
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
    device_status, extended_status = reply.device_status, None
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
        multidrop=bool(fixed)
        and (found.multidrop or await is_multidrop(asker, route, identity.hart_revision)),
    )
    return ScannedDevice(
        tag=tag,
        identity=identity,
        gateway=gateway,
        health=worst(reported),
        findings=tuple(finding.text for finding in reported),
        variables=variables,
    )
