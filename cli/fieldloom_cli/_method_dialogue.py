"""Follows one run of a method on the command line, until it has cleaned up."""

import contextlib
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

import typer

from fieldloom.errors import FieldloomError
from fieldloom_cli._connecting import Platform
from fieldloom_cli._printing import harmless, print_json, say, shown, warn

if TYPE_CHECKING:
    from fieldloom.client import Json

_PATIENCE_S = 90.0
"""For a platform that does not answer, as while a service restarts."""
_RETRY_S = 0.5
_POLL_LIMIT = "30s"
_POLL_S = 5.0
_STOPS = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, n)]


class _GiveUpError(Exception):
    """Its text is the reason of the abort."""


class Dialogue:
    def __init__(self, platform: Platform, answers: Sequence[str]) -> None:
        self._platform = platform
        self._api = platform.api
        self._answers = deque(answers)
        self._say = warn if platform.as_json else say
        self._path = ""
        self._run: Json = None
        self._shown = 0

    def run(self, path: str, start: "Json") -> None:
        interrupted: list[int] = []
        # Until the run has a name, there would be no way to abort it.
        with _on_stop(lambda number, _: interrupted.append(number)):
            self._run = self._api.post(path, start | {"poll_limit": _POLL_LIMIT})
            self._path = f"{path}/{self._run['id']}"
        with _on_stop(signal.default_int_handler), self._polling():
            try:
                if interrupted:
                    raise KeyboardInterrupt
                self._follow(answering=True)
            except KeyboardInterrupt:
                interrupted.append(signal.SIGINT)
                self._abort("interrupted at the command line")
            except _GiveUpError as error:
                self._abort(str(error))
            except OSError:
                self._patiently("POST", "/abort", {"reason": "the command's terminal has gone"})
                raise
        self._conclude(interrupted=bool(interrupted))

    @contextlib.contextmanager
    def _polling(self) -> Iterator[None]:
        """On a thread, so that it goes on while a question waits at the prompt."""
        done = threading.Event()

        def keep_polling() -> None:
            while not done.wait(_POLL_S):
                # httpx raises RuntimeError once the command has closed the connection.
                with contextlib.suppress(FieldloomError, RuntimeError):
                    self._api.get(self._path, timeout=_POLL_S)

        threading.Thread(target=keep_polling, daemon=True).start()
        try:
            yield
        finally:
            done.set()

    def _follow(self, *, answering: bool) -> None:
        answered = 0
        while True:
            self._show()
            if self._run["ended"]:
                return
            step = self._run["step"]
            if answering and self._run["state"] == "asking" and step["number"] != answered:
                self._answer(step)
                answered = step["number"]
            self._run = self._patiently("GET", "", query={"after": self._run["version"]})

    def _show(self) -> None:
        """Answers were shown as they were given, and the cause of an abort comes last."""
        for line in self._run["transcript"]:
            elsewhere = line["kind"] == "answer" or line["text"] == f"Aborted: {self._run['why']}"
            if line["number"] > self._shown and not elsewhere:
                self._say(line["text"])
            self._shown = max(self._shown, line["number"])
        sys.stdout.flush()

    def _answer(self, step: "Json") -> None:
        from fieldloom.client import ProblemError

        while True:
            if given := bool(self._answers):
                value = self._answers.popleft()
                self._say(f"> {value}")
            else:
                value = _typed(step)
            try:
                # It names its step, so sending it again cannot answer another.
                self._patiently("POST", "/answer", {"step": step["number"], "value": value})
                return
            except ProblemError as error:
                if error.status == 409:
                    return
                if given or error.status != 400:
                    raise _GiveUpError(f"the answer {value[:80]!r} is refused: {error}") from None
                warn(str(error))

    def _abort(self, reason: str) -> None:
        self._patiently("POST", "/abort", {"reason": reason[:1000]})
        with contextlib.suppress(OSError):  # The terminal may be what has gone.
            warn("\nAborting. The clean-up goes on even if you stop waiting for it.")
        self._follow(answering=False)

    def _conclude(self, *, interrupted: bool) -> None:
        run = self._run
        if self._platform.as_json:
            print_json(run)
        if run["state"] == "cleanup_failed":
            device, problem = f"{run['site']}/{run['tag']}", run["cleanup_problem"]
            raise FieldloomError(f"THE CLEAN-UP FAILED, so see to {device}: {problem}")
        if run["state"] == "completed":
            self._say(f"{run['label']} is complete.")
            if self._answers:
                warn(f"Answers that it did not ask for: {', '.join(self._answers)}")
        elif interrupted:
            raise typer.Abort
        else:
            raise FieldloomError(f"{run['label']} was aborted: {run['why']}")

    def _patiently(self, method: str, more: str, body: "Json" = None, **options: "Json") -> "Json":
        from fieldloom.client import NoAnswerError, ProblemError

        limit = time.monotonic() + _PATIENCE_S
        while True:
            try:
                return self._api.request(method, self._path + more, body, **options)
            except (NoAnswerError, ProblemError) as error:
                if isinstance(error, ProblemError) and error.status < 500 and error.status != 429:
                    raise
                if time.monotonic() > limit:
                    run = self._run
                    raise FieldloomError(
                        f"{str(error).splitlines()[0]}\nThe platform cleans up by itself. See "
                        f"'fieldloom runs show {run['site']}/{run['tag']} {run['id']}'."
                    ) from None
            time.sleep(_RETRY_S)


def _typed(step: "Json") -> str:
    if not (sys.stdin and sys.stdin.isatty()):
        raise _GiveUpError("no --answer is left for this question, and there is no terminal")
    default = "" if step["default"] is None else shown(step["default"])
    offer = default and f" [{default}]"
    while True:
        print(harmless(f"{_expected(step)}{offer}> "), end="", file=sys.stderr, flush=True)
        if not (line := sys.stdin.readline()):
            raise _GiveUpError("the input has ended")
        if (value := line.strip() or default) or step["type"] in ("text", "date"):
            return value


def _expected(step: "Json") -> str:
    if step["choices"]:
        return " / ".join(map(shown, step["choices"]))
    if step["type"] == "bool":
        return "yes / no"
    ends = (("from", step["min"]), ("up to", step["max"]))
    bounds = [f"{word} {shown(end)}" for word, end in ends if end is not None]
    return " ".join(filter(None, [*bounds, step["unit"]])) or str(step["type"])


@contextlib.contextmanager
def _on_stop(handler: Callable[..., object]) -> Iterator[None]:
    """A signal that is ignored, as under `nohup`, stays so."""
    heeded = [number for number in _STOPS if signal.getsignal(number) is not signal.SIG_IGN]
    before = {number: signal.signal(number, handler) for number in heeded}
    try:
        yield
    finally:
        for number, old in before.items():
            signal.signal(number, old)
