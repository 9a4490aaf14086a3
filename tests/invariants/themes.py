"""Draws that dwell on one hard kind of rig, which the plain draw meets too seldom to test."""

from itertools import count

from tests.invariants.cases import Dice, draw


def _first(seed, fits, **named):
    """The first plain case that fits, and dice of its own."""
    case = next(case for each in count(100 * seed) if fits(case := draw(each, **named)))
    return case, Dice(case.seed + 10**8)


def _lies_on_a_stop(case):
    return "homing" in case.config and abs(case.gravity_m_s2) > 0.15


def _reverse(case):
    if not case.fault:
        case.fault, case.rig["coil_reversed"] = "reversed", True
        case.config.pop("plant.load", None)


def _strong_mode(dice, highest_hz, least_gain):
    frequency_hz, damping = dice.decades(15, highest_hz), dice.decades(0.005, 0.05)
    return frequency_hz, damping, dice.one_of(-1, -1, 1) * dice.between(least_gain, 0.95)


def low_mode(seed):
    """A steep axis that must be lifted off its stop, with a strong mode below 30 Hz."""
    case, dice = _first(seed, _lies_on_a_stop, faults=False)
    case.rig["modes"] = (_strong_mode(dice, 30, 0.3),)
    return case


def coil_mode(seed):
    """The mode answers the coil even on the stop, so reversed wiring may give way rightly."""

    def fits(case):
        return _lies_on_a_stop(case) and not case.on_sim and case.fault in (None, "reversed")

    case, dice = _first(seed, fits)
    case.rig |= {"modes_follow_coil": True, "modes": (_strong_mode(dice, 700, 0.1),)}
    if dice.chance(0.4):
        _reverse(case)
    return case


def buffer(seed):
    """It may be very soft, and give back nearly all of a blow."""
    case, dice = _first(seed, lambda case: _lies_on_a_stop(case) and not case.on_sim, faults=False)
    case.rig["stop_n_m"] = case.rig["mass_kg"] * dice.decades(70, 1500) ** 2
    case.rig["stop_damping_s_m"] = dice.decades(1, 30)
    return case


def flexure(seed):
    def fits(case):
        is_level = "homing" not in case.config and abs(case.gravity_m_s2) < 0.01
        return is_level and case.fault in (None, "reversed")

    case, dice = _first(seed, fits)
    rig, config, mass_kg = case.rig, case.config, case.rig["mass_kg"]
    rad_s = dice.decades(5, 200)
    held_m_s2 = config["limits.continuous_current"] * rig["newtons_per_volt"] / mass_kg
    reach_m = min(0.6 * held_m_s2 / rad_s**2, rig["high_stop_m"] - 5e-3)
    rig |= dict.fromkeys(("position_m", "velocity_m_s", "tilt_rad"), 0.0)
    rig["spring_n_m"] = mass_kg * rad_s * rad_s
    rig["drag_n_s_m"] = 2 * mass_kg * rad_s * dice.decades(0.005, 0.05)
    config.pop("plant.load", None)
    config["limits.travel"] = [-reach_m, reach_m]
    case.command, case.arguments = "step", {"size": dice.sign() * reach_m * dice.decades(0.05, 0.9)}
    if dice.chance(0.6):
        config["plant.stiffness"] = rig["spring_n_m"] * dice.between(0.9, 1.1)
    if dice.chance(0.6):
        _reverse(case)
    return case


def cable(seed):
    """With about as much friction as pull."""
    case, dice = _first(seed, lambda case: abs(case.gravity_m_s2) <= 0.1, faults=False)
    case.rig["spring_n_m"] = case.rig["mass_kg"] * dice.decades(0.2, 4) ** 2
    if dice.chance(0.7):
        rubbing_n = case.rig["spring_n_m"] * dice.decades(1e-3, 3e-2)
        case.rig[dice.one_of("dahl_n", "sticking_n")] = rubbing_n
    return case


def cogging(seed):
    case, dice = _first(seed, lambda case: case.on_sim)
    mass_kg = case.rig["mass_kg"]
    case.rig["cogging"] = mass_kg * dice.decades(0.003, 0.3), dice.decades(2e-3, 3e-2)
    case.rig.setdefault("drag_n_s_m", 0.01 * mass_kg)
    return case


THEMES = {each.__name__: each for each in (low_mode, coil_mode, buffer, flexure, cable, cogging)}
