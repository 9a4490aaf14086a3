"""The loop's record of limits, from the config, the design and the rig."""

import math

from controller.config.model import Config
from controller.design.designer import Design
from controller.design.velocity_loop import velocity_loop_rad_s
from controller.kernel.parameters import FAST_POLE, SLOW_POLE, Limits
from controller.runtime.envelopes import TRAVEL_MARGIN_M, set_envelopes
from controller.runtime.facts import RigFacts
from hal.driver import NEGATIVE_LIMIT, POSITIVE_LIMIT

GENTLE_M_S = 5e-3  # Meeting a stop at this speed harms no stage.
# The load that the default limits ride out: this force, or its acceleration on the paper's rig.
ORDINARY_LOAD_N = 0.2
_ORDINARY_LOAD_M_S2 = 0.06
_SMALL_N, _SMALL_M_S2 = 1.0, (1.3, 5.0)  # A force is large from here on, within these bounds.
_CYCLIC_ERROR_M = 0.2e-6  # one per cent of an optical scale's 20 µm period
_YIELDING = 0.8  # A step of load F moves a triple-pole loop by this times F/Kp.
_HIDDEN_M_S = 2e-3  # the speed that a frozen count may hide before it is tested
_TEST_S, _TEST_M_S, _LONGEST_TEST_M = (2e-3, 8e-3), 0.5e-3, 200e-6
_PULSE_M_S2, _LEAST_PULSE_M, _LEAST_PULSE_CODES = 0.4, 0.4e-6, 8
_FLEXURE_RAD_S = 20.0  # Let go under 0.1 m/s², the slider then swings at a gentle speed.
_UNSEEN_DRIFT_M_S = 30e-6
_LEAST_REST_S, _LEAST_REST_M = 0.02, 20e-9
_STANDSTILL_S, _STANDSTILL_M_S = 5e-3, 0.3e-3
# A simulation has nothing to break, and is often run on a busy or virtual machine.
_SIMULATED_STALL_S = 0.2
_MISS_PERCENT = {True: 75.0, False: 25.0}  # by whether the rig is simulated


def limits_record(config: Config, design: Design, rig: RigFacts) -> Limits:
    limits, model = Limits(), design.model
    limits.plant_gain = model.plant_gain
    if config.plant.stiffness:
        limits.spring_v_m = 1 / (model.plant_gain * model.compliance_s2)
    limits.drag_v_s_m = model.drag_per_s / model.plant_gain
    limits.start_v = -config.plant.load / (
        config.plant.amplifier_gain * config.plant.force_constant
    )
    limits.has_switches = rig.marks & (NEGATIVE_LIMIT | POSITIVE_LIMIT)
    limits.low_v = rig.output_range_v[0] + config.plant.dead_band
    limits.high_v = rig.output_range_v[1] - config.plant.dead_band
    limits.yielding_s2 = _YIELDING / (model.plant_gain * design.linear.kp + model.spring_per_s2)
    limits.low_m, limits.high_m = config.limits.travel
    limits.speed_m_s = min(config.limits.speed, countable_m_s(config, rig))
    limits.response_s = design.response_time_s
    limits.step_speed = design.response.peak_speed
    limits.step_acceleration = design.response.peak_acceleration
    limits.variation = design.response.variation
    limits.heat_per_volt_squared = continuous_v(config) ** -2
    limits.thermal_rate = 1 / config.limits.thermal_time
    limits.saturation_s = config.safety.saturation_time or max(0.5, 5 * design.response_time_s)
    limits.stop_on_lost_rows = config.safety.on_lost_rows == "stop"
    _set_feedback_limits(limits, config, design, rig)
    _set_timing_limits(limits, config, design, rig)
    _set_ending(limits, config, design, rig)
    _set_tests(limits, config, rig)
    set_envelopes(limits, config)
    return limits


def following_limit_m(config: Config, kp: float) -> float:
    """Twice what the load causes."""
    return max(TRAVEL_MARGIN_M, 2 * _YIELDING * _ordinary_load_v(config) / kp)


def continuous_v(config: Config) -> float:
    return config.limits.continuous_current / config.plant.amplifier_gain


def countable_m_s(config: Config, rig: RigFacts) -> float:
    """The speed above which counts are lost, or the counter may wrap unseen over a missed slot."""
    counts_hz = rig.link.most_counts_hz or math.inf
    if rig.counter_bits:
        counts_hz = min(counts_hz, 2.0 ** (rig.counter_bits - 2) / rig.update_s)
    return counts_hz * config.encoder.resolution


def _ordinary_load_v(config: Config) -> float:
    return max(ORDINARY_LOAD_N / config.plant.mass, _ORDINARY_LOAD_M_S2) / config.plant.gain


def _set_feedback_limits(limits: Limits, config: Config, design: Design, rig: RigFacts) -> None:
    count_m, period_s = config.encoder.resolution, design.model.period_s
    limits.flicker_m = max(1.5 * count_m, 5 * rig.noise_m)
    limits.still_m = max(_LEAST_REST_M, limits.flicker_m)
    misread_m = count_m + 4 * rig.noise_m + _CYCLIC_ERROR_M
    limits.ripple_v = 2 * design.linear.kd * misread_m / period_s
    limits.spike_m_s = (count_m + 6 * rig.noise_m) / (design.model.velocity_filter_s + period_s)
    limits.following_m = config.safety.following_error or max(
        following_limit_m(config, design.linear.kp), 10 * limits.still_m
    )
    limits.jump_m = config.safety.jump or max(1e-6, 5 * count_m, 16 * rig.noise_m)
    limits.departure_m = max(1e-6, 5 * limits.still_m)
    limits.least_swing_m = 2 * limits.departure_m
    limits.update_s = max(rig.update_s, period_s)
    limits.lag_s = period_s + design.model.delay_s
    # Over a link a sample may be a whole update older than its stamp says.
    is_linked = rig.link.delay_s > 0 or rig.update_s > 1.01 * period_s or rig.device_paced
    limits.stamp_doubt_s = limits.update_s if is_linked else min(25e-6 + 2 * rig.io_s, period_s)
    # The law answers each count with a kick, which must not pass for a push.
    kick_m_s = limits.plant_gain * design.linear.kd * limits.still_m
    limits.hidden_m_s = _HIDDEN_M_S + 3.3 * max(kick_m_s, 0.0)
    # No stable loop can have more delay than this.
    limits.answer_s = design.model.lag_s + min(design.margins.delay_margin_s, _LEAST_REST_S)


def _set_timing_limits(limits: Limits, config: Config, design: Design, rig: RigFacts) -> None:
    tolerated_s = max(3 * design.margins.delay_margin_s, 3 * design.model.period_s)
    if rig.simulated:
        tolerated_s = max(tolerated_s, _SIMULATED_STALL_S)
    limits.stall_ns = round(1e9 * (config.safety.stall_time or tolerated_s))
    limits.stale_ns = round(1e9 * (config.safety.stale_time or max(tolerated_s, 4 * rig.update_s)))
    limits.miss_share = (config.safety.miss_rate or _MISS_PERCENT[rig.simulated]) / 100


def _set_ending(limits: Limits, config: Config, design: Design, rig: RigFacts) -> None:
    limits.homes = config.homing.is_set
    limits.has_flexure = design.model.spring_per_s2 > _FLEXURE_RAD_S**2
    # One count must not look like more than a gentle speed to the observer.
    coarse_rad_s = GENTLE_M_S / ((FAST_POLE + SLOW_POLE) * config.encoder.resolution)
    limits.velocity_loop_rad_s = min(velocity_loop_rad_s(design.model), coarse_rad_s)
    # No move of the law's own may seem bound for somewhere beyond its target.
    bandwidth_rad_s = max(limits.plant_gain * design.linear.kd, limits.velocity_loop_rad_s)
    limits.reaction_s = 1 / bandwidth_rad_s
    limits.parking_m_s = min(config.homing.speed, 0.5 * limits.speed_m_s)
    # Over the whole track, this pull gives the slider no more speed than parking would.
    track_m = config.homing.track_m(config.limits.travel)
    limits.sliding_m_s2 = GENTLE_M_S**2 / (2 * track_m)
    # A coarse or noisy encoder must be watched for longer to tell rest from a drift.
    watch_s = min(limits.still_m / _UNSEEN_DRIFT_M_S, 0.25)
    limits.rest_s = max(_LEAST_REST_S, 4 * limits.lag_s, watch_s)
    code_m_s = limits.plant_gain * abs(rig.volts_per_code) * design.model.period_s
    hunting_m = 3 * code_m_s / limits.velocity_loop_rad_s
    limits.rest_m = _LEAST_REST_M + 2 * limits.flicker_m + hunting_m
    limits.answer_m = 1.5 * config.encoder.resolution + 10 * rig.noise_m
    limits.standstill_m = max(limits.answer_m, _STANDSTILL_M_S * _STANDSTILL_S, hunting_m)
    limits.standstill_s = max(limits.standstill_m / _STANDSTILL_M_S, 2 * limits.update_s)


def _set_tests(limits: Limits, config: Config, rig: RigFacts) -> None:
    """The pulses of the feedback test, and then those of the polarity test."""
    gain, period_s = limits.plant_gain, config.loop.period_ns * 1e-9
    range_v, code_v = min(limits.high_v, -limits.low_v), abs(rig.volts_per_code)
    small_m_s2 = min(max(_SMALL_N / config.plant.mass, _SMALL_M_S2[0]), _SMALL_M_S2[1])
    limits.small_v = min(small_m_s2 / gain, range_v)

    reach_m = 2 * limits.answer_m
    weakest_s = math.sqrt(4 * reach_m / (gain * limits.small_v))
    gentle_s = min(max(reach_m / _TEST_M_S, _TEST_S[0]), _TEST_S[1])
    limits.test_cycles = math.ceil(max(gentle_s, weakest_s, limits.update_s) / period_s - 1e-9)
    metres_per_volt = gain * (limits.test_cycles * period_s) ** 2
    limits.least_test_v = max(reach_m / metres_per_volt, code_v)
    far_v = max(_LONGEST_TEST_M / metres_per_volt, 8 * limits.least_test_v)
    limits.most_test_v = min(limits.small_v, far_v)

    # A pulse as long as a window gives three times the departure that counts as an answer.
    pulse_m = max(_LEAST_PULSE_M, 2 * limits.still_m)
    gentle_v = min(_PULSE_M_S2 / gain, range_v / 2)
    limits.pulse_s = max(math.sqrt(6 * pulse_m / (gain * gentle_v)), 2 * limits.update_s)
    metres_per_volt = gain * limits.pulse_s**2 / 6
    # In a slow loop, a longer pulse may be weaker: but not so weak that hum could hide it.
    least_v = max(pulse_m / metres_per_volt, _LEAST_PULSE_CODES * code_v, gentle_v / 8)
    limits.least_pulse_v = min(least_v, range_v)
    limits.pulse_m = limits.least_pulse_v * metres_per_volt
    limits.most_pulse_v = max(min(limits.small_v, 10 * least_v), limits.least_pulse_v)
    if limits.homes:  # The slider may have to be lifted off its stop.
        limits.most_pulse_v = max(min(range_v, 1.25 * continuous_v(config)), limits.most_pulse_v)
