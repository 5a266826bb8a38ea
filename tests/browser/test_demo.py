import re

import pytest
from playwright.sync_api import expect

from browser.visit import UNAUTHORIZED
from support.commands import fieldloom

NUMBER = re.compile(r"^\d+\.\d+$")


@pytest.fixture
def malfunction(demo):
    """`malfunction(tag)` switches the fault on, until the test ends or it is given `--off`."""
    faulty = set()

    def switch(tag, *flags):
        done = fieldloom("sim", "fault", tag, "malfunction", "--state", demo.state, *flags)
        assert done.returncode == 0, done.stderr
        (faulty.discard if flags else faulty.add)(tag)

    yield switch
    for tag in list(faulty):
        switch(tag, "--off")


def test_sign_in_and_see_a_value_change(visit, demo):
    tab = visit(demo, signed_in=False)
    tab.allow(UNAUTHORIZED)
    tab.sign_in()
    flow = tab.row("FT-101").locator("fl-parameter").first
    expect(flow).to_contain_text("m3/h")
    value = flow.locator("[part=value]")
    expect(value).to_have_text(NUMBER)
    expect(value).not_to_have_text(value.inner_text())
    expect(value).to_have_text(NUMBER)
    expect(tab.row("FT-101").locator("fl-health")).to_have_text("OK")
    expect(tab.page.get_by_role("rowheader")).to_have_count(len(demo.get("devices")["items"]))


def test_a_fault_shows_in_health_and_as_a_bad_value(visit, demo, malfunction):
    page = (tab := visit(demo)).page
    expect(tab.row("LT-101").locator("fl-health")).to_have_text("OK")

    malfunction("LT-101")
    page.get_by_role("button", name="Failure 1").click()
    expect(page.get_by_role("rowheader")).to_have_count(1)
    expect(tab.row("LT-101").locator("fl-parameter").first).to_contain_text("Bad")

    page.get_by_role("link", name="LT-101").click()
    expect(page.locator("fl-device fl-health")).to_have_text("Failure")
    expect(tab.row("PV")).to_contain_text("Bad the device reports a failure")
    for finding in demo.get("devices/demo/LT-101")["findings"]:
        expect(page.locator("fl-device")).to_contain_text(finding, ignore_case=True)
    expect(page.get_by_role("heading", name="Findings")).to_be_visible()
    expect(page.get_by_text(re.compile("stretch(es)? not good"))).to_be_visible()

    malfunction("LT-101", "--off")
    expect(page.locator("fl-device fl-health")).to_have_text("OK")
    expect(tab.row("PV")).to_contain_text("Good")
    events = page.locator("fl-events").get_by_role("listitem")
    expect(events.first).to_contain_text("No longer")
    expect(events.filter(has_text="· Failure").first).to_be_visible()
