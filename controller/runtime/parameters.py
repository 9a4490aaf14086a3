"""The flat parameter records, built outside the loop from the config, the design and the rig."""

import math

import numpy as np

from controller.config.model import Config
from controller.design.designer import Design
from controller.kernel.records import DELAY_SLOTS, Believed, Gains, Limits
from controller.law import law_class, law_names
from controller.linear import Plant
from controller.runtime.facts import RigFacts

# The load that the default limits ride out: this force, or its acceleration on the paper's rig.
_ORDINARY_LOAD_N = 0.2
_ORDINARY_LOAD_M_S2 = 0.06
_OUTSIDE_M_S2 = 10.0  # More than gravity, with no output to explain it, is taken for false counts.
_LEAST_FOLLOWING_M = 50e-6
_REST_SPEED_M_S = 1e-6
_UNSEEN_DRIFT_M_S = 30e-6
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
    _set_brake(limits, config, design, rig)
    return limits


def following_limit_m(config: Config, kp: float, known_load_v: float = 0.0) -> float:
    """Twice what the load causes: a step of F moves a triple-pole loop by 0.81·F/Kp."""
    return max(_LEAST_FOLLOWING_M, 1.6 * max(_ordinary_load_v(config), abs(known_load_v)) / kp)


def _ordinary_load_v(config: Config) -> float:
    return max(_ORDINARY_LOAD_N / config.plant.mass, _ORDINARY_LOAD_M_S2) / config.plant.gain


def _set_feedback_limits(limits: Limits, config: Config, design: Design, rig: RigFacts) -> None:
    count_m, plant = config.encoder.resolution, config.plant
    limits.still_m = max(20e-9, 1.5 * count_m, 5 * rig.noise_m)
    limits.ripple_v = 2 * design.linear.kd * (count_m + 4 * rig.noise_m) / design.model.period_s
    filtered_s = design.model.velocity_filter_s + design.model.period_s
    limits.spike_m_s = (count_m + 6 * rig.noise_m) / filtered_s
    limits.unexplained_v = 5 * _ordinary_load_v(config)
    limits.following_m = config.safety.following_error or max(
        following_limit_m(config, design.linear.kp), 10 * limits.still_m
    )
    limits.travel_slack_m = max(_LEAST_FOLLOWING_M, 2 * limits.still_m)
    limits.jump_m = config.safety.jump or max(1e-6, 8 * count_m, 12 * rig.noise_m)
    limits.jump_m_s2 = min(4 * plant.gain * max(limits.high_v, -limits.low_v), _OUTSIDE_M_S2)
    # No stable loop can have more delay than this.
    limits.answer_s = design.model.lag_s + design.margins.delay_margin_s
    # At a turning point a healthy slider takes this long to leave the still band.
    limits.answer_s += (4 * limits.still_m / (plant.gain * limits.unexplained_v)) ** 0.5
    limits.fading_rate = 0.25 / limits.answer_s


def _set_timing_limits(limits: Limits, config: Config, design: Design, rig: RigFacts) -> None:
    tolerated_s = max(3 * design.margins.delay_margin_s, 3 * design.model.period_s)
    if rig.simulated:
        tolerated_s = max(tolerated_s, _SIMULATED_STALL_S)
    limits.stall_ns = round(1e9 * (config.safety.stall_time or tolerated_s))
    limits.stale_ns = round(1e9 * (config.safety.stale_time or max(tolerated_s, 4 * rig.update_s)))
    limits.miss_share = (config.safety.miss_rate or _MISS_PERCENT[rig.simulated]) / 100


def _set_brake(limits: Limits, config: Config, design: Design, rig: RigFacts) -> None:
    """Velocity feedback and a load observer, together no stiffer than the law's own Kd and Kp."""
    plant_gain, linear = design.model.plant_gain, design.linear
    bandwidth = plant_gain * linear.kd
    observer = min(bandwidth / 5, linear.kp / linear.kd)
    limits.brake_kd = linear.kd
    limits.brake_lead = observer / plant_gain
    limits.brake_kp = observer * (linear.kd - limits.brake_lead)
    limits.brake_s = min(16 / observer, 3.0)
    limits.reaction_s = design.model.lag_s + 1.2 / bandwidth
    # A coarse or noisy encoder must be watched for longer to tell rest from a drift.
    watch_s = min(limits.still_m / _UNSEEN_DRIFT_M_S, 0.25)
    limits.rest_s = max(2 / bandwidth, 4 * design.model.lag_s, 0.01, watch_s)
    limits.rest_m = (
        _REST_SPEED_M_S * limits.rest_s + 2 * config.encoder.resolution + 6 * rig.noise_m
    )
