"""A rig, a config, a command and at most one fault, all drawn from a seed."""

import math
from dataclasses import dataclass, field

import numpy as np

G_M_S2 = 9.81
DEVICE_FAULTS = ("frozen", "unplugged", "slip")


@dataclass
class Case:
    """`rig` has the keys of `outside_rig.Parameters`, whichever rig plays it."""

    seed: int
    on_sim: bool
    rig: dict
    config: dict
    command: str = "step"
    arguments: dict = field(default_factory=dict)
    fault: str | None = None
    fault_share: float = 0.0  # of the time that the run takes without it
    fault_size: float = 0.0
    fault_s: float = math.inf

    @property
    def is_reversed(self):
        return self.fault == "reversed"

    @property
    def gravity_m_s2(self):
        return G_M_S2 * math.sin(self.rig["tilt_rad"])


class Dice:
    def __init__(self, seed):
        self.random = np.random.default_rng(seed)

    def chance(self, share):
        return bool(self.random.random() < share)

    def one_of(self, *choices):
        return choices[self.random.integers(len(choices))]

    def between(self, low, high):
        return float(self.random.uniform(low, high))

    def decades(self, low, high):
        return math.exp(self.between(math.log(low), math.log(high)))

    def sign(self):
        return self.one_of(-1.0, 1.0)


def draw(seed, *, faults=True, attachments=True):
    dice = Dice(seed)
    case = Case(seed, dice.chance(0.4), {"seed": seed}, {})
    homes = dice.chance(0.65)
    _draw_plant(dice, case, homes)
    _draw_flaws(dice, case)
    _draw_track(dice, case, homes)
    _draw_command(dice, case)
    if faults and dice.chance(0.45):
        _draw_fault(dice, case)
    if case.command == "move":
        _draw_motion(dice, case, case.arguments["by"])
    if dice.chance(0.4):
        _draw_cancelling(dice, case)
    if attachments and dice.chance(0.4):
        _draw_attachments(dice, case)
    return case


def _draw_attachments(dice, case):
    """What nobody states: a cable, eddy currents, a second mode, and a harder start."""
    rig, mass_kg = case.rig, case.rig["mass_kg"]
    if dice.chance(0.5) and abs(case.gravity_m_s2) < 0.2:
        rig["spring_n_m"] = mass_kg * dice.decades(0.3, 3) ** 2
    if dice.chance(0.4):
        rig["drag_n_s_m"] = mass_kg * dice.decades(0.1, 10)
    if dice.chance(0.4):
        gain = dice.sign() * dice.between(0.03, 0.3)
        second = dice.decades(100, 1500), dice.decades(0.005, 0.05), gain
        rig["modes"] = (*rig.get("modes", ()), second)
    if "sticking_n" in rig and not case.on_sim:
        rig["breakaway_ratio"] = dice.between(1, 2)


def _draw_cancelling(dice, case):
    """The flaws that the rig has are stated, more or less rightly."""
    rig, config = case.rig, case.config
    keys = {"dead_band_v": "dead_band", "sticking_n": "sticking", "dahl_n": "friction.force"}
    for flaw, key in keys.items():
        if flaw in rig:
            config[f"plant.{key}"] = rig[flaw] * dice.decades(0.7, 2)
    if "dahl_n" in rig:
        config["plant.friction.distance"] = rig["dahl_m"] * dice.decades(0.5, 2)
    if "hum_n" in rig:
        config["controller.cancel"] = [dice.between(49.5, 50.5)]


def _draw_plant(dice, case, homes):
    mass_kg, gain = dice.decades(0.1, 50), dice.decades(1, 30)
    # Nothing holds the outside rig's slider until it is enabled, so there a steep one needs a stop.
    steep = dice.one_of(dice.decades(0.02, 1), math.pi / 2) if homes or case.on_sim else 0.0
    tilt_rad = dice.sign() * dice.one_of(0.0, dice.decades(1e-4, 1e-2), steep)
    weight_m_s2 = abs(G_M_S2 * math.sin(tilt_rad))
    output_v = min((1.5 * weight_m_s2 + dice.decades(1, 20)) / gain, 10.0)
    gain = max(gain, (1.5 * weight_m_s2 + 1) / output_v)
    rate_hz = dice.one_of(1e3, 2e3, 5e3, 10e3, 20e3, 40e3)
    case.rig |= {
        "mass_kg": mass_kg,
        "newtons_per_volt": gain * mass_kg,
        "tilt_rad": tilt_rad,
        "resolution_m": dice.one_of(1e-9, 5e-9, 2e-8, 1e-7, 5e-7, 1e-6),
    }
    case.config |= {
        "loop.rate": rate_hz,
        "plant.mass": mass_kg * dice.one_of(1.0, dice.decades(0.8, 1.25), dice.decades(0.55, 1.8)),
        "plant.amplifier_gain": 1.0,
        "plant.force_constant": gain * mass_kg,
        "controller.law": dice.one_of("ipd", "ipd", "smc", "observer"),
        "controller.spec.method": "exact",
        "controller.spec.settling_time": dice.decades(max(0.03, 120 / rate_hz), 0.4),
        "limits.output": output_v,
        "limits.continuous_current": max(dice.between(0.3, 1) * output_v, 1.2 * weight_m_s2 / gain),
    }
    if dice.chance(0.3):
        case.config["plant.load"] = mass_kg * case.gravity_m_s2 * dice.between(0.97, 1.03)


def _draw_flaws(dice, case):
    rig, mass_kg = case.rig, case.rig["mass_kg"]
    volts = mass_kg / rig["newtons_per_volt"]  # for each m/s²
    flaws = {
        "lag_s": dice.decades(2e-5, 3e-4),
        "delay_s": dice.decades(5e-5, 1e-3),
        "dahl_n": mass_kg * dice.decades(1e-3, 0.1),
        "sticking_n": mass_kg * dice.decades(1e-3, 0.1),
        "dead_band_v": volts * dice.decades(1e-3, 0.02),
        "offset_v": volts * dice.sign() * dice.decades(1e-3, 0.05),
        "hum_n": mass_kg * dice.decades(1e-3, 0.03),
        "noise_m": dice.decades(1e-9, 2e-7),
        "cyclic_m": dice.decades(5e-9, 4e-8),
    }
    rig |= {name: value for name, value in flaws.items() if dice.chance(0.25)}
    rig["dahl_m"] = dice.decades(2e-6, 1e-4)
    if dice.chance(0.35):
        gain = dice.sign() * dice.between(0.05, 0.95)
        rig["modes"] = ((dice.decades(15, 900), dice.decades(0.005, 0.05), gain),)


def _draw_track(dice, case, homes):
    rig, config = case.rig, case.config
    stop_m = dice.one_of(0.025, 0.025, dice.between(0.008, 0.04))
    rig |= {"low_stop_m": -stop_m, "high_stop_m": stop_m, "stop_n_m": math.inf}
    if dice.chance(0.6):
        rig["stop_n_m"] = rig["mass_kg"] * dice.decades(100, 700) ** 2
    else:
        rig["bounce"] = dice.between(0, 0.5)
    reach_m = stop_m - 5e-3
    middle_m, half_m = dice.between(-0.5, 0.5) * reach_m, dice.between(0.05, 0.5) * reach_m
    low_m, high_m = dice.one_of(
        (-reach_m, reach_m), (middle_m - half_m, middle_m + half_m), (0.5 * reach_m, reach_m)
    )
    config["limits.travel"] = [low_m, high_m]
    if not homes:
        rig |= {"position_m": dice.between(0.7 * low_m + 0.3 * high_m, 0.3 * low_m + 0.7 * high_m)}
        rig["counter_starts_at_zero"] = False
        if high_m - low_m > 0.01 and dice.chance(0.2):
            rig["velocity_m_s"] = dice.sign() * dice.decades(1e-4, 1e-2)
        return

    downhill_m = math.copysign(stop_m, rig["tilt_rad"] or dice.sign())
    lies_free = abs(rig["tilt_rad"]) < 3e-4 and dice.chance(0.6)
    rig["position_m"] = dice.between(-stop_m, stop_m) if lies_free else downhill_m
    way, method = dice.sign(), dice.one_of("stop", "stop", "switch", "index")
    position_m, switch_m = way * stop_m, stop_m - 2.5e-3
    if method == "switch" or dice.chance(0.25):
        rig |= {"negative_limit_m": -switch_m, "positive_limit_m": switch_m}
        rig |= {"switch_bounce_s": dice.one_of(0.0, 3e-3), "switch_hysteresis_m": 5e-5}
        position_m = way * switch_m if method == "switch" else position_m
    if method == "index":
        position_m = rig["index_m"] = dice.between(-reach_m, reach_m)
    direction = "positive" if way > 0 else "negative"
    config["homing"] = {"method": method, "direction": direction, "position": position_m}
    config["homing"]["speed"] = dice.one_of(5e-3, 5e-3, 1e-2)


def _draw_command(dice, case):
    low_m, high_m = case.config["limits.travel"]
    homes = "homing" in case.config
    from_m = (low_m + high_m) / 2 if homes else case.rig["position_m"]
    if dice.chance(0.3):
        from_m = case.arguments["start"] = dice.between(low_m, high_m)
    way = 1 if from_m < (low_m + high_m) / 2 else -1
    room_m = 0.95 * (high_m - from_m if way > 0 else from_m - low_m)
    least_m = min(max(100 * case.rig["resolution_m"], 1e-5), room_m)
    size_m = way * dice.one_of(dice.decades(least_m, room_m), room_m)
    case.command = dice.one_of("step", "step", "step", "move", "move", "hold")
    case.arguments |= {"step": {"size": size_m}, "move": {"by": size_m}, "hold": {"duration": 1.0}}[
        case.command
    ]


def _draw_motion(dice, case, size_m):
    """Some moves are given a pace, and some become paths."""
    arguments, kind = case.arguments, dice.one_of("fastest", "fastest", "paced", "scan", "sine")
    speed_m_s = min(abs(size_m) / dice.decades(0.05, 1), 0.3)
    if kind == "paced":
        arguments |= {"speed": speed_m_s, "acceleration": dice.decades(0.05, 20)}
    elif kind != "fastest":
        case.command, arguments["learn"] = "follow", int(dice.one_of(0, 0, 2))
        del arguments["by"]
        frequency_hz = dice.decades(1, 10)
        sine = {"sine": size_m / 3, "frequency": frequency_hz, "duration": 2 / frequency_hz}
        arguments |= sine if kind == "sine" else {"scan": size_m, "speed": speed_m_s}


def _draw_fault(dice, case):
    case.fault = dice.one_of("reversed", "push", "push", "stop", *DEVICE_FAULTS)
    case.fault_share = dice.between(0, 1)
    if case.fault == "slip":
        case.fault_size = dice.sign() * dice.decades(5e-5, 1e-3)
    elif case.fault == "push":
        spare_n = case.config["limits.output"] * case.rig["newtons_per_volt"]
        spare_n -= case.rig["mass_kg"] * abs(case.gravity_m_s2)
        most_n = min(0.5 * spare_n, 1.0 * case.rig["mass_kg"])
        case.fault_size = dice.sign() * dice.decades(0.05, 1) * most_n
        case.fault_s = dice.one_of(2e-3, 0.02)
    elif case.fault == "reversed":
        case.rig[dice.one_of("encoder_reversed", "coil_reversed")] = True
        case.config.pop("plant.load", None)  # That would be pushed the wrong way, unasked.
