"""The paper's IPD step: three equal poles, whose step response is an incomplete gamma function."""

import numpy as np
from scipy.special import gammainc, gammaincinv

POLE_S = 0.1 / 6  # for 0.1 s at 5 %


def assert_follows_theory(run, plant, size_m=10e-6, within=0.005):
    assert run.stop_reason == "completed", run.info["trip"]
    stepped = run.reference_m != run.reference_m[0]
    theory = gammainc(3, (run.time_s[stepped] - run.time_s[stepped][0]) / POLE_S)
    errors = {
        "settling time": run.settling_time_s / (gammaincinv(3, 0.95) * POLE_S) - 1,
        "trace": np.abs(run.position_m[stepped] / size_m - theory).max(),
        "true final position": plant.truth()["position_m"] / size_m - 1,
    }
    print({name: f"{error:.3%}" for name, error in errors.items()})
    assert max(map(abs, errors.values())) < within, errors
