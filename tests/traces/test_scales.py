"""A reference that might be in the position's unit is compared with it."""

import numpy as np
import pytest

from controller.experiments.analyze.analysis import analyze
from tests.traces.formats import mat
from tests.traces.samples import RESPONSE_SETTLING_S, columns, response

TIME_S = np.arange(-50, 400) / 1000

# The reference's heading, the position's, and how many of the position's units make one of its.
HEADINGS = [
    ("Reference (rad)", "Shaft angle (Phi in rad)", 1),
    ("Reference (angle in deg)", "Angle (rad)", np.pi / 180),
    ("Setpoint (in mm)", "Position (measured in µm)", 1000),
    ("Setpoint in millimetres", "Position [mm]", 1),
    ("Reference (mm)", "Position (filtered)", 1),
    ("Reference (desired)", "Position (mm)", 1),
    ("Reference (furlongs)", "Position (stage units)", 1),
    ("Target (counts)", "Encoder (ticks)", 1),
    ("Reference (degrees)", "Position (°)", 1),
    ("Reference (V)", "Position (sensor output in Volts)", 1),
    ("Reference (rad)", "Angle at 3:05 PM", 1),
    ("Reference 10:30 am", "Position (mm)", 1),
    ("Reference (axis A)", "Position (mm)", 1),
    ("Reference (x in m)", "Position (mm)", 1000),
    ("theta_ref", "theta_m", 1),
    ("Position (target)", "Position (actual)", 1),
    ("Target A", "Position (mm)", 1),
    ("Consigna", "Posición", 1),
    ("wanted", "position", 1),
    ("Input", "Output", 1),
]


@pytest.mark.parametrize(("reference", "position", "ratio"), HEADINGS)
def test_an_axis_that_stops_short_is_not_settled(reference, position, ratio):
    def judged(reach):
        signals = {reference: 0.6 * (TIME_S >= 0), position: reach * ratio * response(TIME_S)}
        return analyze(columns(t=TIME_S, **signals))

    assert judged(0.6).settling_time_s == pytest.approx(RESPONSE_SETTLING_S, abs=1e-4)
    assert judged(0.88 * 0.6).settling_time_s is None


@pytest.mark.parametrize(("reach", "settles"), [(2, True), (1.76, False)])
def test_a_setpoint_saved_as_one_number_is_the_target(reach, settles):
    found = analyze(mat({"t": TIME_S, "y": reach * response(TIME_S), "setpoint": 2.0}))
    assert (found.target_m, found.settling_time_s is not None) == (2, settles)
