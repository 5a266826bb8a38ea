"""The built web app: its files, and its page for every address that the app handles itself."""

import re
from pathlib import Path, PurePosixPath

import anyio
from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.responses import HTMLResponse, Response
from starlette.staticfiles import StaticFiles
from starlette.types import Receive, Scope, Send

BUNDLE = Path(__file__).with_name("static")

# The system's own table may be missing or wrong, and a browser runs no script of the wrong type.
_TYPES = {
    ".css": "text/css; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".map": "application/json",
    ".svg": "image/svg+xml",
    ".txt": "text/plain; charset=utf-8",
    ".woff2": "font/woff2",
}
_NAMED_BY_CONTENT = re.compile(r"/assets/.+-[\w-]{8}\.\w+", re.ASCII)
_NOT_BUILT = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<title>Fieldloom</title>
<h1>The web app has not been built</h1>
<p>Run <code>.venv/bin/python hatch_build.py</code> in the checkout, then load this page again.</p>
<p>The API works without it, and is described at <a href="/openapi.json">/openapi.json</a>.</p>
</html>
"""


class WebApp:
    """Answers whatever no route does."""

    def __init__(self) -> None:
        self._files = StaticFiles(directory=BUNDLE, check_dir=False)
        self._page = anyio.Path(BUNDLE, "index.html")

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        response = await self._answer(scope)
        await response(scope, receive, send)

    async def _answer(self, scope: Scope) -> Response:
        path = scope["path"]
        missing = HTTPException(404, f"there is nothing at {path}")
        if scope["type"] != "http" or f"{path}/".startswith("/api/"):
            raise missing
        if path in ("/", "/index.html") and scope["method"] not in ("GET", "HEAD"):
            raise HTTPException(405, headers={"Allow": "GET, HEAD"})
        if path in ("/", "/index.html"):
            return await self._index()
        try:
            return await self._file(scope)
        except HTTPException as error:
            wants_page = "text/html" in Headers(scope=scope).get("accept", "")
            if error.status_code == 404 and wants_page and not path.startswith("/assets/"):
                return await self._index()
            raise missing from None

    async def _index(self) -> Response:
        """Never cached: it names the files of this release."""
        try:
            return HTMLResponse(await self._page.read_bytes())
        except FileNotFoundError:
            return HTMLResponse(_NOT_BUILT, 503)

    async def _file(self, scope: Scope) -> Response:
        path = scope["path"]
        response = await self._files.get_response(self._files.get_path(scope), scope)
        if response.status_code == 200 and (media_type := _TYPES.get(PurePosixPath(path).suffix)):
            response.headers["Content-Type"] = media_type
        lasting = _NAMED_BY_CONTENT.fullmatch(path)
        response.headers["Cache-Control"] = "max-age=31536000, immutable" if lasting else "no-cache"
        return response
