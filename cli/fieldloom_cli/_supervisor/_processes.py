"""Starting a process that cannot outlive the one that started it."""

import asyncio
import contextlib
import ctypes
import os
import pwd
import signal
import subprocess
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

from fieldloom_cli._supervisor._logs import Log

Process: TypeAlias = subprocess.Popen[bytes]
Account: TypeAlias = pwd.struct_passwd

STEP_S = 0.05
"""How often to look at something that is expected soon."""

_PR_SET_PDEATHSIG = 1


def spawn(
    arguments: Sequence[str | Path],
    environment: Mapping[str, str],
    log: Log,
    *,
    account: Account | None = None,
    inherit: Sequence[int] = (),
    orphan_signal: signal.Signals = signal.SIGKILL,
) -> Process:
    """On Linux the process gets `orphan_signal` when the calling thread ends, however it ends.

    It has a process group of its own, out of reach of Ctrl-C. It stays in our session, so that
    the kernel wakes it if it is orphaned while stopped.
    """
    with log.open() as output:
        return subprocess.Popen(
            arguments,
            env=environment,
            cwd="/" if account else None,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            pass_fds=inherit,
            process_group=0,
            umask=0o077,
            user=account.pw_uid if account else None,
            group=account.pw_gid if account else None,
            extra_groups=[] if account else None,
            # This runs after the change of user, which would undo it.
            preexec_fn=_tie_to_parent(orphan_signal) if sys.platform == "linux" else None,
        )


def _tie_to_parent(number: signal.Signals) -> Callable[[], None]:
    prctl = ctypes.CDLL(None).prctl
    parent = os.getpid()

    def tie() -> None:
        prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(number))
        if os.getppid() != parent:
            os._exit(1)

    return tie


async def ended(process: Process, step: float = STEP_S) -> int:
    while (status := process.poll()) is None:  # noqa: ASYNC110
        await asyncio.sleep(step)
    return status


def kill(process: Process) -> None:
    """End the process at once, with what it has started."""
    if process.poll() is None:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)


def describe_end(status: int, log: Log) -> str:
    if status < 0:
        names = {number.value: number.name for number in signal.Signals}
        return f"ended by {names.get(-status, f'signal {-status}')}"
    return (status and log.last_words()) or f"exited with status {status}"
