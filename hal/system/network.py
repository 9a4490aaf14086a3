"""The PC's network ports. Nothing here sends a packet."""

import ctypes
import fcntl
import socket
import struct

from hal.system import files
from hal.system.finding import Finding

_PORTS = "/sys/class/net"
_GET_ADDRESS, _GET_HARDWARE_ADDRESS, _ETHTOOL, _GET_COALESCING = 0x8915, 0x8927, 0x8946, 0x0E


def interface_with(host: str) -> str | None:
    """The port that has this IPv4 address."""
    if host.startswith("127."):
        return "lo"
    wanted = socket.inet_aton(host)
    names = (name for _, name in socket.if_nameindex())
    return next((name for name in names if _ask(name, _GET_ADDRESS)[4:8] == wanted), None)


def interface_towards(peer: tuple[str, int]) -> str | None:
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        return None if probe.connect_ex(peer) else interface_with(probe.getsockname()[0])


def hardware_address(name: str | None) -> bytes:
    return _ask(name or "", _GET_HARDWARE_ADDRESS)[2:8]


def coalescing_us(name: str) -> int | None:
    """How long the port holds a frame back, to save interrupts. None if it does not say."""
    settings = (ctypes.c_uint32 * 23)(_GET_COALESCING)
    answered = _ask(name, _ETHTOOL, struct.pack("P", ctypes.addressof(settings)))
    return int(settings[1]) if answered else None


def check_port(name: str | None, host: str) -> Finding:
    """Whether the port `name` suits a card at `host` that must answer within each period."""
    if name is None:
        return Finding(
            "network",
            "fail",
            f"no port leads to {host}",
            "give one an address in the card's subnet",
        )
    if name == "lo":
        return Finding("network", "ok", f"{host} is on this PC")
    folder, routes = f"{_PORTS}/{name}", (files.text("/proc/net/route") or "").splitlines()
    if files.number(f"{folder}/carrier") == 0:
        return Finding(
            "network", "fail", f"{name} has no link", "check the cable and the card's power"
        )
    held_us = coalescing_us(name)
    flaws = {
        "is wireless": ("use a wired port", files.path(f"{folder}/wireless").exists()),
        "is on USB": (
            "use a port on the board or on PCIe",
            "/usb" in str(files.path(f"{folder}/device").resolve()),
        ),
        "also carries this PC's other traffic": (
            "give the card a port and a subnet of its own",
            any(route.split()[:2] == [name, "00000000"] for route in routes),
        ),
        f"holds each reply for up to {held_us} µs": (
            f"run `ethtool -C {name} rx-usecs 0`",
            held_us,
        ),
    }
    if found := {flaw: fix for flaw, (fix, applies) in flaws.items() if applies}:
        return Finding(
            "network", "warn", f"{name} {', and '.join(found)}", "; ".join(found.values())
        )
    if held_us is None:
        return Finding("network", "unknown", f"{name} does not say whether it holds replies back")
    return Finding(
        "network", "ok", f"{name} is wired, has no default route, and holds nothing back"
    )


def _ask(name: str, request: int, argument: bytes = b"") -> bytes:
    """What follows the name in the kernel's answer. Empty if it refuses."""
    with socket.socket(type=socket.SOCK_DGRAM) as handle:
        try:
            return fcntl.ioctl(handle, request, struct.pack("16s24s", name.encode(), argument))[16:]
        except OSError:
            return b""
