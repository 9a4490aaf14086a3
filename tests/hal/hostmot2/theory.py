"""The step of the examples' PD controller on the default slider, by python-control."""

import control
import numpy as np

_PLANT_GAIN = 0.8 * 11.1 / 3.25
P_V_M, D_V_S_M = 150.0, 7.5


def pd_step(period_s, age_s):
    """Time, and the response to a unit step, from the moment at which the voltage jumps.

    The output is held for a period. The count is `age_s` old, and D acts on its difference alone.
    """

    def delay(time_s):
        return control.tf(*control.pade(time_s, 2))

    s = control.tf("s")
    feedback = (P_V_M + D_V_S_M * s * delay(period_s / 2)) * delay(age_s + period_s / 2)
    closed = P_V_M * control.feedback(_PLANT_GAIN / s**2, feedback)
    time_s = np.linspace(0, 1.2, 12001)
    return time_s, np.asarray(control.step_response(closed, time_s).outputs)


def compared(run, size_m, period_s, age_s):
    """What the plant recorded and what theory says, from the moment that the voltage jumps."""
    first = int(np.argmax(run.output_v > 0.5 * P_V_M * size_m))
    time_s, theory = pd_step(period_s, age_s)
    measured = np.interp(time_s, run.time_s - run.time_s[first], run.position_m) / size_m

    def figures(response):
        return {
            "overshoot": response.max() - 1,
            "rise_time_s": time_s[np.argmax(response > 0.9)] - time_s[np.argmax(response > 0.1)],
            "settling_time_s": time_s[np.flatnonzero(abs(response - 1) > 0.05)[-1]],
        }

    return figures(measured), figures(theory), float(np.abs(measured - theory).max())
