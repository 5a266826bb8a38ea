"""Block locks, and the runs of methods that hold them. See docs/methods.md.

Every change takes `hold_device` first, as a write's beginning does.
"""

from fieldloom_db_server._locks._serving import serve_locks

__all__ = ["serve_locks"]
