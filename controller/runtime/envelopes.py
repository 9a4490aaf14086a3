"""Each row of `states.TABLE` in numbers: its bounds on speed, force and time."""

import math

from controller.config.model import Config
from controller.kernel.parameters import LONGEST_DELAY_S, SLOW_POLE, SOFTEST_RAD_S, Limits
from controller.kernel.states import TABLE, Force, Speed, State, Steers

TRAVEL_MARGIN_M = 50e-6
_LOOSE_MARGIN_M = 0.5e-3  # Pulses and the velocity loop hold no position.
_BUFFER_M = 3e-3  # by which a soft one gives way under a weight and a lifting force
_SPARE_M_S = 0.02  # what a change of load, or a resonance, may add to a slow motion
_RAMPS_S = 30.0  # The polarity test ramps both ways, twice, up to twice gravity.
_FADE_S = 15.0
_REST_POLES = 25.0  # twice the time in which a millimetre fades to a few counts
_HOMING_PASSES, _HOMING_STOPS = 4, 6
_PULSES = 20  # growing from one DAC code to the coil's whole range
_LONGEST_COAST_S = 3.0


def set_envelopes(limits: Limits, config: Config) -> None:
    """Call this once the other limits are set."""
    slow_m_s = 2 * max(config.homing.speed, 5e-3) + _SPARE_M_S
    speeds_m_s = {Speed.LIMIT: limits.speed_m_s, Speed.SLOW: slow_m_s, Speed.FALLING: slow_m_s}
    forces_v = {
        Force.NONE: 0.0,
        Force.SMALL: limits.small_v,
        Force.LIFT: max(limits.most_pulse_v, limits.small_v),
        Force.FULL: math.inf,
    }
    times_s = _deadlines_s(limits, config)
    for state, rules in TABLE.items():
        envelope = limits.envelopes[state]
        envelope.steers, envelope.checks = rules.steers, rules.checks
        envelope.time_s = times_s[state]
        envelope.speed_m_s, envelope.force_v = speeds_m_s[rules.speed], forces_v[rules.force]
        envelope.adds_entry_speed = rules.speed == Speed.FALLING
        envelope.needs_polarity = rules.force == Force.FULL
        margin_m = TRAVEL_MARGIN_M if rules.steers == Steers.LAW else _LOOSE_MARGIN_M
        if state == State.POLARITY_TEST and limits.homes:
            margin_m = _BUFFER_M
        envelope.margin_m = max(margin_m, 2 * limits.still_m)
    once_s = times_s[State.STOPPING] + times_s[State.PARKING] + times_s[State.VERIFYING]
    limits.ending_s = times_s[State.POLARITY_TEST] + 2 * (once_s + times_s[State.COASTING])


def _deadlines_s(limits: Limits, config: Config) -> dict[State, float]:
    """They allow for the softest velocity loop, so that nothing need ever extend one."""
    search_m = config.homing.search_m(config.limits.travel)
    weakest_m_s2 = 0.05 * limits.plant_gain * min(limits.high_v, -limits.low_v)
    braking_s = math.sqrt(2 * search_m / weakest_m_s2)
    softest_rad_s = min(limits.velocity_loop_rad_s, SOFTEST_RAD_S)
    rest_s = braking_s + limits.rest_s + _REST_POLES / (SLOW_POLE * softest_rad_s)
    pulse_s = 4 * limits.test_cycles * config.loop.period_ns * 1e-9 + limits.lag_s + LONGEST_DELAY_S
    pulses_s = braking_s + _PULSES * pulse_s + limits.stale_ns * 1e-9
    return {
        State.DISABLED: math.inf,
        State.FAULT: math.inf,
        State.POLARITY_TEST: _RAMPS_S + 16 * _PULSES * (limits.pulse_s + limits.lag_s),
        State.FEEDBACK_TEST: pulses_s,
        State.CATCHING: rest_s,
        State.HOMING: _HOMING_PASSES * search_m / limits.parking_m_s + _HOMING_STOPS * rest_s,
        State.POSITION: math.inf,  # It holds for as long as the host process lives, and wants it.
        State.STOPPING: rest_s,
        State.PARKING: search_m / limits.parking_m_s + rest_s + _FADE_S,
        State.VERIFYING: pulses_s + _PULSES * limits.standstill_s,
        State.COASTING: _LONGEST_COAST_S,
    }
