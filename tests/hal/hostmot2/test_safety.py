"""The coil is never driven unasked. The emulator works out its outputs after every single write."""

import threading
from dataclasses import replace

import pytest

from hal.contract_bench import Harness
from hal.errors import DeviceError
from sim.hil.hostmot2 import models
from sim.state import NEVER_NS
from tests.hal.hostmot2.cards import BOTH, ON_ETHERNET, CardBench, cycling, run_cycles
from tests.support import wait_for

every_card = pytest.mark.parametrize("model", models.MODELS)
QUARTER = 0.25


def drive(harness):
    harness.code = round(QUARTER * harness.coil_port.dac.max_code)
    run_cycles(harness, 3)
    assert harness.bench.truth()["last_output_v"] == pytest.approx(2.5, abs=0.01)


def abandoned(bench):
    """As after `kill -9`: the coil is live, and nobody closes anything."""
    bench.encoder["watchdog"] = bench.coil["watchdog"] = "50 ms"
    harness = Harness(bench)
    harness.open()
    harness.start(powered=True)
    drive(harness)
    harness.coil.card._is_silent = True
    harness.coil.card.close()


def assert_never_driven_again(bench, enablings):
    truth = bench.truth()
    assert (truth["enabled"], truth["enablings"]) == (False, enablings)
    assert truth["other_outputs_peak_v"] == truth.get("eeprom_and_flash_writes", 0) == 0


def test_the_emulator_has_both_traps():
    with CardBench("7I97") as bench:
        bench.poke((0x4200, 0xFFFF), (0x4100, 3), (0x1200, 0x101), (0x1100, 0x101), (0x4400, 1))
        truth = bench.truth()
        assert (truth["last_output_v"], truth["other_outputs_peak_v"]) == (-10, 10)
        bench.poke((0x0C00, 1))
        bench.pass_time(1e-6)
        assert not bench.enabled()
        bench.poke((0x1100, 0x101))
        assert (bench.enabled(), bench.volts()) == (True, -10)


@every_card
def test_from_power_up_the_first_voltage_is_0(model):
    with CardBench(model, channel=1) as bench:
        with cycling(bench):
            assert_never_driven_again(bench, 0)
        with cycling(bench, powered=True):
            assert bench.enabled()
        assert bench.truth()["output_range_v"] == [0, 0]
        assert_never_driven_again(bench, 1)


@every_card
@pytest.mark.parametrize("waited_s", [0.01, 0.06], ids=["before the bite", "after it"])
@pytest.mark.parametrize("way", ["open", "rescue"])
def test_a_card_that_was_left_live_is_made_safe(model, waited_s, way):
    with CardBench(model) as bench:
        abandoned(bench)
        bench.pass_time(waited_s)
        assert bench.enabled() == (waited_s < 0.05)
        assert bench.register(0x4400), "the enable outlasts a bite"
        harness = Harness(bench)
        getattr(harness.coil, way)()
        assert bench.volts() == 0
        harness.close()
        bench.pass_time(100)
        assert bench.volts() == 0
        assert_never_driven_again(bench, 1)


@every_card
def test_after_a_bite_nothing_but_a_reset_lets_it_drive(model):
    with CardBench(model) as bench, cycling(bench, powered=True) as harness:
        drive(harness)
        bench.pass_time(21)
        harness.cycle_until(lambda: harness.fault, "the bite")
        assert "its watchdog switched the coil off" in harness.fault.reason
        harness.stop()
        harness.start(powered=True)
        harness.cycle()
        assert harness.fault
        harness.stop()
        harness.coil.reset()
        harness.encoder.reset()
        assert_never_driven_again(bench, 1)
        harness.start(powered=True)
        assert (bench.enabled(), bench.volts()) == (True, 0)
        drive(harness)
        assert not harness.fault


@pytest.mark.parametrize("way", ["reset", "open"])
def test_a_cable_that_is_pulled_and_put_back_does_not_drive(way, monkeypatch):
    with CardBench(ON_ETHERNET, unplug_at="5 ms") as bench:
        bench.encoder["watchdog"] = bench.coil["watchdog"] = "10 ms"
        with cycling(bench, powered=True) as harness:
            drive(harness)
            harness.cycle_until(lambda: harness.fault, "the silence")
            with monkeypatch.context() as patch:
                patch.setattr("hal.hostmot2.ethernet._WAITS_S", [0.01] * 3)
                with pytest.raises(DeviceError, match="only its watchdog"):
                    harness.stop()
            wait_for(lambda: not bench.enabled(), 20)
            with bench.silent():
                bench.server._unplug_ns = NEVER_NS - 1
            if way == "reset":
                harness.coil.reset()
                harness.start()
                run_cycles(harness, 5)
                assert (harness.fault, bench.volts()) == (None, 0)
        with cycling(bench):
            assert_never_driven_again(bench, 1)


def test_pins_that_another_program_inverted_do_not_enable():
    with CardBench(ON_ETHERNET) as bench:
        bench.poke((0x4400, 0x3F), (0x1400, 0x1FF), (0x1200, 0x1FF), (0x1300, 0x1FF))
        with cycling(bench):
            assert (bench.truth()["enablings"], bench.volts()) == (0, 0)


def test_a_copy_of_an_old_cycle_cannot_enable():
    with CardBench(ON_ETHERNET) as bench, cycling(bench, powered=True) as harness:
        bench.written.clear()
        drive(harness)
        old = bench.written[:]
        harness.stop()
        bench.poke(*old)
        assert {address for address, _ in old} == {0x4000, 0x0C00, 0x0E00}
        assert_never_driven_again(bench, 1)


@pytest.mark.parametrize("name", BOTH)
def test_every_address_comes_from_the_table(name):
    model = models.MODELS[name]
    moved = {tag: (*rest, base and base + 0x0800) for tag, (*rest, base) in model.modules.items()}
    with CardBench(replace(model, modules=moved)) as bench:
        with cycling(bench, powered=True) as harness:
            drive(harness)
            bench.set_count(-77)
            run_cycles(harness, 3)
            assert harness.samples[-1][0] == -77
        assert not any(map(bench.register, (0x1100, 0x4000, 0x4400)))
        assert_never_driven_again(bench, 1)


@pytest.mark.parametrize("model", BOTH)
def test_closing_leaves_no_thread(model):
    with CardBench(model) as bench:
        before = threading.enumerate()
        with cycling(bench):
            assert len(threading.enumerate()) == len(before) + 1
        assert threading.enumerate() == before
