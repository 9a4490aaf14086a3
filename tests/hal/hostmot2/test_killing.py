"""`kill -9` on the wall clock. Only what a stall of this machine cannot change is asserted."""

import os
import signal
from pathlib import Path

import pytest

from controller import load_config
from tests.hal.hostmot2.cards import ON_ETHERNET, ON_PCI, CardBench, cycling
from tests.sim.hil.test_free_running import HOLDING, children, has_ended, settle
from tests.support import wait_for

pytestmark = pytest.mark.realtime


@pytest.mark.parametrize(("model", "both"), [(ON_ETHERNET, True), (ON_PCI, False)])
def test_the_watchdog_or_the_rescue_switches_off_and_opening_does_not_switch_on(model, both):
    sim = {"sim.load": HOLDING["sim.load"], "loop.rate": 1000}
    with CardBench(model, lockstep=False, parked=False, sim=sim) as bench:
        watchdog_s = bench.encoder["watchdog"] = bench.coil["watchdog"] = 1.0 if both else 20.0
        config = load_config(bench.config(), HOLDING)
        Path("rig.yaml").write_text(config.model_dump_json())
        with settle("hold", "rig.yaml", "--duration", "100 s", "--no-plot") as front:
            wait_for(lambda: bench.truth()["last_output_v"] or front.poll() is not None)
            assert front.poll() is None, front.stderr.read()
            front.offspring = [loop] = children(front.pid)
            for kind in (signal.SIGSTOP, signal.SIGKILL):  # Neither may outlive the other.
                for pid in (front.pid, loop) if both else (loop,):
                    os.kill(pid, kind)
            wait_for(lambda: not bench.enabled() and has_ended(loop), 30)
            _, complaints = front.communicate(timeout=60)
        truth = bench.truth()
        assert truth["watchdog_trips"] == both
        assert "MAY STILL BE DRIVEN" not in complaints
        if both:  # A cycle's duty and its food arrive together.
            assert truth["switched_off_s"] - truth["last_command_s"] == pytest.approx(watchdog_s)
        with cycling(bench):
            truth = bench.truth()
        assert (truth["enabled"], truth["enablings"], truth["other_outputs_peak_v"]) == (
            False,
            1,
            0,
        )
