"""IPD with a notch against the observer, on the Tokyo stage's table: the plot of docs/observer.md.

settle init tokyo.yaml --template tokyo-table
python two_laws.py
"""

import numpy as np
from matplotlib.figure import Figure

import controller

STAGE = "tokyo.yaml"
LAWS = {
    "observer, 100 ms": {},
    "IPD with a notch, 200 ms": {
        "controller.law": "ipd",
        "controller.spec.settling_time": "200 ms",
        "controller.notch": {"frequency": "30.47 Hz"},
    },
}
frequency_hz = np.geomspace(1, 1000, 600)

figure = Figure(figsize=(8, 8), dpi=100, layout="constrained")
stepping, pushing, sensitivity = figure.subplots(3)
for name, overrides in LAWS.items():
    config = controller.load_config(STAGE, overrides)

    run = controller.step(config, size="50 um", duration=0.7, clock="virtual", save=False)
    stepping.plot(1e3 * (run.time_s - run.metrics.step_time_s), 1e6 * run.position_m, label=name)

    run = controller.load_step(config, force="0.1 N", duration=1, clock="virtual", save=False)
    pushed_s = run.time_s[np.argmax(run.samples["injected_v"] != 0)]
    held = run.time_s < pushed_s + 0.6
    pushing.plot(1e3 * (run.time_s[held] - pushed_s), 1e6 * run.position_m[held])

    loop = controller.design_loop(config).to_control("open")
    returned = 1 + loop(np.exp(2j * np.pi * frequency_hz * loop.dt))
    sensitivity.semilogx(frequency_hz, -20 * np.log10(np.abs(returned)))

for axis, title in ((stepping, "A step of 50 µm"), (pushing, "A push of 0.1 N")):
    axis.set(title=title, xlabel="time (ms)", ylabel="position (µm)", xlim=(0, 600))
sensitivity.set(title="Sensitivity", xlabel="frequency (Hz)", ylabel="dB", ylim=(-30, 10))
sensitivity.axhline(6, color="grey", linestyle=":")
stepping.legend()
for axis in figure.axes:
    axis.grid(alpha=0.25)
figure.savefig("two_laws.png")
