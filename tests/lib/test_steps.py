from datetime import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fieldloom.clock import SECOND_US, from_us, to_us
from fieldloom.local_times import time_zone
from fieldloom.steps import Step

BERLIN = time_zone("europe/berlin")


def us(local):
    return to_us(datetime.fromisoformat(local).replace(tzinfo=BERLIN))


def shown(time_us):
    return from_us(time_us).astimezone(BERLIN).isoformat(timespec="minutes")


def test_days_have_23_24_or_25_hours_of_steps():
    step = Step.parse("5min", BERLIN)
    days = [
        ("2025-03-30", "2025-03-31"),
        ("2025-06-01", "2025-06-02"),
        ("2025-10-26", "2025-10-27"),
    ]
    assert [step.how_many(us(start), us(end)) for start, end in days] == [276, 288, 300]


def test_a_step_of_days_keeps_the_time_of_day_and_one_of_hours_does_not():
    start = us("2025-10-25 06:00")
    assert shown(Step.parse("1d", BERLIN).nth_us(start, 2)) == "2025-10-27T06:00+01:00"
    assert shown(Step.parse("24h", BERLIN).nth_us(start, 2)) == "2025-10-27T05:00+01:00"


def test_a_start_is_rounded_by_the_zones_clock():
    time = us("2025-06-01 07:23:45")
    rounded = [
        shown(Step.parse(text, BERLIN).rounded_down_us(time)) for text in ("5min", "6h", "7d")
    ]
    assert rounded == [f"2025-06-01T{at}+02:00" for at in ("07:20", "06:00", "00:00")]


@given(
    st.sampled_from(["7min", "1h", "24h", "1d", "1.5d", "7d"]),
    st.sampled_from(["Europe/Berlin", "America/Santiago", "Australia/Lord_Howe"]),
    st.integers(0, 365 * 48),
    st.integers(-48, 40 * 48),
)
def test_the_count_ends_with_the_last_step_before_the_end(text, zone, start, length):
    step = Step.parse(text, time_zone(zone))
    start_us, end_us = (us("2025-01-01") + n * 1800 * SECOND_US for n in (start, start + length))
    count = step.how_many(start_us, end_us)
    assert step.nth_us(start_us, count) >= end_us
    assert count == 0 or step.nth_us(start_us, count - 1) < end_us


@pytest.mark.parametrize("name", ["Berlin", "../../etc/passwd", "localtime", "", "\0"])
def test_only_a_zones_name_is_a_zone(name):
    with pytest.raises(ValueError, match="no time zone"):
        time_zone(name)
