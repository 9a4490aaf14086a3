"""What the laws share: the integral with its anti-windup, the limit, and changes without a bump."""

from controller.kernel.laws.ipd import ipd_demand_v, ipd_integral_for
from controller.kernel.laws.records import IPD
from controller.kernel.laws.smc import smc_demand_v, smc_integral_for
from hal.native.jit import compiled, rarely
from hal.records import Record


@compiled
def demand_v(gains: Record, state: Record, position_m: float, velocity_m_s: float) -> float:
    if gains.law == IPD:
        return ipd_demand_v(gains, state.integral, position_m, velocity_m_s)
    return smc_demand_v(gains, state.integral, position_m, velocity_m_s)


@compiled
def set_demand(
    gains: Record, state: Record, wanted_v: float, position_m: float, velocity_m_s: float
) -> None:
    """Choose the integral for which the law asks for `wanted_v` here."""
    if gains.law == IPD:
        state.integral = ipd_integral_for(gains, wanted_v, position_m, velocity_m_s)
    else:
        state.integral = smc_integral_for(gains, wanted_v, position_m, velocity_m_s)


@compiled
def start_law(gains: Record, state: Record, position_m: float) -> None:
    """Start from 0 V at rest, wherever the slider is."""
    set_demand(gains, state, 0.0, position_m, 0.0)
    state.saturated, state.clipped_v = 0, 0.0
    _rest_notch(state, 0.0)


@compiled
def hand_over(
    old: Record, new: Record, state: Record, position_m: float, velocity_m_s: float
) -> None:
    """Make the new gains, or the new law, ask for what the old ones do."""
    wanted_v = demand_v(old, state, position_m, velocity_m_s)
    set_demand(new, state, wanted_v, position_m, velocity_m_s)
    if old.notch_cut == 0.0:
        _rest_notch(state, wanted_v)


@compiled
def _rest_notch(state: Record, input_v: float) -> None:
    state.notch_in_1 = state.notch_in_2 = input_v
    state.notch_band_1 = state.notch_band_2 = 0.0


@compiled
def integrate(
    gains: Record, state: Record, reference_m: float, position_m: float, elapsed_s: float
) -> None:
    """Integrate the error, except in saturation.

    There the integral may only unwind, and only if it is itself what pushes into the limit. When
    the velocity term saturates the coil to brake, more integral would take the brake off.
    """
    error_m = reference_m - position_m
    if state.saturated == 0 or (
        error_m * state.saturated < 0 < demand_v(gains, state, position_m, 0.0) * state.saturated
    ):
        state.integral += gains.ki * elapsed_s * error_m


@compiled
def limit(state: Record, wanted_v: float, low_v: float, high_v: float, ripple_v: float) -> float:
    """Clip, and note it for the anti-windup. NaN passes, for the caller to trip on.

    Each encoder count makes a brief spike in the velocity term. Clipping those would bias the mean
    near a limit, so up to `ripple_v` is carried into the next cycles, and is not saturation.
    """
    wanted_v += float(state.clipped_v)
    if not (wanted_v > high_v or wanted_v < low_v):
        state.saturated, state.clipped_v = 0, 0.0
        return wanted_v
    rarely()
    output_v = high_v if wanted_v > high_v else low_v
    excess_v = wanted_v - output_v
    state.saturated = (excess_v > ripple_v) - (excess_v < -ripple_v)
    state.clipped_v = min(max(excess_v, -ripple_v), ripple_v)
    return output_v
