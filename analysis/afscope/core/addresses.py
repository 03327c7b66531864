"""Where our servers listen."""

import ipaddress
import socket
from collections.abc import Sequence

from afscope.core.errors import AfscopeError, describe

BACKLOG = 2048


def is_loopback(host: str) -> bool:
    """Whether only this machine can reach an address."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def listen(host: str, ports: Sequence[int]) -> socket.socket:
    """A socket on the first of some ports that is free."""
    cause, family = "", socket.AF_INET6 if ":" in host else socket.AF_INET
    for port in ports:
        try:
            return socket.create_server((host, port), family=family, backlog=BACKLOG)
        except OSError as error:
            cause = describe(error).partition(" (while")[0]
    raise AfscopeError(f"cannot listen on {host}, port {ports[0]} ({cause}); choose another with --port")


def reachable(host: str) -> str:
    """An address at which this machine reaches a server that listens on `host`."""
    return {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)


def url_of(host: str, port: int, secure: bool = False) -> str:
    """The URL of such a server, without a path."""
    name = f"[{reachable(host)}]" if ":" in host else reachable(host)
    return f"{'https' if secure else 'http'}://{name}:{port}"
