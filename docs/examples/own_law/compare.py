"""Step under IPD and under the law in this folder. Install that first, with `pip install .`"""

import controller

for law in ("ipd", "weighted"):
    config = controller.load_config(None, {"controller.law": law})
    metrics = controller.step(config, size="50 um", clock="virtual", save=False).metrics
    print(
        f"{law:9} settles in {1e3 * metrics.settling_time_s:.1f} ms, "
        f"with {1e3 * metrics.peak_output_v:.1f} mV at the peak"
    )
