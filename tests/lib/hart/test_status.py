import pytest
from hypothesis import given
from hypothesis import strategies as st

from fieldloom import hart
from fieldloom.hart import AdditionalStatus, VariableCode
from fieldloom.health import Finding, Health, worst
from fieldloom.readings import GOOD, Limit, Quality, Reason, Status


def with_byte(index, byte):
    return AdditionalStatus(bytes(index) + bytes([byte]))


@pytest.mark.parametrize(
    ("byte", "status"),
    [
        (0xC0, GOOD),
        (0xCF, GOOD),
        (0xE0, Status(Quality.GOOD, limit=Limit.HIGH)),
        (0xB0, Status(Quality.UNCERTAIN, Reason.FIXED, Limit.CONSTANT)),
        (0x40, Status(Quality.UNCERTAIN, Reason.POOR_ACCURACY)),
        (0x60, Status(Quality.UNCERTAIN, Reason.OUT_OF_LIMITS, Limit.HIGH)),
        (0x10, Status(Quality.BAD, Reason.DEVICE_FAILURE, Limit.LOW)),
    ],
)
def test_variable_status(byte, status):
    assert hart.variable_status(byte) == status


@pytest.mark.parametrize(
    ("device_status", "qualities"),
    [
        (0x70, "good good good"),
        (0x80, "bad bad bad"),
        (0x01, "uncertain good good"),
        (0x02, "good uncertain good"),
        (0x04, "good good uncertain"),
        (0x08, "good good uncertain"),
    ],
)
def test_values_with_no_status_of_their_own(device_status, qualities):
    variables = (VariableCode.PV, VariableCode.TV, VariableCode.LOOP_CURRENT)
    found = [hart.implied_status(device_status, variable).quality.word for variable in variables]
    assert found == qualities.split()


@pytest.mark.parametrize(
    ("device_status", "extended", "additional", "health"),
    [
        (0x00, 0x00, None, Health.OK),
        (0x70, 0x02, None, Health.OK),
        (0x80, None, None, Health.FAILURE),
        (0x08, None, None, Health.FUNCTION_CHECK),
        (0x04, None, None, Health.OUT_OF_SPEC),
        (0x01, None, None, Health.OUT_OF_SPEC),
        (0x00, 0x01, None, Health.MAINTENANCE),
        (0x00, 0x11, None, Health.OUT_OF_SPEC),
        (0x00, 0x31, None, Health.FUNCTION_CHECK),
        (0x00, 0x39, None, Health.FAILURE),
        (0x00, 0x00, with_byte(6, 0x08), Health.FAILURE),
        (0x00, 0x08, with_byte(6, 0x00), Health.FAILURE),
        (0x00, None, with_byte(8, 0x01), Health.FUNCTION_CHECK),
        (0x00, None, with_byte(8, 0x20), Health.OUT_OF_SPEC),
        (0x00, None, with_byte(8, 0x40), Health.FAILURE),
        (0x00, None, with_byte(9, 0x08), Health.MAINTENANCE),
        (0x00, None, with_byte(12, 0x10), Health.FAILURE),
        (0x00, None, with_byte(14, 0xFF), Health.OK),
    ],
)
def test_health(device_status, extended, additional, health):
    assert worst(hart.findings(device_status, extended, additional, hart_revision=7)) is health


def test_a_fixed_current_is_normal_in_multidrop():
    assert hart.findings(0x08, hart_revision=5, multidrop=True) == ()


def test_older_revisions_have_fewer_standard_bytes():
    additional = AdditionalStatus(bytes.fromhex("000000000000 01 00 40"))
    byte_8 = Finding(Health.OK, "Device-specific status byte 8 has bit 6 set")
    assert hart.findings(0x10, None, additional, hart_revision=5) == (
        Finding(Health.OK, "Device-specific status byte 6 has bit 0 set"),
        byte_8,
    )
    assert hart.findings(0x10, None, additional, hart_revision=6) == (
        Finding(Health.MAINTENANCE, "The device needs maintenance"),
        byte_8,
    )


@given(st.integers(0, 255), st.integers(0, 255), st.binary(min_size=1), st.integers(0, 255))
def test_any_status_gives_distinct_findings_worst_first(device_status, extended, data, revision):
    additional = AdditionalStatus.parse(data)
    found = hart.findings(device_status, extended, additional, hart_revision=revision)
    assert len(set(found)) == len(found)
    healths = [finding.health for finding in found]
    assert healths == sorted(healths, reverse=True)
