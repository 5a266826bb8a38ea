from fieldloom.runtime import Runtime, Service
from fieldloom_ui_gateway._application import build_application
from fieldloom_ui_gateway._audit import AuditLog
from fieldloom_ui_gateway._fleet import Fleet
from fieldloom_ui_gateway._plant import Plant
from fieldloom_ui_gateway._readiness import require_servers
from fieldloom_ui_gateway._settings import Settings
from fieldloom_ui_gateway._transactions import TransactionLog
from fieldloom_ui_gateway.access import Accounts, Credentials
from fieldloom_ui_gateway.live import LiveValues


async def _start(runtime: Runtime, settings: Settings) -> None:
    bus = runtime.bus
    credentials = Credentials(bus, runtime.spawn, grace_s=settings.credential_grace)
    live = LiveValues(bus, runtime.spawn, max_points=settings.max_live_points)
    accounts = Accounts(bus, credentials)
    audit = AuditLog(bus, runtime.spawn)
    plant, fleet = Plant(bus), Fleet(bus, audit)
    transactions = TransactionLog(bus)
    runtime.serve_http(
        build_application(
            settings, bus, credentials, accounts, plant, fleet, audit, transactions, live
        )
    )
    require_servers(runtime)


SERVICE = Service("ui-gateway", Settings, _start)
