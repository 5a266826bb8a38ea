import pytest

from fieldloom.errors import FieldloomError
from fieldloom.runtime import load_settings
from fieldloom_ui_gateway import SERVICE


@pytest.mark.parametrize(
    ("variable", "value", "cause"),
    [
        ("FIELDLOOM_PUBLIC_URL", "plant.example", "valid URL"),
        ("FIELDLOOM_PUBLIC_URL", "https://plant.example/fieldloom", "no path"),
        ("FIELDLOOM_CREDENTIAL_GRACE", "60", "with its unit"),
        ("FIELDLOOM_CREDENTIAL_GRACE", "2h", "3600"),
    ],
)
def test_a_wrong_setting_is_named_with_its_cause(monkeypatch, variable, value, cause):
    monkeypatch.setenv(variable, value)
    with pytest.raises(FieldloomError, match=f"{variable}: .*{cause}"):
        load_settings(SERVICE.settings)


def test_the_defaults_need_no_variable():
    assert load_settings(SERVICE.settings).credential_grace == 60
