import re

import httpx
import pytest
from websockets.exceptions import InvalidStatus


async def refusal(connecting):
    with pytest.raises(InvalidStatus) as caught:
        await connecting
    return caught.value.response


async def test_every_route_but_signing_in_needs_credentials(stranger, detail):
    paths = (await stranger.get(f"{stranger.origin}/openapi.json")).json()["paths"]
    routes = [(m.upper(), re.sub(r"\{\w+\}", "x", path)) for path in paths for m in paths[path]]
    routes.remove(("POST", "/api/v1/session"))
    assert len(routes) >= 14
    routes += [("GET", f"/api/v1{p}") for p in ("", "/", "/nothing", "/openapi.json", "/om")]
    routes += [("PUT", "/api/v1/session"), ("OPTIONS", "/api/v1/devices")]
    for method, path in routes:
        for headers in ({}, {"Authorization": "Bearer wrong"}, {"Authorization": "Bearer"}):
            response = await stranger.request(
                method, f"{stranger.origin}{path}?limit=x", content="{", headers=headers
            )
            assert detail(response, 401), (method, path)
            assert response.headers["www-authenticate"].startswith("Bearer")
    for path in ("/live", "/om", "/nothing"):
        assert detail(await refusal(stranger.websocket(path)), 401)


async def test_a_browser_signs_in_and_out(new_user, stranger, detail):
    user = await new_user({"north": "operator"})
    response = await stranger.sign_in(user.name.upper())
    expected = {"name": user.name, "grants": [{"site": "north", "role": "operator"}]}
    assert response.json() == expected
    attributes = response.headers["set-cookie"].lower().split("; ")
    assert {"httponly", "samesite=strict"} < set(attributes)
    assert "secure" not in attributes
    assert (await stranger.get("/session")).json() == expected

    kept = dict(stranger.cookies)
    assert (await stranger.delete("/session")).status_code == 204
    assert not stranger.cookies
    stranger.cookies = kept
    assert detail(await stranger.get("/session"), 401)
    assert (await user.get("/session")).status_code == 200


async def test_guessing_is_throttled_without_keeping_the_user_out(new_user, centre, client, detail):
    user = await new_user({})
    stranger = client(centre.port, address="127.0.0.2")
    nobody = detail(await stranger.sign_in(f"not {user.name}"), 401)
    assert detail(await stranger.sign_in(user.name, "wrong"), 401) == nobody
    for _ in range(10):
        if (response := await stranger.sign_in(user.name, "wrong")).status_code != 401:
            break
    assert "try again" in detail(response, 429)
    assert not stranger.cookies
    assert (await user.sign_in(user.name)).status_code == 200
    stranger.headers["X-Forwarded-For"] = "127.0.0.3"
    assert detail(await stranger.sign_in(user.name), 429)

    proxy = client(centre.port)
    for behind, status in (("127.0.0.2", 429), ("127.0.0.3", 200), ("no address", 200)):
        proxy.headers["X-Forwarded-For"] = behind
        assert (await proxy.sign_in(user.name)).status_code == status


async def test_the_cookie_is_secure_behind_https(new_user, stranger):
    user = await new_user({})
    stranger.headers["X-Forwarded-Proto"] = "https"
    assert "Secure" in (await stranger.sign_in(user.name)).headers["set-cookie"].split("; ")


async def test_two_platforms_on_one_host_keep_their_own_cookies(new_user, replica, client):
    first = await new_user({})
    async with replica() as runtime:
        second = client(runtime.http_port)
        second.cookies = httpx.Cookies(first.cookies)
        await second.sign_in("admin")
        first.cookies = second.cookies
        assert (await first.get("/session")).json()["name"] == first.name
        assert (await second.get("/session")).json()["name"] == "admin"


async def test_another_page_cannot_use_the_cookie_to_change_anything(new_user, stranger, detail):
    user = await new_user({})
    del user.headers["X-Requested-With"]
    assert "X-Requested-With" in detail(await user.post("/tokens", json={"label": "x"}), 403)
    assert detail(await user.delete("/session"), 403)
    assert (await user.get("/tokens")).json()["items"] == []

    as_a_form = f'{{"name": "{user.name}", "password": "{user.password}"}}'
    for headers in ({"Content-Type": "text/plain"}, {}):
        response = await stranger.post("/session", content=as_a_form, headers=headers)
        assert "application/json" in detail(response, 415)


async def test_a_websocket_is_only_for_the_platforms_own_pages(new_user, admin, detail):
    user = await new_user({})
    for origin in ("https://elsewhere.example", "http://127.0.0.1:1", "null", "http://[", None):
        assert detail(await refusal(user.websocket("/live", origin=origin)), 403)
    assert detail(await refusal(admin.websocket("/om", origin="https://elsewhere.example")), 403)
    for connecting in (user.websocket("/live"), admin.websocket("/live")):
        async with connecting as socket:
            assert await socket.recv() == '{"type":"heartbeat"}'


async def test_the_public_address_counts_as_the_platforms_own(replica, client, centre, detail):
    async with replica(public_url="https://Plant.example") as runtime:
        admin = client(runtime.http_port, centre.token)
        async with admin.websocket("/live", origin="https://plant.example") as socket:
            assert await socket.recv() == '{"type":"heartbeat"}'
        assert detail(await refusal(admin.websocket("/live", origin="http://plant.example")), 403)


async def test_a_new_password_ends_the_other_sessions(new_user, stranger, detail):
    user = await new_user({})
    await stranger.sign_in(user.name)
    assert (await stranger.get("/session")).status_code == 200
    wrong = await user.put("/session/password", json={"current": "guess", "new": "battery staple"})
    assert detail(wrong, 403)
    short = await user.put("/session/password", json={"current": user.password, "new": "x"})
    assert "shorter" in detail(short, 400)

    change = {"current": user.password, "new": "battery staple"}
    assert (await user.put("/session/password", json=change)).status_code == 204
    assert detail(await stranger.get("/session"), 401)
    assert (await user.get("/session")).status_code == 200
    assert (await stranger.sign_in(user.name, "battery staple")).status_code == 200


async def test_signing_out_does_not_revoke_an_api_token(admin, detail):
    assert "not a session" in detail(await admin.delete("/session"), 409)
    assert (await admin.get("/session")).json()["name"] == "admin"


async def test_no_proxy_is_believed_unless_it_is_named(new_user, replica, client):
    user = await new_user({})
    async with replica() as runtime:
        local = client(runtime.http_port)
        statuses = []
        for number in range(10):
            local.headers["X-Forwarded-For"] = f"127.0.1.{number}"
            statuses.append((await local.sign_in(user.name, "wrong")).status_code)
    assert 429 in statuses
