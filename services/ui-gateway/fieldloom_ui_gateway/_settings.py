from pydantic import Field, HttpUrl, field_validator

from fieldloom.runtime import Duration, ServiceSettings


class Settings(ServiceSettings):
    public_url: HttpUrl | None = None
    """The address that people use, where a proxy in front changes the `Host` header."""
    credential_grace: Duration = Field(default=60, ge=0, le=3600)
    """How long verified credentials may go on reading while db-server is away."""
    max_requests: int = Field(default=1000, ge=1)
    max_websockets: int = Field(default=1000, ge=1)
    max_websockets_per_user: int = Field(default=500, ge=1)
    max_live_points: int = Field(default=200_000, ge=1)

    @field_validator("public_url")
    @classmethod
    def _check_public_url(cls, url: HttpUrl | None) -> HttpUrl | None:
        if url and (url.path not in (None, "/") or url.query or url.fragment or url.username):
            raise ValueError("expected an address with no path, such as https://plant.example")
        return url
