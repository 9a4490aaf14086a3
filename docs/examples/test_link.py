"""Hardware in the loop: the real serial driver against the simulated plant. Run it with pytest."""

import pytest

from controller import TripError
from controller.testing import hil_rig


def test_it_settles_over_a_lossy_link(hil_rig):
    rig = hil_rig(link="serial", drop="5 %")  # The first argument may be a config, or its path.
    run = rig.step(size="10 um", duration="0.2 s", save=False)
    assert run.settling_time_s < 0.11
    assert rig.truth()["position_m"] == pytest.approx(10e-6, abs=0.1e-6)


def test_a_pulled_cable_trips(hil_rig):
    rig = hil_rig(link="serial", unplug_at="0.1 s")
    with pytest.raises(TripError, match=r"encoder_error|coil_error"):
        rig.step(size="10 um", save=False)
