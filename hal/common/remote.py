"""What the serial and shared-memory links have in common: a device with a watchdog, far away."""

import math
from collections.abc import Iterable
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from hal.driver import EncoderOptions
from hal.errors import DeviceError
from hal.records import Struct
from hal.settings import Seconds, Settings
from hal.units import format_quantity

# The flags of the device's description, of a command and of the device's answer.
HAS_ENCODER, HAS_COIL, SIMULATED, LOCKSTEP = 1, 2, 4, 8
ENABLE, RESET = 1, 2
ENABLED, WATCHDOG, GREETED, COIL_FAULT, ENCODER_FAULT = 1, 2, 4, 8, 16
LATCHED = WATCHDOG | COIL_FAULT | ENCODER_FAULT

# Statuses, below any minus errno.
TOO_LATE, WATCHDOG_FIRED, COIL_FAILED, ENCODER_FAILED, RESTARTED, STUCK = range(-1001, -1007, -1)

LOCKSTEP_PATIENCE_NS = 10_000_000_000
DEFAULT_WATCHDOG_S = 0.05
Watchdog = Annotated[Seconds, Field(ge=1e-4, le=60)]

AGES_KEPT = 1 << 10
_LEAST_WATCHDOG_PERIODS = 3


class Ages(Struct):
    """How old the newest samples of a stretch were when the loop used them."""

    count: int
    ring_ns: Annotated[NDArray[np.int64], ("i8", (AGES_KEPT,))]


def median_age_s(ages: Ages) -> float:
    return float(np.median(ages.ring_ns[: ages.count])) * 1e-9 if ages.count else 0.0


def agreed(key: str, own: Settings, sharing: Iterable[Settings]) -> Any:
    """A key of a device that several blocks name: whichever states it, or else the default."""
    stated = [getattr(block, key) for block in sharing if key in block.model_fields_set]
    if len(set(stated)) > 1:
        raise DeviceError(
            f"encoder.{key} = {stated[0]} and coil.{key} = {stated[1]} are for the same device",
            "state it once, or the same in both",
        )
    return stated[0] if stated else getattr(own, key)


def check_watchdog(device: str, watchdog_s: float, period_ns: int) -> None:
    least_s = _LEAST_WATCHDOG_PERIODS * period_ns / 1e9
    if watchdog_s < least_s:
        raise DeviceError(
            f"the watchdog of {device}, {format_quantity(watchdog_s, 's')}, would fire between "
            "cycles",
            f"set `watchdog` to {format_quantity(least_s, 's')} or more, or raise loop.rate",
        )


def check_resolution(device: str, stated_m: float, encoder: EncoderOptions) -> None:
    """`stated_m` is the device's, to the picometre, or 0 if it does not know."""
    if stated_m and not math.isclose(stated_m, encoder.resolution, rel_tol=1e-6, abs_tol=1e-12):
        raise DeviceError(
            f"encoder.resolution = {format_quantity(encoder.resolution, 'm', 7)}, but {device} "
            f"says that a count is {format_quantity(stated_m, 'm', 7)}",
            "correct whichever is wrong",
        )


def explain_status(device: str, status: int, watchdog_s: float) -> DeviceError:
    watchdog = format_quantity(watchdog_s, "s")
    problem, remedy = {
        TOO_LATE: (
            f"has stopped answering, or answers more than {watchdog} late",
            "check the device and the link; lower loop.rate if it cannot keep up",
        ),
        WATCHDOG_FIRED: (
            f"had no command for {watchdog}, so its watchdog switched the coil off",
            "look for a stall of this PC (`settle jitter`) or a bad link; a new run resets it",
        ),
        COIL_FAILED: ("reports a fault of the amplifier", "clear it at the amplifier"),
        ENCODER_FAILED: ("reports a fault of the encoder", "check the read head and its cable"),
        RESTARTED: ("has restarted and lost its count", "check its power supply, and start anew"),
        STUCK: ("no longer follows the lockstep clock", "see whether the plant still runs"),
    }[status]
    return DeviceError(f"{device} {problem}", remedy)


def unconfirmed_off(problem: str, watchdog_s: float) -> DeviceError:
    return DeviceError(
        f"{problem}; only its watchdog can have switched it off, after "
        f"{format_quantity(watchdog_s, 's')}",
        "check the device and the link",
    )
