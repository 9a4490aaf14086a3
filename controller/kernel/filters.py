"""The velocity estimate and the notch. `design.model` holds their transfer functions."""

from controller.kernel.parameters import Gains
from controller.kernel.records import Steering
from hal.native.jit import compiled

MOST_CATCHING_UP = 1 << 14  # lost cycles that a sampled model makes up at once


@compiled
def flushed(value: float) -> float:
    """Zero for a decayed state: denormal numbers are many times slower on some processors."""
    return (value + 1e-30) - 1e-30


@compiled
def clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@compiled
def filter_velocity(gains: Gains, velocity_m_s: float, moved_m: float, elapsed_s: float) -> float:
    """A first-order low-pass of the difference quotient, right for any spacing of samples."""
    # The division does not wait for the new sample.
    weight = 1.0 / (gains.velocity_filter_s + elapsed_s)
    estimate_m_s: float = (gains.velocity_filter_s * flushed(velocity_m_s) + moved_m) * weight
    return estimate_m_s


@compiled
def notch(gains: Gains, state: Steering, demand_v: float) -> float:
    """Subtract a band-pass. At rest its state is zero for any coefficients, so a swap is smooth."""
    if gains.notch_cut == 0.0:
        return demand_v
    band_v = flushed(
        gains.notch_cut * (demand_v - state.notch_in_2)
        - gains.notch_a1 * state.notch_band_1
        - gains.notch_a2 * state.notch_band_2
    )
    state.notch_in_2, state.notch_in_1 = state.notch_in_1, demand_v
    state.notch_band_2, state.notch_band_1 = state.notch_band_1, band_v
    return demand_v - band_v
