"""Groups, deadbands, the HART keys of a channel, and the files that a site depends on."""

import pytest

from fieldloom.files import FileError
from fieldloom.site import load_site, load_sites
from support.user_files import DESCRIPTION, SITE, assert_only_problem, save

KEY, ENTRY = " " * 8, " " * 10
CHANNEL = "site: north\nrtus:\n  r:\n    channels:\n      c:\n        url: "
HART = CHANNEL + "hart-ip://127.0.0.1\n"
LOOP = CHANNEL + "hart-serial:///dev/ttyS9\n"
RTU_LINE = SITE.replace("modbus-tcp://127.0.0.1:5020", "modbus-rtu:///dev/ttyS9")


@pytest.fixture
def path(tmp_path):
    save(tmp_path / "meter.yaml", DESCRIPTION)
    return tmp_path / "site.yaml"


def last_channel(path, content):
    return load_site(save(path, content)).rtus[0].channels[-1]


def test_groups_match_whole_tags_in_any_letter_case(path):
    groups = 'groups: {Flows: ["FT-*", FIC-1], ones: "*-?01", odd: ["[A].*", Zähler]}'
    site = load_site(save(path, SITE + groups))
    expected = {
        "ft-201": ("Flows", "ones"),
        "FT-": ("Flows",),
        "fic-1": ("Flows",),
        "FIC-10": (),
        "AFT-1": (),
        "TT-01": (),
        "[a].1": ("odd",),
        "A.1": (),
        "[A]x1": (),
        "ZA\u0308HLER": ("odd",),
    }
    assert {tag: site.groups_of(tag) for tag in expected} == expected


def test_groups_change_the_site_but_none_of_its_channels(path):
    before = load_site(save(path, SITE))
    after = load_site(save(path, SITE + "groups: {flows: FT-*}"))
    assert before != after
    assert before.rtus == after.rtus


def test_a_pattern_of_many_stars_ends(path):
    site = load_site(save(path, SITE + f"groups: {{g: '{'*a' * 60}*b'}}"))
    assert (site.groups_of("a" * 128), site.groups_of("a" * 127 + "b")) == ((), ("g",))


def test_the_most_specific_deadband_wins(path):
    save(path.with_name("meter.yaml"), DESCRIPTION.replace("offset: 0,", "offset: 0, deadband: 1,"))
    save(path.with_name("pump.yaml"), DESCRIPTION.replace("power", "p").replace("running", "power"))
    devices = (
        f"{ENTRY}B: {{description: meter.yaml, deadband: {{Flow: 0, power: 3}}}}\n"
        f"{ENTRY}C: {{description: pump.yaml}}\n"
    )
    channel = last_channel(path, f"{SITE}{devices}{KEY}deadband: {{POWER: 2}}")
    assert [channel.deadbands_of(device) for device in channel.devices] == [
        {"flow": 1, "power": 2},
        {"power": 3},
        {},
    ]
    channel = last_channel(path, f"{SITE}{KEY}deadband: {{flow: 0.25}}")
    assert channel.deadbands_of(channel.devices[0]) == {"flow": 0.25}


def test_discovered_devices_have_their_channels_deadbands(path):
    keys = f"{KEY}deadband: {{pv: 0.1, sv: 1}}\n{KEY}devices: {{A: {{deadband: {{pv: 2}}}}}}"
    channel = last_channel(path, HART + keys)
    assert channel.deadbands_of(None) == {"pv": 0.1, "sv": 1}
    assert channel.deadbands_of(channel.devices[0]) == {"pv": 2, "sv": 1}


@pytest.mark.parametrize(
    ("content", "addresses"),
    [
        (HART, (0,)),
        (LOOP, tuple(range(16))),
        (f"{LOOP}{KEY}poll_addresses: 0", (0,)),
        (f"{LOOP}{KEY}poll_addresses: 61\u201363", (61, 62, 63)),
        (f"{HART}{KEY}poll_addresses: [9, 1-3, 2]", (1, 2, 3, 9)),
        (f"{HART}{KEY}poll_addresses: 0, 4..5", (0, 4, 5)),
    ],
)
def test_poll_addresses(path, content, addresses):
    assert last_channel(path, content).poll_addresses == addresses


def test_a_gateway_is_polled_through_command_77_unless_told_otherwise(path):
    plain = last_channel(path, HART)
    told = last_channel(path, f"{HART}{KEY}subscribe: true\n{KEY}direct: yes")
    assert [(c.subscribe, c.direct) for c in (plain, told)] == [(False, False), (True, True)]


def test_what_is_wrong_on_one_line_is_allowed_elsewhere(path):
    assert last_channel(path, SITE.replace("unit: 1", "unit: 0")).devices[0].unit == 0
    other_rtu = "  r2: {channels: {c: {url: 'hart-serial:///dev/ttyS9'}}}"
    assert len(load_site(save(path, LOOP + other_rtu)).rtus) == 2


MISTAKES = [
    (SITE + "groups: [FT-1]", 15, "not a list"),
    (SITE + "groups: {flows: []}", 15, "expected tags or patterns"),
    (SITE + "groups: {flows: {a: b}}", 15, "expected a single value"),
    (SITE + "groups:\n  flows:\n  - FT-1\n  - north/FT-2", 18, "holds '/'"),
    (SITE + "groups:\n  flows: A\n  Flows: B", 17, "given twice"),
    (SITE + "groups:\n" + "".join(f"  g{n}: A\n" for n in range(201)), 15, "at most 200 groups"),
    (SITE + f"groups: {{g: [{'A, ' * 2001}]}}", 15, "at most 2000 tags"),
    (f"{SITE}{KEY}deadband: 0.5", 15, "one for each parameter"),
    (f"{SITE}{KEY}deadband: {{flow: -1}}", 15, "0 or more"),
    (f"{SITE}{KEY}deadband: {{flow: 2%}}", 15, "own unit"),
    (f"{SITE}{KEY}deadband: {{flow: 0,5}}", 15, "decimal point"),
    (f"{SITE}{KEY}deadband: {{pv: 1}}", 15, "expected one of flow, serial, power"),
    (SITE.replace("poll: 500ms", "deadband: {flwo: 1}"), 14, "did you mean 'flow'?"),
    (SITE.replace("poll: 500ms", "deadband: {running: 1}"), 14, "only a number"),
    (SITE.replace("poll: 500ms", "deadband: {damping: 1}"), 14, "every change of a setting"),
    (f"{HART}{KEY}devices: {{A: {{deadband: {{current: 1}}}}}}", 7, "mean 'loop_current'?"),
    (f"{HART}{KEY}poll_addresses: 0-64", 7, "0 to 63"),
    (f"{HART}{KEY}poll_addresses: all", 7, "an address or a range"),
    (f"{HART}{KEY}poll_addresses: []", 7, "or a list"),
    (f"{SITE}{KEY}poll_addresses: 0", 15, "hart-ip:// or hart-serial://"),
    (f"{LOOP}{KEY}subscribe: true", 7, "only a channel on hart-ip://"),
    (f"{SITE}{KEY}direct: false", 15, "only a channel on hart-ip://"),
    (LOOP + "      d: {url: 'modbus-rtu:///dev//ttyS9'}", 7, "'c' has this port too"),
    (RTU_LINE.replace("unit: 1", "unit: 0"), 14, "broadcast"),
    (SITE.replace("-tcp", "-rtu+tcp").replace("unit: 1", "unit: 0"), 14, "broadcast"),
]


@pytest.mark.parametrize(
    ("content", "line", "words"), MISTAKES, ids=[words for *_, words in MISTAKES]
)
def test_a_mistake_is_named_on_its_line(path, content, line, words):
    assert_only_problem(load_site, save(path, content), line, words)


def test_each_site_knows_its_files(path, monkeypatch):
    south = save(path.with_name("south.yaml"), SITE.replace("north", "south"))
    bare = save(path.with_name("bare.yaml"), HART.replace("north", "west"))
    save(path, SITE)
    monkeypatch.chdir(path.parent)
    meter = path.with_name("meter.yaml")
    files = [site.files for site in load_sites(["site.yaml", south, bare])]
    assert files == [(path, meter), (south, meter), (bare,)]


def test_a_failure_names_the_files_that_could_mend_it(path):
    with pytest.raises(FileError) as caught:
        load_site(save(path, f"{SITE}{ENTRY}B: {{description: gone.yaml}}"))
    assert caught.value.files == (path, path.with_name("meter.yaml"), path.with_name("gone.yaml"))
