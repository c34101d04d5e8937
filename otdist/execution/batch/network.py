"""Where the driver's scheduler listens, unless the cluster file says."""

import ipaddress
import socket
from contextlib import suppress

import psutil

# Bridges to containers and virtual machines, which no other node reaches.
_INWARD_INTERFACES = ("docker", "br-", "virbr", "veth", "cni", "flannel", "podman", "lxc", "lxd")


def reachable_host() -> str | None:
    """This machine as other nodes see it, on one interface. None if it is on no private network.

    Debian maps its own host name to 127.0.1.1. A public address is then no guess to make, since
    whoever reaches a scheduler can run code.
    """
    name = socket.gethostname()
    with suppress(OSError):
        if not ipaddress.ip_address(socket.gethostbyname(name)).is_loopback:
            return name
    states = psutil.net_if_stats()
    addresses = (
        ipaddress.ip_address(each.address)
        for interface, found in psutil.net_if_addrs().items()
        if interface in states and states[interface].isup
        if not interface.startswith(_INWARD_INTERFACES)
        for each in found
        if each.family == socket.AF_INET
    )
    return next(
        (str(ip) for ip in addresses if not (ip.is_global or ip.is_loopback or ip.is_link_local)),
        None,
    )
