from fieldloom.v1 import devices_pb2 as pb
from fieldloom_ui_gateway import _fleet

HEARD_US, HEARD = 1_700_000_000_000_000, "2023-11-14T22:13:20.000000Z"
WELL = pb.DeviceStatus(
    health=pb.HEALTH_OK, link=pb.LINK_ANSWERING, status_byte=0, heard_us=HEARD_US
)
SILENT = pb.DeviceStatus(link=pb.LINK_NEVER_HEARD)
LOST = pb.DeviceStatus(
    health=pb.HEALTH_UNREACHABLE, link=pb.LINK_UNREACHABLE, status_byte=0, heard_us=HEARD_US
)


def device(site, tag, status=WELL, rtu="rtu-1", channel="wireless", **fields):
    return pb.Device(site=site, tag=tag, rtu=rtu, channel=channel, status=status, **fields)


def outline(tree):
    return {
        rtu["name"]: {
            channel["name"]: {
                d["tag"]: [s["tag"] for s in d["devices"]] for d in channel["devices"]
            }
            for channel in rtu["channels"]
        }
        for rtu in tree["rtus"]
    }


def counts(node):
    return {health: count for health, count in node["counts"].items() if count}


async def test_healthy_never_heard_unreachable_and_old_are_different_answers(admin, field):
    old = pb.DeviceStatus(old=True, status_byte=0, heard_us=HEARD_US)
    field.rtus = [pb.Rtu(site=field.site, name="rtu-1")]
    field.devices = [
        device(field.site, f"T{n}", s) for n, s in enumerate((WELL, SILENT, LOST, old))
    ]
    tree = (await admin.get(f"/hierarchy/{field.site}")).json()
    for items in (
        (await admin.get("/devices")).json()["items"],
        tree["rtus"][0]["channels"][0]["devices"],
    ):
        assert [
            [d[k] for k in ("health", "link", "status_byte", "heard", "old")] for d in items
        ] == [
            ["ok", "answering", 0, HEARD, False],
            ["unknown", "never_heard", None, None, False],
            ["unreachable", "unreachable", 0, HEARD, False],
            ["unknown", "unknown", 0, HEARD, True],
        ]


async def test_devices_are_filtered_by_group_and_rtu(admin, field, detail):
    field.devices = [
        device(field.site, "A", groups=["Flüsse"]),
        device(field.site, "B", groups=["Flüsse"], rtu="rtu-2"),
        device(field.site, "C", rtu="rtu-2"),
    ]
    for query, tags in [
        ("group=flüsse", "AB"),
        ("rtu=RTU-2", "BC"),
        ("rtu=rtu-2&group=flüsse", "B"),
    ]:
        assert [d["tag"] for d in (await admin.get(f"/devices?{query}")).json()["items"]] == [*tags]
    for query in ("group=", "rtu="):
        assert "empty" in detail(await admin.get(f"/devices?{query}"), 400)


async def test_rtus_are_listed_with_their_channels_and_problems(admin, new_user, field):
    channel = pb.Channel(name="line", url="hart-serial:///dev/x", writable=True, problem="no port")
    field.rtus = [
        pb.Rtu(site="own", name="a", channels=[channel], answering=True, heard_us=HEARD_US),
        pb.Rtu(site=field.site, name="b", problem="site.yaml:3: no url"),
    ]
    first = (await admin.get("/rtus?limit=1")).json()
    assert first["items"] == [
        {
            "site": "own",
            "name": "a",
            "answering": True,
            "heard": HEARD,
            "problem": None,
            "channels": [
                {"name": "line", "url": channel.url, "writable": True, "problem": "no port"}
            ],
        }
    ]
    [rtu] = (await admin.get("/rtus", params={"cursor": first["next"]})).json()["items"]
    assert (rtu["answering"], rtu["heard"], rtu["problem"]) == (False, None, "site.yaml:3: no url")
    user = await new_user({"OWN": "viewer"})
    assert (await user.get("/rtus")).json() == {"items": first["items"], "next": None}


async def test_the_tree_holds_every_device_once(admin, field, detail):
    site = field.site
    channels = [pb.Channel(name="Wireless"), pb.Channel(name="spare")]
    field.rtus = [
        pb.Rtu(site=site, name="RTU-1", channels=channels),
        pb.Rtu(site=site, name="idle"),
    ]
    field.devices = [
        device(site, "A", LOST, gateway="gw"),
        device(site, "B", gateway="gone"),
        device(site, "C", gateway="C"),
        device(site, "D", SILENT, channel="new", gateway="GW"),
        device(site, "E", rtu="new"),
        device(site, "GW"),
        device(site, "Z", gateway="GW"),
        device("another", "Y"),
    ]
    tree = (await admin.get(f"/hierarchy/{site.upper()}")).json()
    first = {"Wireless": {"B": [], "C": [], "GW": ["A", "Z"]}, "spare": {}, "new": {"D": []}}
    assert outline(tree) == {"RTU-1": first, "idle": {}, "new": {"wireless": {"E": []}}}
    assert (tree["site"], counts(tree)) == (site, {"ok": 5, "unreachable": 1, "unknown": 1})
    assert counts(tree["rtus"][0]) == {"ok": 4, "unreachable": 1, "unknown": 1}
    assert counts(tree["rtus"][0]["channels"][0]) == {"ok": 4, "unreachable": 1}
    assert outline((await admin.get(f"/hierarchy/{site}?rtu=rtu-1")).json()) == {"RTU-1": first}
    for path in (f"/hierarchy/{site}?rtu=none", "/hierarchy/nowhere"):
        assert "no RTU" in detail(await admin.get(path), 404)


async def test_a_tree_is_whole_or_refused(admin, field, detail):
    site = field.site
    field.rtus = [pb.Rtu(site=site, name=name) for name in ("rtu-1", "rtu-2")]
    field.devices = [device(site, f"T{n}") for n in range(_fleet.MAX_TREE_DEVICES)]
    field.devices.append(device(site, "one more", rtu="rtu-2"))
    assert "10,000 devices" in detail(await admin.get(f"/hierarchy/{site}"), 400)
    tree = (await admin.get(f"/hierarchy/{site}?rtu=rtu-1")).json()
    assert len(outline(tree)["rtu-1"]["wireless"]) == counts(tree)["ok"] == 10_000

    field.rtus = [pb.Rtu(site=site, name=f"r{n}") for n in range(_fleet.MAX_TREE_RTUS + 1)]
    assert "1,000 RTUs" in detail(await admin.get(f"/hierarchy/{site}"), 400)
    assert outline((await admin.get(f"/hierarchy/{site}?rtu=r1000")).json()) == {"r1000": {}}
