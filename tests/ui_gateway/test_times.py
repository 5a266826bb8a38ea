import pytest
from hypothesis import given
from hypothesis import strategies as st

from fieldloom_ui_gateway._times import bounded_us, format_time, parse_time


@pytest.mark.parametrize(
    "text",
    [
        "2025-10-26T00:30:00Z",
        "2025-10-26t00:30:00z",
        "2025-10-26T02:30:00+02:00",
        "2025-10-26T02:30:00 02:00",
        "2025-10-26 02:30:00 02:00",
        "2025-10-26T02:30+0200",
        "2025-10-25T19:30:00.000000999-05:00",
    ],
)
def test_one_moment_in_the_forms_that_clients_send(text):
    assert format_time(bounded_us(parse_time(text))) == "2025-10-26T00:30:00.000000Z"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("2025-10-26T02:30:00", "no offset"),
        ("2025-10-26 02:30", "no offset"),
        ("2025-10-26", "no offset"),
        ("2025-02-30T00:00:00Z", "not a real"),
        ("2025-10-26T00:00:00+24:00", "not a real"),
        ("2025-10-26T00:00:00+02:99", "RFC 3339"),
        ("1761438600", "RFC 3339"),
        ("", "RFC 3339"),
    ],
)
def test_other_text_is_refused_with_its_cause(text, cause):
    with pytest.raises(ValueError, match=cause):
        parse_time(text)


@given(st.integers(1, 253_402_214_400_000_000))
def test_a_time_that_was_sent_can_be_sent_back_exactly(time_us):
    assert bounded_us(parse_time(format_time(time_us))) == time_us
