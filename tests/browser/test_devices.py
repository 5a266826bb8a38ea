import re

import pytest
from playwright.sync_api import expect

from browser.bench import AWKWARD_TAG, MARKUP_TAG, MARKUP_UNIT, SPARES
from support.waiting import wait_for


def test_a_server_that_we_did_not_write_reaches_the_browser(visit, bench):
    bench.set("flow", 77.5146)
    bench.set("total", 2**64 - 1)
    bench.set("running", 1)
    tab = visit(bench.platform, "/devices/bench/FT-1", timezone_id="Europe/Berlin")
    flow = tab.row("flow")
    expect(flow).to_contain_text(re.compile(r"77\.515\s.*Good.*\d\d:\d\d:\d\d CES?T", re.S))
    expect(tab.row("total")).to_contain_text("18446744073709551615 L")
    expect(tab.row("running")).to_contain_text("On")
    expect(tab.page.get_by_role("table", name="Settings")).to_contain_text("2.5 s")
    expect(tab.page.get_by_role("table", name="Measurements")).not_to_contain_text("damping")

    bench.set("flow", float("nan"))
    expect(flow).to_contain_text("Bad the device sent no value")
    expect(flow).not_to_contain_text("77.5")
    bench.set("flow", 78)
    expect(flow).to_contain_text("78.000")
    assert len(tab.sockets) == 1


@pytest.mark.parametrize("tag", [MARKUP_TAG, AWKWARD_TAG], ids=["markup", "awkward"])
def test_a_tag_stays_text_in_pages_and_addresses(visit, bench, tag):
    bench.set("flow", 12.5)
    page = visit(bench.platform).page
    page.get_by_role("searchbox").fill(tag)
    page.reload()
    expect(page.get_by_role("rowheader")).to_have_count(1)
    for link in (tag, "flow", None):
        expect(page.locator("fl-parameter").first).to_contain_text(f"12.5 {MARKUP_UNIT}")
        expect(page.get_by_role("main")).to_contain_text(tag)
        expect(page.get_by_role("main").locator("img, b")).to_have_count(0)
        if link:
            address = page.url
            page.get_by_role("link", name=link, exact=True).click()
            expect(page).not_to_have_url(address)
            page.reload()


def test_every_page_of_the_list_is_read_and_only_shown_rows_are_watched(visit, bench):
    page = (tab := visit(bench.platform, "/account")).page
    page.route(
        "**/api/v1/devices?*",
        lambda route: route.continue_(url=route.request.url.replace("limit=1000", "limit=25")),
    )

    def watches(tags):
        expect(page.get_by_role("rowheader")).to_have_count(len(tags))
        expect(page.locator("fl-parameter").last).to_contain_text("0 %")
        assert tab.watched == {f"bench/{tag}/position" for tag in tags}
        return True

    page.get_by_role("link", name="Devices").click()
    expect(page.get_by_text("1\N{EN DASH}50 of 63")).to_be_visible()
    page.get_by_role("button", name="Next").click()
    wait_for(lambda: watches(SPARES[-13:]))
    page.get_by_role("searchbox").fill("positioner zt-1")
    wait_for(lambda: watches(SPARES[10:20]))
    expect(page.get_by_role("button", name="All 10")).to_be_visible()

    page.get_by_role("searchbox").fill("DEBIT")
    expect(page.get_by_role("rowheader")).to_contain_text([AWKWARD_TAG])
    page.get_by_role("searchbox").fill("no such thing")
    expect(page.get_by_text("No device matches")).to_be_visible()
    assert len(tab.sockets) == 1


def test_wrong_addresses_say_what_is_wrong(visit, bench):
    page = (tab := visit(bench.platform, "/devices/bench/FT-9")).page
    tab.allow("status of 404")
    expect(page.get_by_role("alert")).to_contain_text("FT-9")
    tab.go("/trend?point=bench/FT-1/nothing")
    expect(page.get_by_role("alert")).to_contain_text("History could not be read")
    tab.go("/trend?point=bench/FT-1/flow&last=soon")
    expect(page.get_by_role("alert")).to_contain_text('"soon" is not a length of time')
    tab.go("/elsewhere")
    expect(page.get_by_role("heading")).to_have_text("No such page")


def test_no_page_is_wider_than_a_phone(visit, bench):
    page = (tab := visit(bench.platform, viewport={"width": 340, "height": 700})).page
    for address, last_to_load in {
        "/": "Next",
        "/devices/bench/FT-1": "Lowest",
        "/trend?point=bench/FT-1/flow": "Lowest",
        "/account": "Revoke",
    }.items():
        tab.go(address)
        expect(page.get_by_text(last_to_load).first).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth") == 340, address
