import re
import unicodedata
from pathlib import Path

import pytest

from fieldloom.descriptions import load_description
from fieldloom.site import (
    Channel,
    ChannelUrl,
    HartDevice,
    ModbusDevice,
    Rtu,
    Site,
    load_site,
    load_sites,
)
from support.user_files import DESCRIPTION, SITE, assert_only_problem, problems_of, save

MANUAL = Path(__file__).parents[3] / "docs" / "site-file.md"
HART = "site: north\nrtus:\n  r:\n    channels:\n      c:\n        url: hart-ip://127.0.0.1\n"
DEVICES = HART + "        devices:\n"
ENTRY = " " * 10


@pytest.fixture
def path(tmp_path):
    save(tmp_path / "meter.yaml", DESCRIPTION)
    return tmp_path / "site.yaml"


def last_channel(path, content):
    return load_site(save(path, content)).rtus[0].channels[-1]


def test_a_site_is_read_in_full(path):
    program = save(path.with_name("retort.icl"), "")
    meter = ModbusDevice("FT-201", 1, load_description(path.with_name("meter.yaml")), 0.5)
    wireless = Channel("wireless", ChannelUrl("hart-ip", "127.0.0.1", 5094), 2, 1, 1, discover=True)
    url = ChannelUrl("modbus-tcp", "127.0.0.1", 5020)
    meters = Channel("meters", url, 2, 1, 1, writable=True, devices=(meter,))
    assert load_site(save(path, SITE + "programs: [retort.icl]")) == Site(
        "north", "Europe/Berlin", (program.resolve(),), (Rtu("rtu-1", (wireless, meters)),)
    )


def test_a_bare_hart_channel_is_read_only_and_discovers(path):
    site = load_site(save(path, HART))
    (channel,) = site.rtus[0].channels
    assert (site.timezone, channel.writable, channel.discover) == ("UTC", False, True)


def test_hart_devices(path):
    channel = last_channel(
        path,
        f"""{DEVICES}\
          0101:
          NO: {{unique_id: 0012345678, poll: 10s}}
          1e3: {{unique_id: E0 A1 00 00 d2}}
          2026-01-01: {{poll_address: 0}}
        poll: 2s
""",
    )
    assert not channel.discover
    assert channel.devices == (
        HartDevice("0101", 2),
        HartDevice("NO", 10, unique_id=bytes.fromhex("0012345678")),
        HartDevice("1e3", 2, unique_id=bytes.fromhex("20A10000D2")),
        HartDevice("2026-01-01", 2, poll_address=0),
    )


def test_a_parameter_has_its_own_period_or_its_devices(path):
    (device,) = last_channel(path, SITE).devices
    periods = {each.name: device.period_of(each) for each in device.description.parameters}
    assert (periods["flow"], periods["serial"]) == (0.5, 3600)


def test_layout_does_not_make_a_difference_and_content_does(path):
    before = load_site(save(path, SITE))
    relaid = "# moved\n\n" + SITE.replace("500ms", "0.5 s").replace("unit: 1, ", "")
    assert {load_site(save(path, relaid))} == {before}
    save(path.with_name("meter.yaml"), DESCRIPTION.replace("CDAB", "ABCD"))
    pairs = zip(before.rtus[0].channels, load_site(path).rtus[0].channels, strict=True)
    assert [old == new for old, new in pairs] == [True, False]


def test_a_description_is_found_from_the_site_file_and_read_once(path, monkeypatch):
    save(path.parent / "types" / unicodedata.normalize("NFD", "zähler.yaml"), DESCRIPTION)
    save(
        path,
        f"{SITE}{ENTRY}B: {{description: types/../meter.yaml}}\n"
        f"{ENTRY}C: {{description: types\\zähler.yaml}}\n",
    )
    monkeypatch.chdir(path.parent / "types")
    first, second, third = load_site("../site.yaml").rtus[0].channels[-1].devices
    assert first.description is second.description
    assert first.description == third.description


MISTAKES = [
    (SITE.replace("site: north\n", ""), 1, "'site' is missing"),
    ("site: north\n", 1, "'rtus' is missing"),
    (SITE.replace("north", "a/b"), 1, "holds '/'"),
    (SITE.replace("north", '"*"'), 1, "stands for every site"),
    (SITE.replace("rtus", "rtu"), 3, "did you mean 'rtus'?"),
    (SITE.replace("Europe/Berlin", "Europe/Berln"), 2, "did you mean 'Europe/Berlin'?"),
    (SITE.replace("Europe/Berlin", "New York"), 2, "did you mean 'America/New_York'?"),
    (SITE.replace("Europe/Berlin", "../zoneinfo"), 2, "expected a time zone"),
    (SITE + "programs:\n  - gone.icl\n", 16, "there is no file"),
    (SITE + "programs:\n  - meter.yaml\n  - ./meter.yaml\n", 17, "listed twice"),
    (SITE + "  RTU-1: {channels: {}}\n", 15, "'rtu-1' is on line 4"),
    (SITE.replace("meters:", "Wireless:"), 9, "'wireless' is on line 6"),
    (SITE.replace("writable", "writeable"), 12, "did you mean 'writable'?"),
    (SITE.replace("writable: true", "writable: 1"), 12, "expected true or false"),
    (SITE.replace("2s", "0s"), 11, "10ms to 5min"),
    (SITE.replace("timeout: 2s", "retries: 11"), 11, "0 to 10"),
    (SITE.replace("writable", "discover"), 12, "cannot be discovered"),
    (SITE.replace("5020", "50200x"), 10, "expected a port"),
    (SITE.replace("modbus-tcp", "modbus-rtu"), 10, "three slashes"),
    (SITE.replace("unit: 1", "unit: 256"), 14, "0 to 255"),
    (SITE.replace("500ms", "500"), 14, "with its unit"),
    (SITE.replace("description: meter.yaml, ", ""), 14, "'description' is missing"),
    (SITE.replace("meter.yaml", "Meter.yml"), 14, "did you mean 'meter.yaml'?"),
    (SITE.replace("meter.yaml", "."), 14, "expected a file"),
    (SITE.replace("meter.yaml", "x" * 300), 14, "too long"),
    (SITE.replace("meter.yaml", "site.yaml"), 14, "is a site file"),
    (SITE.replace("FT-201", "FT/201"), 14, "holds '/'"),
    (SITE.replace("FT-201", "- FT-201"), 13, "not a list"),
    (SITE + f"{ENTRY}ft-201: {{description: meter.yaml}}\n", 15, "'FT-201' is on line 14"),
    (
        SITE + "  rtu-2: {channels: {c: {url: 'hart-ip://[::1]', devices: {ft-201: {}}}}}",
        15,
        "also on line 14",
    ),
    (HART + "        discover: false\n", 7, "nothing would be read"),
    (DEVICES + f"{ENTRY}A: {{unit: 1}}\n", 8, "description, unique_id, poll_address, poll"),
    (DEVICES + f"{ENTRY}A: {{unique_id: 264E00D2}}\n", 8, "10 hex digits"),
    (DEVICES + f"{ENTRY}A: {{unique_id: 0000000000}}\n", 8, "broadcast"),
    (DEVICES + f"{ENTRY}A: {{poll_address: 64}}\n", 8, "0 to 63"),
    (DEVICES + f"{ENTRY}A: {{unique_id: 264E0000D2, poll_address: 1}}\n", 8, "not both"),
    (DEVICES + f"{ENTRY}A: {{poll_address: 0}}\n{ENTRY}B: {{poll_address: 0}}", 9, "the same one"),
    (DESCRIPTION, 1, "this is a device description"),
]


@pytest.mark.parametrize(
    ("content", "line", "words"), MISTAKES, ids=[words for *_, words in MISTAKES]
)
def test_a_mistake_is_named_on_its_line(path, content, line, words):
    assert_only_problem(load_site, save(path, content), line, words)


def test_one_run_reports_the_site_file_and_its_descriptions(path):
    save(path.with_name("meter.yaml"), DESCRIPTION.replace("CDAB", "CDBA"))
    broken = SITE.replace("north", "").replace(":5020", ":0").replace("unit: 1", "unit: x")
    save(path, f"{broken}{ENTRY}B: {{description: meter.yaml}}\nprograms: gone.icl\n")
    found = [(Path(each.file).stem, each.line) for each in problems_of(load_site, path)]
    assert found == [("site", 1), ("site", 10), ("site", 14), ("site", 16), ("meter", 4)]


def test_several_sites_may_share_tags_but_not_a_name(path):
    save(path, SITE)
    south = save(path.with_name("south.yaml"), SITE.replace("north", "south"))
    assert [site.name for site in load_sites([path, south])] == ["north", "south"]
    copy = save(path.with_name("copy.yaml"), SITE.replace("north", "NORTH"))
    for again in (copy, path):
        (problem,) = problems_of(load_sites, [path, south, again])
        assert problem.file == str(again)
        assert f"given twice: first at {path}:1" in problem.message


def test_the_example_in_the_manual_loads(path):
    save(path.with_name("flow-meter.yaml"), DESCRIPTION)
    (example,) = re.findall(r"```yaml\n(.*?)```", MANUAL.read_text(), re.DOTALL)
    assert [device.unit for device in last_channel(path, example).devices] == [1, 2]
