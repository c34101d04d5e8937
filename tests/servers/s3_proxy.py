"""A loopback proxy before MinIO, which gives it the habits of other servers."""

import base64
import hashlib
import http.client
import re
import threading
from contextlib import closing, contextmanager
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

import pytest


@dataclass
class Request:
    method: str
    path: str
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def query(self):
        return parse_qs(urlsplit(self.path).query, keep_blank_values=True)


class Stalling(bytes):
    """The start of a body, after which the connection stays open and silent."""


def refusal(status, code):
    return status, {}, f"<Error><Code>{code}</Code><Message>No.</Message></Error>".encode()


# A habit takes a request and the way to the real server. It gives a reply, or None for silence.


def ceph(request, forward):
    """Wants a bare ETag and an MD5 for a batch delete, and knows no newer checksum."""
    if request.method == "PUT" and '"' in request.headers.get("If-Match", ""):
        return refusal(412, "PreconditionFailed")
    if any(re.match("x-amz-(sdk-)?checksum", name.lower()) for name in request.headers):
        return refusal(400, "XAmzContentSHA256Mismatch")
    md5 = base64.b64encode(hashlib.md5(request.body).digest()).decode()
    if "delete" in request.query and request.headers["Content-MD5"] != md5:
        return refusal(400, "MissingContentMD5")
    return forward(request)


def express(request, forward):
    """Lists whole folders only, and out of order."""
    if "list-type" not in request.query:
        return forward(request)
    if request.query["prefix"][0][-1:] not in ("", "/"):
        return refusal(400, "InvalidRequest")
    status, headers, body = forward(request)
    entry = re.compile(rb"<Contents>.*?</Contents>")
    shuffled = sorted(entry.findall(body), key=lambda each: hashlib.md5(each).digest())
    return status, headers, entry.sub(lambda _: shuffled.pop(), body)


class _Handler(BaseHTTPRequestHandler):
    def serve(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        request = Request(self.command, self.path, self.headers, body)
        self.server.requests.append(request)
        if (reply := self.server.habit(request, self.forward)) is None:
            self.server.ended.wait()
            return
        status, headers, body = reply
        self.send_response_only(status)
        for name, value in ({"Content-Length": len(body)} | headers).items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)
        if isinstance(body, Stalling):
            self.server.ended.wait()

    do_GET = do_PUT = do_HEAD = do_POST = do_DELETE = serve

    def forward(self, request):
        with closing(http.client.HTTPConnection("127.0.0.1", self.server.target)) as connection:
            connection.request(request.method, request.path, request.body, dict(request.headers))
            reply = connection.getresponse()
            headers = {key: text for key, text in reply.getheaders() if key != "Transfer-Encoding"}
            return reply.status, headers, reply.read()


@contextmanager
def proxy_before(s3_server):
    """New clients go through it. Set its `habit`, and see its `requests`."""
    proxy = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
    proxy.target, proxy.requests, proxy.ended = s3_server.port, [], threading.Event()
    proxy.habit = lambda request, forward: forward(request)
    threading.Thread(target=proxy.serve_forever, args=(0.05,), daemon=True).start()
    from otdist.util.s3.client import Client

    with pytest.MonkeyPatch.context() as patch, proxy:
        patch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{proxy.server_port}")
        Client.clear_instance_cache()
        try:
            yield proxy
        finally:
            Client.clear_instance_cache()
            proxy.ended.set()
            proxy.shutdown()
