"""What holds across routes: errors, limits, headers, the description and the web app's files."""

import asyncio
import json
import re

import pytest
from websockets.exceptions import InvalidStatus

from fieldloom_ui_gateway import _envelope, _web_app
from fieldloom_ui_gateway._plant import Plant
from support.waiting import eventually

JSON = {"Content-Type": "application/json"}
PAGE = {"Accept": "text/html,*/*;q=0.8"}


async def test_the_routers_own_errors_are_problem_details(admin, detail):
    for path in ("/nothing", "/devices/", f"{admin.origin}/api/v2", f"{admin.origin}/docs"):
        assert "nothing at" in detail(await admin.get(path), 404)
    assert detail(await admin.get("/nothing", headers=PAGE), 404)
    assert "WebSocket" in detail(await admin.get("/om"), 426)
    for path, allowed in [
        ("/session", "GET, POST, DELETE"),
        ("/users/x", "PATCH, DELETE"),
        (admin.origin, "GET, HEAD"),
    ]:
        response = await admin.put(path)
        assert allowed in detail(response, 405)
        assert response.headers["allow"] == allowed
    with pytest.raises(InvalidStatus) as caught:
        await admin.websocket("/nothing")
    assert detail(caught.value.response, 404)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (b"", "body: field required"),
        (b'{"name": ', "not valid JSON"),
        (b"\xff\xfe{", "parsing the body"),
        (b"[" * 100_000, "parsing the body"),
        (b'{"name": "x"}', "password: field required"),
        (b'{"name": NaN, "password": "hunter22"}', "name: input should be a valid string"),
        (b'{"name": "\\ud800", "password": "hunter22"}', "name: "),
        (b'{"name": "x", "password": "hunter22", "\\ud800": 1}', "unicode"),
        (b'{"name": "x\\u0000", "password": "hunter22"}', "control character"),
        (b'{"name": "x", "password": "' + b"hunter22" * 99 + b'"}', "at most 256"),
        (
            b'{"name": "x", "password": "hunter22", "grants": [{"site": "a", "role": "boss"}]}',
            "grants.0.role: input should be 'viewer'",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
async def test_a_bad_body_is_explained_without_its_secrets(admin, detail, body, cause):
    why = detail(await admin.post("/users", content=body, headers=JSON), 400)
    assert cause in why
    assert "hunter22" not in why


async def test_sizes_are_limited(admin, stranger, detail):
    async def chunks():
        for _ in range(5):
            yield b" " * 2**16

    for body in (b" " * (2**18 + 1), chunks()):
        assert "262,144" in detail(await stranger.post("/session", content=body, headers=JSON), 413)
    for path in ("/devices?limit=1001", "/users?limit=0", "/history/a/b/c?limit=10001"):
        assert detail(await admin.get(path), 400).startswith("limit: ")
    assert "2000" in detail(await admin.get("/history/a/b/c?buckets=2001"), 400)


async def test_requests_and_websockets_are_counted_and_given_back(
    replica, client, centre, field, new_user, detail
):
    token = (await (await new_user({})).post("/tokens", json={"label": "x"})).json()["token"]
    async with replica(max_requests=1, max_websockets=2, max_websockets_per_user=1) as runtime:
        admin, user = client(runtime.http_port, centre.token), client(runtime.http_port, token)
        field.answering.clear()
        held = asyncio.create_task(admin.get("/points/a/b/c"))
        await eventually(lambda: field.reads)
        assert "1 requests" in detail(await admin.get("/session"), 503)
        field.answering.set()
        assert detail(await held, 404)

        async def status_of(who):
            try:
                await (await who.websocket("/om")).close()
            except InvalidStatus as error:
                return error.response.status_code
            return 101

        third = await new_user({})
        third = client(
            runtime.http_port, (await third.post("/tokens", json={"label": "x"})).json()["token"]
        )
        async with admin.websocket("/live"), user.websocket("/om"):
            assert (await status_of(admin), await status_of(third)) == (429, 503)

        async def let_in():
            return await status_of(admin) == 101

        await eventually(let_in)


async def test_a_crash_and_a_stalled_body_are_answered(
    replica, client, centre, monkeypatch, detail
):
    async def crash(*_):
        raise KeyError("secret")

    monkeypatch.setattr(Plant, "devices", crash)
    async with replica() as runtime:
        response = await client(runtime.http_port, centre.token).get("/devices")
        assert "secret" not in detail(response, 500)
        assert response.headers["x-content-type-options"] == "nosniff"

        monkeypatch.setattr(_envelope, "BODY_TIMEOUT_S", 0.05)
        reader, writer = await asyncio.open_connection("127.0.0.1", runtime.http_port)
        writer.write(b"POST /api/v1/session HTTP/1.1\r\nHost: x\r\nContent-Length: 9\r\n\r\n{")
        assert b" 408 " in await reader.readline()
        writer.close()
        await writer.wait_closed()


async def test_every_answer_has_the_security_headers(admin, stranger):
    for response in (
        await admin.get("/session"),
        await stranger.get("/session"),
        await stranger.get(stranger.origin),
    ):
        policy = response.headers["content-security-policy"]
        assert set(re.findall(r" ([^ ;]+)(?:;|$)", policy)) == {"'self'", "'none'"}
        assert {"default-src 'none'", "frame-ancestors 'none'"} < set(policy.split("; "))
        assert response.headers["cache-control"] == "no-store"
        assert "access-control-allow-origin" not in response.headers


async def test_the_description_is_typed_and_whole(admin, stranger):
    description = (await admin.get("/openapi.json")).json()
    assert description == (await stranger.get(f"{stranger.origin}/openapi.json")).json()
    components = description["components"]
    used = set(re.findall(r'"#/components/schemas/([^"]+)"', json.dumps(description)))
    assert used == set(components["schemas"])
    assert [*components["securitySchemes"]] == [name for (name,) in description["security"]]
    assert "unreachable" in components["schemas"]["Device"]["properties"]["health"]["enum"]
    operations = [one for path in description["paths"].values() for one in path.values()]
    assert [one["operationId"] for one in operations if one.get("security") == []] == ["sign_in"]
    for operation in operations:
        success, *errors = operation["responses"]
        assert errors == ["4XX", "5XX"]
        assert [*operation["responses"]["4XX"]["content"]] == ["application/problem+json"]
        if operation["operationId"] == "export_transactions":
            assert [*operation["responses"][success]["content"]] == ["application/jsonl"]
        elif operation["operationId"] == "get_picture":
            pictures = {"image/svg+xml", "image/png", "image/jpeg"}
            assert set(operation["responses"][success]["content"]) == pictures
        elif success != "204":
            assert (
                "$ref" in operation["responses"][success]["content"]["application/json"]["schema"]
            )


async def test_the_web_app_is_served(replica, client, tmp_path, monkeypatch, detail):
    bundle = tmp_path / "static"
    monkeypatch.setattr(_web_app, "BUNDLE", bundle)
    async with replica() as runtime:
        browser = client(runtime.http_port)
        browser.base_url = browser.origin
        unbuilt = await browser.get("/")
        assert (unbuilt.status_code, "hatch_build.py" in unbuilt.text) == (503, True)

        (bundle / "assets").mkdir(parents=True)
        (bundle / "index.html").write_text("<fl-app>")
        (bundle / "assets" / "index-DW7OBSRY.js").write_text("run()")
        (bundle / "assets" / "licenses.txt").write_text("MIT")
        (tmp_path / "private.txt").write_text("private")

        assert (await browser.get("/")).text == "<fl-app>"
        for path in ("/devices/north/FT-1.5", "/trend/a%00b", "/" + "x" * 300):
            page = await browser.get(path, headers=PAGE)
            assert (page.text, page.headers["cache-control"]) == ("<fl-app>", "no-store")
            assert page.headers["content-type"] == "text/html; charset=utf-8"

        script = await browser.get("/assets/index-DW7OBSRY.js")
        assert script.headers["content-type"] == "text/javascript; charset=utf-8"
        assert (script.text, "immutable" in script.headers["cache-control"]) == ("run()", True)
        licences = await browser.get("/assets/licenses.txt")
        assert licences.headers["cache-control"] == "no-cache"
        again = {"If-None-Match": licences.headers["etag"]}
        assert (await browser.get("/assets/licenses.txt", headers=again)).status_code == 304

        assert detail(await browser.get("/assets/index-00000000.js", headers=PAGE), 404)
        for path in ("/favicon.ico", "/assets", "/%2e%2e/private.txt"):
            assert detail(await browser.get(path), 404)
