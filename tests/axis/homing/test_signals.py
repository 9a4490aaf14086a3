"""A real `settle home` on a vertical axis is interrupted, or killed, with the slider in the air."""

import math
import signal
import subprocess
from pathlib import Path

import pytest

from tests.runtime.test_signals import is_running
from tests.support import SETTLE, wait_for

SETTINGS = [
    "homing={method: stop, direction: positive}",
    "homing.position=25mm",
    "limits={output: 6, travel: 0.02, continuous_current: 4}",
    "loop.rate=10kHz",
    "safety={stall_time: 3, miss_rate: 100}",
]


@pytest.mark.realtime
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_the_slider_is_set_down(outside_rig, number):
    rig = outside_rig(tilt_rad=-math.pi / 2, position_m=-0.025, stop_n_m=math.inf)
    words = [word for setting in SETTINGS for word in ("--set", setting)]
    with subprocess.Popen([*SETTLE, "home", rig.config_file, *words, "--no-plot"]) as front:
        try:
            wait_for(lambda: front.poll() is not None or rig.position_m > -0.022)
            loop_pid = int(Path(f"/proc/{front.pid}/task/{front.pid}/children").read_text())
            front.send_signal(number)
            assert front.wait(60) in (128 + number, -number)
            wait_for(lambda: not is_running(loop_pid), 60)
        finally:
            front.kill()
    assert not rig.enabled
    assert rig.at_disable.position_m == pytest.approx(-0.025, abs=1e-5)
