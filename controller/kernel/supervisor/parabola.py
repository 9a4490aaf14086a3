"""The path that the slider is on by itself, be that rest or a drift, from the means of windows."""

from controller.kernel.records import Loop
from controller.kernel.supervisor.fit import fit_age_s
from controller.kernel.supervisor.records import Parabola, Sample
from hal.native.jit import subroutine

FITTED_WINDOWS = 3  # The next one shows how well their parabola foretells the motion.
_SPEED_FILTER_S = 2e-3


@subroutine
def forget_windows(loop: Loop) -> None:
    path = loop.parabola
    path.windows = path.samples = 0
    path.doubt_m = path.doubt_m_s = 0.0
    path.total.time_s = path.total.square_s2 = path.total.position_m = 0.0
    path.lowest_m = path.highest_m = loop.feedback.measured_m


@subroutine
def follow_path(loop: Loop) -> None:
    """Take how far the new sample lies off the path."""
    path, off_m, gap_s = loop.parabola, _off_m(loop), loop.feedback.gap_ns * 1e-9
    moved_m = off_m - path.off_m
    path.off_m_s = (_SPEED_FILTER_S * path.off_m_s + moved_m) / (_SPEED_FILTER_S + gap_s)
    path.off_m = off_m


@subroutine
def add_to_window(loop: Loop) -> None:
    path, measured_m = loop.parabola, loop.feedback.measured_m
    path.total.time_s += fit_age_s(loop)
    path.total.square_s2 += fit_age_s(loop) ** 2
    path.total.position_m += measured_m
    path.samples += 1
    path.lowest_m, path.highest_m = min(path.lowest_m, measured_m), max(path.highest_m, measured_m)
    if path.windows == FITTED_WINDOWS:
        path.doubt_m = max(path.doubt_m, abs(path.off_m))
        path.doubt_m_s = max(path.doubt_m_s, abs(path.off_m_s))


@subroutine
def close_window(loop: Loop) -> None:
    path = loop.parabola
    first, second, third = path.first, path.second, path.third
    path.oldest = first
    path.first = second
    path.second = third
    third.time_s = path.total.time_s / path.samples
    third.square_s2 = path.total.square_s2 / path.samples
    third.position_m = path.total.position_m / path.samples
    path.total.time_s = path.total.square_s2 = path.total.position_m = 0.0
    path.samples, path.windows = 0, path.windows + 1
    if path.windows >= FITTED_WINDOWS:
        before_m_s = (second.position_m - first.position_m) / (second.time_s - first.time_s)
        path.velocity_m_s = (third.position_m - second.position_m) / (third.time_s - second.time_s)
        span_s = _squares_slope_s(second, third) - _squares_slope_s(first, second)
        path.bend_m_s2 = (path.velocity_m_s - before_m_s) / span_s
        path.off_m, path.off_m_s = _off_m(loop), 0.0


@subroutine
def double_windows(path: Parabola) -> None:
    """The four that were heard make two, which saves half of the time."""
    path.window_s, path.windows, path.doubt_m, path.doubt_m_s = 2 * path.window_s, 2, 0.0, 0.0
    _merge(path.third, path.second, path.third)
    _merge(path.second, path.oldest, path.first)


@subroutine
def flatten(loop: Loop) -> None:
    """Take the path to be rest."""
    loop.parabola.velocity_m_s = loop.parabola.bend_m_s2 = 0.0
    loop.parabola.off_m = _off_m(loop)


@subroutine
def present_doubt_m(loop: Loop) -> float:
    """It was found one window ahead, where an error in the bend has a lever of 3.75 windows²."""
    path, sample_s = loop.parabola, fit_age_s(loop)
    lever_s2 = (sample_s - path.third.time_s) * (sample_s - path.second.time_s)
    return path.doubt_m * max(lever_s2 / (3.75 * path.window_s**2), 1.0)


@subroutine
def _off_m(loop: Loop) -> float:
    """From the parabola that has the same means as the last three windows."""
    path, sample_s, third = loop.parabola, fit_age_s(loop), loop.parabola.third
    since_s = sample_s - third.time_s
    bent_s2 = sample_s**2 - third.square_s2 - _squares_slope_s(path.second, third) * since_s
    path_m = third.position_m + path.velocity_m_s * since_s + path.bend_m_s2 * bent_s2
    return loop.feedback.measured_m - path_m


@subroutine
def _squares_slope_s(earlier: Sample, later: Sample) -> float:
    return (later.square_s2 - earlier.square_s2) / (later.time_s - earlier.time_s)


@subroutine
def _merge(into: Sample, one: Sample, other: Sample) -> None:
    into.time_s = (one.time_s + other.time_s) / 2
    into.square_s2 = (one.square_s2 + other.square_s2) / 2
    into.position_m = (one.position_m + other.position_m) / 2
