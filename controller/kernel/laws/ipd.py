"""IPD: u = Ki·∫(r − y)dt − Kp·y − Kd·ẏ. The reference enters through the integral alone."""

from hal.native.jit import compiled
from hal.records import Record


@compiled
def ipd_demand_v(gains: Record, integral_v: float, position_m: float, velocity_m_s: float) -> float:
    demand_v: float = integral_v - gains.kp * position_m - gains.kd * velocity_m_s
    return demand_v


@compiled
def ipd_integral_for(
    gains: Record, demand_v: float, position_m: float, velocity_m_s: float
) -> float:
    integral_v: float = demand_v + gains.kp * position_m + gains.kd * velocity_m_s
    return integral_v
