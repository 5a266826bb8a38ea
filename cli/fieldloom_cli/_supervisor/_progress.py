"""What `up` tells its user: a spinner and colour on a terminal, plain lines anywhere else."""

import contextlib
import os
import sys
from collections.abc import Iterator, Sequence

from rich.console import Console
from rich.live import Live
from rich.spinner import Spinner
from rich.text import Text


class Progress:
    def __init__(self) -> None:
        on_terminal = sys.stdout is not None and sys.stdout.isatty()
        self._console = Console(highlight=False) if on_terminal else None
        self._spinner = Spinner("dots" if on_terminal and _is_unicode() else "line")
        self._live: Live | None = None

    def say(self, line: str, style: str = "") -> None:
        with _never_failing():
            if self._console is not None:
                self._console.print(Text(line, style), soft_wrap=True)
            else:
                encoding = sys.stdout.encoding if sys.stdout else "ascii"
                print(line.encode(encoding, "backslashreplace").decode(encoding), flush=True)

    def waiting(self, names: Sequence[str]) -> None:
        """Call this often, since it also turns the spinner."""
        if self._console is None:
            return
        self._spinner.update(text=Text(f"Waiting for {', '.join(names)}"))
        with _never_failing():
            if self._live is None:
                # Without a thread of its own: a process that forks is safest with only one.
                self._live = Live(
                    self._spinner, console=self._console, auto_refresh=False, transient=True
                )
                self._live.start()
            self._live.refresh()

    def done_waiting(self) -> None:
        live, self._live = self._live, None
        if live is not None:
            with _never_failing():
                live.stop()


def _is_unicode() -> bool:
    return sys.stdout.encoding.lower().startswith("utf")


@contextlib.contextmanager
def _never_failing() -> Iterator[None]:
    """A closed pipe or terminal must not stop the platform, nor keep it from stopping."""
    try:
        yield
    except OSError:
        nowhere = os.open(os.devnull, os.O_WRONLY)
        os.dup2(nowhere, 1)
        os.close(nowhere)
