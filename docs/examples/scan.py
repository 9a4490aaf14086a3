"""Go to a row of positions, and measure at each once the slider is within 20 nm of it."""

import numpy as np

from controller import LiveAxis


def measure(axis):
    """Read your own instrument here. This one is the profile of a beam, 0.4 mm wide."""
    axis.wait("50 ms")  # The exposure. Unlike a sleep, it raises if the axis trips.
    position_m = axis.latest("50 ms")["position_m"].mean()
    return position_m, np.exp(-0.5 * (position_m / 0.4e-3) ** 2)


rows = []
with LiveAxis(clock="virtual") as axis:  # On a real rig: LiveAxis("rig.yaml", confirm=True)
    axis.enable()
    for target_m in np.linspace(-1e-3, 1e-3, 11):
        if not axis.move(target_m, window="20 nm"):
            raise SystemExit(f"the slider did not settle at {target_m} m")
        rows.append((target_m, *measure(axis)))

np.savetxt("scan.csv", rows, delimiter=",", header="target_m,position_m,signal", comments="")
print(f"Wrote {len(rows)} points to scan.csv")
