"""Settings, from `FIELDLOOM_*` environment variables."""

from typing import Annotated, Literal, TypeVar
from urllib.parse import urlsplit

from pydantic import BeforeValidator, Field, SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from fieldloom.durations import parse_duration
from fieldloom.errors import FieldloomError

_PREFIX = "FIELDLOOM_"

Duration = Annotated[
    float, BeforeValidator(lambda v: parse_duration(v) if isinstance(v, str) else v)
]
"""Seconds, written with a unit, such as `30d`."""

_LOWER = BeforeValidator(lambda v: v.lower() if isinstance(v, str) else v)


class ServiceSettings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix=_PREFIX, env_ignore_empty=True, frozen=True)

    nats_url: str = Field(default="nats://127.0.0.1:4222", repr=False)
    """One address, or several separated by commas."""
    nats_token: SecretStr | None = None
    http_host: str = "127.0.0.1"
    http_port: int = Field(default=0, ge=0, le=65535)
    """For `/healthz`, `/readyz` and `/metrics`. 0 takes a free port, which the log names."""
    trusted_proxies: str = ""
    """Addresses and networks, separated by commas, whose `X-Forwarded-For` is believed."""
    log_level: Annotated[Literal["debug", "info", "warning", "error"], _LOWER] = "info"
    log_format: Annotated[Literal["json", "text"], _LOWER] = "json"

    @property
    def nats_urls(self) -> list[str]:
        return [url.strip() for url in self.nats_url.split(",")]

    @field_validator("nats_url")
    @classmethod
    def _check_urls(cls, urls: str) -> str:
        for url in urls.split(","):
            parts = urlsplit(url.strip())
            if parts.scheme not in ("nats", "tls") or not parts.hostname or parts.port == 0:
                raise ValueError("expected an address such as nats://127.0.0.1:4222")
        return urls


Settings = TypeVar("Settings", bound=ServiceSettings)


def load_settings(settings: type[Settings]) -> Settings:
    """Read the environment. An error names the variable but not its value: it may be secret."""
    try:
        return settings()
    except ValidationError as error:
        first = error.errors()[0]
        problem = first["msg"].removeprefix("Value error, ")
        if not first["loc"]:
            raise FieldloomError(problem) from None
        variable = _PREFIX + str(first["loc"][0]).upper()
        if first["type"] == "missing":
            raise FieldloomError(f"{variable} must be set") from None
        raise FieldloomError(f"{variable}: {problem[:1].lower()}{problem[1:]}") from None
