"""The web app in real Chromium, against the real platform.

This is a package so that Playwright can be a package-scoped fixture. Its synchronous API keeps an
event loop running in this thread, which must be gone before any asyncio test starts.
"""
