"""An HTTP server that gives the answers, broken ones too, that a test lines up."""

import contextlib
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

SILENCE = object()


def answer(status, body=b"", headers="", length=None):
    body = body if isinstance(body, bytes) else json.dumps(body).encode()
    head = f"HTTP/1.0 {status} Status\r\nContent-Length: {length or len(body)}\r\n{headers}\r\n"
    return head.encode() + body


@contextlib.contextmanager
def scripted_http(*answers):
    """Yields `url`, and the `requests` that have come."""
    waiting, requests, over = list(answers), [], threading.Event()

    class Handler(BaseHTTPRequestHandler):
        def reply(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            requests.append(SimpleNamespace(path=self.path, headers=self.headers, body=body))
            if (scripted := waiting.pop(0)) is SILENCE:
                over.wait()
            else:
                self.wfile.write(scripted)

        do_GET = do_POST = do_PUT = do_PATCH = do_DELETE = reply  # noqa: N815

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield SimpleNamespace(url=f"http://127.0.0.1:{server.server_port}", requests=requests)
        finally:
            over.set()
            server.shutdown()
