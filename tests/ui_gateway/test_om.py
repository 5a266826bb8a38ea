import asyncio
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fieldloom.bus import BusError, Code
from fieldloom.readings import GOOD, NO_VALUE, STALE, Quality, Reading, Reason, Status
from fieldloom_ui_gateway.sockets._om_text import format_name, format_value, parse_command
from support.waiting import eventually

AWKWARD_TEXT = st.text(st.sampled_from(list(" ;=\"'\\?\n\x85a1ü")) | st.characters(codec="utf-8"))


def written(value, status=GOOD):
    return format_value(Reading("a/b/c", value, "", status, 1))


async def test_open_update_close_and_break(admin, field):
    a, b = f"{field.site}/pt-1/A", f"{field.site}/PT-1/b"
    field.poll("PT-1", {"a": 1.5, "b": 2.0})
    async with admin.websocket("/om") as om:
        await om.send(f"OMOPEN {a}; {b}")
        assert await om.recv() == f"OMUPDATE {a}=1.5; {b}=2"
        await field.send("PT-1", {"a": 1.5, "b": 2.0})
        await field.send("PT-1", {"a": 1.5, "b": 3.0})
        assert await om.recv() == f"OMUPDATE {b}=3"

        await om.send(f"OMCLOSE {b}")
        assert await om.recv() == "OMCLOSEOK"
        await field.send("PT-1", {"a": 1.5, "b": 4.0}, valid_s=0.2)
        assert await om.recv() == f"OMUPDATE {a}=?bad:stale"
        await field.send("PT-1", {"a": 1.5})
        assert await om.recv() == f"OMUPDATE {a}=1.5"

        await om.send("OMCLOSE")
        assert await om.recv() == "OMCLOSEOK"
        await field.send("PT-1", {"a": 5.0})
        for command in (f"omopen {b};\r\n", "OMCLOSE", "OMBREAK"):
            await om.send(command)
        assert [frame async for frame in om] == [f"OMUPDATE {b}=?bad:stale", "OMCLOSEOK"]
        assert om.close_code == 1000


async def test_a_list_is_answered_whole_and_in_order_despite_bad_names(new_user, field):
    site = field.site
    field.poll("A;B", {"note": "x=1; y"})
    field.poll("PT-1", {"pv": 1.5})
    user = await new_user({site: "viewer"})
    async with user.websocket("/om") as om:
        await om.send(f'OMOPEN {site}/none/pv; nonsense; "{site}/A;B/note";x/y/z; {site}/PT-1/pv')
        assert await om.recv() == (
            f"OMUPDATE {site}/none/pv=?error:not_found; nonsense=?error:invalid; "
            f'"{site}/A;B/note"="x=1; y"; x/y/z=?error:forbidden; {site}/PT-1/pv=1.5'
        )
        for command in ("", "HELLO", "OMOPEN", 'OMOPEN "a', 'OMOPEN "\\ud800"', b"OMCLOSE"):
            await om.send(command)
            assert (await om.recv()).startswith("OMERROR ")
        await om.send("OMOPEN " + "a;" * 1001)
        assert await om.recv() == "OMERROR a list holds at most 1000 names"


async def test_a_name_that_is_slow_to_read_does_not_hold_back_its_list_for_good(admin, field):
    quick, slow = f"{field.site}/PT-1/pv", f"{field.site}/PT-2/pv"
    field.poll("PT-2", {"pv": 2.5})
    field.answering.clear()
    async with admin.websocket("/om") as om, asyncio.timeout(30):
        await om.send(f"OMOPEN {slow}; {quick}")
        await eventually(lambda: field.reads)
        await field.send("PT-1", {"pv": 1.5})
        assert await om.recv() == f"OMUPDATE {quick}=1.5"
        field.answering.set()
        assert await om.recv() == f"OMUPDATE {slow}=2.5"


@pytest.mark.parametrize(
    ("value", "status", "text"),
    [
        (-1.5e-9, GOOD, "-1.5e-09"),
        (100.0, GOOD, "100"),
        (2**64 - 1, GOOD, "18446744073709551615"),
        (False, GOOD, "false"),
        ("BOILER FEED", GOOD, "BOILER FEED"),
        ('6" valve', GOOD, r'"6\" valve"'),
        ("0101", GOOD, '"0101"'),
        ("true", GOOD, '"true"'),
        ("", GOOD, '""'),
        ("?bad:stale", GOOD, '"?bad:stale"'),
        (1.5, STALE, "?bad:stale"),
        (None, NO_VALUE, "?bad:no_value"),
        (None, GOOD, "?bad:unspecified"),
        (1.5, Status(Quality.UNCERTAIN, Reason.FIXED), "?uncertain:fixed:1.5"),
    ],
)
def test_values_as_written(value, status, text):
    assert written(value, status) == text


def test_an_error_as_written():
    assert format_value(BusError(Code.UNAVAILABLE, "a; b")) == "?error:unavailable"


@given(AWKWARD_TEXT)
def test_any_text_stays_text_on_one_line(text):
    shown = written(text)
    assert shown.isprintable()
    if shown.startswith('"'):
        assert json.loads(shown) == text
    else:
        assert shown == text == text.strip()
        assert not set(shown) & set(";=\"'")
        assert not shown.startswith("?")


@given(st.lists(AWKWARD_TEXT, max_size=5))
def test_names_that_come_back_can_be_sent_again(names):
    assert parse_command("OMOPEN " + "; ".join(map(format_name, names))) == ("OMOPEN", names)
