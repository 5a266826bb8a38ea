import asyncio
from collections.abc import Awaitable, Callable
from typing import TypeAlias

Spawn: TypeAlias = Callable[[str, Callable[[], Awaitable[None]]], asyncio.Task[None]]
"""`Runtime.spawn`, for the parts that need nothing else of the runtime."""
