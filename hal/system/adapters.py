"""FTDI's USB serial adapters, which hold a reply back until a timer ends or a chosen byte comes."""

import os
from pathlib import PurePosixPath

from hal.system import files
from hal.system.finding import Finding

PORTS = "/sys/bus/usb-serial/devices"
_EVENT_CHAR_ON = 0x100
_SHORTEST_TIMER_MS = 1  # what the low-latency flag sets, as settle opens the port
_HOW_TO_ALLOW = "with the udev rule in docs/pc-setup.md"


def flush_at(port: str, last_byte: int) -> str:
    """Have each reply passed on at its last byte, until the next opening.

    Return how to get the open port's replies sooner, or "" if there is nothing to gain.
    """
    folder = _folder_of(port)
    timer_ms = files.number(f"{folder}/latency_timer")
    if timer_ms is None:
        return ""
    refusal = ""
    if _may_flush(folder):
        try:
            files.path(f"{folder}/event_char").write_text(str(_EVENT_CHAR_ON | last_byte))
        except OSError as error:
            refusal = error.strerror or "no reason"
        else:
            return ""
    if timer_ms > _SHORTEST_TIMER_MS:
        return f"the adapter's latency timer is {timer_ms} ms: write 1 to {folder}/latency_timer"
    if refusal:
        return (
            f"the adapter holds replies for up to 1 ms, since it refused {folder}/event_char "
            f"({refusal}): plug it in anew, or into another port"
        )
    return (
        f"the adapter holds replies for up to 1 ms: let settle write {folder}/event_char, "
        f"{_HOW_TO_ALLOW}"
    )


def adapters() -> Finding:
    folders = [name.rpartition("/")[0] for name in files.matching(f"{PORTS}/*/latency_timer")]
    found = "; ".join(map(_describe, folders)) or "no FTDI serial adapter"
    if all(map(_may_flush, folders)):
        return Finding("adapters", "ok", found)
    return Finding("adapters", "warn", found, f"let settle write its event_char, {_HOW_TO_ALLOW}")


def _describe(folder: str) -> str:
    speed = files.text(f"{folder}/../../speed") or "?"
    timer_ms = files.number(f"{folder}/latency_timer")
    effect = (
        "settle has it pass each reply on at once"
        if _may_flush(folder)
        else "settle lowers that to 1 ms, for which replies still wait"
    )
    name = PurePosixPath(folder).name
    return f"{name} is on USB at {speed} Mbit/s, with a latency timer of {timer_ms} ms: {effect}"


def _folder_of(port: str) -> str:
    return f"{PORTS}/{PurePosixPath(os.path.realpath(port)).name}"


def _may_flush(folder: str) -> bool:
    return os.access(files.path(f"{folder}/event_char"), os.W_OK)
