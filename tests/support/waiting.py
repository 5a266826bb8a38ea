"""Waiting for a condition, instead of for a length of time."""

import asyncio
import inspect
import time

_STEP_S = 0.02


def wait_for(condition, timeout=45.0, what=None):
    """Return the first true result of `condition()`. A failed assertion in it counts as false."""
    deadline = time.monotonic() + timeout
    while True:
        try:
            if last := condition():
                return last
        except AssertionError as error:
            last = error
        _check_deadline(deadline, what or condition, last)
        time.sleep(_STEP_S)


async def eventually(condition, timeout=45.0, what=None):
    """`wait_for` on an event loop. `condition` may return an awaitable."""
    deadline = time.monotonic() + timeout
    while True:
        try:
            last = condition()
            if inspect.isawaitable(last):
                last = await last
            if last:
                return last
        except AssertionError as error:
            last = error
        _check_deadline(deadline, what or condition, last)
        await asyncio.sleep(_STEP_S)


def _check_deadline(deadline, what, last):
    if time.monotonic() > deadline:
        raise AssertionError(f"timed out waiting for {what}; last result: {last!r}")
