"""The paper's four experiments in one figure: both laws, each for a band of 5 % and of 2 %."""

from matplotlib.figure import Figure

import controller

figure = Figure(figsize=(9, 6), dpi=100, layout="constrained")
panels = figure.subplots(2, 2, sharex=True, sharey=True)
for row, law in zip(panels, ("ipd", "smc"), strict=True):
    for panel, criterion in zip(row, (5, 2), strict=True):
        keys = {"controller.law": law, "controller.spec.criterion": criterion}
        config = controller.load_config(None, keys)  # None is the paper's rig, simulated.
        run = controller.step(config, size="10 um", clock="virtual", save=False)

        settled_ms = 1e3 * run.settling_time_s
        title = f"{law.upper()}, {criterion} %: settled in {settled_ms:.1f} ms"
        print(title)
        panel.plot(1e3 * (run.time_s - run.metrics.step_time_s), 1e6 * run.position_m)
        panel.axhspan(10 - 0.1 * criterion, 10 + 0.1 * criterion, color="green", alpha=0.15)
        panel.axvline(settled_ms, color="grey", linestyle=":")
        panel.set(title=title, xlim=(0, 200))

figure.supxlabel("time (ms)")
figure.supylabel("position (µm)")
figure.savefig("paper.png")
