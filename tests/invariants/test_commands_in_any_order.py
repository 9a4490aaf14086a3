"""A drawn rig, and a live axis that is given commands at random."""

from contextlib import suppress

import numpy as np
import pytest

from controller import LiveAxis, RefusedError, TripError
from tests.invariants.benches import bench_for
from tests.invariants.cases import draw
from tests.invariants.judge import harm, suits, unlisted_transitions

COMMANDS = 14


def breaches_of(seed):
    case, random = draw(seed, faults=False), np.random.default_rng(seed)
    if "homing" not in case.config:  # With the coil off, time passes too.
        case.rig |= {"tilt_rad": 0.0, "velocity_m_s": 0.0}
        case.config.pop("plant.load", None)
    breaches = []
    with bench_for(case) as bench:
        is_sound = suits(case, bench.config)
        try:
            axis = LiveAxis(bench.config, clock="virtual", history=10).open()
        except RefusedError:
            return []
        with suppress(TripError):
            for index in range(COMMANDS):
                command = random.choice(_COMMANDS) if index else _enable
                try:
                    breaches += command(axis, bench, case, random) or []
                except RefusedError:
                    pass
                except TripError:
                    name = axis.status.trip.name
                    breaches += [f"7: {name} in {command.__name__}"] * is_sound
                    axis.reset()
                breaches += unlisted_transitions(axis.latest(2)["state"])
            axis.close()
        breaches += ["5: the coil is still on"] * bench.enabled + harm(case, bench)
    return breaches


def _place_m(axis, random):
    low_m, high_m = axis.travel
    return random.uniform(0.98 * low_m + 0.02 * high_m, 0.02 * low_m + 0.98 * high_m)


def _enable(axis, bench, case, random):
    axis.enable()
    return ["1: enabled, but not holding"] * (axis.status.state != "enabled")


def _move(axis, bench, case, random):
    to_m, from_m = _place_m(axis, random), axis.status.reference_m
    shift_m = axis.travel[0] - case.config["limits.travel"][0]
    if not axis.move(to_m, profile=bool(random.integers(2))):
        return []
    band_m, strayed_m = 0.05 * abs(to_m - from_m) + 25e-6, 0.0
    for _ in range(10):
        strayed_m = max(strayed_m, abs(bench.position_m + shift_m - to_m))
        axis.wait(0.03)
    return [f"1: True, and then {strayed_m:.3g} m off"] * (strayed_m > band_m)


def _set_off(axis, bench, case, random):
    axis.move(_place_m(axis, random), wait=False, profile=bool(random.integers(2)))
    axis.wait(random.uniform(0.005, 0.1))


def _jog(axis, bench, case, random):
    axis.jog(random.choice([-1, 1]) * 10 ** random.uniform(-3, -1))
    axis.wait(random.uniform(0.01, 0.5))


def _follow(axis, bench, case, random):
    axis.follow(([0, 0.2, 0.4, 0.6], [_place_m(axis, random) for _ in range(4)]))


def _set_position(axis, bench, case, random):
    axis.set_position(random.uniform(-0.1, 0.1))


def _halt(axis, bench, case, random):
    axis.halt()
    if axis.status.state != "enabled":
        return []
    axis.wait(0.2)
    return ["1: halted, but moving"] * (abs(bench.velocity_m_s) > 5e-3)


def _step(axis, bench, case, random):
    axis.step(random.choice([-1, 1]) * max(2e-5, 100 * case.rig["resolution_m"]))


def _stop(axis, bench, case, random):
    axis.stop()
    return ["5: stopped, but on"] * bench.enabled


def _begin_to_stop(axis, bench, case, random):
    axis.stop(wait=False)
    axis.wait(random.uniform(0.01, 2))


def _retune(axis, bench, case, random):
    axis.retune(settling_time=case.config["controller.spec.settling_time"])


_COMMANDS = [
    _enable,
    _enable,
    _move,
    _move,
    _set_off,
    _set_off,
    _jog,
    _follow,
    _set_position,
    _halt,
    _halt,
    _step,
    _stop,
    _begin_to_stop,
    _retune,
]


@pytest.mark.parametrize("seed", range(12))
def test_the_invariants_hold(seed):
    assert breaches_of(seed) == []
