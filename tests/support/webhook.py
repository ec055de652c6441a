"""A receiver of webhooks on loopback."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

HANG = 0


class Receiver(ThreadingHTTPServer):
    """Answers with each status in `script`, and then with `status`. `taken` holds what it accepted."""

    def __init__(self, script):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.script, self.status, self.retry_after = list(script), 200, None
        self.requests, self.taken = [], []
        self.closing = threading.Event()
        self.url = f"http://127.0.0.1:{self.server_port}/hook/s3cret-path"


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        server, body = self.server, json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        server.requests.append((self.path, self.headers))
        status = server.script.pop(0) if server.script else server.status
        if status == HANG:
            server.closing.wait()
            return
        if status == 200:
            server.taken.append(body)
        self.send_response(status)
        self.send_header("Location", "/elsewhere")
        if status == 429 and server.retry_after:
            self.send_header("Retry-After", server.retry_after)
        self.end_headers()

    def log_message(self, *_):
        pass


@contextmanager
def receiver(*script):
    with Receiver(script) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield server
        finally:
            server.closing.set()
            server.shutdown()
