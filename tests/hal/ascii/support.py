"""The example rig on its emulators, and a line that a test feeds by hand."""

import os
import select
import termios
from contextlib import contextmanager
from fcntl import ioctl

import controller
from hal.ascii import cycle as ascii_cycle
from hal.ascii.drivers import AsciiCoil, AsciiEncoder
from hal.driver import FRESH, Reading, Setup
from hal.records import address_of
from hal.serial.port import open_port
from sim.emulators import emulate
from sim.emulators.bench import Emulation
from sim.emulators.devices import Device, Slider
from sim.emulators.wire import Wire
from tests.support import ROOT, wait_for

RIG = ROOT / "configs/rig-ascii.yaml"
PERIOD_NS = 2_000_000


@contextmanager
def emulated(overrides=None, *, lockstep=True):
    """The emulation, with the config that reaches it as `.config`."""
    config = controller.load_config(RIG, overrides)
    with emulate(config, lockstep=lockstep) as emulation:
        emulation.config = controller.load_config(config, emulation.overrides)
        yield emulation


def step(config, size="2 mm", **arguments):
    try:
        arguments = {"clock": "virtual", "save": False, **arguments}
        return controller.step(config, size=size, **arguments)
    except controller.TripError as trip:
        return trip.run


class BenchSupply(Device):
    """A made-up amplifier with a fine DAC, for which there is no preset. It never replies."""

    baud = 460_800

    def __init__(self, slider):
        super().__init__(slider)
        self.volts, self.enabled = 0.0, False

    def answer(self, request, now_ns):
        word, value = request.split()
        if word == "VOLT":
            self.volts = float(value)
        else:
            self.enabled = request == "OUTP ON"
        self.slider.drive(0.8 * self.volts, now_ns, enabled=self.enabled)
        return ""


@contextmanager
def on_wires(config, encoder, coil):
    slider = Slider(config.simulation, config.encoder.resolution)
    wires = {"encoder": Wire(encoder(slider)), "coil": Wire(coil(slider))}
    emulation = Emulation(slider, wires, lockstep=True)
    with emulation.running():
        yield controller.load_config(config, emulation.overrides)


class HandFed:
    """The compiled side of a driver on a pseudo-terminal, whose other end the test plays."""

    def __init__(self, role, **keys):
        self.far, near = os.openpty()
        self._port = open_port(os.ttyname(near), 115_200)
        os.close(near)
        kind = AsciiEncoder if role == "encoder" else AsciiCoil
        extra = {"resolution": 1e-6} if role == "encoder" else {}
        block = {"driver": "ascii", "port": self._port.port, "timeout": 1e-4, **extra, **keys}
        options = kind.Options.model_validate(block)
        self.driver = kind(options, Setup(PERIOD_NS, options, options))
        self.record = self.driver._line.record
        self.record.descriptor = self._port.fileno()
        self.record.reply_end = ord(options.reply_end[-1])
        self.driver.port()
        self.record.longest_send_ns = 2**62  # A busy PC must not lose the test a count.
        self.now_ns, self._reading = 0, Reading()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._port.close()
        os.close(self.far)

    def read(self, arriving=b""):
        """One cycle: the count, or None. `.status` is what the driver returned."""
        self._arrive(arriving)
        self.status = ascii_cycle.read(
            address_of(self.record), address_of(self._reading), self.now_ns
        )
        self.stamp_ns = int(self._reading.stamp_ns)
        return int(self._reading["count"]) if self.status == FRESH else None

    def write(self, code, arriving=b""):
        self._arrive(arriving)
        self.status = ascii_cycle.write(address_of(self.record), code, self.now_ns)

    def sent(self):
        data = b""
        while select.select([self.far], [], [], 0)[0]:  # Polling waits for the kernel's worker.
            data += os.read(self.far, 4096)
        return data

    def _arrive(self, data):
        self.now_ns += PERIOD_NS
        wanted = self._waiting() + len(data)
        os.write(self.far, data)
        select.select([self._port], [], [], 0)
        if self._waiting() < wanted:
            wait_for(lambda: self._waiting() >= wanted)

    def _waiting(self):
        return int.from_bytes(ioctl(self._port, termios.FIONREAD, bytes(4)), "little")
