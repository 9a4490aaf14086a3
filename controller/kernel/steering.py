"""What the loop does around any law: anti-windup, the limit, and changes without a bump."""

from controller.kernel.parameters import Gains
from controller.kernel.records import Loop, Steering
from hal.native.calls import call_float, call_void
from hal.native.jit import compiled, rarely
from hal.native.memory import field_address


@compiled
def demand_v(
    loop: Loop, steering: Steering, position_m: float, velocity_m_s: float, elapsed_s: float
) -> float:
    """One step of the law. With no time elapsed, it only answers."""
    now, trajectory = steering.signals, loop.trajectory
    now.reference_m, now.position_m = trajectory.reference_m, position_m - trajectory.path_m
    now.velocity_m_s, now.elapsed_s = velocity_m_s - trajectory.path_m_s, elapsed_s
    values, state = field_address(loop.gains, "values"), field_address(steering, "state")
    wanted_v: float = call_float(loop.law_step[loop.gains.law], values, state, now)
    return wanted_v


@compiled
def steer_v(
    loop: Loop, steering: Steering, position_m: float, velocity_m_s: float, elapsed_s: float
) -> float:
    """A step of the law, whose time stands still in saturation.

    There the integral may only unwind, and only if it is itself what pushes into the limit. When
    the velocity term saturates the coil to brake, more integral would take the brake off.
    """
    if steering.saturated and loop.gains.winds_up:
        rarely()
        path, way = loop.trajectory, steering.saturated
        outward_m = (path.reference_m + path.path_m - position_m) * way
        if not outward_m < 0 < demand_v(loop, steering, position_m, path.path_m_s, 0.0) * way:
            elapsed_s = 0.0
    return demand_v(loop, steering, position_m, velocity_m_s, elapsed_s)


@compiled
def start_law(loop: Loop, steering: Steering, position_m: float, output_v: float) -> None:
    """Start from `output_v` at rest, wherever the slider is."""
    now = steering.signals
    now.reference_m = now.position_m = position_m
    now.velocity_m_s = now.elapsed_s = now.withheld_v = 0.0
    _take_over(loop, loop.gains, steering, output_v)
    steering.saturated, steering.clipped_v = 0, 0.0
    rest_notch(steering, output_v)


@compiled
def hand_over(
    loop: Loop,
    new: Gains,
    steering: Steering,
    position_m: float,
    velocity_m_s: float,
    added_v: float = 0.0,
) -> None:
    """Make the new gains, or the new law, ask for what the loop's present ones do."""
    wanted_v = demand_v(loop, steering, position_m, velocity_m_s, 0.0) + added_v
    _take_over(loop, new, steering, wanted_v)
    if loop.gains.notch_cut == 0.0 or added_v:
        rest_notch(steering, wanted_v)


@compiled
def _take_over(loop: Loop, gains: Gains, steering: Steering, output_v: float) -> None:
    values, state = field_address(gains, "values"), field_address(steering, "state")
    call_void(loop.law_take_over[gains.law], values, state, steering.signals, output_v)


@compiled
def rest_notch(steering: Steering, input_v: float) -> None:
    steering.notch_in_1 = steering.notch_in_2 = input_v
    steering.notch_band_1 = steering.notch_band_2 = 0.0


@compiled
def limit(
    steering: Steering, wanted_v: float, low_v: float, high_v: float, ripple_v: float
) -> float:
    """Clip, and note it for the anti-windup. NaN passes, for the caller to trip on.

    Counts and an encoder's cyclic error make the velocity term ripple. Clipping that would bias the
    mean near a limit, so up to `ripple_v` is carried into the next cycles, and is no saturation.
    """
    steering.signals.withheld_v = -steering.clipped_v
    wanted_v += steering.clipped_v
    if not (wanted_v > high_v or wanted_v < low_v):
        steering.saturated, steering.clipped_v = 0, 0.0
        return wanted_v
    rarely()
    output_v = high_v if wanted_v > high_v else low_v
    excess_v = wanted_v - output_v
    steering.signals.withheld_v += excess_v
    steering.saturated = (excess_v > ripple_v) - (excess_v < -ripple_v)
    steering.clipped_v = min(max(excess_v, -ripple_v), ripple_v)
    return output_v
