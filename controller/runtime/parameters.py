"""The flat parameter records, built outside the loop from the config, the design and the rig."""

import math

import numpy as np

from controller.config.model import Config
from controller.design.designer import Design
from controller.design.guard import guard_rad_s
from controller.kernel.records import DELAY_SLOTS, Believed, Gains, Limits
from controller.runtime.facts import RigFacts
from controller.systems.law import law_class, law_names
from controller.systems.linear import Plant
from hal.driver import NEGATIVE_LIMIT, POSITIVE_LIMIT

# The load that the default limits ride out: this force, or its acceleration on the paper's rig.
_ORDINARY_LOAD_N = 0.2
_ORDINARY_LOAD_M_S2 = 0.06
_LEAST_FOLLOWING_M = 50e-6
_FIRM_N, _FIRM_M_S2 = 1.0, (1.3, 5.0)  # A force is large from here on, within these bounds.
_BLIND_M_S = 2e-3  # the speed that a frozen count may hide before the rig is asked
_NUDGE_S, _NUDGE_M_S, _LONGEST_NUDGE_M = (2e-3, 8e-3), 0.5e-3, 200e-6
_PULSE_M_S2, _LEAST_PULSE_M, _LEAST_PULSE_CODES = 0.4, 0.4e-6, 8
_UNSEEN_DRIFT_M_S = 30e-6
_LEAST_REST_S, _REST_M_S = 0.02, 1e-6
_FLEXURE_RAD_S, _FLEXURE_TREMOR = 60.0, 8.0
_TAIL_S, _TAIL_M_S = 5e-3, 0.3e-3
# A simulation has nothing to break, and is often run on a busy or virtual machine.
_SIMULATED_STALL_S = 0.2
_MISS_PERCENT = {True: 75.0, False: 25.0}  # by whether the rig is simulated


def gains_record(design: Design) -> Gains:
    gains = Gains()
    gains.law = law_names().index(design.law)
    law = law_class(design.law)(**design.gains)
    values = np.frombuffer(law.record(design.model).tobytes())
    gains.values[: len(values)], gains.winds_up = values, law.winds_up
    _set_believed(gains.plant, design.model)
    gains.velocity_filter_s = design.model.velocity_filter_s
    gains.notch_cut, gains.notch_a1, gains.notch_a2 = design.model.notch_coefficients()
    return gains


def _set_believed(believed: Believed, plant: Plant) -> None:
    if not (plant.spring_per_s2 or plant.drag_per_s or plant.modes or plant.delay_s):
        return
    believed.parts = count = len(plant.parts)
    believed.identity = hash((*plant.parts, plant.plant_gain, plant.delay_s))
    believed.holding_v_m = plant.spring_per_s2 / plant.plant_gain
    cycles = plant.delay_s / plant.period_s
    believed.stride = 1 + math.floor(cycles / (DELAY_SLOTS - 2))
    believed.delay_slots = cycles / believed.stride
    believed.steps[:count] = plant.sampled_parts(plant.period_s)
    believed.flex_m_v[1:count] = [m.gain * plant.plant_gain / m.rad_s**2 for m in plant.modes]


def limits_record(config: Config, design: Design, rig: RigFacts) -> Limits:
    limits = Limits()
    limits.plant_gain = design.model.plant_gain
    newtons_per_volt = config.plant.amplifier_gain * config.plant.force_constant
    if config.plant.stiffness:
        compliance_s2 = sum(gain / spring for spring, _, gain in design.model.parts)
        limits.spring_v_m = 1 / (limits.plant_gain * compliance_s2)
    limits.start_v = -config.plant.load / newtons_per_volt
    limits.has_switches = rig.marks & (NEGATIVE_LIMIT | POSITIVE_LIMIT)
    limits.low_v, limits.high_v = rig.output_range_v
    limits.low_m, limits.high_m = config.limits.travel
    limits.speed_m_s = config.limits.speed
    limits.response_s = design.response_time_s
    limits.step_speed = design.response.peak_speed
    limits.step_acceleration = design.response.peak_acceleration
    limits.variation = design.response.variation
    current_per_volt = config.plant.amplifier_gain / config.limits.continuous_current
    limits.heat_per_volt_squared = current_per_volt**2
    limits.thermal_rate = 1 / config.limits.thermal_time
    limits.saturation_s = config.safety.saturation_time or max(0.5, 5 * design.response_time_s)
    limits.stop_on_lost_rows = config.safety.on_lost_rows == "stop"
    _set_feedback_limits(limits, config, design, rig)
    _set_timing_limits(limits, config, design, rig)
    _set_guard(limits, config, design, rig)
    _set_questions(limits, config, rig)
    return limits


def following_limit_m(config: Config, kp: float) -> float:
    """Twice what the load causes: a step of F moves a triple-pole loop by 0.81·F/Kp."""
    return max(_LEAST_FOLLOWING_M, 1.6 * _ordinary_load_v(config) / kp)


def continuous_v(config: Config) -> float:
    return config.limits.continuous_current / config.plant.amplifier_gain


def _ordinary_load_v(config: Config) -> float:
    return max(_ORDINARY_LOAD_N / config.plant.mass, _ORDINARY_LOAD_M_S2) / config.plant.gain


def _set_feedback_limits(limits: Limits, config: Config, design: Design, rig: RigFacts) -> None:
    count_m, period_s = config.encoder.resolution, design.model.period_s
    limits.still_m = max(20e-9, 1.5 * count_m, 5 * rig.noise_m)
    limits.ripple_v = 2 * design.linear.kd * (count_m + 4 * rig.noise_m) / design.model.period_s
    filtered_s = design.model.velocity_filter_s + design.model.period_s
    limits.spike_m_s = (count_m + 6 * rig.noise_m) / filtered_s
    limits.following_m = config.safety.following_error or max(
        following_limit_m(config, design.linear.kp), 10 * limits.still_m
    )
    limits.travel_slack_m = max(_LEAST_FOLLOWING_M, 2 * limits.still_m)
    limits.jump_m = config.safety.jump or max(1e-6, 5 * count_m, 16 * rig.noise_m)
    limits.departure_m = max(1e-6, 5 * limits.still_m)
    limits.update_s = max(rig.update_s, period_s)
    limits.lag_s = period_s + design.model.delay_s
    # Over a link a sample may be a whole update older than its stamp says.
    is_linked = rig.link.delay_s > 0 or rig.update_s > 1.01 * period_s or rig.device_paced
    limits.stamp_doubt_s = limits.update_s if is_linked else min(25e-6 + 2 * rig.io_s, period_s)
    # The law answers each count with a kick, which must not pass for a push.
    kick_m_s = limits.plant_gain * design.linear.kd * limits.still_m
    limits.blind_m_s = _BLIND_M_S + 3.3 * max(kick_m_s, 0.0)
    # No stable loop can have more delay than this.
    limits.answer_s = design.model.lag_s + min(design.margins.delay_margin_s, _LEAST_REST_S)


def _set_timing_limits(limits: Limits, config: Config, design: Design, rig: RigFacts) -> None:
    tolerated_s = max(3 * design.margins.delay_margin_s, 3 * design.model.period_s)
    if rig.simulated:
        tolerated_s = max(tolerated_s, _SIMULATED_STALL_S)
    limits.stall_ns = round(1e9 * (config.safety.stall_time or tolerated_s))
    limits.stale_ns = round(1e9 * (config.safety.stale_time or max(tolerated_s, 4 * rig.update_s)))
    limits.miss_share = (config.safety.miss_rate or _MISS_PERCENT[rig.simulated]) / 100


def _set_guard(limits: Limits, config: Config, design: Design, rig: RigFacts) -> None:
    limits.guard_rad_s = guard_rad_s(design.model)
    # No move of the law's own may seem bound for somewhere beyond its target.
    bandwidth_rad_s = max(limits.plant_gain * design.linear.kd, limits.guard_rad_s)
    limits.reaction_s = design.model.lag_s + 1.2 / bandwidth_rad_s
    # A coarse or noisy encoder must be watched for longer to tell rest from a drift.
    watch_s = min(limits.still_m / _UNSEEN_DRIFT_M_S, 0.25)
    limits.rest_s = max(_LEAST_REST_S, 4 * limits.lag_s, watch_s)
    code_m_s = limits.plant_gain * abs(rig.volts_per_code) * design.model.period_s
    hunting_m = 3 * code_m_s / limits.guard_rad_s
    limits.rest_m = 2 * config.encoder.resolution + 7 * rig.noise_m + hunting_m
    limits.rest_m_s = _REST_M_S * _tremor(config)
    if config.homing.is_set:
        limits.homing_m_s = config.homing.speed
        # Across the whole travel, this load gives the slider the speed that parking would.
        falling_m_s2 = config.homing.speed**2 / (2 * (limits.high_m - limits.low_m))
        limits.falling_v = falling_m_s2 / limits.plant_gain


def _tremor(config: Config) -> float:
    """A flexure cannot coast away, and hum shakes it hard. So more passes for rest on one."""
    is_flexure = config.plant.stiffness > config.plant.mass * _FLEXURE_RAD_S**2
    return _FLEXURE_TREMOR if is_flexure else 1.0


def _set_questions(limits: Limits, config: Config, rig: RigFacts) -> None:
    """The nudge that asks whether the feedback lives, and the pulse that asks for the direction."""
    gain, period_s = limits.plant_gain, config.loop.period_ns * 1e-9
    range_v, code_v = min(limits.high_v, -limits.low_v), abs(rig.volts_per_code)
    firm_m_s2 = min(max(_FIRM_N / config.plant.mass, _FIRM_M_S2[0]), _FIRM_M_S2[1])
    limits.firm_v = min(firm_m_s2 / gain, range_v)

    limits.answer_m = 1.5 * config.encoder.resolution + 10 * rig.noise_m
    reach_m = 2 * limits.answer_m
    weakest_s = math.sqrt(4 * reach_m / (gain * limits.firm_v))
    gentle_s = min(max(reach_m / _NUDGE_M_S, _NUDGE_S[0]), _NUDGE_S[1])
    nudge_s = max(gentle_s, weakest_s, limits.update_s)
    limits.nudge_cycles = math.ceil(nudge_s / period_s - 1e-9)
    metres_per_volt = gain * (limits.nudge_cycles * period_s) ** 2
    limits.least_nudge_v = max(reach_m / metres_per_volt, code_v)
    far_v = max(_LONGEST_NUDGE_M / metres_per_volt, 8 * limits.least_nudge_v)
    limits.most_nudge_v = min(limits.firm_v, far_v)
    limits.tail_m = max(limits.answer_m, _TAIL_M_S * _TAIL_S)
    limits.tail_s = max(limits.tail_m / _TAIL_M_S, 2 * limits.update_s)
    limits.tail_m *= _tremor(config)

    # A pulse as long as a window gives six times the departure that counts as an answer.
    pulse_m, gentle_v = (
        max(_LEAST_PULSE_M, 2 * limits.still_m),
        min(_PULSE_M_S2 / gain, range_v / 2),
    )
    limits.pulse_s = max(math.sqrt(6 * pulse_m / (gain * gentle_v)), 2 * limits.update_s)
    metres_per_volt = gain * limits.pulse_s**2 / 6
    # In a slow loop, a longer pulse may be weaker: but not so weak that hum could hide it.
    least_v = max(pulse_m / metres_per_volt, _LEAST_PULSE_CODES * code_v, gentle_v / 8)
    limits.least_pulse_v = min(least_v, range_v)
    limits.pulse_m = limits.least_pulse_v * metres_per_volt
    limits.most_pulse_v = max(min(limits.firm_v, 10 * least_v), limits.least_pulse_v)
    if limits.homing_m_s:  # The slider may have to be lifted off its stop.
        limits.most_pulse_v = max(min(range_v, 1.25 * continuous_v(config)), limits.most_pulse_v)
