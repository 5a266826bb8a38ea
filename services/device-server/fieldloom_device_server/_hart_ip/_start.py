"""Puts the server's parts together, and takes them down in an order that loses no record."""

import structlog

from fieldloom.runtime import Runtime
from fieldloom_device_server._directory import Directory
from fieldloom_device_server._hart_ip._allow_list import AllowList
from fieldloom_device_server._hart_ip._audit import AuditTrail
from fieldloom_device_server._hart_ip._gateway import Gateway
from fieldloom_device_server._hart_ip._jobs import Jobs
from fieldloom_device_server._hart_ip._roster import Rosters
from fieldloom_device_server._hart_ip._routing import Router
from fieldloom_device_server._hart_ip._sessions import Sessions
from fieldloom_device_server._hart_ip._settings import HartIpSettings
from fieldloom_device_server._hart_ip._sockets import Listener
from fieldloom_device_server._hart_ip._tunnel import Tunnel

_LAST_REPLIES_S = 2.0

_log = structlog.get_logger()


async def start_hart_ip(runtime: Runtime, settings: HartIpSettings, directory: Directory) -> None:
    if settings.hart_ip_port is None:
        return
    trail = AuditTrail(runtime.bus)
    runtime.spawn("hart-ip-audit", trail.keep_writing)
    runtime.cleanup.push_async_callback(trail.close)
    errands = Jobs()
    runtime.cleanup.push_async_callback(errands.stop, _LAST_REPLIES_S)

    gateway = Gateway(settings.hart_ip_tag)
    rosters = Rosters(
        directory, settings.hart_ip_sites, gateway.address, ready=lambda: not runtime.unready()
    )
    tunnel = Tunnel(
        runtime.bus,
        rosters,
        trail,
        writable=settings.hart_ip_writable,
        timeout_s=settings.hart_ip_timeout,
    )
    sessions = Sessions(Router(gateway, rosters), tunnel, errands, settings.hart_ip_sessions)
    listener = Listener(AllowList(settings.hart_ip_allow), sessions.converse)
    runtime.cleanup.push_async_callback(listener.close)
    await listener.open(settings.hart_ip_host, settings.hart_ip_port)
    _log.info(
        "serving HART-IP",
        host=settings.hart_ip_host,
        port=settings.hart_ip_port,
        allow=[str(network) for network in settings.hart_ip_allow],
        writable=settings.hart_ip_writable,
    )
