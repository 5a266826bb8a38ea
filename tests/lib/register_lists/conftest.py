import pytest

from support.register_lists import Importer


@pytest.fixture
def imported(tmp_path):
    return Importer(tmp_path)
