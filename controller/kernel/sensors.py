"""The recorded sensors. They are read after the write; one that is too slow is left to a thread."""

import math

from controller.kernel.codes import SENSOR_FAILED, SENSOR_LIMIT
from controller.kernel.parameters import FIRST_SAMPLES_S
from controller.kernel.records import Loop, Sensor
from hal.conversion import accept_count, counts_moved
from hal.driver import FRESH
from hal.native.calls import call_port
from hal.native.clock import monotonic_ns
from hal.native.jit import compiled, entry
from hal.native.memory import load_acquire, store_release

_SILENT_INTERVALS, _LEAST_SILENCE_S = 10, 0.25  # after which a held value is no longer true
_ABOVE_S = 1e-3  # Anything shorter is interference.
# A stall of this PC may fall into any read, but not into one in a thousand.
_MOST_OVERRUNS, _FORGIVEN = 3.0, 1e-3


@entry(Loop)
def read_sensors(loop: Loop) -> int:
    """Bring each `recorded` up to date, and `loop.alarm` for the next cycle's check."""
    period_s = loop.clock.period_ns * 1e-9
    loop.alarm.code = 0
    for number in range(loop.sensor_count):
        sensor = loop.sensors[number]
        if not sensor.is_aside:
            _read_in_cycle(sensor, loop.clock.now_ns)
        samples = load_acquire(sensor, "samples")
        sensor.quiet_s = sensor.quiet_s + period_s if samples == sensor.seen else 0.0
        sensor.seen, sensor.age_s = samples, sensor.age_s + period_s
        silence_s = max(_SILENT_INTERVALS * sensor.age_s / max(samples, 1), _LEAST_SILENCE_S)
        is_silent = sensor.quiet_s > min(silence_s if samples > 1 else math.inf, FIRST_SAMPLES_S)
        sensor.recorded = math.nan if is_silent else sensor.value
        sensor.above_s = sensor.above_s + period_s if sensor.recorded > sensor.trip_above else 0.0
        if math.isinf(sensor.trip_above) or loop.alarm.code:
            continue
        if sensor.above_s > _ABOVE_S or math.isnan(sensor.recorded):
            loop.alarm.code = SENSOR_LIMIT if sensor.above_s else SENSOR_FAILED
            loop.alarm.value, loop.alarm.limit = sensor.recorded, sensor.trip_above
            if not loop.trip.code:
                loop.alarming = number
    return 0


@entry(Sensor)
def read_aside(sensor: Sensor) -> int:
    """For the sensor's own thread, once the loop has given it up."""
    if load_acquire(sensor, "is_aside"):
        _read(sensor, monotonic_ns())
    return 0


@compiled
def _read_in_cycle(sensor: Sensor, now_ns: int) -> None:
    began_ns = monotonic_ns() if sensor.budget_ns else 0
    _read(sensor, now_ns)
    if sensor.budget_ns:
        is_slow = monotonic_ns() - began_ns > sensor.budget_ns
        sensor.overruns = max(sensor.overruns + is_slow - _FORGIVEN, 0.0)
        store_release(sensor, "is_aside", int(sensor.overruns > _MOST_OVERRUNS))


@compiled
def _read(sensor: Sensor, now_ns: int) -> None:
    reading, counter = sensor.reading, sensor.counter
    if sensor.status and counter.span:  # It may have lost counts, unlike an absolute sensor.
        return
    reading.stamp_ns = now_ns
    status = call_port(sensor.read, sensor.context, reading, now_ns)
    if status < 0:
        sensor.status, sensor.value = status, math.nan
    elif status == FRESH and not math.isfinite(reading.count):
        sensor.value = math.nan
    elif status == FRESH:
        sensor.value = accept_count(counter, reading.count, counts_moved(counter, reading.count))
        store_release(sensor, "samples", sensor.samples + 1)
