from urllib.parse import quote

import pytest
from websockets.exceptions import ConnectionClosed

from fieldloom.clock import SECOND_US, from_us, now_us
from support.waiting import eventually


async def close_code(live):
    with pytest.raises(ConnectionClosed) as caught:
        await live.next()
    return caught.value.rcvd.code


async def test_tokens_are_made_listed_and_revoked_by_their_owner_alone(
    new_user, admin, client, centre, detail
):
    user = await new_user({"north": "viewer"})
    first = await user.post("/tokens", json={"label": "<b>Grafana</b>"})
    assert first.status_code == 201
    first = first.json()
    dated = {"label": "audit", "expires": "2999-01-01T02:00:00+02:00"}
    second = (await user.post("/tokens", json=dated)).json()
    assert (first["expires"], second["expires"]) == (None, "2999-01-01T00:00:00.000000Z")

    program = client(centre.port, first.pop("token"))
    page = (await program.get("/tokens", params={"limit": 1})).json()
    assert page["items"] == [first]
    page = (await program.get("/tokens", params={"cursor": page["next"]})).json()
    assert ([token["label"] for token in page["items"]], page["next"]) == (["audit"], None)

    assert detail(await admin.delete(f"/tokens/{first['id']}"), 404)
    async with program.watching() as live:
        assert (await user.delete(f"/tokens/{first['id']}")).status_code == 204
        assert detail(await program.get("/session"), 401)
        assert await close_code(live) == 4401


async def test_an_expiry_must_be_a_future_time_with_an_offset(admin, detail):
    for expires, cause in [
        ("2999-01-01T00:00:00", "no offset"),
        ("1970-01-01T00:00:00Z", "between now"),
        (1, "RFC 3339"),
    ]:
        response = await admin.post("/tokens", json={"label": "x", "expires": expires})
        assert cause in detail(response, 400)


async def test_a_token_that_expires_ends_its_websocket(admin, client, centre, detail):
    expires = from_us(now_us() + 3 * SECOND_US).isoformat()
    made = await admin.post("/tokens", json={"label": "brief", "expires": expires})
    program = client(centre.port, made.json()["token"])
    async with program.watching() as live:
        assert await close_code(live) == 4401
    assert detail(await program.get("/session"), 401)


async def test_only_an_admin_of_every_site_manages_users(new_user, detail):
    user = await new_user({"north": "admin", "*": "engineer"})
    everything = [{"site": "*", "role": "admin"}]
    for response in [
        await user.get("/users"),
        await user.post("/users", json={"name": "x", "password": "long enough", "grants": []}),
        await user.patch(f"/users/{user.name}", json={"grants": everything}),
        await user.delete("/users/admin"),
        await user.delete("/users/nobody"),
    ]:
        assert detail(response, 403) == "this needs the role admin at every site (*)"


async def test_an_admin_manages_users(admin, stranger, detail):
    name = "Jörg #1, 100%"
    path = f"/users/{quote(name)}"
    user = {"name": name, "grants": [{"site": "Süd", "role": "engineer"}]}
    created = await admin.post("/users", json=user | {"password": "first password"})
    assert (created.status_code, created.json()) == (201, user)
    assert detail(await admin.post("/users", json=user | {"password": "first password"}), 409)
    assert user in (await admin.get("/users")).json()["items"]

    assert (await admin.patch(path, json={"password": "second password"})).json() == user
    assert (await stranger.sign_in(name, "second password")).json() == user
    assert "grant: extra" in detail(await admin.patch(path, json={"grant": []}), 400)
    assert (await admin.patch(path, json={"grants": []})).json()["grants"] == []
    assert (await stranger.get("/session")).json()["grants"] == []

    assert (await admin.delete(path)).status_code == 204
    assert detail(await stranger.get("/session"), 401)
    assert detail(await admin.delete(path), 404)
    assert detail(await admin.delete("/users/admin"), 409)


async def test_changes_reach_open_websockets_and_other_replicas(
    new_user, admin, field, replica, client, detail
):
    name = f"{field.site}/PT-1/pv"
    field.poll("PT-1", {"pv": 1.5})
    here = await new_user({field.site: "viewer"})
    token = (await here.post("/tokens", json={"label": "x"})).json()["token"]
    async with replica() as runtime:
        there = client(runtime.http_port, token)
        async with here.watching(name) as near, there.watching(name) as far:
            assert [(await live.next())["value"] for live in (near, far)] == [1.5, 1.5]

            await admin.patch(f"/users/{here.name}", json={"grants": []})
            assert detail(await here.get(f"/points/{name}"), 403)
            for live in (near, far):
                error = await live.next()
                assert (error["name"], error["status"]) == (name, 403)
            assert detail(await there.get(f"/points/{name}"), 403)

            await field.send("PT-1", {"pv": 2.5})
            await admin.delete(f"/users/{here.name}")
            assert detail(await there.post("/tokens", json={"label": "x"}), 401)
            assert [await close_code(live) for live in (near, far)] == [4401, 4401]

        async def refused():
            return (await there.get("/session")).status_code == 401

        await eventually(refused)
