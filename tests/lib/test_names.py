import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fieldloom.bus import subjects
from fieldloom.durations import parse_duration
from fieldloom.names import PointName, check_part, fold, token, usable_tag


@given(st.text(min_size=1), st.text(min_size=1))
def test_tokens_are_equal_just_when_names_fold_alike(one, other):
    assert re.fullmatch(r"[a-zA-F0-9=-]+", token(one))
    assert (token(one) == token(other)) == (fold(one) == fold(other))


def test_look_up_ignores_case_and_how_an_accent_was_typed():
    assert fold("KÜHLER.Süd") == fold("ku\u0308hler.sÜd")
    assert fold("Kühler") != fold("Kuhler")


def test_a_site_cannot_reach_into_other_subjects():
    assert subjects.samples("a.* >", "_") == "fl.v1.a=2E=2A=20=3E.samples.=5F"
    assert subjects.belongs_to(subjects.samples("North", "r"), "north")
    assert not subjects.belongs_to(subjects.samples("north-2", "r"), "north")


def test_a_point_name_has_three_parts():
    assert PointName.parse("north/FT 101.a/ai.pv") == ("north", "FT 101.a", "ai.pv")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("north/FT-101", "expected site/TAG/parameter"),
        ("north//pv", "tag is empty"),
        ("north/ FT/pv", "starts or ends with a space"),
        ("north/F\nT/pv", "control character"),
        ("north/../pv", "web address"),
        ("north/" + "x" * 129 + "/pv", "longer than 128"),
    ],
)
def test_a_bad_name_is_refused_with_its_cause(text, cause):
    with pytest.raises(ValueError, match=cause):
        PointName.parse(text)


@given(st.text(max_size=200))
def test_whatever_a_device_calls_itself_becomes_a_valid_tag_or_none(text):
    tag = usable_tag(text)
    assert tag == "" or check_part(tag) == tag


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("500ms", 0.5), ("1.5 s", 1.5), ("10min", 600), ("1H", 3600), ("30d", 2_592_000)],
)
def test_durations(text, seconds):
    assert parse_duration(text) == seconds


@pytest.mark.parametrize("text", ["500", "", "-1s", "1 week", "nan s"])
def test_a_duration_needs_a_number_and_a_unit(text):
    with pytest.raises(ValueError, match="such as 500ms"):
        parse_duration(text)
