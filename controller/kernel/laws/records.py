"""A law's parameters, apart from its state."""

from hal.records import layout

IPD, SMC = 0, 1
LAW_CODES = {"ipd": IPD, "smc": SMC}

GAINS = layout(
    law="i8",
    kp="f8",  # kp and kd are set for both laws: K and K·Tc for the sliding mode
    ki="f8",
    kd="f8",
    tc="f8",
    k="f8",
    velocity_filter_s="f8",
    notch_cut="f8",
    notch_a1="f8",
    notch_a2="f8",
)

LAW_STATE = layout(
    integral="f8",  # with its gain inside: volts for IPD, metres for the sliding mode
    saturated="i8",  # -1, 0 or 1
    clipped_v="f8",
    notch_in_1="f8",
    notch_in_2="f8",
    notch_band_1="f8",
    notch_band_2="f8",
)
