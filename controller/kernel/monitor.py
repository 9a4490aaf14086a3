"""What builds up over many cycles, for `checks` to judge."""

from controller.kernel.filters import clip, flushed
from controller.kernel.parameters import LOWEST_MODE_HZ, SLOW_POLE
from controller.kernel.records import Loop
from controller.kernel.states import UNKNOWN
from controller.kernel.swings import FIRST_MARK, close_block, has_turned, is_growing
from hal.driver import NEGATIVE_LIMIT, POSITIVE_LIMIT
from hal.native.jit import compiled, rarely

_MISS_WINDOW_S = 0.5
_RELEASE_SHARE = 0.1  # Counting down this slowly sees through a bouncing contact.
# The standing load is a mean over two of the observer's slow time constants, which thins out hum.
_STANDING_OVER_POLE = SLOW_POLE / 2


@compiled
def track_host(loop: Loop, held_v: float, elapsed_s: float) -> None:
    """The share of missed slots, and a first-order I²t model, which also lets the coil cool."""
    monitor, limits, clock = loop.monitor, loop.limits, loop.clock
    heating = limits.heat_per_volt_squared * held_v * held_v
    weight = min(elapsed_s * limits.thermal_rate, 1.0)
    monitor.heat = flushed(monitor.heat + weight * (heating - monitor.heat))
    if (clock.skipped and loop.cycles) or monitor.miss_share > 0:
        rarely()
        lost_s = clock.skipped * clock.period_ns * 1e-9
        change = (lost_s - monitor.miss_share * elapsed_s) * (1 / _MISS_WINDOW_S)
        monitor.miss_share = flushed(clip(monitor.miss_share + change, 0.0, 1.0))


@compiled
def track_switches(loop: Loop, elapsed_s: float) -> None:
    rarely()
    monitor, position_m = loop.monitor, loop.feedback.measured_m
    is_pressed = loop.feedback.inputs & (NEGATIVE_LIMIT | POSITIVE_LIMIT) & ~monitor.passes
    if monitor.pressed_s == 0:
        monitor.pressed_at_m = position_m
    counted_s = elapsed_s if is_pressed else -_RELEASE_SHARE * elapsed_s
    monitor.pressed_s = clip(monitor.pressed_s + counted_s, 0.0, 2 * debounce_s(loop))


@compiled
def debounce_s(loop: Loop) -> float:
    """A switch that is pressed for less than a millisecond, or for one sample, is interference."""
    return max(1e-3, 1.5 * loop.limits.update_s)


@compiled
def widen_travel(loop: Loop) -> None:
    """A slider that is left outside of the travel may stay there, and come back."""
    monitor, position_m = loop.monitor, loop.feedback.position_m
    monitor.low_m = min(loop.limits.low_m, position_m)
    monitor.high_m = max(loop.limits.high_m, position_m)


@compiled
def track_law(loop: Loop, elapsed_s: float) -> None:
    monitor, limits, observer = loop.monitor, loop.limits, loop.observer
    measured_m, expected_m = loop.feedback.measured_m, loop.model.plant.position_m
    if loop.law.saturated or monitor.saturated_s > 0:
        rarely()
        # Counting down, not resetting, also catches a chatter from limit to limit.
        counted_s = elapsed_s if loop.law.saturated else -elapsed_s
        monitor.saturated_s = max(monitor.saturated_s + counted_s, 0.0)
        if monitor.saturated_s:
            monitor.unsteady_until_s = loop.time_s + 1 / LOWEST_MODE_HZ
    if loop.machine.polarity == UNKNOWN and not monitor.has_left:
        rarely()
        monitor.has_left = abs(measured_m - monitor.start_m) > limits.still_m
        monitor.quiet_s += elapsed_s
    monitor.lowest_m = min(monitor.lowest_m, measured_m)
    monitor.highest_m = max(monitor.highest_m, measured_m)

    # In a move, samples that come late or seldom make a sawtooth.
    sawtooth_m = abs(loop.model.velocity_m_s) * (limits.update_s + limits.stamp_doubt_s)
    has_turned(loop, measured_m - expected_m, 2 * limits.flicker_m + sawtooth_m, elapsed_s)
    if loop.time_s >= loop.swings.block_until_s:
        close_block(loop)
        observer.earliest_v, observer.earlier_v = observer.earlier_v, observer.standing_v


@compiled
def track_standing_load(loop: Loop, elapsed_s: float) -> None:
    """The mean of what the slider needs beyond the reference model, while it is steady.

    In a move a wrong mass would pass for a load, and the observer is slow to forget that.
    So would a swing that grows or clips, and all the more if only a part of it were left out.
    """
    monitor, observer, trajectory = loop.monitor, loop.observer, loop.trajectory
    if is_growing(loop):
        rarely()
        if loop.swings.growing > FIRST_MARK:
            monitor.unsteady_until_s = loop.time_s + 1 / LOWEST_MODE_HZ
    elif not trajectory.moving and loop.time_s >= monitor.unsteady_until_s and has_arrived(loop):
        weight = min(_STANDING_OVER_POLE * loop.limits.velocity_loop_rad_s * elapsed_s, 1.0)
        change_v = weight * (loop.output_v - loop.model.output_v - observer.standing_v)
        observer.standing_v = flushed(observer.standing_v + change_v)


@compiled
def has_arrived(loop: Loop) -> bool:
    """Whether the reference model is at its target, to a thousandth of the move."""
    trajectory = loop.trajectory
    to_go_m = abs(trajectory.target_m - loop.model.plant.position_m)
    return to_go_m <= loop.limits.still_m + 1e-3 * abs(trajectory.target_m - trajectory.from_m)
