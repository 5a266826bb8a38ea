import re
from pathlib import Path
from uuid import UUID

import pytest

from fieldloom.descriptions import NodeId, load_any_description, load_description
from fieldloom.descriptions._reading._entries import NodeEntry
from fieldloom.health import Health
from fieldloom.site import Login, Security, load_site
from fieldloom.site._entries import OpcUaDeviceEntry
from fieldloom.site._security import LoginEntry, SecurityEntry
from support.user_files import DESCRIPTION, assert_only_problem, problems_of, save

MANUAL = Path(__file__).parents[3] / "docs" / "opc-ua.md"
KEY = " " * 8
HEAD = "model: Input\nprotocol: opcua\nparameters:\n"
BARE = "site: north\nrtus:\n  r:\n    channels:\n      c:\n        url: opc.tcp://127.0.0.1\n"
SITE = f"{BARE}{KEY}namespace: urn:a\n{KEY}devices:\n{KEY}  FT-1: {{description: ai.yaml}}\n"
PIN = "server_fingerprint: " + "ab" * 32
SECURE = f"{SITE}{KEY}security: {{{PIN}}}\n"


@pytest.fixture
def path(tmp_path):
    save(tmp_path / "ai.yaml", HEAD + "  pv:\n    node: s={tag}.PV\n")
    save(tmp_path / "block.yaml", HEAD + "  pv:\n    node: s={prefix}.{tag}\n")
    save(tmp_path / "meter.yaml", DESCRIPTION)
    return tmp_path / "site.yaml"


def channel_of(path, content):
    return load_site(save(path, content)).rtus[0].channels[0]


def parameter_of(path, keys):
    return load_any_description(save(path, f"{HEAD}  a: {{{keys}}}")).parameters[0]


@pytest.mark.parametrize(
    ("typed", "node"),
    [
        ("i=2258", NodeId(None, 2258)),
        ('ns=3;s="DB 1"."a;b=c"', NodeId(3, '"DB 1"."a;b=c"')),
        ("NS=2; S=007", NodeId(2, "007")),
        ("ns=2;s={1A2B3C4D-0000}/pv", NodeId(2, "{1A2B3C4D-0000}/pv")),
        ("nsu=http://x/a%3Bb%20c;i=5", NodeId("http://x/a;b%20c", 5)),
        ("ns=1;g=00000000-0000-0000-0000-00000000000A", NodeId(1, UUID(int=10))),
        ("ns=1;b=AQI=", NodeId(1, b"\1\2")),
    ],
)
def test_node_ids_are_read_as_they_are_printed(path, typed, node):
    assert parameter_of(path, f"node: '{typed}'").node == node
    assert parameter_of(path, f"node: '{node}'").node == node


def test_each_device_fills_in_its_own_nodes(path):
    more = f"{KEY}  FT-2: {{description: block.yaml, prefix: '{{tag}}', namespace: 4, poll: 2s}}"
    first, second = channel_of(path, SITE + more).devices
    found = [
        (d.node_of(p), d.period_of(p)) for d in (first, second) for p in d.description.parameters
    ]
    assert found == [(NodeId("urn:a", "FT-1.PV"), 1), (NodeId(4, "{tag}.FT-2"), 2)]


def test_a_status_may_be_of_a_bool_or_an_enum(path):
    trip = "{health: failure, text: Tripped}"
    flag = parameter_of(path, f"node: i=1, status: {{values: {{true: {trip}}}}}")
    assert [len(flag.findings(value)) for value in (True, 1, False)] == [1, 1, 0]
    keys = f"node: i=1, enum: {{0: 'on', 1: 'off'}}, status: {{values: {{'off': {trip}}}}}"
    assert [len(parameter_of(path, keys).findings(value)) for value in ("off", "on")] == [1, 0]


def test_security_is_read_without_looking_for_its_files(path):
    plain = channel_of(path, SITE)
    assert (plain.security, plain.login, plain.discover) == (None, None, False)
    channel = channel_of(
        path,
        f"""{SITE}\
        security:
          policy: http://opcfoundation.org/UA/SecurityPolicy#aes128-sha256-rsaoaep
          mode: Sign
          server_fingerprint: ["SHA256: {":".join(["AB"] * 32)}"]
          server_certificate: pki\\dcs.der
          certificate: /etc/rtu.der
          private_key: rtu.pem
        login: {{user: reader, password_env: DCS_PASSWORD}}
""",
    )
    assert channel.login == Login("reader", None, "DCS_PASSWORD")
    assert channel.security == Security(
        ("Aes128_Sha256_RsaOaep",),
        False,
        frozenset([b"\xab" * 32]),
        (path.parent / "pki" / "dcs.der",),
        Path("/etc/rtu.der"),
        path.with_name("rtu.pem"),
    )
    assert channel_of(
        path, f"{SITE}{KEY}security: {{{PIN}, mode: Sign & Encrypt}}"
    ).security.encrypt


@pytest.mark.parametrize(
    "login",
    [
        "{user: a, password: hunter2}",
        "{user: a, password:hunter2}",
        "{user: a, password: x,hunter2}",
        "{user: a, password_env: hunter2!}",
        "a:hunter2",
    ],
)
def test_a_password_in_the_site_file_is_refused_and_not_repeated(path, login):
    (problem,) = problems_of(load_site, save(path, f"{SECURE}{KEY}login: {login}"))
    assert problem.line == 11
    assert "hunter2" not in problem.message


MISTAKES = [
    (SITE.replace("ai.yaml", "meter.yaml"), 9, "is for modbus, and this channel is not"),
    (SITE.replace("opc.tcp", "modbus-tcp").replace("namespace: urn:a", ""), 9, "is for opcua"),
    (SITE.replace("namespace: urn:a", ""), 9, "give the device or channel one"),
    (SITE.replace("urn:a", "nsu=urn:a"), 7, "without nsu="),
    (SITE.replace("urn:a", "65536"), 7, "0 to 65535"),
    (SITE.replace("ai.yaml", "block.yaml"), 9, "this key is needed"),
    (SITE.replace("ai.yaml", "ai.yaml, prefix: A"), 9, "has no {prefix}"),
    (SITE.replace("ai.yaml", "ai.yaml, deadband: {p: 1}"), 9, "did you mean 'pv'?"),
    (SITE.replace("127.0.0.1", "127.0.0.1:0"), 6, "expected a port"),
    (f"{SITE}{KEY}discover: true", 10, "cannot be discovered"),
    (f"{SITE}{KEY}retries: 2", 10, "repeats no request"),
    (f"{BARE.replace('opc.tcp', 'hart-ip')}{KEY}security: {{}}", 7, "only a channel on opc.tcp"),
    (f"{SITE}{KEY}security:", 10, "which server to trust"),
    (f"{SITE}{KEY}security: none", 10, "expected keys and values"),
    (f"{SITE}{KEY}security: {{server_fingerprint: {'ab' * 20}}}", 10, "SHA-1 thumbprint"),
    (f"{SITE}{KEY}security: {{{PIN}, policy: Basic256}}", 10, "withdrawn"),
    (f"{SITE}{KEY}security: {{{PIN}, mode: None}}", 10, "leave out the key security"),
    (f"{SITE}{KEY}security: {{{PIN}, mode: encrypt}}", 10, "sign-and-encrypt or sign"),
    (f"{SITE}{KEY}security: {{{PIN}, certificate: a.der}}", 10, "needs private_key"),
    (f"{SITE}{KEY}login: {{user: a, password_env: P}}", 10, "allow_cleartext: true"),
    (f"{SECURE}{KEY}login: {{user: a}}", 11, "either password_file or password_env"),
    (f"{SECURE}{KEY}login: {{password_env: P}}", 11, "'user' is missing"),
]


@pytest.mark.parametrize(
    ("content", "line", "words"), MISTAKES, ids=[words for *_, words in MISTAKES]
)
def test_a_mistake_is_named_on_its_line(path, content, line, words):
    assert_only_problem(load_site, save(path, content), line, words)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("unit: bar", "'node' is missing"),
        ("node: FT101.PV", "expected a node id such as"),
        ("node: ns=2;s=FT\u00ad101", "U+00AD (soft hyphen)"),
        ("node: ns=2;s=", "identifier after s="),
        ("node: ns=urn:a;i=1", "nsu= with a URI"),
        ("node: i=4294967296", "0 to 4294967295"),
        ("node: ns=1;g=xyz", "expected a GUID"),
        ("node: ns=1;b=é", "expected Base64"),
        ("node: 's={Tag}.PV'", "did you mean '{tag}'?"),
        ("node: 'i={tag}'", "only in a node id with s="),
        ("node: 'nsu=urn:{tag};i=1'", "takes no placeholder"),
        ("node: s={tag}.PV", "quote text that holds brackets"),
        ("node: i=1, table: input", "unknown key 'table'"),
        ("node: i=1, enum: {1: a, 01: b}", "listed twice"),
        ("node: i=1, enum: {1: a}, deadband: 1", "only a number"),
    ],
)
def test_a_mistake_in_a_description(path, keys, words):
    assert_only_problem(load_any_description, save(path, f"{HEAD}  a: {{{keys}}}"), 4, words)


def test_mistakes_of_protocol(path):
    description = HEAD + "  a: {node: i=1}\n"
    misspelt = description.replace("opcua", "OPC UA")
    assert_only_problem(load_any_description, save(path, misspelt), 2, "did you mean 'opcua'?")
    assert_only_problem(load_any_description, save(path, description + "reads: {}"), 5, "modbus")
    assert_only_problem(load_description, save(path, description), 1, "for modbus")


def test_the_nodes_of_a_channel_are_limited(path):
    nodes = "".join(f"  p{n}: {{node: i={n}}}\n" for n in range(1000))
    save(path.with_name("ai.yaml"), HEAD + nodes)
    more = "".join(f"{KEY}  T{n}: {{description: ai.yaml}}\n" for n in range(20))
    assert_only_problem(load_site, save(path, SITE + more), 8, "at most 20000 nodes")


def test_the_manual_has_every_key_and_its_examples_load(path):
    manual = MANUAL.read_text()
    entries = (NodeEntry, OpcUaDeviceEntry, SecurityEntry, LoginEntry)
    keys = {key for entry in entries for key in entry.model_json_schema()["properties"]}
    shared = "".join(MANUAL.with_name(n).read_text() for n in ("descriptions.md", "site-file.md"))
    assert {key for key in keys if f"`{key}`" not in manual + shared} == set()
    site, description = re.findall(r"```yaml\n(.*?)```", manual, re.DOTALL)
    save(path.with_name("analog-input.yaml"), description)
    channel = channel_of(path, site)
    device, parameters = channel.devices[0], channel.devices[0].description.parameters
    assert str(device.node_of(parameters[0])) == "nsu=urn:example:dcs;s=Area1.FT101.PV"
    assert parameters[-1].findings(1)[0].health is Health.FAILURE
    assert channel.security.encrypt
