"""What a newcomer sees, from a mistyped address to an RTU that hangs."""

import re

from playwright.sync_api import expect

from browser.bench import MARKUP_TAG, frozen
from support.edge import write_site
from support.modbus_peer import ModbusPeer
from support.platform import Platform
from support.ports import free_port

METER = {"flow": {"table": "holding", "offset": 0, "type": "uint16"}}


def test_each_trouble_is_named_until_it_is_over(visit, tmp_path):
    mistyped = {name: {"url": f"hart-ip://127.0.0.1:{free_port()}"} for name in "abcd"}
    site = write_site(tmp_path, mistyped, rtu=MARKUP_TAG)
    site = site.rename(tmp_path / "site.yaml")
    with ModbusPeer() as peer, Platform(tmp_path, site) as platform:
        page = (tab := visit(platform, viewport={"width": 340, "height": 700})).page
        troubles = page.get_by_role("region", name="RTUs and channels to look at")
        expect(troubles).to_contain_text(f"Channel a of north/{MARKUP_TAG} does not work.")
        expect(troubles).to_contain_text(re.compile(f"refused.*{mistyped['a']['url']}"))
        expect(page.get_by_text("once the above is put right")).to_be_visible()
        expect(troubles.get_by_role("listitem")).to_have_count(3)
        troubles.get_by_text("1 more").click()
        expect(troubles.get_by_role("listitem")).to_have_count(4)
        assert page.evaluate("document.documentElement.scrollWidth") == 340

        site.write_text("site: north\nrtu: {}\n")
        expect(troubles).to_contain_text(re.compile(r"refused its changed site file.*yaml:\d"))

        devices = {"FT-1": {"unit": 1, "description": "meter.yaml", "poll": "1h"}}
        mended = {"meters": {"url": peer.url, "devices": devices}}
        write_site(tmp_path, mended, rtu=MARKUP_TAG, meter=METER).rename(site)
        health = tab.row("FT-1").locator("fl-health")
        expect(health).to_have_text("OK")
        expect(troubles).to_have_count(0)

        with frozen(platform.pid("rtu-edge")):
            expect(troubles).to_contain_text(f"RTU north/{MARKUP_TAG} does not answer.")
            expect(health).to_have_text("Unreachable Old status")
            page.get_by_role("link", name="FT-1").click()
            expect(page.locator("fl-device fl-health")).to_have_text("Unreachable Old status")
            expect(page.get_by_text("Its status dates from")).to_be_visible()
            expect(tab.row("flow")).to_contain_text("Stale")
        expect(page.locator("fl-device fl-health")).to_have_text("OK")
        expect(tab.row("flow")).to_contain_text("Good")
        page.goto("about:blank")


def test_a_device_shows_its_own_events_only(visit, bench):
    page = visit(bench.platform, "/devices/bench/FT-1").page
    events = page.locator("fl-events").get_by_role("listitem")
    first = events.filter(has_text="It answers for the first time.")
    expect(first).to_have_text([re.compile(r"\d\d:\d\d:\d\d UTC")])
