"""A serial encoder and a DAQ coil on one slider."""

from contextlib import contextmanager

import pytest

import controller
from sim.hil.plant import Plant
from sim.hil.serial_device import SerialDevice
from sim.hil.serial_server import serving_on_pty
from tests.hal.daq.cards import COILS, LIMITS, lockstep_step, new_plant, stand_in
from tests.hal.daq.theory import assert_follows_theory
from tests.support import ROOT


class LatchedPlant(Plant):
    """A request is served a tick after it came, by when the card has moved the slider on.

    So the count is latched at each tick, and is as old as it would be on a real link.
    """

    latched = 0

    def measure(self, now_ns):
        return self.latched

    def latch(self, now_ns):
        self.latched = super().measure(now_ns)


class EncoderBoard(SerialDevice):
    def __init__(self, card, plant):
        super().__init__(LatchedPlant(plant), lockstep=True)
        self.card = card

    def exchange(self, received, now_ns):
        if not received:
            self.plant.latch(int(self.card.now_ns))
        return super().exchange(received, now_ns)


@contextmanager
def with_encoder_on(card, config):
    """The config with the board's port in it, and the slider."""
    plant = new_plant(config)
    with serving_on_pty(EncoderBoard(card, plant), lockstep=True) as port:
        yield controller.load_config(config, {"encoder.port": port}), plant


@pytest.mark.parametrize("coil", ["comedi", "nidaqmx"])
def test_the_papers_step_follows_theory(coil):
    encoder = {"driver": "serial", "port": "none", "baud": 10_000_000, "resolution": "1 nm"}
    blocks = {"encoder": encoder, "coil": COILS[coil], "limits": LIMITS}
    with (
        stand_in(coil) as card,
        with_encoder_on(card, controller.load_config(None, blocks)) as (config, plant),
    ):
        run = lockstep_step(card, config, plant, duration=0.25)
        assert_follows_theory(run, plant)
        assert run.info["design"]["delay_s"] == pytest.approx(25e-6 if coil == "comedi" else 50e-6)
        assert card.safe


def test_the_template_runs():
    template = controller.load_config(ROOT / "configs" / "rig-mixed.yaml")
    with stand_in("comedi") as card, with_encoder_on(card, template) as (config, plant):
        run = lockstep_step(card, config, plant, size=100e-6)
        assert_follows_theory(run, plant, 100e-6, within=0.05)
