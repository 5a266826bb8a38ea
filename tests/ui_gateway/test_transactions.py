import csv
import io
import uuid

import pytest

from fieldloom.bus import methods
from fieldloom.clock import SECOND_US, now_us
from fieldloom.v1 import transactions_pb2 as pb

NIGHT_US = 1_761_438_600 * SECOND_US  # 02:30 in Berlin, before the clocks go back.


@pytest.fixture
def write(field):
    async def write(hours, old, new, tag="FT-1", parameter="ao.damping", user="Ada", reason="why"):
        def settings(value):
            return [pb.Setting(parameter=parameter, value=pb.Value(number=value), unit="s")]

        begin = pb.BeginWriteRequest(
            id=uuid.uuid4().hex,
            site=field.site,
            tag=tag,
            actor=pb.Actor(user=user, computer="10.0.0.7", reason=reason),
            requested=settings(new),
            deadline_us=now_us() + 60 * SECOND_US,
        )
        time_us = NIGHT_US + hours * 3600 * SECOND_US
        finish = pb.FinishWriteRequest(
            id=begin.id,
            outcome=pb.WRITE_OUTCOME_ACCEPTED,
            before=settings(old),
            before_us=time_us - SECOND_US,
            after=settings(new),
            changed_us=time_us,
        )
        await field.bus.request(methods.BEGIN_WRITE, begin, timeout=30)
        await field.bus.request(methods.FINISH_WRITE, finish, timeout=30)

    return write


async def listed(client, path="/transactions", **query):
    items = []
    while True:
        response = await client.get(path, params=query)
        assert response.status_code == 200, response.text
        items += response.json()["items"]
        if (cursor := response.json()["next"]) is None:
            return items
        query["cursor"] = cursor


def rows_of(response):
    assert response.headers["content-type"].startswith("text/csv")
    return list(csv.DictReader(io.StringIO(response.content.decode("utf-8-sig"), newline="")))


async def test_a_points_transactions_have_the_fixed_shape(admin, field, write):
    await write(0, 1.0, 2.0)
    await write(1, 2.5, 3.0)
    items = await listed(admin, point=f"{field.site}/ft-1/AO.damping", limit=2)
    assert [[item[key] for key in ("time", "old", "new", "user", "source")] for item in items] == [
        ["2025-10-26T00:30:00.000000Z", 1.0, 2.0, "Ada", "user"],
        ["2025-10-26T01:29:59.000000Z", 2.0, 2.5, None, "external"],
        ["2025-10-26T01:30:00.000000Z", 2.5, 3.0, "Ada", "user"],
    ]
    assert [items[0][key] for key in ("point", "unit", "computer", "reason")] == [
        *(f"{field.site}/FT-1/ao.damping", "s", "10.0.0.7", "why")
    ]


async def test_filters_and_times_of_change(admin, field, write, detail):
    await write(0, 1.0, 2.0)
    await write(1, 1.0, 3.0, parameter="other", user="Bob")
    await write(2, 1.0, 4.0, tag="FT-2")

    async def values(**query):
        return [item["new"] for item in await listed(admin, site=field.site, **query)]

    assert await values(order="desc") == [4, 3, 2]
    assert await values(tag="ft-2", initial=True) == [1, 4]
    assert await values(user="bob") == [3]
    assert await values(**{"from": "2025-10-26T02:30+01:00", "to": "2025-10-26T02:00Z"}) == [3]
    path = f"/devices/{field.site}/FT-1/change-times"
    assert [item["time"][11:16] for item in await listed(admin, path, limit=1)] == [
        "00:30",
        "01:30",
    ]
    assert await listed(admin, path, block="ao") == [{"time": "2025-10-26T00:30:00.000000Z"}]
    for query, cause in [
        ({"point": "a/b"}, "site/TAG/parameter"),
        ({"point": "a/b/c", "site": "z"}, "differs"),
        ({"from": "2025-10-26T02:30"}, "offset"),
        ({"tag": ""}, "empty"),
    ]:
        assert cause in detail(await admin.get("/transactions", params=query), 400)


async def test_csv_holds_every_page_and_keeps_text_as_text(admin, field, write):
    await write(0, -1.0, -2.5, reason="=1+1", user="@eve")
    await write(1, -2.5, 3.0)
    query = {"site": field.site, "format": "csv", "limit": 1, "timezone": "Europe/Berlin"}
    first, second = rows_of(await admin.get("/transactions", params=query))
    assert (first["new"], first["reason"], first["user"]) == ("-2.5", "'=1+1", "'@eve")
    assert (first["time"], second["time"]) == (
        *("2025-10-26T02:30:00+02:00", "2025-10-26T02:30:00+01:00"),
    )
    records = rows_of(await admin.get("/audit", params=query))
    assert [(record["user"], record["outcome"]) for record in records] == [
        *[("'@eve", "requested"), ("'@eve", "done"), ("Ada", "requested"), ("Ada", "done")]
    ]


async def test_roles(admin, field, write, new_user, detail):
    await write(0, 1.0, 2.0)
    file = (await admin.get("/transactions/export", params={"site": field.site})).content
    operator = await new_user({field.site: "operator"})
    outsider = await new_user({field.site: "viewer", "elsewhere": "engineer"})
    engineer = await new_user({field.site: "engineer"})
    nobody = await new_user({})

    assert len(await listed(operator)) == 1
    assert await listed(nobody) == []
    assert len((await nobody.get("/transactions/export")).content.splitlines()) == 2
    for path in (
        f"/transactions?point={field.site}/FT-1/x",
        f"/transactions/export?site={field.site}",
        f"/devices/{field.site}/FT-1/change-times",
    ):
        assert "viewer" in detail(await nobody.get(path), 403)
    assert "engineer" in detail(await operator.put("/transactions/uploads/a/1", content=b"x"), 403)
    for user in (operator, outsider):
        assert "engineer" in detail(await user.post("/transactions/merge", content=file), 403)
    assert (await engineer.post("/transactions/merge", content=file)).json()["known"] == 2
    assert "every site" in detail(await engineer.get("/audit/verify"), 403)
    line = (await listed(engineer, "/audit"))[-1]
    assert (line["action"], line["user"], line["computer"]) == ("merge", engineer.name, "127.0.0.1")


async def test_a_merge_that_is_asked_for_wrongly_is_refused(admin, detail):
    for query, content, cause in [
        ("", b"", "it is empty"),
        ("?upload=a", b"x", "not both"),
        ("?preveiw=true", b"x", "'preveiw'"),
    ]:
        assert cause in detail(
            await admin.post(f"/transactions/merge{query}", content=content), 400
        )


async def test_verify_gives_heads_to_check_against(admin, write, detail):
    await write(0, 1.0, 2.0)

    async def verify(*heads):
        page = (await admin.get("/audit/verify", params={"head": heads})).json()
        while page["next"]:
            page = (await admin.get("/audit/verify", params={"cursor": page["next"]})).json()
        return page

    heads = (await verify())["heads"]
    await write(1, 2.0, 3.0)
    again = await verify(*heads)
    assert (again["intact"], again["items"], again["heads"] != heads) == (True, [], True)
    assert (await verify("audit:1:" + "0" * 64))["intact"] is False
    assert "colons" in detail(await admin.get("/audit/verify?head=abc"), 400)
