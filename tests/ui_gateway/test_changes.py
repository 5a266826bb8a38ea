"""The status schedule and forgetting, and what the audit log says of them."""

from urllib.parse import quote

from fieldloom.bus import Code
from fieldloom.v1.devices_pb2 import ForgetRequest

NAME = "Flüsse #2?"


async def audited(client, *keys, **query):
    items = (await client.get("/audit", params=query)).json()["items"]
    return [tuple(item[key] for key in keys) for item in items]


async def test_an_operator_sets_and_removes_rules_and_is_audited(admin, new_user, field, detail):
    site = field.site
    operator = await new_user({site: "operator"})
    await admin.put(f"/status-schedule/{site} 2/rtu/hidden", json={"period": "5s"})
    rules = []
    for scope, given, shown in [
        ("device", "1500 ms", "1.5s"),
        ("group", "10s", "10s"),
        ("rtu", "24h", "86400s"),
    ]:
        path = f"/status-schedule/{site}/{scope}/{quote(NAME)}"
        rules.append({"site": site, "scope": scope, "name": NAME, "period": shown})
        assert (await operator.put(path, json={"period": given})).json() == rules[-1]
    first = (await operator.get("/status-schedule?limit=2")).json()
    rest = (await operator.get("/status-schedule", params={"cursor": first["next"]})).json()
    assert (first["items"] + rest["items"], rest["next"]) == (rules, None)

    assert (await operator.delete(path)).status_code == 204
    assert "no rule" in detail(await operator.delete(path), 404)
    assert (await operator.get("/status-schedule")).json()["items"] == rules[:2]
    assert await audited(
        admin, "user", "computer", "action", "outcome", site=site, order="desc"
    ) == [
        (operator.name, "127.0.0.1", action, "done")
        for action in ["remove_status_rule"] + ["set_status_rule"] * 3
    ]


async def test_a_wrong_rule_changes_nothing(admin, field, detail):
    path = f"/status-schedule/{field.site}/group/flows"
    kept = (await admin.put(path, json={"period": "10s"})).json()
    for body, cause in [
        ({"period": "0s"}, "1s to 24h"),
        ({"period": "999ms"}, "1s to 24h"),
        ({"period": "999999999999d"}, "1s to 24h"),
        ({"period": "10"}, "with its unit"),
        ({"period": 10}, "string"),
        ({"period": "5s", "priority": 1}, "priority"),
    ]:
        assert cause in detail(await admin.put(path, json=body), 400)
    for wrong, cause in [
        (f"{field.site}/channel/x", "'rtu', 'group' or 'device'"),
        (f"{field.site}/rtu/x%00", "control character"),
        ("*/rtu/x", "one site"),
    ]:
        response = await admin.put(f"/status-schedule/{wrong}", json={"period": "5s"})
        assert cause in detail(response, 400)
    assert (await admin.get(f"/status-schedule?site={field.site}")).json()["items"] == [kept]


async def test_each_change_and_the_audit_log_need_their_role_at_that_site(
    admin, new_user, field, detail
):
    site, other = field.site, f"{field.site} 2"
    await admin.delete(f"/rtus/{other}/r")
    user = await new_user({})
    for role, allowed in (("viewer", 0), ("operator", 2), ("engineer", 5)):
        grants = [{"site": site, "role": role}, {"site": "*", "role": "viewer"}]
        await admin.patch(f"/users/{user.name}", json={"grants": grants})
        field.forgotten.clear()
        for where, expected in ((site, allowed), (other, 0)):
            responses = [
                await user.put(f"/status-schedule/{where}/rtu/r", json={"period": "5s"}),
                await user.delete(f"/status-schedule/{where}/rtu/r"),
                await user.delete(f"/devices/{where}/FT-1"),
                await user.delete(f"/rtus/{where}/r"),
                await user.get(f"/audit?site={where}"),
            ]
            statuses = [200, 204, 204, 204, 200][:expected] + [403] * (5 - expected)
            assert [response.status_code for response in responses] == statuses
        if role != "engineer":
            assert "engineer" in detail(await user.get("/audit"), 403)
            assert field.forgotten == []
    assert set(await audited(user, "site")) == {(site,)}
    assert {(site,), (other,)} <= set(await audited(admin, "site"))


async def test_forgetting_is_recorded_before_and_after(admin, field):
    site = field.site
    assert (await admin.delete(f"/devices/{site}/{quote(NAME)}")).status_code == 204
    assert (await admin.delete(f"/rtus/{site}/rtu-1")).status_code == 204
    assert field.forgotten == [
        ForgetRequest(site=site, tag=NAME),
        ForgetRequest(site=site, rtu="rtu-1"),
    ]
    assert await audited(admin, "user", "computer", "target", "action", "outcome", site=site) == [
        ("admin", "127.0.0.1", target, action, outcome)
        for target, action in ((NAME, "forget_device"), ("rtu-1", "forget_rtu"))
        for outcome in ("requested", "done")
    ]
    [a, b, c, d] = await audited(admin, "command_id", site=site)
    assert a == b != c == d


async def test_a_failure_is_recorded_as_what_it_was(admin, field, detail):
    for field.failure, status, outcome in [
        (Code.CONFLICT, 409, "rejected"),
        (Code.NOT_FOUND, 404, "rejected"),
        (Code.UNAVAILABLE, 503, "not_sent"),
        (Code.TIMEOUT, 504, "unknown"),
        (Code.INTERNAL, 500, "unknown"),
    ]:
        assert detail(await admin.delete(f"/rtus/{field.site}/r{status}"), status) == "the cause"
        asked = f"forget the RTU {field.site}/r{status} and its devices"
        assert await audited(admin, "outcome", "detail", site=field.site, target=f"R{status}") == [
            ("requested", asked),
            (outcome, f"{asked}; the cause"),
        ]
