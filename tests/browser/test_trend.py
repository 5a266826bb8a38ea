import re
from datetime import UTC, datetime, timedelta
from urllib.parse import parse_qs, urlsplit

import pytest
from playwright.sync_api import expect

from browser.bench import trend_address
from browser.canvas import Slice
from browser.visit import UNREACHABLE
from support.waiting import wait_for

SECOND = timedelta(seconds=1)


def query(url):
    return {key: values[0] for key, values in parse_qs(urlsplit(url).query).items()}


def test_history_is_drawn_in_steps_and_never_through_a_bad_stretch(visit, bench):
    low = bench.store("level", 2, stored_as=2)
    bad = bench.store("level", float("nan"), stored_as=None)
    high = bench.store("level", 8, stored_as=8)
    last = bench.store("level", 5, stored_as=5)
    end = last + SECOND
    page = visit(bench.platform, trend_address("level", low, end)).page
    expect(page.get_by_text("Lowest 2 m, highest 8 m")).to_be_visible()

    def middle_of(start, stop):
        first, second = ((time - low) / (end - low) for time in (start, stop))
        return Slice(page, first + (second - first) * 0.2, first + (second - first) * 0.8)

    before, during, after = middle_of(low, bad), middle_of(bad, high), middle_of(high, last)
    assert (before.line, during.line, after.line) == (1, 0, 1)
    assert (before.hatched, during.hatched, after.hatched) == (False, True, False)
    assert before.height < 0.15
    assert after.height > 0.85

    page.get_by_text("1 stretch not good").click()
    expect(page.get_by_role("table")).to_contain_text(f"{bad:%Y-%m-%d %H:%M:%S} UTC")
    expect(page.get_by_role("table")).to_contain_text("the device sent no value")


def test_nothing_is_drawn_before_the_first_sample_or_after_the_present(visit, bench):
    now, day = datetime.now(UTC), timedelta(days=1)
    page = (tab := visit(bench.platform, trend_address("level", now - day, now + day))).page
    wait_for(lambda: Slice(page, 0.45, 0.55).line > 0)
    assert (Slice(page, 0, 0.45).line, Slice(page, 0.55, 1).line) == (0, 0)

    tab.go(trend_address("level", now - 2 * day, now - day))
    expect(page.get_by_text("Nothing is stored for this time")).to_be_visible()


@pytest.mark.parametrize("behind", [timedelta(hours=3), 2.3 * SECOND], ids=["far", "unnoticed"])
def test_a_trend_follows_live_values_whatever_the_computers_clock_says(visit, bench, behind):
    page = (tab := visit(bench.platform, "/account")).page
    page.clock.set_system_time(datetime.now(UTC) - behind)
    tab.go(trend_address("level") + "&last=8h")
    expect(page.get_by_text("Lowest")).to_be_visible()
    page.route("**/history/**", lambda route: route.abort())
    tab.allow(UNREACHABLE)
    peak = bench.raise_level()
    expect(page.get_by_text(f"highest {peak} m")).to_be_visible()
    bench.set("level", 1)
    expect(page.locator("fl-parameter")).to_have_text("1 m")

    # At first the peak is still on its way to the database, as on a busy machine.
    page.unroute_all()
    nothing = {"items": [], "next": None, "name": "", "unit": "m", "before": None}
    page.route("**/history/**", lambda route: route.fulfill(json=nothing))
    page.reload()
    expect(page.get_by_text("highest 1 m")).to_be_visible()
    page.unroute_all()
    expect(page.get_by_text(f"highest {peak} m")).to_be_visible()


def test_zooming_fetches_the_narrower_range_and_has_an_address(visit, bench):
    page = visit(bench.platform, trend_address("level") + "&last=1h").page
    expect(page.get_by_text("Lowest")).to_be_visible()
    box = page.locator(".u-over").bounding_box()
    page.mouse.move(box["x"] + box["width"] * 0.5, box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] * 0.75, box["y"] + 50, steps=3)
    page.mouse.up()

    expect(page).to_have_url(re.compile("from=.*to="))
    shown = query(page.url)
    length = datetime.fromisoformat(shown["to"]) - datetime.fromisoformat(shown["from"])
    assert abs(length - timedelta(minutes=15)) < 30 * SECOND

    with page.expect_request(lambda request: "/history/" in request.url) as asked:
        page.get_by_role("button", name="Zoom in").click()
    shown, fetched = query(page.url), query(asked.value.url)
    assert (fetched["from"], fetched["to"]) == (shown["from"], shown["to"])
    page.go_back()
    page.go_back()
    expect(page.get_by_role("button", name="1 h", pressed=True)).to_be_visible()


def test_a_boolean_is_plotted_and_can_be_read_by_keyboard(visit, bench):
    bench.set("running", 1)
    wait_for(lambda: bench.platform.get("points/bench/FT-1/running")["value"] is True)
    off = bench.store("running", 0, stored_as=False)
    on = bench.store("running", 1, stored_as=True)
    half = max(on - off, SECOND)
    page = visit(bench.platform, trend_address("running", on - half, on + half)).page
    wait_for(lambda: Slice(page, 0.9, 1).line == 1 and Slice(page, 0.44, 0.48).line == 1)
    assert Slice(page, 0.44, 0.48).height < 0.2
    assert Slice(page, 0.9, 1).height > 0.8

    page.get_by_role("img", name="Trend of").press("ArrowLeft")
    expect(page.locator(".readout")).to_contain_text("On")


def test_a_text_point_lists_its_changes(visit, bench):
    bench.store("batch", b"<b>first", stored_as="<b>first")
    bench.store("batch", b"second", stored_as="second")
    page = visit(bench.platform, trend_address("batch") + "&last=30d").page
    rows = page.get_by_role("table", name="Changes").locator("tbody tr")
    expect(rows).to_contain_text(["second", "<b>first"])
    bench.set("batch", b"third")
    expect(rows).to_contain_text(["third", "second", "<b>first"])
