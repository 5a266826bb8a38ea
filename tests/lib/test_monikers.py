import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fieldloom.monikers import Handle, Moniker, is_reference, parse_reference


@settings(derandomize=True, deadline=None)
@given(st.lists(st.text("!~/-a ü", min_size=1, max_size=6), max_size=8))
def test_any_names_come_back_from_their_moniker(steps):
    text = str(Moniker(tuple(steps)))
    assert parse_reference(text).steps == tuple(steps)
    assert is_reference(text)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no moniker or handle"),
        ("Site!north", "no moniker or handle"),
        ("Root!Site!!north", "step 3 of the moniker is empty"),
        ("Root!Site!", "step 3 of the moniker is empty"),
        ("Root!a~b", "step 2 of the moniker holds '~b'"),
        ("Root!a~", "step 2 of the moniker holds '~'"),
        ("Root!a\0", "control character"),
        ("Root!a\ud800", "control character"),
        ("Root!" + "a" * 257, "longer than 256"),
        ("Root" + "!a" * 32, "at most 32 steps"),
        ("Root" + ("!" + "a" * 200) * 10, "at most 2,000 characters"),
        ("h-abc", "not a whole handle"),
        ("h-" + "a" * 22, "not a whole handle"),
    ],
)
def test_a_fault_is_named(text, cause):
    with pytest.raises(ValueError, match=cause):
        parse_reference(text)


def test_only_a_device_tag_and_a_parameter_spell_out_a_point():
    assert Moniker.parse("root!SITE!n!devicetag!A~!!param!x.y").point == ("n", "A!", "x.y")
    for other in ("PhysicalTag!A!Param!x", "DeviceTag!A!Param", "DeviceTag!A~-B!Param!x"):
        assert Moniker.parse(f"Root!Site!n!{other}").point is None
    assert not is_reference("Root!Site/h-1/pv")


@pytest.mark.parametrize("below", [(), ("Param", "mode"), ("Param", "mode", "Enum")])
def test_a_handle_ignores_letter_case(below):
    handle = Handle.of("Süd", ["device", "FT-1"], below)
    assert parse_reference(str(handle).upper()) == handle
    assert Handle.of("SÜD", ["device", "ft-1"], tuple(map(str.upper, below))) == handle
    assert Handle.of("Süd", ["device", "FT-2"], below) != handle
