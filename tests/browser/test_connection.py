import signal

from playwright.sync_api import expect

from browser.bench import frozen, trend_address
from browser.canvas import Slice
from browser.visit import UNREACHABLE
from support.waiting import wait_for


def test_a_dropped_connection_makes_all_stale_and_recovers(visit, bench):
    bench.set("flow", 12.5)
    page = (tab := visit(bench.platform, "/devices?q=FT-1")).page
    tab.allow(UNREACHABLE)
    tab.allow("status of 503")  # A new gateway listens a moment before it is on the bus.
    health, flow = tab.row("FT-1").locator("fl-health"), page.locator("fl-parameter").first
    expect(health).to_have_text("OK")
    expect(flow).to_have_text("12.5 <b>m3</b>/h")

    # While `up` is frozen, it cannot start another gateway.
    with frozen(bench.platform.process.pid):
        bench.platform.signal_child("ui-gateway", signal.SIGKILL)
        expect(page.get_by_role("alert")).to_contain_text("Connection lost")
        expect(flow).to_have_text("12.5 <b>m3</b>/h Stale")
        expect(health).to_have_text("OK Stale")

    bench.set("flow", 14.5)
    expect(flow).to_have_text("14.5 <b>m3</b>/h")
    expect(health).to_have_text("OK")
    expect(page.get_by_role("alert")).to_have_count(0)


def test_a_silent_connection_stops_the_trend_and_history_fills_it_in(visit, bench):
    bench.set("level", 3)
    page = (tab := visit(bench.platform, trend_address("level") + "&last=20s")).page
    tab.allow(UNREACHABLE)
    expect(page.locator("fl-parameter")).to_have_text("3 m")
    wait_for(lambda: Slice(page, 0.9, 0.97).line == 1)

    # Its sockets stay open and say nothing, as behind a broken link.
    with frozen(bench.platform.pid("ui-gateway")):
        peak = bench.raise_level()
        expect(page.get_by_role("alert")).to_contain_text("Connection lost")
        expect(page.locator("fl-parameter")).to_have_text("3 m Stale")
        assert Slice(page, 0.9, 1).line == 0
        bench.set("level", 4)

    expect(page.locator("fl-parameter")).to_have_text("4 m")
    expect(page.get_by_text(f"highest {peak} m")).to_be_visible()
    expect(page.get_by_role("alert")).to_have_count(0)


def test_health_is_stale_while_only_its_own_requests_fail(visit, bench):
    page = (tab := visit(bench.platform, "/devices/bench/FT-1")).page
    tab.allow(UNREACHABLE)
    health = page.locator("fl-health")
    expect(health).to_have_text("OK")

    page.route("**/api/v1/devices/**", lambda route: route.abort())
    expect(health).to_have_text("OK Stale")
    expect(page.get_by_role("alert")).to_contain_text("Health is out of date")
    expect(tab.row("level")).to_contain_text("Good")

    page.unroute_all()
    expect(health).to_have_text("OK")
