"""Finding the steady tones that stir the held slider, and keeping those whose cancelling helps."""

import numpy as np

from controller.axis.axis import Axis
from controller.config.model import Config
from controller.metrics.rest import LEAST_SAMPLES, Rest, errors_between, judge_rest
from controller.runtime.tape import Tape
from controller.systems.linear import MOST_TONES

_GLANCE_S, _LISTENING_S = 0.4, 2.0  # The second holds five cycles of 2.5 Hz.
_RESTING_RESPONSE_TIMES = 3
_TELLING_SHARE = 0.1  # of the rms, or else a tone must stand out of the noise by itself
_HELPS = 0.8  # of the rms without the canceller
_APART = 0.05  # as a share of the frequency: two cancellers must not drift on to one tone


def tones_hz(rest: Rest, config: Config, floor_m: float) -> list[float]:
    """The largest first. `floor_m` is what the encoder makes of a still slider."""
    found: list[float] = []
    for peak in rest.peaks:
        is_telling = peak.amplitude_m > floor_m and peak.rms_m > _TELLING_SHARE * rest.rms_m
        is_apart = all(abs(peak.frequency_hz / other_hz - 1) > _APART for other_hz in found)
        if is_telling and is_apart and 1 <= peak.frequency_hz <= 0.19 * config.loop.rate:
            found.append(float(f"{peak.frequency_hz:.4g}"))
    return found[:MOST_TONES]


def listen(axis: Axis, tape: Tape, config: Config) -> Rest | None:
    """Hold under these gains. None if the slider is as still as the encoder can tell."""
    session = axis.session
    axis.retune(config, at_model=True)
    axis.wait(_RESTING_RESPONSE_TIMES * session.design.response_time_s + session.design.adapting_s)
    start = axis.watch(_GLANCE_S)
    axis.complete("listening for tones")
    is_still = np.ptp(tape.since(start.started_s)["position_m"]) <= 2 * config.encoder.resolution
    if is_still and not config.controller.cancel:
        return None
    axis.watch(duration_s := max(_LISTENING_S, 2 * LEAST_SAMPLES / config.loop.rate))
    axis.complete("listening for tones", duration_s)
    rows = tape.since(start.started_s)
    judged = judge_rest(errors_between(rows, start.started_s), config.loop.rate)
    return judged[0] if judged else None


def helps(before: Rest, after: Rest | None) -> bool:
    return after is not None and after.rms_m < _HELPS * before.rms_m
