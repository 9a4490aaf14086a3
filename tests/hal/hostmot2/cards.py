"""The emulated cards on a thread of the test's own process."""

from contextlib import contextmanager

from hal.contract_bench import Harness
from hal.hostmot2.card import connect
from sim.hil.hostmot2 import models
from sim.hil.hostmot2.card import EmulatedCard
from sim.hil.hostmot2.pci_server import PciServer
from sim.hil.hostmot2.udp_server import UdpServer
from tests.sim.hil.benches import ThreadBench

PATIENT = "20 s"
ON_ETHERNET, ON_PCI = "7I97T", "5I24+7I48"
BOTH = ON_ETHERNET, ON_PCI


class CardBench(ThreadBench):
    """`written` has every write to a register that came over Ethernet."""

    counter_bits, rate_hz = 16, 5000

    def __init__(
        self, model, lockstep=True, roles=("encoder", "coil"), *, channel=0, listen=None, **rest
    ):
        self.model = models.MODELS[model] if isinstance(model, str) else model
        self.channel, self.listen, self.written = channel, listen or ("127.0.0.1", 0), []
        rest["sim"] = {"loop.rate": self.rate_hz, **rest.get("sim", {})}
        super().__init__(lockstep, roles, **rest)
        if self.encoder:
            self.encoder |= models.encoder_keys(self.model, self.rig.settings)
        if self.coil:
            self.coil["daughter_card"] = self.model.daughter_card

    def connect(self, impairments):
        lockstep = self.virtual_clock
        self.card = EmulatedCard(self.plant, self.model, lockstep=lockstep, channel=self.channel)
        store = self.card.store
        self.card.store = lambda *write: (self.written.append(write[:2]), store(*write))
        if self.model.daughter_card:
            self.server = PciServer(self.card, impairments)
        else:
            self.server = UdpServer(self.card, self.listen, impairments)
        self.address = self.server.address
        place = {"address": self.address, "channel": self.channel}
        return {"driver": "hostmot2", "watchdog": PATIENT, **place}

    def _serve(self):
        while self._serving:
            with self._wanted:
                pass
            with self._turn:
                self.server.serve(0.002)

    def unplug(self):
        self.server.close()

    def volts(self):
        """At the terminal, whether or not the amplifier is on."""
        return float(self.card.record.output_v)

    def truth(self):
        with self.silent():
            return self.plant.truth() | self.server.counts

    def register(self, address):
        return int(self.card.record.written.words[address // 4])

    def poke(self, *writes):
        """As another program would."""
        bus = connect(self.address)
        bus.exchange(writes)
        bus.close()

    def leave_live(self):
        """With a duty of three quarters, and every pin of the PWM driven."""
        pins = sum(1 << at for at, pin in enumerate(self.model.pins) if pin[1] == models.PWM)
        self.poke(
            *((0x4100 + 4 * self.channel, 3), (0x4000 + 4 * self.channel, 0x0C000000)),
            *((0x4200, 0xFFFF), (0x1200, pins), (0x1100, pins), (0x4400, 0xFF)),
        )
        if not self.volts():
            self.poke((0x4000 + 4 * self.channel, 0x8C000000))

    def pass_time(self, time_s):
        """In lockstep, with no host at work."""
        with self.silent():
            self.card.refresh(now_ns := int(self.card.record.now_ns) + round(time_s * 1e9))
            self.server.now_ns = now_ns


@contextmanager
def cycling(bench, *, powered=False):
    harness = Harness(bench)
    try:
        harness.open()
        harness.start(powered=powered)
        run_cycles(harness, 3)
        yield harness
    finally:
        harness.close()


def run_cycles(harness, count):
    for _ in range(count):
        harness.cycle()
