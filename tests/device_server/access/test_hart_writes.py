import asyncio

import pytest

from support.waiting import eventually


@pytest.fixture
async def running(site, transmitter):
    async with site.rtu(transmitter.channels, "PT-1/descriptor", "PT-1/damping"):
        yield


pytestmark = pytest.mark.usefixtures("running")


async def test_case_24_text_is_adjusted_to_upper_case_and_the_other_fields_stay(site, transmitter):
    date = transmitter.date
    transmitter.short_tag = "KEYPAD"  # No poll has seen this.
    written = await site.put("PT-1/descriptor", "Boiler feed pump", reason="Moved")
    assert (written["result"], written["value"]) == ("adjusted", "BOILER FEED PUMP")
    assert (transmitter.short_tag, transmitter.date) == ("KEYPAD", date)
    assert await site.value("PT-1/descriptor") == "BOILER FEED PUMP"
    (change,) = (await site.get("/transactions", point=f"{site.name}/PT-1/descriptor"))["items"]
    assert (change["old"], change["new"], change["user"]) == ("OLD", "BOILER FEED PUMP", "admin")
    assert (change["reason"], change["computer"]) == ("Moved", "127.0.0.1")

    for text in ("Kesselpumpe Süd", "A text of over 16 characters", "~", 5, None, ["a"]):
        assert "descriptor" in (await site.put("PT-1/descriptor", text, 400))["detail"]
    assert transmitter.asked[18] == 1
    assert await site.outcomes() == ["requested", "done", *["not_sent"] * 6]


async def test_concurrent_writers_of_one_command_do_not_undo_each_other(site, transmitter):
    for n in range(1, 6):
        values = {"tag": f"T-{n}", "descriptor": f"D-{n}", "date": f"2026-01-0{n}"}
        await asyncio.gather(*(site.put(f"PT-1/{name}", v) for name, v in values.items()))
        held = transmitter.short_tag, transmitter.descriptor, transmitter.date.day
        assert held == (f"T-{n}", f"D-{n}", n)
    await asyncio.gather(*(site.put("PT-1/damping", n) for n in range(1, 9)))
    changes = await site.changes("PT-1/damping")
    assert [old for old, _, _ in changes] == [0.5, *(new for _, new, _ in changes[:-1])]
    assert sorted(new for _, new, _ in changes) == list(range(1, 9))
    assert changes[-1][1] == transmitter.damping_s
    assert await site.outcomes() == ["requested", "done"] * 23


async def test_a_handhelds_change_is_external_and_our_own_is_not(site, transmitter):
    assert (await site.put("PT-1/damping", 2.1))["value"] == 2.1
    transmitter.damping_s = 7.0
    transmitter.note_change()

    async def noticed():
        assert await site.changes("PT-1/damping") == [(0.5, 2.1, "user"), (2.1, 7, "external")]
        return True

    await eventually(noticed, timeout=40)

    # No poll reads this one, so it is noticed when somebody asks.
    first = await site.value("PT-1/assembly_number")
    transmitter.assembly = 42
    assert await site.value("PT-1/assembly_number", fresh=True) == 42
    assert await eventually(lambda: site.changes("PT-1/assembly_number")) == [
        (first, 42, "external")
    ]


async def test_a_unit_takes_its_range_along_and_goes_before_it(site, transmitter):
    await site.put("PT-1/range_unit", "kPa")
    assert await site.changes("PT-1/upper_range") == [(10, 1000, "related")]
    upper = await site.read("PT-1/upper_range")
    assert (upper["value"], upper["unit"]) == (1000, "kPa")
    assert (await site.read("PT-1/pv"))["unit"] == "kPa"

    written = await site.patch("PT-1", {"upper_range": 8, "lower_range": 1, "range_unit": "bar"})
    assert written["result"] == "accepted"
    assert (transmitter.pv_unit, transmitter.pv_range, transmitter.asked[35]) == ("bar", (1, 8), 1)


async def test_a_refusal_names_its_cause_and_changes_nothing(site, transmitter):
    rejected = await site.put("PT-1/damping", 61, 422)
    assert (rejected["result"], rejected["results"][0]["value"]) == ("rejected", 0.5)
    assert "too large" in rejected["detail"]
    assert "at least 0" in (await site.put("PT-1/damping", -1, 400))["detail"]
    assert "bar, not 1000000" in (await site.put("PT-1/upper_range", 1e6, 400))["detail"]
    assert "read-only" in (await site.put("PT-1/pv", 1, 409))["detail"]
    assert "did you mean 'damping'" in (await site.put("PT-1/dampign", 1, 404))["detail"]
    assert "no device" in (await site.put("PT-2/damping", 1, 404))["detail"]
    transmitter.write_protected = True
    assert "write-protected" in (await site.put("PT-1/damping", 1, 409))["detail"]
    assert (transmitter.asked[34], transmitter.asked[35]) == (1, 0)
    assert await site.changes("PT-1/damping") == []
    assert (await site.outcomes()).count("not_sent") == 6


async def test_of_several_values_none_goes_if_one_is_bad_unless_told_to_keep_going(
    site, transmitter
):
    values = {"damping": 3, "lower_range": 1, "upper_range": "high"}
    refused = await site.patch("PT-1", values, 400)
    assert [each["refusal"] for each in refused["results"]] == [*["withheld"] * 2, "invalid_value"]
    assert transmitter.damping_s == 0.5

    partial = await site.patch("PT-1", values, 409, keep_going=True)
    assert partial["result"] == "partial"
    assert [each["result"] for each in partial["results"]] == ["accepted", *["not_sent"] * 2]
    assert (transmitter.damping_s, transmitter.pv_range) == (3, (0, 10))

    stopped = await site.patch("PT-1", {"damping": 99, "message": "NEVER"}, 422)
    assert stopped["results"][1]["refusal"] == "withheld"
    assert transmitter.asked[17] == 0


async def test_an_unanswered_write_is_sent_once_and_unknown_unless_reading_settles_it(
    site, transmitter
):
    transmitter.unanswered.add(34)
    settled = await site.put("PT-1/damping", 4)
    assert (settled["result"], settled["value"]) == ("accepted", 4)

    transmitter.ignored.add(34)
    unknown = await site.put("PT-1/damping", 5, 504)
    assert unknown["result"] == "unknown"
    assert "may or may not" in unknown["detail"]
    assert transmitter.asked[34] == 2
    assert await site.changes("PT-1/damping") == [(0.5, 4, "user")]
    assert await site.outcomes() == ["requested", "done", "requested", "unknown"]


async def test_a_repeat_of_a_key_acts_once(site, transmitter):
    key = f"job {id(site)} {site.name[-8:]}"
    first = await site.put("PT-1/damping", 3, key=key)
    await site.put("PT-1/damping", 4)
    assert [await site.put("PT-1/damping", 3, key=key) for _ in range(6)] == [first] * 6
    assert "another write" in (await site.put("PT-1/damping", 9, 409, key=key))["detail"]
    assert (transmitter.damping_s, transmitter.asked[34]) == (4, 2)

    racing = [site.put("PT-1/damping", 6, key=f"{key}!") for _ in range(6)]
    assert {each["value"] for each in await asyncio.gather(*racing)} == {6}
    assert transmitter.asked[34] == 3
