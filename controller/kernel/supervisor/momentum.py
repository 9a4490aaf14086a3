"""The load and the speed of a slider that is being caught, by the balance of its momentum.

A catch is violent enough to set a low mode swinging by millimetres. That fools the observer, which
forgets within a swing, but counts for ever less against the whole way since the polarity test.
"""

from controller.kernel.records import Loop
from hal.native.jit import subroutine


@subroutine
def track_momentum(loop: Loop, elapsed_s: float) -> None:
    test, gained_v_s = loop.polarity_test, loop.given_v * elapsed_s
    test.moment_v_s2 += (test.impulse_v_s + 0.5 * gained_v_s) * elapsed_s
    test.impulse_v_s += gained_v_s


@subroutine
def balanced_load_v(loop: Loop) -> float:
    test, time_s = loop.polarity_test, _adrift_s(loop)
    gone_m = loop.feedback.measured_m - test.from_m - test.from_m_s * time_s
    return 2 * (loop.machine.sign * test.moment_v_s2 - gone_m / loop.limits.plant_gain) / time_s**2


@subroutine
def balanced_m_s(loop: Loop, load_v: float) -> float:
    net_v_s = loop.machine.sign * loop.polarity_test.impulse_v_s - load_v * _adrift_s(loop)
    return loop.polarity_test.from_m_s + loop.limits.plant_gain * net_v_s


@subroutine
def _adrift_s(loop: Loop) -> float:
    return (loop.feedback.stamp_ns - loop.polarity_test.origin_ns) * 1e-9
