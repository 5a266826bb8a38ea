import socket
from datetime import datetime

import pytest

from fieldloom.client import Connection, NoAnswerError, ProblemError, path
from fieldloom.errors import FieldloomError
from support.scripted_http import SILENCE, answer, scripted_http

DOUBT = "may or may not have been made"


def test_pages_are_followed_with_names_and_the_query_encoded():
    pages = [
        {"items": [1], "next": "a+b"},
        {"items": [], "next": "c"},
        {"items": [2], "next": None},
    ]
    query = {
        "kind": ["x", "y"],
        "tag": None,
        "to": datetime.fromisoformat("2025-01-01T00:00+01:00"),
    }
    with (
        scripted_http(*(answer(200, page) for page in pages)) as server,
        Connection(f"{server.url}/plant/api/v1/", "secret") as api,
    ):
        assert list(api.items(path("things", "Süd #2?%"), query)) == [1, 2]
    first = "/plant/api/v1/things/S%C3%BCd%20%232%3F%25?kind=x&kind=y"
    first += "&to=2025-01-01T00%3A00%3A00%2B01%3A00"
    assert [r.path for r in server.requests] == [
        first,
        f"{first}&cursor=a%2Bb",
        f"{first}&cursor=c",
    ]
    assert server.requests[0].headers["Authorization"] == "Bearer secret"


@pytest.mark.parametrize("name", ["", ".", "..", "a/b", "\udcff"])
def test_a_name_cannot_lead_to_another_route(name):
    with pytest.raises(FieldloomError):
        path("devices", "north", name)


@pytest.mark.parametrize(
    ("scripted", "words", "in_doubt"),
    [
        (answer(409, {"detail": "it is locked"}), "it is locked", False),
        (answer(401, {"detail": "expired"}), "refused the token: expired", False),
        (answer(503, {"detail": "db-server is not running"}), "not running", False),
        (answer(504, {"detail": "no answer in time"}), "no answer in time", True),
        (answer(503, b"<html>"), "answered 503", True),
        (answer(307, headers="Location: /elsewhere\r\n"), "redirects to /elsewhere", False),
        (answer(200, b"<html>"), "does not answer in JSON", True),
        (answer(200, b"{", length=9), "broke before the answer was complete", True),
        (b"", "broke before the answer was complete", True),
        (SILENCE, "did not answer within 1 s", True),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_failed_change_says_why_and_whether_it_may_have_been_made(scripted, words, in_doubt):
    with scripted_http(scripted, scripted) as server, Connection(server.url, "t") as api:
        timeout = 1 if scripted is SILENCE else None
        with pytest.raises(FieldloomError, match=words) as change:
            api.put("/x", {"value": 1}, timeout=timeout)
        with pytest.raises(FieldloomError, match=words) as reading:
            api.get("/x", timeout=timeout)
    assert (DOUBT in str(change.value), DOUBT in str(reading.value)) == (in_doubt, False)
    assert [request.body for request in server.requests] == [b'{"value": 1}', b""]


def test_problem_details_are_kept_and_a_cut_download_is_an_error():
    problem = {"detail": "too high", "result": "rejected"}
    with (
        scripted_http(answer(400, problem), answer(200, b"a,b", length=9)) as server,
        Connection(server.url, "t") as api,
    ):
        with pytest.raises(ProblemError) as caught:
            list(api.download("/x"))
        with pytest.raises(NoAnswerError, match="broke"):
            list(api.download("/x"))
    error = caught.value
    assert (error.status, error.detail, error.problem) == (400, "too high", problem)


def test_with_no_platform_nothing_was_sent():
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with (
            Connection(f"http://127.0.0.1:{deaf.getsockname()[1]}", "t") as api,
            pytest.raises(NoAnswerError, match=r"no platform answers at .*refused$") as caught,
        ):
            api.delete("/x")
    assert not caught.value.sent


def test_loopback_never_goes_through_a_proxy(monkeypatch):
    with scripted_http(answer(200, "proxy")) as proxy, scripted_http(*[answer(204)] * 2) as server:
        for name in ("no_proxy", "NO_PROXY"):
            monkeypatch.delenv(name, raising=False)
        monkeypatch.setenv("http_proxy", proxy.url)
        for url in (server.url, server.url.replace("127.0.0.1", "localhost")):
            with Connection(url, "t") as api:
                assert api.get("/x") is None
        with Connection("http://fieldloom.invalid", "t") as api:
            assert api.get("/x") == "proxy"
    assert [request.path for request in proxy.requests] == ["http://fieldloom.invalid/api/v1/x"]


@pytest.mark.parametrize(
    ("url", "token"),
    [
        ("plant:8080", "t"),
        ("http://plant:99999", "t"),
        ("http://ada:hunter2@plant", "t"),
        ("http://plant", "hunter2\r\nX: y"),
        ("http://plant", ""),
    ],
)
def test_a_wrong_address_or_token_is_refused_without_being_repeated(url, token):
    with pytest.raises(FieldloomError) as caught:
        Connection(url, token)
    assert "hunter2" not in str(caught.value)
