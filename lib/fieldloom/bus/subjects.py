"""Every subject is built here, as `fl.v1.<site>.<kind>...`. `None` stands for "any"."""

from fieldloom.names import token

_ROOT = "fl.v1"
_CENTRE = "_"  # No site's name encodes to this.


def _any(name: str | None) -> str:
    return "*" if name is None else token(name)


def samples(site: str | None = None, publisher: str | None = None) -> str:
    return f"{_ROOT}.{_any(site)}.samples.{_any(publisher)}"


def events(site: str | None = None, kind: str | None = None, tag: str | None = None) -> str:
    """An empty tag is for the events of an RTU itself."""
    return f"{_ROOT}.{_any(site)}.events.{kind or '*'}.{_any(tag) or '_'}"


def status_rules_changed() -> str:
    return f"{_ROOT}.{_CENTRE}.status-rules"


def written(site: str | None = None) -> str:
    return f"{_ROOT}.{_any(site)}.written"


def offline_devices(site: str | None = None) -> str:
    return f"{_ROOT}.{_any(site)}.offline-devices"


def run_changed(site: str | None = None, run: str | None = None) -> str:
    return f"{_ROOT}.{_any(site)}.runs.{_any(run)}"


def run_answer(site: str, run: str) -> str:
    return f"{run_changed(site, run)}.answer"


def run_polled(site: str, run: str) -> str:
    return f"{run_changed(site, run)}.polled"


def heartbeat(site: str | None = None, rtu: str | None = None) -> str:
    return f"{_ROOT}.{_any(site)}.heartbeat.{_any(rtu)}"


def rtu_request(site: str, rtu: str, method: str) -> str:
    return f"{_ROOT}.{token(site)}.rtu.{token(rtu)}.{method}"


def central_request(service: str, method: str) -> str:
    return f"{_ROOT}.{_CENTRE}.{service}.{method}"


def belongs_to(subject: str, site: str) -> bool:
    """Whether a message on this subject may speak for this site."""
    return subject.startswith(f"{_ROOT}.{token(site)}.")
