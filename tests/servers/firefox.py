"""A headless Firefox that reaches no other host, driven over Marionette, its own protocol."""

import json
import shutil
import socket
from contextlib import contextmanager, suppress

import psutil
import pytest

from tests.processes import listen_on_loopback_only, wait_until
from tests.servers.daemons import daemon, free_port


class Firefox:
    def __init__(self, stream):
        self._stream = stream
        self._receive()  # its greeting
        self.call("NewSession")

    def call(self, command, **parameters):
        message = json.dumps([0, 0, f"WebDriver:{command}", parameters]).encode()
        self._stream.write(b"%d:%s" % (len(message), message))
        self._stream.flush()
        _, _, error, result = self._receive()
        assert error is None, error
        return result

    def evaluate(self, expression):
        return self.call("ExecuteScript", script=f"return {expression}", args=[])["value"]

    def press(self, keys):
        strokes = [{"type": way, "value": key} for key in keys for way in ("keyDown", "keyUp")]
        self.call("PerformActions", actions=[{"type": "key", "id": "keys", "actions": strokes}])

    def _receive(self):
        length = b""
        while (byte := self._stream.read(1)) not in b":":
            length += byte
        return json.loads(self._stream.read(int(length)))


@contextmanager
def firefox(folder):
    program = shutil.which("firefox-esr") or shutil.which("firefox")
    if program is None:
        pytest.skip("Firefox is not on the PATH (on Debian: apt-get install firefox-esr)")
    with socket.socket() as dead_end, socket.socket() as control:
        dead_end.bind(("127.0.0.1", 0))  # it never listens, and is the proxy for everything
        port = free_port()
        preferences = _offline(dead_end.getsockname()[1]) | {"marionette.port": port}
        lines = (f"user_pref({json.dumps(item)[1:-1]});\n" for item in preferences.items())
        (folder / "user.js").write_text("".join(lines))
        command = [program, "--headless", "--marionette", "--no-remote", "--profile", folder]
        # With this variable, Firefox aborts before it would connect to another host.
        environment = {"HOME": str(folder), "MOZ_DISABLE_NONLOCAL_CONNECTIONS": "1"}
        with daemon(command, folder / "log", environment) as process:
            wait_until(lambda: process.poll() is not None or _listens(process, port), "Firefox")
            assert process.poll() is None, (folder / "log").read_text()
            assert listen_on_loopback_only(psutil.Process(process.pid))
            control.connect(("127.0.0.1", port))
            with control.makefile("rwb") as stream:
                yield Firefox(stream)


def _listens(process, port):
    with suppress(psutil.Error):
        return any(it.laddr.port == port for it in psutil.Process(process.pid).net_connections())


def _offline(proxy_port):
    return {
        "network.proxy.type": 1,
        **{f"network.proxy.{scheme}": "127.0.0.1" for scheme in ("http", "ssl")},
        **{f"network.proxy.{scheme}_port": proxy_port for scheme in ("http", "ssl")},
        "network.proxy.allow_bypass": False,
        "network.proxy.failover_direct": False,
        "network.dns.disabled": True,
        "network.trr.mode": 5,  # no DNS over HTTPS either
        "network.captive-portal-service.enabled": False,
        "network.connectivity-service.enabled": False,
        "browser.newtabpage.enabled": False,
        "dom.ipc.processPrelaunch.enabled": False,
    }
