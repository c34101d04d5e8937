"""What a run's own processes listen on, and whom they answer."""

import socket
import ssl
from contextlib import ExitStack

import psutil

from otdist.execution.keys import new_key, security_from


def listening(*processes):
    """The host and the port of each listening socket."""
    return {
        tuple(connection.laddr)
        for process in processes
        for connection in process.net_connections()
        if connection.status == psutil.CONN_LISTEN
    }


def assert_only_the_key_opens(address, key):
    assert address[0] == "127.0.0.1"
    assert _is_greeted(address, _context_with(key))
    assert not _is_greeted(address, _context_with(new_key()))
    assert not _is_greeted(address, ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT))
    assert not _is_greeted(address, None)


def _context_with(key):
    return security_from(key).get_connection_args("client")["ssl_context"]


def _is_greeted(address, context):
    """A Dask server tells each caller that it admits which pickle protocol it speaks."""
    with ExitStack() as stack:
        caller = stack.enter_context(socket.create_connection(address, timeout=30))
        try:
            if context is None:
                caller.shutdown(socket.SHUT_WR)
            else:
                # The caller trusts any server, so it is the server that must refuse.
                context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
                caller = stack.enter_context(context.wrap_socket(caller))
            return b"pickle-protocol" in caller.recv(4096)
        except (ssl.SSLError, ConnectionError):
            return False
