"""Extending, matching, pictures and the packed form."""

import os
import random
import zlib
from dataclasses import replace

import pytest

from fieldloom.descriptions import (
    Library,
    PackedDescriptionError,
    load_any_description,
    unpack_description,
)
from fieldloom.hart import Identity
from fieldloom.site import load_site
from fieldloom.v1.devices_pb2 import HartIdentity
from support.description_bench import assert_refused, described
from support.user_files import DESCRIPTION, assert_only_problem, problems_of, save

SITE = """\
site: north
library: models
rtus:
  rtu-1:
    channels:
      loop:
        url: hart-ip://127.0.0.1
        devices:
          PT-1: {}
      meters:
        url: modbus-tcp://127.0.0.1
        devices:
          FT-1: {description: Meter, physical_tag: Skid 4}
"""
PNG = b"\x89PNG\r\n\x1a\n"
SVG = '<svg xmlns="http://www.w3.org/2000/svg" xmlns:x="http://www.w3.org/1999/xlink">{}</svg>'


def model(name, match="", more=""):
    return f"model: {name}\nextends: hart-7\n" + (match and f"match: {{{match}}}\n") + more


def identity(**own):
    usual = Identity(hart_revision=7, manufacturer_id=0x26, device_type=0x2606, device_id=1)
    return replace(usual, **own)


@pytest.fixture
def site_file(tmp_path):
    save(tmp_path / "models" / "meter.yaml", DESCRIPTION)
    return save(tmp_path / "site.yaml", SITE)


def test_a_model_changes_only_what_it_gives(tmp_path):
    body = """\
read_only: {when: range_unit == "", why: not set up}
parameters:
  damping: {max: 32}
  sensor: {members: {unit: {label: Cell unit}}}
methods: {zero_trim: omit, loop_test: {label: Check}}
menus: {service: {items: [loop_test]}}
"""
    own, generic = described(tmp_path, "hart", body), Library().get("hart-7")
    damping = own.parameter("damping")
    assert (damping.min, damping.max, damping.unit) == (0, 32, "s")
    assert [rule.why for rule in damping.read_only] == [
        "the device is write-protected",
        "not set up",
    ]
    assert own.expand("") == generic.expand("")
    assert own.parameter("sensor.unit").label == "Cell unit"
    assert own.method("zero_trim") is None
    assert own.method("loop_test") == replace(generic.method("loop_test"), label="Check")
    assert (own.model, own.picture) == ("M", generic.picture)
    assert [each.name for each in own.commands] == [each.name for each in generic.commands]


def test_a_mistake_is_reported_in_the_file_that_has_it(tmp_path):
    base = save(tmp_path / "base.yml", DESCRIPTION.replace("order: CDAB", "order: CDBA"))
    content = "model: M\nextends: base\nparameters:\n  flow: {scale: x}\n"
    problems = problems_of(load_any_description, own := save(tmp_path / "own.yaml", content))
    assert {(each.file, each.line) for each in problems} == {(str(base), 4), (str(own), 4)}


@pytest.mark.parametrize(
    ("content", "line", "words"),
    [
        ("model: M\nextends: hart7", 2, "did you mean 'hart-7'?"),
        ("model: M\nextend: hart-7\nparameters: {damping: {max: 1}}", 2, "did you mean 'extends'?"),
        ("model: M\nextends: gone.yaml", 2, "there is no file"),
        ("model: M\nextends: own.yaml", 2, "in a circle"),
        ("model: M\nextends: [hart-7]", 2, "a single value"),
        ("extends: hart-7", 1, "'model' is missing"),
        ("model: M\nextends: hart-7\nprotocol: modbus", 3, "which it extends"),
        ("model: M\nextends: hart-7\nmethods: {nothing: omit}", 3, "expected keys and values"),
    ],
)
def test_mistakes_in_extending(tmp_path, content, line, words):
    assert_only_problem(load_any_description, save(tmp_path / "own.yaml", content), line, words)


def test_a_chain_is_limited(tmp_path):
    for n in range(6):
        path = save(tmp_path / f"{n}.yaml", f"model: M\nextends: {n - 1 if n else 'hart-7'}")
    assert_only_problem(load_any_description, path, 2, "at most 8 files")


def test_the_narrowest_match_wins_and_else_the_generic_one(site_file):
    models = site_file.parent / "models"
    save(models / "maker.yaml", model("maker", "manufacturer: 0x26"))
    save(models / "acme" / "type.YML", model("type", "manufacturer: 38, device_type: 0x2606"))
    save(models / "new.yaml", model("new", "manufacturer: 38, device_type: 0x2606, revision: 3-5"))
    save(models / "four.yaml", model("four", "manufacturer: 38, device_type: 0x2606, revision: 4"))
    save(models / "child.yaml", "model: child\nextends: four")
    for other in (".#new.yaml", "~$new.yaml", "new.yaml.bak", "notes.txt"):
        save(models / other, "[")
    library = load_site(site_file).library
    cases = [
        ({"device_revision": 4}, "four"),
        ({"device_revision": 5}, "new"),
        ({"device_revision": 6}, "type"),
        ({"hart_revision": 5, "device_type": 6}, "type"),
        ({"device_type": 6}, "maker"),
        ({"manufacturer_id": 1, "hart_revision": 4}, "HART 5 device"),
        ({"manufacturer_id": 1, "hart_revision": 6}, "HART 6 device"),
        ({"manufacturer_id": 1, "hart_revision": 8}, "HART 7 device"),
    ]
    assert [library.find(identity(**own)).model for own, _ in cases] == [name for _, name in cases]
    assert library.find(HartIdentity(manufacturer_id=38, hart_revision=7)).model == "maker"


def test_a_site_may_replace_a_shipped_description(site_file):
    save(
        site_file.parent / "models/hart-7.yaml",
        model("Ours", more="parameters: {damping: {max: 9}}"),
    )
    save(site_file.parent / "models/pt.yaml", model("PT"))
    site = load_site(site_file)
    assert site.rtus[0].channels[0].library.find(identity()).model == "Ours"
    assert site.library.get("PT").parameter("damping").max == 9
    assert Library().find(identity()).parameter("damping").max is None


def test_a_changed_library_file_changes_only_the_channels_that_may_use_it(site_file):
    models = site_file.parent / "models"
    picture = save(models / "pt.png", PNG)
    own = save(models / "pt.yaml", model("PT", "manufacturer: 1", "picture: pt.png"))
    site = load_site(site_file)
    assert set(site.files) == {site_file, models, models / "meter.yaml", own, picture}

    def changed():
        pairs = zip(site.rtus[0].channels, load_site(site_file).rtus[0].channels, strict=True)
        return [old.name for old, new in pairs if old != new]

    save(own, "# A comment\n" + own.read_text())
    save(models / "valve.yaml", "model: V\nextends: conventional-valve")
    assert changed() == []
    save(picture, PNG + b"x")
    assert changed() == ["loop"]
    save(picture, PNG)
    save(models / "meter.yaml", DESCRIPTION.replace("max: 60", "max: 50"))
    assert changed() == ["meters"]


def test_a_hart_device_may_name_its_description(site_file):
    more = "parameters: {heat: {type: float32, deadband: 2}}\n"
    more += "commands: {r: {number: 130, reads: true, reply: heat}}"
    save(site_file.parent / "pt.yaml", model("PT", more=more))
    devices = (
        "PT-1: {description: pt.yaml, deadband: {pv: 1}}\n          PT-2: {description: hart-5}"
    )
    loop, meters = load_site(save(site_file, SITE.replace("PT-1: {}", devices))).rtus[0].channels
    assert [each.description.model for each in loop.devices] == ["PT", "HART 5 device"]
    assert loop.deadbands_of(loop.devices[0]) == {"pv": 1, "heat": 2}
    assert loop.deadbands_of(None, loop.devices[0].description) == {"heat": 2}
    assert meters.devices[0].physical_tag == "Skid 4"


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("library: models", "library: [models, modles]", 2, "there is no folder"),
        ("library: models", "library: [models, site.yaml]", 2, "cannot list the folder"),
        ("Meter,", "metre,", 13, "did you mean 'meter'?"),
        ("Meter,", "hart-7,", 13, "is for hart, and this channel is not"),
        ("PT-1: {}", "PT-1: {description: conventional-valve}", 9, "is for none"),
        ("PT-1: {}", "PT-1: {physical_tag: SKID 4}", 13, "'PT-1' has the same one"),
        ("Skid 4", "a/b", 13, "holds '/'"),
    ],
)
def test_mistakes_in_a_site_file(site_file, old, new, line, words):
    assert_only_problem(load_site, save(site_file, SITE.replace(old, new)), line, words)


def test_a_library_may_be_the_site_files_own_folder(site_file):
    site = load_site(save(site_file, SITE.replace("library: models", "library: .")))
    assert [name for name, _ in site.library.own] == ["meter"]


def test_an_ambiguous_library_is_refused(site_file):
    models = site_file.parent / "models"
    save(models / "a.yaml", model("A", "manufacturer: 1, revision: 1-2"))
    second = save(models / "b.yaml", model("B", "manufacturer: 1, revision: [2, 3]"))
    (problem,) = problems_of(load_site, site_file)
    assert problem == (str(second), 3, "match: 'a' matches the same devices equally well")
    second.rename(models / "A.yml")
    assert_only_problem(load_site, site_file, 2, "have the same name")


def test_a_loop_of_folders_ends(site_file):
    (site_file.parent / "models" / "again").symlink_to(".")
    assert [name for name, _ in load_site(site_file).library.own] == ["meter"]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (PNG + bytes(256_000), "limit of 256 kB"),
        (b"GIF89a", "expected a PNG, JPEG or SVG"),
        ("<html/>", "expected a PNG, JPEG or SVG"),
        (SVG.format("<g>"), "is damaged"),
        (SVG.format("<script/>"), "a script element"),
        (SVG.format('<g onload="f()"/>'), "a script in onload"),
        (SVG.format('<image x:href="other.png"/>'), "outside it"),
        (SVG.format("<style>g { fill: url(other.svg) }</style>"), "outside it"),
        ('<!DOCTYPE svg [<!ENTITY a "b">]>' + SVG, "entity"),
    ],
    ids=range(9),
)
def test_a_picture_is_small_and_inert(tmp_path, content, words):
    save(tmp_path / "p.svg", content)
    assert_refused(tmp_path, "hart", "picture: p.svg", words)


def test_pictures_by_name_or_beside_the_file(tmp_path):
    for name in ("drive", "flow-meter", "gateway", "meter", "transmitter", "Valve"):
        assert described(tmp_path, "hart", f"picture: {name}").picture.media_type == "image/svg+xml"
    assert_refused(tmp_path, "hart", "picture: vavle", "did you mean 'valve'?")
    save(tmp_path / "p.svg", SVG.format('<use x:href="#a" fill="url(#b)"/>'))
    assert described(tmp_path, "hart", "picture: p.svg").picture.data.startswith(b"<svg")
    os.mkfifo(tmp_path / "pipe.png")
    assert_refused(tmp_path, "hart", "picture: pipe.png", "expected a file")


def test_a_packed_description_needs_none_of_its_files(tmp_path):
    files = [save(tmp_path / "p.jpg", b"\xff\xd8\xff1"), tmp_path / "model.yaml"]
    body = "picture: p.jpg\nmatch: {manufacturer: 1}\nparameters: {damping: {label: Dämpfung}}\n"
    description = described(tmp_path, "hart", body)
    assert described(tmp_path, "hart", f"# Note\n\n{body}").id == description.id
    assert described(tmp_path, "hart", body.replace("ä", "a")).id != description.id
    save(files[0], b"\xff\xd8\xff2")
    assert described(tmp_path, "hart", body).id != description.id
    for each in files:
        each.unlink()
    unpacked = unpack_description(description.packed)
    assert (unpacked, unpacked.id, unpacked.packed) == (
        description,
        description.id,
        description.packed,
    )


def test_form_1_can_be_read_for_ever():
    content = (
        b'{"layers":[{"model":"A","protocol":"none","parameters":{"x":{"unit":"s","max":"0x10"}}},'
        b'{"model":"B","extends":"a.yaml","parameters":{"x":{"min":"1"}}}],"picture":"/9j/"}'
    )
    description = unpack_description(b"FLD\x01" + zlib.compress(content))
    assert (description.model, description.picture.media_type) == ("B", "image/jpeg")
    assert description.parameter("x").access({}) == (True, "", 1, 16)
    assert description.id == "13848f4d09898963215f039a7775cd2d"


@pytest.mark.parametrize(
    ("packed", "words"),
    [
        (b"", "not a packed description"),
        (b"FLD\x02x", "from a newer Fieldloom"),
        (Library().get("hart-5").packed[:-1], "damaged"),
        *(
            (b"FLD\x01" + zlib.compress(content), "damaged")
            for content in (b"[]", b"{}", b'{"layers":[{"a":1}]}', b"[" * 9999)
        ),
        (
            b"FLD\x01" + zlib.compress(b'{"layers":[{"model":"A"}],"picture":null}'),
            "cannot be used",
        ),
    ],
    ids=range(8),
)
def test_damaged_bytes_are_refused(packed, words):
    with pytest.raises(PackedDescriptionError, match=words):
        unpack_description(packed)


def test_what_could_not_be_stored_is_refused_when_it_is_read(tmp_path):
    noise = random.Random(0)
    lines = "".join(f"  p{n}: {{help: x{noise.randbytes(1900).hex()}}}\n" for n in range(280))
    path = save(tmp_path / "large.yaml", f"model: M\nprotocol: none\nparameters:\n{lines}")
    assert_only_problem(load_any_description, path, 1, "limit of 500 kB")
