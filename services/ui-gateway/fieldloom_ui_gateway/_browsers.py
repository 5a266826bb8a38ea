"""The session cookie, and telling the gateway's own pages from other pages in the same browser."""

from urllib.parse import urlsplit

from starlette.requests import HTTPConnection
from starlette.responses import Response

from fieldloom.clock import SECOND_US
from fieldloom.v1.users_pb2 import Token

_COOKIE_PATH = "/api"
_DEFAULT_PORTS = {"http": 80, "https": 443}


def session_secret(connection: HTTPConnection) -> str | None:
    return connection.cookies.get(_cookie_name(connection))


def set_session_cookie(
    connection: HTTPConnection, response: Response, secret: str, token: Token
) -> None:
    response.set_cookie(
        _cookie_name(connection),
        secret,
        max_age=(token.expires_us - token.created_us) // SECOND_US if token.expires_us else None,
        path=_COOKIE_PATH,
        secure=_is_secure(connection),
        httponly=True,
        samesite="strict",
    )


def clear_session_cookie(connection: HTTPConnection, response: Response) -> None:
    response.delete_cookie(
        _cookie_name(connection),
        path=_COOKIE_PATH,
        secure=_is_secure(connection),
        httponly=True,
        samesite="strict",
    )


def is_own_origin(connection: HTTPConnection, origin: str, public_url: str | None) -> bool:
    """The port counts too: SameSite lets a page on another port of this host send the cookie."""
    theirs = _origin(origin)
    if theirs is None:
        return False
    if public_url is not None and theirs == _origin(public_url):
        return True
    # Behind a proxy that ends TLS, an https page reaches the gateway over plain HTTP.
    scheme = "https" if _is_secure(connection) else "http"
    return theirs == _origin(f"{scheme}://{connection.headers.get('host', '')}")


def _cookie_name(connection: HTTPConnection) -> str:
    """Browsers keep cookies by host alone, so the name tells two platforms on one host apart.

    The port is the one that the browser uses, which replicas behind one address share.
    """
    port = connection.headers.get("host", "").rpartition(":")[2]
    return f"fieldloom_{port}" if port.isascii() and port.isdigit() else "fieldloom"


def _is_secure(connection: HTTPConnection) -> bool:
    """Anyone may claim https, since it only makes the rules for them stricter."""
    headers = connection.headers
    return (
        connection.scope["scheme"] in ("https", "wss")
        or headers.get("x-forwarded-proto", "").lower().startswith(("https", "wss"))
        or headers.get("origin", "").startswith("https://")
    )


def _origin(url: str) -> tuple[str, str, int] | None:
    try:
        parts = urlsplit(url)
        if parts.scheme not in _DEFAULT_PORTS or not parts.hostname:
            return None
        return parts.scheme, parts.hostname, parts.port or _DEFAULT_PORTS[parts.scheme]
    except ValueError:
        return None
