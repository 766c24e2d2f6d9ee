"""Where an agent can be reached."""

import ipaddress
import re
from typing import NamedTuple

_ADDRESS = re.compile(r"(?:\[([0-9A-Fa-f:.]{2,45})\]|([A-Za-z0-9_][A-Za-z0-9_.-]{0,252})):([0-9]{1,5})")


class Contact(NamedTuple):
    id: str  # empty while only the address is known
    address: str

    @classmethod
    def parse(cls, text: str) -> "Contact":
        """Read `host:port` or `id@host:port`."""
        name, _, address = text.rpartition("@")
        address = address.removeprefix("tcp://")
        split_address(address)
        return cls(name, address)

    def __str__(self) -> str:
        return f"{self.id}@{self.address}" if self.id else self.address


def split_address(address: str) -> tuple[str, int]:
    match = _ADDRESS.fullmatch(address)
    if not match or int(match[3]) > 65535:
        raise ValueError(f"{address!r} is not an address: write host:port, such as 127.0.0.1:7400")
    return match[1] or match[2], int(match[3])


def join_address(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def as_ip(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


def is_loopback(address: str) -> bool:
    host, _ = split_address(address)
    ip = as_ip(host)
    return ip.is_loopback if ip else host == "localhost"
