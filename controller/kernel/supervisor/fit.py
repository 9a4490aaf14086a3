"""A least-squares fit of a mass and one mode to a violent motion: a fall, or a swing that trips.

A low mode then swings as far as the slider goes. That hides a test pulse, and fools the observer,
which forgets within a swing. But whatever its state at the start, such a slider obeys

    x + 2ζω·∫x + ω²·∬x = b·(1 + gain)·∬u + 2ζω·b·∭u + ω²·b·∬∬u + a quartic in the time,

which is linear in all that is unknown. One more term, in ∫u, takes up a short delay. The factor of
∬u has the sign of the wiring, and the quartic holds the load and the speed of the mass alone.
"""

import math

from controller.kernel.parameters import FIT_TERMS, LOWEST_MODE_HZ
from controller.kernel.records import Loop
from controller.kernel.supervisor.records import Integrals
from hal.native.jit import subroutine

# The columns after the quartic's, by how often x or u is integrated. The two that damping adds
# would blur the first answer, so they come last, where they can be left out.
_X2, _U4, _U1, _U2, _X1, _U3, _X = range(5, FIT_TERMS + 1)
CLEAR = 2.0  # Friction, hum or a second mode may pass for an answer that is less clear.
LONGEST_FIT_S = 3 / LOWEST_MODE_HZ
_LEAST_GAIN, _MOST_GAIN = 0.03, 4.0  # over the nominal one: a mode may cancel most of it, or add
_NOISE_SIGMAS = 5.0  # in the flicker
_MASS_ERROR, _UNCANCELLED_SHARE = 2.5, 0.85
# Above these a swing grows slowly enough for the velocity loop to notice it by itself.
_LOWEST_RAD_S, _HIGHEST_RAD_S = 0.7 * math.tau * LOWEST_MODE_HZ, 5 * math.tau * LOWEST_MODE_HZ


@subroutine
def begin_fit(loop: Loop, base_v: float, is_from_rest: bool) -> None:
    fit = loop.fit
    fit.origin_ns, fit.from_m = loop.feedback.stamp_ns, loop.feedback.measured_m
    fit.base_v, fit.is_on, fit.is_from_rest, fit.samples = base_v, True, is_from_rest, 0
    fit.left_m2 = fit.push_v_s = fit.push_v_s2 = fit.mode_rad_s = 0.0
    fit.way.value = fit.way.once = fit.way.twice = 0.0
    fit.pushed = fit.way
    for row in range(FIT_TERMS):
        for column in range(FIT_TERMS + 1):
            fit.triangle[row, column] = 0.0


@subroutine
def extend_fit(loop: Loop, elapsed_s: float) -> None:
    """One cycle."""
    fit, terms = loop.fit, loop.fit.terms
    gained_v_s = (loop.given_v - fit.base_v) * elapsed_s
    fit.push_v_s2 += (fit.push_v_s + 0.5 * gained_v_s) * elapsed_s
    fit.push_v_s += gained_v_s
    if loop.feedback.waited_ns:
        return
    # By the same rule for both, so that its error cancels.
    _integrate(fit.way, loop.feedback.measured_m - fit.from_m, loop.feedback.gap_ns * 1e-9)
    _integrate(fit.pushed, fit.push_v_s2, loop.feedback.gap_ns * 1e-9)
    fit.samples, terms[0], terms[_U1] = fit.samples + 1, 1.0, fit.push_v_s
    for power in range(4):
        terms[power + 1] = terms[power] * fit_age_s(loop)
    terms[_X], terms[_X1], terms[_X2] = fit.way.value, fit.way.once, fit.way.twice
    terms[_U2], terms[_U3], terms[_U4] = fit.pushed.value, fit.pushed.once, fit.pushed.twice
    _rotate_in(loop)


@subroutine
def _integrate(integrals: Integrals, value: float, gap_s: float) -> None:
    integrals.twice += (integrals.once + (2 * integrals.value + value) * gap_s / 6) * gap_s
    integrals.once += 0.5 * (integrals.value + value) * gap_s
    integrals.value = value


@subroutine
def _rotate_in(loop: Loop) -> None:
    """Add the terms to the triangle of a QR decomposition, by Givens rotations."""
    triangle, terms = loop.fit.triangle, loop.fit.terms
    for row in range(FIT_TERMS):
        length = math.sqrt(triangle[row, row] ** 2 + terms[row] ** 2)
        cosine, sine = triangle[row, row] / length, terms[row] / length
        for column in range(row, FIT_TERMS + 1 if length else 0):
            kept, new = triangle[row, column], terms[column]
            triangle[row, column] = cosine * kept + sine * new
            terms[column] = cosine * new - sine * kept
    loop.fit.left_m2 += terms[_X] ** 2


@subroutine
def fit_age_s(loop: Loop) -> float:
    return (loop.feedback.stamp_ns - loop.fit.origin_ns) * 1e-9


@subroutine
def clarity(loop: Loop) -> float:
    """The way that only the pushes explain, over what nothing does. Negative for the wrong sign."""
    fit, triangle = loop.fit, loop.fit.triangle
    answer_m: float = triangle[_U2, _X]
    gain = abs(answer_m / triangle[_U2, _U2]) / loop.limits.plant_gain
    if fit.samples <= FIT_TERMS or not _LEAST_GAIN < gain < _MOST_GAIN:
        return 0.0
    return answer_m / _unexplained_m(loop, triangle[_X1, _X] ** 2 + triangle[_U3, _X] ** 2)


@subroutine
def _unexplained_m(loop: Loop, more_m2: float) -> float:
    """Noise spreads evenly over the samples, so only a few sigmas of it can pass for anything."""
    flicker_m2 = loop.limits.flicker_m**2
    # Each term has taken up one sample's share of whatever it is.
    each_m2 = (loop.fit.left_m2 + more_m2) / max(loop.fit.samples - _X1, 1)
    beyond_m2 = max(each_m2 - flicker_m2 / _NOISE_SIGMAS**2, 0.0) * loop.fit.samples
    return math.sqrt(beyond_m2 + flicker_m2 / CLEAR**2)


@subroutine
def pull_m_s2(loop: Loop, sign: float) -> float:
    """Of a plain mass under the first output, if the wiring has this sign."""
    triangle = loop.fit.triangle
    free_m: float = triangle[2, _X] - sign * loop.limits.plant_gain * triangle[2, _U2]
    return 2 * free_m / triangle[2, 2] if loop.fit.samples > 2 else 0.0


@subroutine
def weigh(loop: Loop) -> None:
    """Set the load and the speed: as of a plain mass, unless a mode shows that cancels its way."""
    fit, triangle = loop.fit, loop.fit.triangle
    sign, gain = loop.machine.sign, loop.machine.sign * loop.limits.plant_gain
    squared, onset, push = -_factor(loop, _X2), _factor(loop, _U2), _factor(loop, _U4)
    time_s = fit_age_s(loop)
    is_clear = abs(push) * fit.alone > CLEAR * _unexplained_m(loop, 0.0)
    is_clear &= fit.samples > FIT_TERMS + 2 and _LOWEST_RAD_S**2 < squared < _HIGHEST_RAD_S**2
    is_clear &= 1 / _MASS_ERROR < push / (squared * gain) < _MASS_ERROR
    if is_clear and (onset * squared / push < _UNCANCELLED_SHARE or fit.mode_rad_s):
        load_v = -24 * _factor(loop, 4) / push
        fit.mode_rad_s, fit.load_v = math.sqrt(squared), sign * (fit.base_v + load_v)
        pushed = push * (fit.push_v_s - load_v * time_s) + _factor(loop, _U3) * load_v
        fit.velocity_m_s = (pushed + 6 * _factor(loop, 3)) / squared
        return
    pull = pull_m_s2(loop, sign)
    free_m = triangle[1, _X] - gain * triangle[1, _U2] - 0.5 * pull * triangle[1, 2]
    fit.mode_rad_s, fit.load_v = 0.0, sign * (fit.base_v - pull / gain)
    fit.velocity_m_s = free_m / triangle[1, 1] + pull * time_s + gain * fit.push_v_s


@subroutine
def _factor(loop: Loop, term: int) -> float:
    """By that row of the triangle's inverse. Also set the size of what no other term can mimic."""
    triangle, weights = loop.fit.triangle, loop.fit.terms
    factor = squares = 0.0
    for column in range(term, FIT_TERMS):
        weight = 1.0 if column == term else 0.0
        for row in range(term, column):
            weight -= weights[row] * triangle[row, column]
        weights[column] = weight = weight / triangle[column, column]
        factor, squares = factor + weight * triangle[column, _X], squares + weight * weight
    loop.fit.alone = 1 / math.sqrt(squares)
    return factor
