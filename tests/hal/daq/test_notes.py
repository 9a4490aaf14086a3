"""What a user is told of a card before it is enabled."""

from dataclasses import replace

import pytest

import controller
from controller.runtime.driver_checks import driver_notes
from controller.runtime.session import Session
from hal import Link
from tests.hal.daq.cards import rig_config, stand_in
from tests.support import ROOT

NO_WATCHDOG = {"coil.enable.watchdog": "off"}


def prompt(card, config):
    asked = []
    card.lockstep, card.period_ns = True, config.loop.period_ns
    with pytest.raises(controller.RefusedError, match="not confirmed"):
        controller.step(config, clock="virtual", save=False, confirm=asked.append)
    assert card.enablings == 0
    return asked[0]


@pytest.mark.parametrize(
    ("driver", "model", "overrides", "warned"),
    [
        ("comedi", "pci-6251", {}, True),
        ("comedi", "pci-6251", {"limits.speed": 0.2}, False),
        ("nidaqmx", "PCI-6251", NO_WATCHDOG, True),
        ("nidaqmx", "PCIe-6321", {}, False),
    ],
)
def test_an_m_series_counter_follows_an_edge_each_25_ns(driver, model, overrides, warned):
    config = rig_config(driver, driver, {"encoder.resolution": "5 nm", **overrides})
    with stand_in(driver, model=model) as card:
        assert ("loses counts above 200 mm/s" in prompt(card, config)) == warned


@pytest.mark.parametrize(
    ("offset_v", "file", "warned"), [(0.03, True, False), (0.03, False, True), (3.0, True, True)]
)
def test_a_missing_calibration_is_told_with_the_danger_of_making_one(offset_v, file, warned):
    with stand_in("comedi") as card:
        card.dac_offset_v, card.calibration_file = offset_v, file
        assert (
            "disconnect the amplifier" in prompt(card, rig_config("comedi", "comedi"))
        ) == warned


def test_an_output_range_below_the_limit_is_told():
    with stand_in("comedi") as card:
        text = prompt(card, rig_config("comedi", "comedi", {"coil.range": "5 V"}))
    assert "gives only -5 to 5 V of limits.output" in text


@pytest.mark.parametrize("name", ["comedi", "nidaqmx"])
def test_the_templates_need_no_note_on_a_sound_m_series_card(name):
    model, overrides = ("pci-6251", {}) if name == "comedi" else ("PCI-6251", NO_WATCHDOG)
    config = controller.load_config(ROOT / f"configs/rig-{name}.yaml", overrides)
    with stand_in(name, model=model) as card:
        card.calibration_file = True
        assert "Note" not in prompt(card, config)


@pytest.mark.parametrize(("feed_s", "warned"), [(10e-6, False), (20e-6, True)])
def test_a_feed_that_does_not_fit_in_the_period_is_told(feed_s, warned):
    config = controller.load_config(None)
    with Session(config, "virtual") as session:
        rig = replace(session.rig, io_s=10e-6, link=Link(extra_io_s=feed_s))
    assert any("20 µs longer" in note for note in driver_notes(config, rig)) == warned
