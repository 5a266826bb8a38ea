import os

import pytest
from hypothesis import HealthCheck, settings

pytest_plugins = [
    "support.broker",
    "support.edge",
    "support.opcua_peer",
    "support.platform",
    "support.postgres",
    "support.shared_data",
]

settings.register_profile(
    "seeded", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def _no_settings_from_outside():
    """A developer's own FIELDLOOM_* variables must not point a test at a real plant."""
    with pytest.MonkeyPatch.context() as patch:
        for name in list(os.environ):
            if name.startswith("FIELDLOOM_") and not name.startswith("FIELDLOOM_TEST_"):
                patch.delenv(name)
        yield


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """Under CI=true a skip is a failure."""
    report = yield
    if report.skipped and os.environ.get("CI") == "true":
        report.outcome = "failed"
        report.longrepr = f"skipped under CI=true: {report.longrepr}"
    return report


_SHARED_PLATFORMS = ("demo", "centre", "replicated")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A file stays on one worker, and so do all files that share a running platform."""
    groups = {}
    for item in items:
        for name in set(_SHARED_PLATFORMS) & set(item.fixturenames):
            groups[item.path] = name
    for item in items:
        own = f"{item.path.parent.name}-{item.path.stem}"
        item.add_marker(pytest.mark.xdist_group(groups.get(item.path, own)))
