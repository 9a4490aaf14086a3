"""The closed loop over each link, in lockstep, so that every number repeats."""

import json
import os
import signal
from types import SimpleNamespace

import numpy as np
import pytest

import hal
from controller import RefusedError, SettleError, TripError, load_config, load_run, step
from controller.experiments.hil import HilRig, hil, plant_spec
from controller.runtime import inline, program
from controller.runtime.engine import Engine
from controller.runtime.session import Session
from hal import DeviceError
from hal.rig import Rig
from hal.system.adapters import PORTS
from sim.hil.serial_device import SerialDevice
from sim.hil.serial_server import serving_on_pty
from tests.sim.hil.benches import LIMITS, THEORY_S, FirmwareBench, SerialBench, ShmBench
from tests.support import ROOT, virtual_step

SLOW = {"loop.rate": "4 kHz"}
benches = pytest.mark.parametrize("kind", [ShmBench, SerialBench, FirmwareBench])


def run_on(bench, overrides=SLOW, **arguments):
    try:
        config = bench.config(**overrides)
        return step(config, clock="virtual", save=False, duration=0.25, **arguments)
    except TripError as trip:
        return trip.run


@pytest.mark.parametrize(("link", "wire"), [("shm", []), ("serial", ["--baud", "8000000"])])
def test_the_papers_step_at_40_khz_from_the_command_line(cli, link, wire):
    words = "--link", link, "--lockstep", *wire
    result = cli("hil", *words, "--duration=0.25", "--no-plot", "--json")
    assert (result.code, result.json["stop_reason"]) == (0, "completed")
    assert result.json["timing"]["rate_hz"] == result.json["timing"]["fresh_samples_hz"] == 40e3
    assert result.json["notes"] == []
    assert result.json["settling_time_s"] == pytest.approx(THEORY_S, rel=0.005)
    info = load_run(result.json["run"]).info
    assert info["config"]["coil"]["driver"] == link
    truth = info["hil"]["plant"]
    assert truth["position_m"] == pytest.approx(10e-6, abs=20e-9)
    assert (truth["enabled"], truth["last_output_v"], truth["watchdog_trips"]) == (False, 0, 0)
    if link == "serial":
        assert truth["device"] == "firmware"
        assert info["devices"]["encoder"]["commands_unanswered"] == 0


def test_answers_in_bursts_are_told_apart_from_frames(cli):
    words = "--link", "serial", "--lockstep", "--baud", "8000000", "--burst", "0.5ms"
    result = cli("hil", *words, "--duration=0.15", "--no-plot", "--out", "run")
    run = load_run("run")
    assert run.info["timing"]["fresh_samples_hz"] == pytest.approx(2000, rel=0.01)
    assert run.settling_time_s == pytest.approx(THEORY_S, rel=0.02)
    assert "at 40 kHz (new samples at 2 kHz)" in result.out
    assert "the position was new at only 2 kHz" in result.err


def test_without_a_compiler_the_emulator_stands_in_and_gives_the_same_run(monkeypatch):
    config = load_config(None, {**SLOW, "sim.index": {"at": "1 um"}})
    words = {"link": "serial", "lockstep": True, "baud": 10**6, "duration": 0.15, "save": False}
    firmware = hil(config, **words)
    monkeypatch.setenv("PATH", "")
    emulator = hil(config, **words)
    assert np.array_equal(emulator.samples, firmware.samples)
    assert emulator.info["hil"]["plant"]["device"] == "emulator"
    assert "an emulator stood in" in emulator.info["notes"][-1]


@pytest.mark.parametrize("law", ["ipd", "smc"])
def test_shared_memory_changes_nothing_in_the_simulators_run(law):
    sim = {"sim.mass": "4 kg", "sim.amplifier_lag": "0.2 ms", "sim.delay": "0.3 ms"}
    overrides = {**SLOW, "controller.law": law}
    direct = virtual_step({**overrides, **sim}, duration=0.25)
    with ShmBench(True, parked=False, sim=sim) as bench:
        linked = run_on(bench, overrides)
    assert np.array_equal(linked.position_m, direct.position_m)
    assert np.array_equal(linked.output_v, direct.output_v)


def test_a_shm_encoder_with_a_serial_coil():
    with ShmBench(True, ["encoder"], parked=False) as bench:
        segment, board = bench.server.segment, SerialDevice(bench.plant, lockstep=True)
        segment.watchdog_ns = 10**9
        # One slider has one time: the encoder's.
        device = SimpleNamespace(
            exchange=lambda data, _: board.exchange(data, int(segment.plant_ns))
        )
        with serving_on_pty(device, lockstep=True) as name:
            bench.coil = {"driver": "serial", "port": name, "baud": 10**7}
            run = run_on(bench, {"loop.rate": "10 kHz"})
    assert run.stop_reason == "completed"
    assert run.settling_time_s == pytest.approx(THEORY_S, rel=0.005)
    assert run.info["rig"]["link"]["delay_s"] == pytest.approx(100e-6)


@benches
def test_a_bad_link_settles_and_repeats_exactly(kind):
    link = {"delay": "0.5 ms", "drop": 10, **({"corrupt": 5} if kind is not ShmBench else {})}
    runs = []
    for _ in range(2):
        with kind(True, parked=False, **link) as bench:
            runs.append(run_on(bench))
        assert bench.server.counts["frames_dropped"] > 100
    assert runs[0].settling_time_s == pytest.approx(THEORY_S, rel=0.02)
    assert np.array_equal(runs[0].samples, runs[1].samples)
    assert runs[0].info["rejected_samples"] == 0
    if kind is not ShmBench:
        assert runs[0].info["devices"]["encoder"]["frames_rejected"] > 20


@pytest.mark.parametrize(
    ("kind", "link", "delay_s"),
    [
        (ShmBench, {"delay": "0.6 ms"}, 0.6e-3),
        (SerialBench, {}, 0.25e-3),  # the answer is used in the next cycle
        (SerialBench, {"delay": "0.6 ms"}, 0.75e-3),
        (SerialBench, {"baud": 1_000_000}, 0.5e-3),  # 32 bytes take 0.32 ms
    ],
)
def test_the_delay_is_measured_and_goes_into_the_margins(kind, link, delay_s):
    with kind(True, **link) as bench, Session(bench.config(**SLOW), "virtual") as session:
        assert session.rig.link.delay_s == pytest.approx(delay_s)
        assert session.design.model.delay_s == pytest.approx(delay_s, abs=2e-6)


@pytest.mark.parametrize(
    "link", [{"burst": "1.1 ms"}, {"drop": 50}, {"burst": "0.7 ms", "drop": 20}], ids=str
)
def test_velocity_is_right_when_frames_are_rare_or_come_in_bursts(link):
    """The slider coasts, with the coil off. Arrival times would be out by tens of percent."""
    with SerialBench(True, parked=False, sim={"sim.velocity": "5 mm/s"}, **link) as bench:
        bench.plant.rig.record.origin_ns = 0
        with Session(bench.config(**SLOW), "virtual") as session:
            session.begin(powered=False)
            session.perform([program.wait(0.01)])
            feedback, estimates = session.block.loop.feedback, []
            for _ in range(200):
                session.perform([program.wait(0.25e-3)])
                estimates.append(float(feedback.velocity_m_s))
            assert feedback.samples < 0.5 * session.block.loop.cycles
    assert estimates == pytest.approx([5e-3] * 200, rel=2e-3)


def test_115200_baud_is_refused_at_40_khz_and_the_remedy_works(hil_rig):
    rig = hil_rig(link="serial", baud=115_200)
    with pytest.raises(SettleError) as refused:
        rig.step(save=False)
    assert refused.value.exit_code == 2
    assert "carries 640 frames a second" in refused.value.reason
    assert "570 Hz or less, or a `baud` of 8000000 or more" in refused.value.remedy
    assert rig.truth()["last_command_s"] == 0
    slower = {"loop.rate": "570 Hz", "controller.spec.settling_time": "0.5 s"}
    run = step(load_config(rig.config, slower), clock=rig.clock, save=False, size="1 mm")
    assert run.settling_time_s == pytest.approx(5 * THEORY_S, rel=0.02)


@pytest.mark.parametrize("link", [{"burst": "16 ms"}, {"delay": "16 ms"}], ids=str)
def test_a_latency_of_16_ms_is_refused_and_the_remedy_works(link, machine):
    rate = {"loop.rate": "1 kHz"}
    with SerialBench(True, parked=False, **link) as bench:
        timer = f"{PORTS}/{bench.pty.port.rpartition('/')[2]}/latency_timer"
        machine.write({timer: 16})
        with pytest.raises(RefusedError, match=r"with 1[5-8](\.\d+)? ms of delay") as refused:
            run_on(bench, rate)
        assert bench.plant.truth()["last_command_s"] == 0
        assert f"write 1 to {timer}" in refused.value.remedy
        advised = refused.value.remedy.split("settling time of ")[1].split(" or more")[0]
        config = bench.config(**rate, **{"controller.spec.settling_time": advised})
        run = step(config, clock="virtual", save=False, size="1 mm")
    assert run.settling_time_s == pytest.approx(config.controller.spec.settling_time, rel=0.15)


@benches
def test_an_unplug_trips_at_once_and_the_watchdog_cuts_the_coil(kind):
    with kind(True, parked=False, unplug_at="50 ms") as bench:
        bench.encoder["watchdog"] = bench.coil["watchdog"] = "20 ms"
        run = run_on(bench)
        trip, truth = run.info["trip"], bench.plant.truth()
    assert "unplugged" in trip["cause"]
    assert trip["time_s"] == pytest.approx(0.05, abs=1e-3)
    assert "THE COIL MAY STILL BE DRIVEN" in trip["remedy"]
    assert (truth["enabled"], truth["last_output_v"], truth["watchdog_trips"]) == (False, 0, 1)
    assert truth["switched_off_s"] - truth["last_command_s"] == pytest.approx(0.02, abs=2e-7)


def test_the_devices_watchdog_reaches_stderr_the_record_and_the_exit_code(cli, tmp_path):
    with ShmBench(True, parked=False, drop=70) as bench:
        bench.encoder["watchdog"] = bench.coil["watchdog"] = "1 ms"
        (tmp_path / "rig.yaml").write_text(json.dumps(bench.config(**SLOW).model_dump(mode="json")))
        result = cli("step", "rig.yaml", "--clock", "virtual", "--no-plot", "--out", "run")
        assert bench.plant.truth()["watchdog_latched"]
    assert result.code == 3
    words = "had no command for 1 ms, so its watchdog switched the coil off"
    assert words in result.err
    assert words in json.loads((tmp_path / "run/run.json").read_text())["trip"]["cause"]


@benches
@pytest.mark.parametrize(
    ("fault", "trips"),
    [
        ("encoder_error", "encoder_error"),
        ("coil_error", "coil_error"),
        ("encoder_stale", "encoder_stale"),
        ("encoder_jump", "encoder_jump"),
        ("encoder_nan", "encoder_error non_finite"),
    ],
)
def test_injected_faults_cross_the_link(kind, fault, trips):
    sim = {"sim.faults": [{"kind": fault, "at": "30 ms"}]}
    with kind(True, parked=False, sim=sim) as bench:
        run = run_on(bench, {**SLOW, "safety.stale_time": "5 ms"})
        assert not bench.enabled()
    assert run.stop_reason in trips.split()
    assert 0.029 < run.info["trip"]["time_s"] < 0.04


def test_a_real_rigs_config_is_rehearsed_with_its_own_wiring():
    wiring = {"encoder.invert": True, "coil.invert": True, "encoder.offset": "15 mm"}
    config = load_config(ROOT / "configs/rig-serial.yaml", wiring)
    run = hil(
        config, link="serial", lockstep=True, baud=config.encoder.baud, size="1 mm", save=False
    )
    assert run.settling_time_s == pytest.approx(run.info["predicted_settling_time_s"], rel=0.02)
    assert run.position_m[0] == pytest.approx(0.0, abs=1e-6)
    assert run.info["hil"]["plant"]["position_m"] == pytest.approx(-14e-3, abs=1e-5)


def test_the_marks_of_a_rehearsed_rig_stay_where_its_config_has_them():
    marks = {"sim.index": {"at": "2 mm"}, "sim.switches": {"negative": {"at": "-4 mm"}}}
    config = load_config(ROOT / "configs/rig-serial.yaml", {"encoder.offset": "15 mm", **marks})
    plant = plant_spec(config, {}, lockstep=True).simulation
    places_m = np.array([plant.index.at, plant.switches.negative.at]) - plant.position
    assert places_m == pytest.approx([2e-3, -4e-3])
    assert plant.switches.positive is None


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--delay", "3 kg"], "delay = '3 kg'"),
        (["--drop", "101"], "drop = '101' should be less than or equal to 100"),
        (["--link", "serial", "--baud", "fast"], "baud = 'fast'"),
        (["--baud", "115200"], "shared memory has no `baud`"),
        (["--link", "usb"], "invalid choice"),
        (["--set", "sim.faults=[{kind: slow_cycles}]"], "rehearse it with `settle step`"),
    ],
    ids=str,
)
def test_bad_input_is_refused_in_words(cli, words, message):
    result = cli("hil", *words)
    assert result.code == 2
    assert message in result.err


def test_a_file_that_is_not_a_plants_is_left_alone(tmp_path):
    (precious := tmp_path / "notes.txt").write_text("mine")
    block = {"driver": "shm", "path": str(precious)}
    blocks = {"encoder": {**block, "resolution": 1e-9}, "coil": block, "limits": LIMITS}
    with pytest.raises(SettleError, match="is not the shared memory of a plant"):
        step(load_config(None, blocks), clock="virtual", save=False)
    assert precious.read_text() == "mine"


class Stall(hal.Struct):
    next_ns: int


@hal.pacer(Stall)
def wake_late(stall, deadline_ns):
    late_ns, stall.next_ns = stall.next_ns, 0
    return deadline_ns + late_ns


@pytest.mark.parametrize("at_s", [0.024, 0.034])
def test_a_tolerated_stall_in_mid_move_is_ridden_out_over_serial(monkeypatch, at_s):
    cycle, stall, stalls_ns = Engine.cycle, Stall(), [12_000_000]

    def stalling_cycle(engine, most_cycles):
        loop = engine._block.loop
        if stalls_ns and loop.powered and loop.cycles and loop.time_s >= at_s:
            stall.next_ns = stalls_ns.pop()
        return cycle(engine, most_cycles)

    monkeypatch.setattr(inline, "_LINKED_CHUNK_CYCLES", 1)
    monkeypatch.setattr(Engine, "cycle", stalling_cycle)
    monkeypatch.setattr(Rig, "pacer", lambda _: hal.Pacer(wake_late.address, hal.address_of(stall)))
    with SerialBench(True, parked=False) as bench:
        run = run_on(bench, {"loop.rate": "2 kHz"}, size=5e-3)
        truth = bench.plant.truth()
    assert np.diff(run.samples["time_s"]).max() == pytest.approx(0.0125)
    assert run.info["stop_reason"] == "completed"
    assert truth["position_m"] == pytest.approx(5e-3, rel=0.01)
    assert abs(truth["velocity_m_s"]) < 1e-5


def test_a_plant_that_hangs_is_given_up(monkeypatch):
    monkeypatch.setattr("sim.hil.process._PATIENCE_S", 0.05)
    with HilRig(lockstep=True) as rig:
        os.kill(rig._plant.pid, signal.SIGSTOP)
        with pytest.raises(DeviceError, match="does not answer"):
            rig.truth()
