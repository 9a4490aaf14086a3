"""The closed loop through an emulated card, in lockstep, judged on the plant's true state."""

import numpy as np
import pytest

from controller import TripError, home, load_config, load_run, step
from controller.experiments.hil import HilRig, hil
from tests.hal.hostmot2.cards import BOTH, ON_ETHERNET, ON_PCI, CardBench
from tests.sim.hil.benches import THEORY_S
from tests.support import ROOT

SLOW = {"loop.rate": "5 kHz"}


def run_on(bench, overrides=SLOW, **arguments):
    try:
        config = bench.config(**overrides)
        return step(config, clock="virtual", save=False, duration=0.25, **arguments)
    except TripError as trip:
        return trip.run


@pytest.mark.parametrize(("link", "rate_hz"), [("hostmot2-pci", 40e3), ("hostmot2", 5e3)])
def test_a_step_settles_as_designed_with_a_new_sample_in_every_cycle(cli, link, rate_hz):
    result = cli("hil", "--link", link, "--lockstep", "--duration=0.25", "--no-plot", "--json")
    assert (result.code, result.json["stop_reason"]) == (0, "completed")
    assert result.json["timing"]["rate_hz"] == rate_hz
    assert result.json["timing"]["fresh_samples_hz"] == pytest.approx(rate_hz, rel=1e-3)
    assert result.json["settling_time_s"] == pytest.approx(THEORY_S, rel=0.01)
    truth = load_run(result.json["run"]).info["hil"]["plant"]
    assert truth["position_m"] == pytest.approx(10e-6, abs=20e-9)
    assert (truth["enabled"], truth["enablings"], truth["watchdog_trips"]) == (False, 1, 0)
    assert truth["other_outputs_peak_v"] == truth.get("eeprom_and_flash_writes", 0) == 0


def test_the_template_steps_through_many_wraps_from_where_the_slider_is():
    config = load_config(
        ROOT / "configs/rig-hostmot2.yaml",
        {"encoder.resolution": "10 nm", "coil.daughter_card": "7i33", "sim.position": "-2 mm"},
    )
    run = hil(config, link="hostmot2-pci", lockstep=True, size="3 mm", duration=0.5, save=False)
    truth = run.info["hil"]["plant"]
    assert (run.stop_reason, truth["device"]) == ("completed", "5I24+7I33")
    assert truth["position_m"] == pytest.approx(1e-3, abs=100e-9)
    assert run.position_m[-1] == pytest.approx(1e-3, abs=100e-9)


def test_lost_late_and_doubled_datagrams_are_counted_and_ridden_out():
    runs = []
    for _ in range(2):
        faults = {"drop": 5, "duplicate": 5, "reorder": 5, "delay": "0.1 ms"}
        with CardBench(ON_ETHERNET, parked=False, **faults) as bench:
            runs.append(run_on(bench))
    run, counted = runs[0], runs[0].info["devices"]["encoder"]
    assert (run.stop_reason, run.info["rejected_samples"]) == ("completed", 0)
    assert run.settling_time_s == pytest.approx(THEORY_S, rel=0.02)
    assert np.array_equal(run.samples, runs[1].samples)
    # Each can happen on the way there or on the way back.
    for what in ("lost", "late", "doubled"):
        share = counted[f"datagrams_{what}"] / counted["datagrams_sent"]
        assert share == pytest.approx(1 - 0.95**2, abs=0.025), what
    assert any("datagrams to the 7I97T" in note for note in run.info["notes"])


@pytest.mark.parametrize(("delay", "periods"), [(0, 1), ("0.3 ms", 2)])
def test_the_round_trip_and_the_pwm_go_into_the_margins(delay, periods):
    with CardBench(ON_ETHERNET, parked=False, delay=delay) as bench:
        run = run_on(bench)
    assert run.info["rig"]["link"]["delay_s"] == pytest.approx(periods * 200e-6 + 0.5 / 75e3, 1e-4)
    assert run.info["devices"]["encoder"]["datagrams_lost"] == 0


@pytest.mark.parametrize("link", ["hostmot2", "hostmot2-pci"])
def test_a_pulled_cable_trips_and_the_watchdog_switches_off_on_time(link, monkeypatch):
    monkeypatch.setattr("hal.hostmot2.ethernet._WAITS_S", [0.05] * 10)
    config = load_config(None, {**SLOW, "sim.load": "0.05 N"})
    with HilRig(config, link=link, lockstep=True, unplug_at="30 ms") as rig:
        with pytest.raises(TripError, match="watchdog can have switched it off"):
            rig.step(save=False)
        truth = rig.truth()
    assert (truth["enabled"], truth["enablings"], truth["watchdog_trips"]) == (False, 1, 1)
    assert truth["switched_off_s"] - truth["last_command_s"] == pytest.approx(0.05, abs=1e-6)


@pytest.mark.parametrize("model", BOTH)
def test_too_fast_for_the_counter_is_a_trip_that_names_the_speed(model):
    with CardBench(model, parked=False) as bench:
        assert run_on(bench, size="0.3 mm").stop_reason == "completed"  # Its plan keeps below.
    with CardBench(model, parked=False, sim={"sim.load": "20 N"}) as bench:
        run = run_on(bench)
    assert run.stop_reason == "encoder_error"
    assert "stay below 4.1 mm/s" in str(run.info["trip"])
    assert not bench.enabled()


@pytest.mark.parametrize("model", [ON_ETHERNET, ON_PCI])
def test_homing_to_the_index_by_way_of_a_switch(model):
    sim = {
        "sim.position": "0.3 mm",
        "sim.switches": {"negative": {"at": "-0.3 mm"}},
        "sim.index": {"at": "-0.1 mm"},
    }
    homing = {"method": "index", "direction": "negative", "position": "5 mm", "speed": "3 mm/s"}
    with CardBench(model, parked=False, sim=sim) as bench:
        bench.encoder["resolution"] = "1 nm"
        config = bench.config(
            **SLOW,
            homing=homing,
            **{"limits.travel": ["4.9 mm", "5.3 mm"], "limits.speed": "4 mm/s"},
        )
        run = home(config, clock="virtual", save=False)
        true_m = bench.truth()["position_m"]
    assert run.stop_reason == "completed"
    assert run.position_m[-1] - 5e-3 == pytest.approx(true_m + 0.1e-3, abs=20e-9)
