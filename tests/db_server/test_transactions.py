"""Reading the log, and the descriptions that go with it."""

import pytest

from db_server.changes import Device
from db_server.rig import at
from fieldloom.bus import methods
from fieldloom.v1.transactions_pb2 import Actor

pytestmark = pytest.mark.asyncio(loop_scope="module")


async def test_lists_states_and_times_of_change(db, site):
    valve, other = Device(db, site, "Kessel 2.ü"), Device(db, f"{site} 2", "KESSEL 2.Ü")
    await valve.write(10, 0, 1, "AO.mode")
    await valve.write(20, 0, 2, "ao_x", actor=Actor(user="Bob"))
    write = await valve.begin({"ao.mode": 3, "ao.limit": 4})
    await valve.finish(write, after=(30, {"ao.mode": 3, "ao.limit": 4}))
    await other.write(15, 0, 9, "ao.mode")

    async def values(**fields):
        return [new for _, _, new, _ in await valve.log(**{"with_initial": False} | fields)]

    everything = await values()
    assert everything in ([1, 2, 3, 4], [1, 2, 4, 3])
    assert await values(limit=1) == everything
    assert await values(limit=1, newest_first=True) == everything[::-1]
    assert await values(parameter="Ao.Mode", with_initial=True) == [0, 1, 3]
    assert await values(parameter="ao.mode", sites=[site, other.site]) == [1, 9, 3]
    assert await values(user="BOB") == [2]
    assert await values(from_us=at(10), to_us=at(20)) == [1, 2]
    assert await values(sites=[]) == []

    assert await valve.state(8) == {}
    assert await valve.state(10 - 1e-6) == {"AO.mode": 0}
    assert await valve.state(10) == {"AO.mode": 1}
    assert await valve.state() == {"ao.limit": 4, "ao.mode": 3, "ao_x": 2}
    assert await valve.state(25, parameters=["AO_X", "ao_x", "ao.limit", "none"]) == {"ao_x": 2}
    assert await Device(db, site, "Kessel 3").state() == {}

    async def times(**fields):
        return await db.every(
            methods.LIST_CHANGE_TIMES, "times_us", site=site, tag=valve.tag, **fields
        )

    assert await times() == await times(limit=1) == [at(10), at(20), at(30)]
    assert await times(block="AO") == [at(10), at(30)]
    assert await times(block="a%") == []
    assert await times(from_us=at(11), to_us=at(20)) == [at(20)]


async def test_a_page_of_long_texts_fits_a_message(db, site):
    device = Device(db, site)
    texts = {f"p{n}": "\U0001f600" * 4096 for n in range(30)}
    for turn in range(2):
        values = {name: text[turn:] for name, text in texts.items()}
        await device.finish(await device.begin(values), after=(turn + 1, values))
    assert len({one.id for one in await device.transactions(limit=1000)}) == 60


async def test_bad_questions_are_refused_with_their_cause(db, site):
    device = {"site": site, "tag": "FT-1"}
    for method, fields, cause in [
        (methods.LIST_TRANSACTIONS, {"limit": 1001}, "1000"),
        (methods.LIST_TRANSACTIONS, {"cursor": "x"}, "cursor"),
        (methods.LIST_TRANSACTIONS, {"from_us": 2, "to_us": 1}, "ends before"),
        (methods.READ_STATE, {"site": site}, "tag is empty"),
        (methods.READ_STATE, device | {"at_us": 2**63 - 1}, "9999"),
        (methods.READ_STATE, device | {"parameters": ["x"] * 10_001}, "10,000"),
        (methods.LIST_CHANGE_TIMES, device | {"cursor": "x"}, "cursor"),
        (methods.SAVE_DESCRIPTION, {"packed": b"x"}, "an id"),
        (methods.SAVE_DESCRIPTION, {"id": site}, "empty"),
    ]:
        why = await db.refusal(method, **fields)
        assert (why.startswith("invalid"), cause in why) == (True, True), why


async def test_a_description_is_kept_and_never_replaced(db, site):
    assert (await db.refusal(methods.READ_DESCRIPTION, id=site)).startswith("not_found")
    for _ in range(2):
        await db.ask(methods.SAVE_DESCRIPTION, id=site, packed=b"\0one")
    assert (await db.refusal(methods.SAVE_DESCRIPTION, id=site, packed=b"2")).startswith("conflict")
    assert (await db.ask(methods.READ_DESCRIPTION, id=site)).packed == b"\0one"
