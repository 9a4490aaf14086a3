"""One instance per device, by a lock that dies with its process and leaves no file behind."""

import errno
import hashlib
import os
import re
import socket
from contextlib import suppress
from pathlib import Path

from hal.errors import DeviceError

# With its prefix, it fits the 108 bytes of a socket's address.
AXIS_NAME = "[A-Za-z0-9][A-Za-z0-9_.-]{0,31}"


def claim(device: str) -> socket.socket:
    """Hold `device` until the returned socket is closed."""
    lock = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
    try:
        lock.bind(b"\0settle/" + hashlib.sha256(device.encode()).hexdigest().encode())
    except OSError as error:
        lock.close()
        if error.errno != errno.EADDRINUSE:
            raise
        reason = f"{device} is in use by another settle"
        if name := _served_as(device):
            raise DeviceError(
                f"{reason}, which serves it as the axis `{name}`",
                f"add `--axis {name}` to a command that moves the slider, or end that server",
            ) from None
        raise DeviceError(
            reason,
            "end that one, or choose another device; to share the axis with the page, start "
            "`settle scope` with `--name NAME`, and add `--axis NAME` to commands",
        ) from None
    return lock


def signpost(device: str, name: str) -> socket.socket:
    """Until the returned socket is closed, a claim by this user learns the axis's name."""
    post = socket.socket(socket.AF_UNIX, socket.SOCK_STREAM)  # It never listens.
    with suppress(OSError):
        post.bind(f"\0{_signpost_prefix(device)}{name}")
    return post


def _served_as(device: str) -> str | None:
    with suppress(OSError):
        bound = Path("/proc/net/unix").read_text(errors="replace")
        if found := re.search(f"@{_signpost_prefix(device)}({AXIS_NAME})$", bound, re.MULTILINE):
            return found[1]
    return None


def _signpost_prefix(device: str) -> str:
    return f"settle/{hashlib.sha256(f'{os.geteuid()} {device}'.encode()).hexdigest()[:32]}/"
