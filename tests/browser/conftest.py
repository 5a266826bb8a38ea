import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from browser.bench import Bench
from browser.visit import WAIT_MS, Visit
from support.modbus_peer import ModbusPeer
from support.platform import Platform

_NO_BACKGROUND_NETWORKING = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]


def _chromium_path():
    """`None` leaves it to Playwright's own."""
    found = map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))
    return os.environ.get("FIELDLOOM_TEST_CHROMIUM") or next(filter(None, found), None)


@pytest.fixture(scope="package")
def chromium():
    expect.set_options(timeout=WAIT_MS)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=_chromium_path(), args=_NO_BACKGROUND_NETWORKING
        )
        yield browser
        browser.close()


@pytest.fixture
def visit(chromium):
    """`visit(platform, address)` opens a new browser there, signed in as the admin.

    The test fails if a page logs an error that it did not `allow`, breaks the content security
    policy, or asks anything of another origin.
    """
    visits = []

    def start(platform, address="/", *, signed_in=True, **options):
        visits.append(opened := Visit(chromium, platform, **options))
        if signed_in:
            opened.use_session()
        opened.go(address)
        return opened

    yield start
    complaints = [complaint for each in visits for complaint in each.close()]
    assert complaints == []


@pytest.fixture(scope="package")
def bench(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bench")
    with ModbusPeer(units=Bench.UNITS) as peer:
        site_file = Bench.prepare(folder, peer)
        with Platform(folder, site_file) as platform:
            yield Bench(platform, peer)
