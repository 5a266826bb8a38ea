"""Requests to one platform, and what to tell the user when they fail."""

import contextlib
import ipaddress
import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date
from typing import Any, Self

import httpx

from fieldloom.client._errors import NoAnswerError, ProblemError
from fieldloom.errors import FieldloomError

Json = Any
_Term = str | int | float | bool | date | None
Query = Mapping[str, _Term | Sequence[_Term]]
"""`None` is left out, and a list repeats its key."""

_API = "/api/v1"
_CONNECT_TIMEOUT_S = 10.0
_MAX_PROBLEM_BYTES = 2**20
_TOKEN = re.compile(r"[!-~]{1,1024}")
_IN_DOUBT = "The change may or may not have been made."
_NOT_SENT = (httpx.ConnectError, httpx.ConnectTimeout, httpx.PoolTimeout, httpx.ProxyError)


class Connection:
    """Paths start below `/api/v1`; build them with `path`. Nothing is ever sent twice."""

    def __init__(self, url: str, token: str, *, timeout: float = 60.0) -> None:
        address = _address(url)
        if not _TOKEN.fullmatch(token):
            raise FieldloomError("the token is not an API token, which is one word in ASCII")
        self.url = str(address).rstrip("/").removesuffix(_API)
        self._timeout = timeout
        try:
            self._http = httpx.Client(
                base_url=self.url + _API,
                headers={"Authorization": f"Bearer {token}"},
                # With a transport of its own, httpx takes no proxy from the environment.
                transport=httpx.HTTPTransport() if _is_local(address.host) else None,
            )
        except (ImportError, OSError, ValueError, httpx.InvalidURL) as error:
            raise FieldloomError(
                f"the environment's proxy or certificate settings cannot be used: {error}"
            ) from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def get(self, path: str, query: Query | None = None, *, timeout: float | None = None) -> Json:
        return self.request("GET", path, query=query, timeout=timeout)

    def post(self, path: str, body: Json = None, *, timeout: float | None = None) -> Json:
        return self.request("POST", path, body, timeout=timeout)

    def put(self, path: str, body: Json, *, timeout: float | None = None) -> Json:
        return self.request("PUT", path, body, timeout=timeout)

    def patch(self, path: str, body: Json, *, timeout: float | None = None) -> Json:
        return self.request("PATCH", path, body, timeout=timeout)

    def delete(self, path: str, query: Query | None = None) -> Json:
        return self.request("DELETE", path, query=query)

    def request(
        self,
        method: str,
        path: str,
        body: Json = None,
        *,
        query: Query | None = None,
        content: bytes | Iterable[bytes] | None = None,
        content_type: str = "application/json",
        timeout: float | None = None,
    ) -> Json:
        """The answer's JSON, or `None` for 204. `content` is sent as it is, in place of `body`."""
        if body is not None:
            content = _encoded(body)
        with self._answer(method, path, query, timeout, content, content_type) as response:
            response.read()
        if response.status_code == 204:
            return None
        try:
            return response.json()
        except ValueError:
            doubt = "" if method == "GET" else f"\n{_IN_DOUBT}"
            message = f"{self.url} does not answer in JSON. Is it a Fieldloom?{doubt}"
            raise NoAnswerError(message, sent=True) from None

    def pages(self, path: str, query: Query | None = None) -> Iterator[Json]:
        """Each page of a list, asked for only when the one before is used up."""
        cursor = None
        while True:
            page = self.get(path, {**(query or {}), "cursor": cursor})
            if not isinstance(page, dict) or "items" not in page:
                message = f"{self.url} does not answer with a list. Is it a Fieldloom?"
                raise NoAnswerError(message, sent=True)
            yield page
            if not (cursor := page.get("next")):
                return

    def items(self, path: str, query: Query | None = None) -> Iterator[Json]:
        for page in self.pages(path, query):
            yield from page["items"]

    def download(
        self, path: str, query: Query | None = None, *, timeout: float | None = None
    ) -> Iterator[bytes]:
        """An answer of any size, piece by piece. One that breaks off raises `NoAnswerError`."""
        with self._answer("GET", path, query, timeout) as response:
            yield from response.iter_bytes()

    @contextlib.contextmanager
    def _answer(
        self,
        method: str,
        path: str,
        query: Query | None,
        timeout: float | None,
        content: bytes | Iterable[bytes] | None = None,
        content_type: str = "",
    ) -> Iterator[httpx.Response]:
        wait = timeout or self._timeout
        doubt = "" if method == "GET" else f"\n{_IN_DOUBT}"
        try:
            with self._http.stream(
                method,
                path,
                params=tuple(_terms(query or {})),
                content=content,
                headers={} if content is None else {"Content-Type": content_type},
                timeout=httpx.Timeout(wait, connect=min(wait, _CONNECT_TIMEOUT_S)),
            ) as response:
                if not response.is_success:
                    raise self._problem(response, doubt)
                yield response
        except (httpx.InvalidURL, UnicodeEncodeError) as error:
            raise FieldloomError(f"this cannot be sent as a web address: {error}") from None
        except _NOT_SENT as error:
            cause = re.sub(r"^\[Errno -?\d+\] ", "", str(error)) or "timed out"
            message = f"no platform answers at {self.url}: {cause}"
            raise NoAnswerError(message, sent=False) from None
        except httpx.TimeoutException:
            message = f"{self.url} did not answer within {wait:g} s.{doubt}"
            raise NoAnswerError(message, sent=True) from None
        except httpx.RequestError:
            message = f"the connection to {self.url} broke before the answer was complete.{doubt}"
            raise NoAnswerError(message, sent=True) from None

    def _problem(self, response: httpx.Response, doubt: str) -> ProblemError:
        status = response.status_code
        problem = _problem_details(response)
        if isinstance(detail := problem.get("detail"), str):
            message = f"{self.url} refused the token: {detail}" if status == 401 else detail
        elif response.is_redirect:
            # Following it could hand the token to another host.
            message = detail = f"{self.url} redirects to {response.headers.get('location')}"
        else:
            message = detail = f"{self.url} answered {status} {response.reason_phrase}".strip()
        # A 503 says that nothing was done only if it is the platform's own, and not a proxy's.
        if status >= 500 and not (status == 503 and problem) and "may or may not" not in detail:
            message += doubt
        return ProblemError(message, status, detail, problem)


def _address(url: str) -> httpx.URL:
    """Errors do not repeat the address: it may hold a password."""
    try:
        address = httpx.URL(url.strip())
    except (httpx.InvalidURL, ValueError):
        address = httpx.URL()
    if address.scheme not in ("http", "https") or not address.host or (address.port or 0) > 65535:
        raise FieldloomError("expected the platform's address, such as http://127.0.0.1:8080")
    if address.userinfo or address.query or address.fragment:
        raise FieldloomError("the platform's address must hold no user, password, '?' or '#'")
    return address


def _is_local(host: str) -> bool:
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host.rstrip(".").rpartition(".")[2] == "localhost"
    return address.is_loopback or address.is_unspecified


def _encoded(body: Json) -> bytes:
    try:
        return json.dumps(body, allow_nan=False, ensure_ascii=False, default=_iso).encode()
    except UnicodeEncodeError:
        raise FieldloomError("the text is not valid UTF-8") from None
    except ValueError:
        raise FieldloomError("a number must be finite") from None


def _iso(moment: date) -> str:
    return moment.isoformat()


def _terms(query: Query) -> Iterator[tuple[str, str | int | float | bool]]:
    for key, given in query.items():
        terms = given if isinstance(given, Sequence) and not isinstance(given, str) else [given]
        for term in terms:
            if term is not None:
                yield key, _iso(term) if isinstance(term, date) else term


def _problem_details(response: httpx.Response) -> dict[str, object]:
    body = b""
    for piece in response.iter_bytes():
        body += piece
        if len(body) > _MAX_PROBLEM_BYTES:
            return {}
    try:
        problem = json.loads(body)
    except ValueError:
        return {}
    return problem if isinstance(problem, dict) else {}
