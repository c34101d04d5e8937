import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest


@pytest.fixture
def unvisited_address(monkeypatch):
    """The address of a server on loopback. The test fails if anything connects to it."""
    visitors = []

    class Handler(BaseHTTPRequestHandler):
        def handle(self):
            visitors.append(self.client_address)

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()
    assert not visitors
