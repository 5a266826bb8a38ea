"""Who may talk to the server."""

from collections.abc import Sequence
from ipaddress import IPv4Network, IPv6Address, IPv6Network, ip_address

import structlog

from fieldloom_device_server._hart_ip._allowance import Allowance
from fieldloom_device_server._hart_ip._metrics import TURNED_AWAY

_log = structlog.get_logger()


class AllowList:
    def __init__(self, networks: Sequence[IPv4Network | IPv6Network]) -> None:
        self._networks = networks
        self._log_lines = Allowance(per_second=1 / 60, burst=3)
        self._strangers = 0

    def admit(self, host: str, now: float) -> str | None:
        """The client's address in its usual form, or `None` for one that gets nothing."""
        address = ip_address(host.partition("%")[0])
        if isinstance(address, IPv6Address) and address.ipv4_mapped:
            address = address.ipv4_mapped
        if any(address in network for network in self._networks):
            return str(address)
        TURNED_AWAY.labels("not_allowed").inc()
        self._strangers += 1
        if self._log_lines.take(now):
            _log.warning(
                "a HART-IP client is not in FIELDLOOM_HART_IP_ALLOW",
                client=str(address),
                refusals_so_far=self._strangers,
            )
        return None
