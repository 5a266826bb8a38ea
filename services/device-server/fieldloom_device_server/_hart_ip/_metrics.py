"""What the server shows on `/metrics`."""

from prometheus_client import Counter, Gauge

SESSIONS = Gauge("fieldloom_hart_ip_sessions", "Open HART-IP sessions")
TURNED_AWAY = Counter(
    "fieldloom_hart_ip_turned_away", "Connections and messages that were not served", ["cause"]
)
COMMANDS = Counter("fieldloom_hart_ip_commands", "Commands meant for the tunnel", ["outcome"])
AUDIT_LOST = Counter("fieldloom_hart_ip_audit_lost", "Audit records that went to the log instead")
