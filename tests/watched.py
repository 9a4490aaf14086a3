"""A simulated coil that claims to be real, and writes down what is done to it."""

import time
from pathlib import Path

from hal.driver import Link
from hal.errors import DeviceError
from hal.settings import Seconds
from sim.drivers import SimCoil
from sim.settings import SimCoilOptions

DIARY = Path("coil.log")


class WatchedOptions(SimCoilOptions):
    delay: Seconds = 0.0
    plugged_in: bool = True


class WatchedCoil(SimCoil):
    Options = WatchedOptions
    always_simulated = False

    def open(self):
        if not self.options.plugged_in:
            raise DeviceError("the amplifier does not answer", "plug it in")
        super().open()
        self._note("open")

    def start(self):
        self.rig.record.origin_ns = time.monotonic_ns()  # `sim.faults` count from here.

    def enable(self):
        self._note("enable")
        super().enable()

    def close(self):
        self._note("close")

    def link(self):
        return Link(self.options.delay, "shorten the latency timer" if self.options.delay else "")

    def _note(self, event):
        with DIARY.open("a") as diary:
            print(event, file=diary)
