import uuid

import httpx
import pytest
from playwright.sync_api import expect

from browser.visit import UNAUTHORIZED, UNREACHABLE

PASSWORD = "the first password"


@pytest.fixture
def user(bench):
    name = f"kim-{uuid.uuid4().hex[:8]}"
    new = {"name": name, "password": PASSWORD, "grants": [{"site": "bench", "role": "viewer"}]}
    assert bench.platform.http.post("/api/v1/users", json=new).status_code == 201
    return name


def test_a_wrong_password_is_refused_and_the_right_one_leads_to_the_address(visit, bench, user):
    tab = visit(bench.platform, "/devices/bench/FT-1", signed_in=False)
    tab.allow(UNAUTHORIZED)
    tab.sign_in(user, "not the password")
    expect(tab.page.get_by_role("alert")).to_contain_text("password")
    expect(tab.page.get_by_label("User name")).to_have_value(user)
    assert tab.sockets == []

    tab.sign_in(user, PASSWORD)
    expect(tab.page.get_by_role("heading", level=1)).to_have_text("FT-1")


def test_an_ended_session_leads_to_sign_in_and_back(visit, bench, user):
    tab = visit(bench.platform, "/trend?point=bench/FT-1/flow&last=8h", signed_in=False)
    tab.allow(UNAUTHORIZED, UNREACHABLE)
    tab.sign_in(user, PASSWORD)
    expect(tab.page.locator("fl-parameter")).to_contain_text("m3")

    reset = bench.platform.http.patch(f"/api/v1/users/{user}", json={"password": "another one!"})
    assert reset.is_success
    expect(tab.page.get_by_text("Your session has ended")).to_be_visible()
    expect(tab.page.locator("fl-parameter")).to_have_count(0)

    tab.sign_in(user, "another one!")
    expect(tab.page.get_by_role("button", name="8 h", pressed=True)).to_be_visible()
    expect(tab.page.locator("fl-parameter")).to_contain_text("m3")


def test_a_token_is_shown_once_and_works_until_it_is_revoked(visit, bench):
    page = (tab := visit(bench.platform, "/account")).page
    page.get_by_label("Label").fill("<i>historian</i>")
    page.get_by_role("button", name="Create token").click()
    secret = page.get_by_label("New token").input_value()

    def status():
        headers = {"Authorization": f"Bearer {secret}"}
        url = f"{bench.platform.url}/api/v1/devices"
        return httpx.get(url, headers=headers, trust_env=False).status_code

    page.reload()
    row = tab.row("<i>historian</i>")
    row.get_by_role("button", name="Revoke").click()
    page.get_by_role("button", name="Cancel").click()
    expect(page.get_by_label("New token")).to_have_count(0)
    assert status() == 200

    row.get_by_role("button", name="Revoke").click()
    page.get_by_role("dialog").get_by_role("button", name="Revoke").click()
    expect(row).to_have_count(0)
    assert status() == 401


def test_change_the_password_and_sign_out(visit, bench, user):
    page = (tab := visit(bench.platform, "/account", signed_in=False)).page
    tab.allow(UNAUTHORIZED, UNREACHABLE, "status of 403")
    tab.sign_in(user, PASSWORD)

    def change(current, new, again):
        page.get_by_label("Current password").fill(current)
        page.get_by_label("New password", exact=True).fill(new)
        page.get_by_label("New password again").fill(again)
        page.get_by_role("button", name="Change password").click()

    change(PASSWORD, "the second password", "the secnod password")
    expect(page.get_by_role("alert")).to_have_text("The two new passwords differ.")
    change("not the password", "the second password", "the second password")
    expect(page.get_by_role("alert")).to_contain_text("current password")
    change(PASSWORD, "the second password", "the second password")
    expect(page.get_by_text("Your password has been changed")).to_be_visible()

    page.get_by_role("button", name="Sign out").click()
    expect(page.get_by_role("button", name="Sign in")).to_be_visible()
    page.reload()
    tab.sign_in(user, "the second password")
    expect(page.get_by_text(f"Signed in as {user}: viewer at bench")).to_be_visible()
