"""What a Copley says of its own limits and state."""

import numpy as np
import pytest

import controller
from hal.errors import DeviceError
from tests.hal.ascii.support import emulated, step

PEAK, CONTINUOUS, OFFSET = 0x21, 0x22, 0xAE


def notes_with(parameters, **arguments):
    with emulated() as rig:
        rig.wires["coil"].device.parameters |= parameters
        run = step(rig.config, **{"duration": 0.01, **arguments})
    return " ".join(run.info["notes"]), run


def test_a_drive_whose_limits_are_the_configs_needs_no_note():
    notes, _ = notes_with({PEAK: 200, CONTINUOUS: 100})
    assert "amplifier" not in notes
    assert "limits." not in notes


def test_the_loop_asks_for_no_more_than_the_drives_peak():
    _, free = notes_with({}, size="15 mm", duration=0.5)
    notes, held = notes_with({PEAK: 10}, size="15 mm", duration=0.5)
    assert np.abs(free.output_v).max() > 0.1 + 1e-9 > np.abs(held.output_v).max()
    assert "gives only -0.1 to 0.1 V" in notes


@pytest.mark.parametrize(
    ("parameters", "words"),
    [({CONTINUOUS: 50}, "lasting current to 500 mA"), ({OFFSET: -1}, "offset of -10 mA")],
)
def test_a_setting_that_would_act_unseen_is_noted(parameters, words):
    assert words in notes_with(parameters)[0]


@pytest.mark.parametrize("limit", [PEAK, CONTINUOUS])
def test_a_limit_of_zero_is_refused(limit):
    with pytest.raises(DeviceError, match="current limit of 0"):
        notes_with({limit: 0})


def test_a_drive_that_does_not_tell_is_still_used():
    with emulated({"coil.peak.send": "g r0x99", "coil.peak.expect": "v {code}"}) as rig:
        run = step(rig.config, duration=0.01)
    assert run.stop_reason == "completed"
    assert "does not answer 'g r0x99', so coil.peak is not checked" in " ".join(run.info["notes"])


def test_an_open_enable_input_is_named_and_the_drive_is_left_off():
    with emulated() as rig:
        drive = rig.wires["coil"].device
        drive.enable_input = False
        with pytest.raises(controller.TripError, match="its enable input is not active"):
            controller.step(rig.config, clock="virtual", save=False)
    drive.enable_input = True
    assert (drive.enabled, drive.current_a) == (False, 0)


def test_an_output_stage_that_is_slow_to_start_is_waited_for():
    with emulated() as rig:
        wire, starting = rig.wires["coil"], [b"v 32768\r"] * 20

        def slowly(reply):
            is_asked = wire.requests[-1] == "g r0xa0" and wire.device.enabled
            return starting.pop() if is_asked and starting else reply

        wire.damage = slowly
        assert step(rig.config, duration=0.01).stop_reason == "completed"
    assert not starting
