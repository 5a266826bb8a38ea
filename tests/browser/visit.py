"""One person's browser, with everything that went wrong in it."""

import json
import re

WAIT_MS = 30_000

UNAUTHORIZED = r"status of 401"
UNREACHABLE = r"net::ERR_|WebSocket connection to"

_REPORT_POLICY_VIOLATIONS = """
addEventListener("securitypolicyviolation", (event) =>
  console.error(`policy violation: ${event.violatedDirective} ${event.blockedURI}`));
"""


class Visit:
    def __init__(self, chromium, platform, **options):
        self.platform = platform
        self.context = chromium.new_context(
            base_url=platform.url, **{"locale": "en-GB", "timezone_id": "UTC", **options}
        )
        self.context.set_default_timeout(WAIT_MS)
        self.context.add_init_script(_REPORT_POLICY_VIOLATIONS)
        self.page = self.context.new_page()
        self.sockets = []
        self.watched = set()
        """The names that the page has asked to watch, and not yet to unwatch."""
        self._complaints = []
        self._allowed = []
        self.page.on("console", self._logged)
        self.page.on("pageerror", lambda error: self._complaints.append(f"uncaught: {error}"))
        self.page.on("request", lambda request: self._asked(request.url))
        self.page.on("websocket", self._connected)

    def go(self, address):
        answer = self.page.goto(address)
        assert answer.ok, answer.text()
        # Without a policy, the check for violations could not fail.
        policy = answer.headers["content-security-policy"]
        assert "default-src" in policy
        assert "unsafe" not in policy

    def use_session(self):
        credentials = {"name": "admin", "password": self.platform.password}
        assert self.context.request.post("/api/v1/session", data=credentials).ok

    def sign_in(self, name="admin", password=None):
        self.page.get_by_label("User name").fill(name)
        self.page.get_by_label("Password", exact=True).fill(password or self.platform.password)
        self.page.keyboard.press("Enter")

    def row(self, heading):
        header = self.page.get_by_role("rowheader").get_by_text(heading, exact=True)
        return self.page.get_by_role("row").filter(has=header)

    def allow(self, *patterns):
        """Chromium logs each failed request as an error, also where the test has caused it."""
        self._allowed += patterns

    def close(self):
        self.context.close()
        return [c for c in self._complaints if not any(re.search(p, c) for p in self._allowed)]

    def _logged(self, message):
        if message.type == "error":
            self._complaints.append(f"{message.text} ({message.location['url']})")

    def _asked(self, url):
        # Chromium draws the icons of its own date fields from data: addresses.
        if not url.startswith((f"{self.platform.url}/", "data:")):
            self._complaints.append(f"outside request: {url}")

    def _connected(self, socket):
        self._asked(socket.url.replace("ws", "http", 1))
        self.sockets.append(socket)
        self.watched = set()
        socket.on("framesent", self._sent)

    def _sent(self, text):
        frame = json.loads(text)
        if frame["type"] == "watch":
            self.watched |= set(frame["names"])
        else:
            self.watched -= set(frame["names"])
