"""Sliding mode: r' = Ki·∫(r − y)dt, S = r' − y − Tc·ẏ, u = K·S.

The output limit, which every law passes through, is the edge of the boundary layer.
"""

from hal.native.jit import compiled
from hal.records import Record


@compiled
def smc_demand_v(gains: Record, integral_m: float, position_m: float, velocity_m_s: float) -> float:
    switching_m = integral_m - position_m - gains.tc * velocity_m_s
    demand_v: float = gains.k * switching_m
    return demand_v


@compiled
def smc_integral_for(
    gains: Record, demand_v: float, position_m: float, velocity_m_s: float
) -> float:
    integral_m: float = demand_v / gains.k + position_m + gains.tc * velocity_m_s
    return integral_m
