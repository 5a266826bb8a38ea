"""Who is calling, and what they may do. Every door uses this, and it knows no door.

A refusal is a `BusError`, whose code each door turns into its own kind of status.
"""

from fieldloom_ui_gateway.access._accounts import Accounts
from fieldloom_ui_gateway.access._credentials import Credentials
from fieldloom_ui_gateway.access._roles import EVERY_SITE, Caller, Role, checked_part

__all__ = ["EVERY_SITE", "Accounts", "Caller", "Credentials", "Role", "checked_part"]
