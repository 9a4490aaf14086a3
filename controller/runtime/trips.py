"""A trip in words: value, limit, time, likely cause and remedy."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from controller.config.model import Config
from controller.kernel import codes, records
from controller.runtime.sensors import shown
from controller.support.errors import TripError
from hal.errors import SettleError
from hal.units import format_quantity


@dataclass(frozen=True)
class Trip:
    """`value` and `limit` are in the SI `unit`; None where the fault has no measure."""

    name: str
    reason: str
    cause: str
    remedy: str
    time_s: float
    value: float | None = None
    limit: float | None = None
    unit: str = ""

    def __str__(self) -> str:
        when = format_quantity(self.time_s, "s", 5)
        return f"Trip at {when}: {self.name}: {self.reason}\n  Likely cause: {self.cause}"

    def error(self) -> TripError:
        """The whole message, which leads to the trip's own section of the manual."""
        page = f"see docs/troubleshooting.md#{self.name}"
        return TripError(str(self), "; ".join(filter(None, [self.remedy, page])))


class _Wording(NamedTuple):
    name: str
    unit: str
    reason: str
    cause: str
    remedy: str


_ON_A_STOP = "if the slider lies on an end stop, set `homing`"
_BUSY_PC = "run `settle doctor`, and close other programs"
_WORDINGS = {
    codes.OUT_OF_TRAVEL: _Wording(
        "travel",
        "m",
        "the slider was bound for {value}, past the limit of {limit}",
        "a move too fast to stop, a push, a wrong mass, or a resonance that is not stated",
        "centre the slider, or set `homing`; move less far; check `plant` with `settle identify`",
    ),
    codes.OVERSPEED: _Wording(
        "overspeed",
        "m/s",
        "the speed was {value}; the limit is {limit}",
        "a raw step that is too large, or a push",
        "let settle ramp the move, or raise limits.speed",
    ),
    codes.FOLLOWING_ERROR: _Wording(
        "following_error",
        "m",
        "the slider was {value} from the designed response; the limit is {limit}",
        "an outside force, an obstacle, a coil or amplifier that has dropped out, or a plant or "
        "delay far from the design's",
        f"free the slider; {_ON_A_STOP}; check the coil's cable; run `settle identify`; raise "
        "safety.following_error for a load that changes",
    ),
    codes.SATURATION: _Wording(
        "saturation",
        "s",
        "the output was at its limit for {value}; the limit is {limit}",
        "a load that the coil can hardly hold, or an oscillation",
        f"level the stage, raise limits.output, or ask for a longer settling time; {_ON_A_STOP}",
    ),
    codes.COIL_HEAT: _Wording(
        "coil_heat",
        "%",
        "the coil's heating (I²t) reached {value}; the limit is {limit}",
        "a steady load, hard moves with no pause, or a noisy or coarse encoder under stiff gains",
        "let the coil cool; remove the load; check limits.continuous_current and thermal_time; "
        f"{_ON_A_STOP}",
    ),
    codes.ENCODER_FROZEN: _Wording(
        "encoder_frozen",
        "m",
        "the count stood still under a push worth {value}; the limit is {limit}",
        "a frozen or unplugged encoder, an unplugged coil, a blocked slider, a heavy load that "
        "holds it on an end stop, or a long delay",
        f"check both cables, the amplifier's enable and the air supply; {_ON_A_STOP}; allow "
        "for any weight in limits.output and limits.continuous_current",
    ),
    codes.COIL_UNANSWERED: _Wording(
        "following_error",
        "V",
        "the slider moved as it liked, and {value} made no difference",
        "a coil or amplifier that has dropped out, or a force that is too strong for the coil",
        "check the coil's cable, and the amplifier's power and enable; remove the load",
    ),
    codes.REVERSED_POLARITY: _Wording(
        "reversed_polarity",
        "V",
        "pulses of {value} moved the slider the wrong way",
        "reversed polarity: the encoder and the coil disagree on which way is forward",
        "toggle encoder.invert or coil.invert (one of them), or swap the coil's leads",
    ),
    codes.OSCILLATION: _Wording(
        "oscillation",
        "m",
        "the loop swung by {value} and did not die down; the limit is {limit}",
        "the loop is unstable: the rig has more delay, lag or resonance than the design allows for",
        "ask for a longer settling time, or let `settle tune` measure the rig and design for it",
    ),
    codes.NOT_AT_REST: _Wording(
        "not_at_rest",
        "m/s",
        "the slider could not be brought to rest, and moved at about {value}",
        "a push or a strong vibration, or a coil or amplifier that has dropped out",
        "remove what moves the slider; check the coil's cable",
    ),
    codes.LIMIT_SWITCH: _Wording(
        "limit_switch",
        "m",
        "the slider moved towards a pressed limit switch, at {value}",
        "a travel that reaches the switch, a counter that was zeroed off centre, or a switch that "
        "is stuck or unplugged",
        "move away from it; narrow limits.travel; set `homing`; check the switch and its wiring",
    ),
    codes.ENCODER_STALE: _Wording(
        "encoder_stale",
        "s",
        "no new sample came for {value}; the limit is {limit}",
        "the device has stopped sending, or the link is broken",
        "check the device and its cable; raise safety.stale_time only for a slower design",
    ),
    codes.ENCODER_JUMP: _Wording(
        "encoder_jump",
        "m",
        "the position jumped by {value}; the limit is {limit}",
        "lost or false counts, a counter that was reset or is too narrow, or a blow",
        "check the read head and the shielding; raise safety.jump for a noisy sensor",
    ),
    codes.LAW_NON_FINITE: _Wording(
        "non_finite",
        "",
        "the law asked for {value}, where only finite values are allowed",
        "a fault in the law, or gains that overflow",
        "check the law with `LawContract`, and its gains",
    ),
    codes.OBSTRUCTED: _Wording(
        "obstructed",
        "m",
        "the slider was held fast at {value}",
        "an obstacle, an end stop inside limits.travel, or a cable that caught",
        f"clear the track; check limits.travel against the stage; {_ON_A_STOP}",
    ),
    codes.POLARITY_UNCLEAR: _Wording(
        "polarity_unclear",
        "V",
        "pulses of {value} did not show which way the coil pushes",
        "a strong vibration, or a slider that moved too fast or too unevenly",
        "remove what shakes or pushes the slider, and let it come to rest before enabling",
    ),
    codes.HOMING_TIMED_OUT: _Wording(
        "homing_failed",
        "m/s",
        "homing ran out of time, with the slider at {value}",
        "a strong vibration, heavy friction, or a coil that has dropped out",
        "remove what moves the slider; check the air supply and the coil's cable",
    ),
    codes.ENCODER_NON_FINITE: _Wording(
        "non_finite",
        "",
        "the loop met the value {value}, where only finite ones are allowed",
        "a sensor out of range, or a fault in its driver",
        "check the encoder's raw readings",
    ),
    codes.STALL: _Wording(
        "stall",
        "s",
        "the loop stalled for {value}; the limit is {limit}",
        "another task, the firmware or a virtual machine's host took the core",
        f"{_BUSY_PC}; or ask for a longer settling time",
    ),
    codes.MISS_RATE: _Wording(
        "miss_rate",
        "%",
        "{value} of the slots were missed; the limit is {limit}",
        "the I/O is too slow for the rate, or the core is shared",
        f"lower loop.rate; {_BUSY_PC}",
    ),
    codes.ROWS_LOST: _Wording(
        "rows_lost",
        "rows",
        "the recording lost {value}; the limit is {limit}",
        "the disk is full or too slow, or the recorder was suspended",
        "record to a local disk with room, or set safety.on_lost_rows: continue",
    ),
}
_DRIVER_FAULTS = {
    codes.ENCODER_ERROR: "encoder_error",
    codes.COIL_ERROR: "coil_error",
    codes.CLOCK_ERROR: "clock_error",
}


def describe(code: int, time_s: float, value: float, limit: float, *, homes: bool = False) -> Trip:
    """An axis that `homes` is not advised to."""
    name, unit, reason, cause, remedy = _WORDINGS[code]
    if homes:
        remedy = "; ".join(part for part in remedy.split("; ") if "set `homing`" not in part)
    reason = reason.format(value=_shown(value, unit), limit=_shown(limit, unit))
    return Trip(name, reason, cause, remedy, time_s, value, limit, "" if unit == "%" else unit)


def latched_trip(
    trip: records.Trip, error: SettleError | None, shift_m: float, *, homes: bool
) -> Trip | None:
    """The loop's own trip, or else a driver's failure to start or enable."""
    code, time_s = int(trip.code), float(trip.time_s)
    if code in _WORDINGS:
        shift_m *= code in (codes.OUT_OF_TRAVEL, codes.LIMIT_SWITCH, codes.OBSTRUCTED)
        value, limit = float(trip.value) + shift_m, float(trip.limit) + shift_m
        return describe(code, time_s, value, limit, homes=homes)
    if error is None:
        return None
    if code in _DRIVER_FAULTS:
        reason = f"the driver returned status {trip.value:.0f}, where 0 is good"
        status = float(trip.value)
        return Trip(_DRIVER_FAULTS[code], reason, error.reason, error.remedy, time_s, status, 0.0)
    return Trip("device_error", "a driver could not start", error.reason, error.remedy, 0.0)


def sensor_trip(loop: records.Loop, config: Config, devices: dict[str, Any]) -> Trip | None:
    trip, time_s = loop.trip, float(loop.trip.time_s)
    if trip.code not in (codes.SENSOR_LIMIT, codes.SENSOR_FAILED):
        return None
    name, sensor = list(config.sensors.items())[loop.alarming]
    if trip.code == codes.SENSOR_FAILED:
        cause = devices.get(f"sensors.{name}", {}).get("error", "it has stopped sending")
        reason = f"the sensor {name}, which guards a limit, gave no value"
        return Trip("sensor_failed", reason, cause, "check the sensor and its cable", time_s)
    value, limit, unit = float(trip.value), float(trip.limit), sensor.unit
    return Trip(
        "sensor_limit",
        f"the sensor {name} gave {shown(value, unit)}; the limit is {shown(limit, unit)}",
        "what it watches has risen too far",
        f"let it fall again; check sensors.{name}.trip_above",
        time_s,
        value,
        limit,
        unit,
    )


def _shown(value: float, unit: str) -> str:
    if unit == "%":
        return f"{100 * value:.4g} %"
    if unit in ("", "rows"):
        return f"{value:.0f} {unit}".strip()
    return format_quantity(value, unit)
