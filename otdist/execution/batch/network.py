"""Where the driver's scheduler listens, unless the cluster file says."""

import ipaddress
import socket
from contextlib import suppress

import psutil

# Bridges to containers and virtual machines, which no other node reaches.
_INWARD_INTERFACES = ("docker", "br-", "virbr", "veth", "cni", "flannel", "podman", "lxc", "lxd")


def reachable_host() -> str | None:
    """This machine as other nodes see it, on one interface. None if it is on no private network.

    The address of the host name comes first. But Debian maps that name to 127.0.1.1, and a login
    node's often faces the internet, where nothing should listen that the user has not chosen.
    """
    with suppress(OSError):
        # The address and not the name, which may stand for a public IPv6 address too.
        if _is_private(named := socket.gethostbyname(socket.gethostname())):
            return named
    states = psutil.net_if_stats()
    addresses = (
        each.address
        for interface, found in psutil.net_if_addrs().items()
        if interface in states and states[interface].isup
        if not interface.startswith(_INWARD_INTERFACES)
        for each in found
        if each.family == socket.AF_INET
    )
    return next(filter(_is_private, addresses), None)


def _is_private(address: str) -> bool:
    ip = ipaddress.ip_address(address)
    return not (ip.is_global or ip.is_loopback or ip.is_link_local or ip.is_unspecified)
