"""What goes wrong on the line, and what the loop does about it."""

import itertools

import numpy as np
import pytest

import controller
from hal.contract_bench import Bench, Harness
from hal.errors import DeviceError
from tests.hal.ascii.support import emulated, step

MID_STEP = 250  # polls, of which the trial takes 50 and the hold a few more


def run_with(damage, first=MID_STEP, count=1, overrides=None):
    """Step with `damage(reply, wire)` done to some of the position replies."""
    with emulated(overrides) as rig:
        wire, polls = rig.wires["encoder"], itertools.count()

        def sometimes(reply):
            is_poll = wire.requests[-1] in ("g r0x32", "R0E")
            return damage(reply, wire) if is_poll and 0 <= next(polls) - first < count else reply

        wire.damage = sometimes
        return step(rig.config, duration=1), rig


def add(counts):
    return lambda reply, _wire: b"v %d\r" % (int(reply[2:]) + counts)


@pytest.fixture(scope="module")
def sound():
    return run_with(None, count=0)[0]


@pytest.mark.parametrize("counts", [1000, 100_000])
def test_a_wrong_digit_is_rejected_by_the_jump_check(sound, counts):
    run, _ = run_with(add(counts))
    assert run.info["rejected_samples"] == 1
    assert run.info["devices"]["encoder"]["garbled"] == 0
    assert run.settling_time_s == pytest.approx(sound.settling_time_s, rel=0.005)
    assert np.abs(run.output_v).max() <= np.abs(sound.output_v).max()


def test_a_lasting_wrong_count_trips():
    run, rig = run_with(add(100_000), count=10_000)
    assert run.stop_reason == "encoder_jump"
    assert not rig.wires["coil"].device.enabled


@pytest.mark.parametrize(
    "damage", [lambda *_: b"", lambda reply, _: reply[:-1], lambda *_: b"e 33\r"]
)
def test_one_lost_reply_is_ridden_out(sound, damage):
    run, rig = run_with(damage, overrides={"encoder.timeout": "2 ms"})
    counters = run.info["devices"]["encoder"]
    assert 1 <= counters["garbled"] + counters["timed_out"] <= 2
    assert run.settling_time_s == pytest.approx(sound.settling_time_s, rel=0.01)
    assert rig.wires["encoder"].overruns == 0


def test_a_reply_after_its_timeout_gives_the_law_no_false_speed():
    def hold_back(reply, wire):
        wire._reply_due_ns += 43_000_000
        return reply

    overrides = {"encoder.preset": "qsb"}
    sound, _ = run_with(None, count=0, overrides=overrides)
    run, _ = run_with(hold_back, first=330, overrides=overrides)
    assert run.info["devices"]["encoder"]["timed_out"] == 1
    assert np.abs(run.output_v).max() <= np.abs(sound.output_v).max()


def test_errors_from_the_device_trip_and_are_quoted():
    run, rig = run_with(lambda *_: b"e 9\r", count=10_000)
    assert run.stop_reason == "encoder_error"
    assert "answers 'g r0x32' with 'e 9'" in run.info["trip"]["cause"]
    assert not rig.wires["coil"].device.enabled


def test_unplugging_the_encoder_trips_and_switches_the_coil_off():
    run, rig = run_with(
        lambda reply, wire: wire.unplug() or reply, overrides={"encoder.preset": "qsb"}
    )
    assert run.stop_reason == "encoder_error"
    assert "unplugged" in run.info["trip"]["cause"]
    drive = rig.wires["coil"].device
    assert (drive.enabled, drive.current_a) == (False, 0)


def test_unplugging_the_drive_trips_and_says_that_it_may_be_live():
    with emulated() as rig:
        wire = rig.wires["coil"]
        wire.damage = lambda reply: (len(wire.requests) > 400 and wire.unplug()) or reply
        with pytest.raises(controller.TripError) as caught:
            controller.step(rig.config, size="2 mm", clock="virtual", save=False)
    assert caught.value.exit_code == 3
    assert "unplugged" in caught.value.run.info["trip"]["cause"]
    assert wire.device.enabled  # It has no watchdog.
    assert "switch the amplifier off" in str(caught.value)


def test_a_live_drive_that_falls_back_to_9600_baud_trips_and_is_switched_off_there():
    def line_break(reply, wire):
        wire.device.baud = 9600
        return reply

    run, rig = run_with(line_break)
    drive = rig.wires["coil"].device
    assert run.stop_reason == "encoder_stale"
    assert (drive.enabled, drive.current_a) == (False, 0)
    assert drive.baud == 9600, "it may have restarted, so it must not pass for the drive it was"


def test_a_drive_with_a_latched_fault_is_not_enabled():
    with emulated() as rig:
        rig.wires["coil"].device.parameters[0xA4] = 128
        with pytest.raises(controller.TripError, match="answers 'g r0xa4' with 'v 128'"):
            controller.step(rig.config, clock="virtual", save=False)
    assert "s r0x24 1" not in rig.wires["coil"].requests


def test_a_line_that_garbles_often_is_refused_before_enabling():
    with emulated() as rig:
        wire = rig.wires["encoder"]
        wire.damage = lambda reply: (
            b"?\r" if len(wire.requests) % 7 == 0 < len(wire.requests) - 12 else reply
        )
        with pytest.raises(DeviceError, match="garbled or late"):
            step(rig.config)
    assert "s r0x24 1" not in wire.requests


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"encoder.request": "g r0x33"}, "answers 'g r0x33' with 'e 9', where 'v {count}'"),
        ({"encoder.reply": "v {count:08d}"}, "answers 'g r0x32' with 'v 0'"),
        ({"encoder.baud": 57600}, "differ in `baud`"),
        ({"encoder.preset": "qsb", "encoder.baud": 9600}, "does not answer 'W150' at 9600 baud"),
    ],
)
def test_a_wrong_setting_is_named_before_enabling(overrides, words):
    with emulated(overrides) as rig, pytest.raises(DeviceError) as caught:
        step(rig.config)
    assert words in caught.value.reason
    assert "s r0x24 1" not in rig.wires["coil"].requests


def test_a_drive_that_refuses_the_zero_is_still_switched_off():
    with emulated({"coil.request": "s r0x03 {code}"}) as rig:
        drive = rig.wires["coil"].device
        drive.answer("s r0x24 1", 0)
        with pytest.raises(DeviceError, match="'e 9'"):
            step(rig.config)
    assert not drive.enabled


def test_a_lost_disable_is_found_by_reading_back_and_sent_again():
    with emulated() as rig:
        drive, lost = rig.wires["coil"].device, []
        answer = drive.answer

        def deaf_once(request, now_ns):
            if request == "s r0x24 0" and drive.enabled and not lost:
                lost.append(request)
                return "ok\r"
            return answer(request, now_ns)

        drive.answer = deaf_once
        step(rig.config, duration=0.01)
    assert lost
    assert not drive.enabled


def encoder_alone(rig, **keys):
    bench = Bench()
    bench.rate_hz = 500
    bench.encoder = {**rig.config.encoder.model_dump(), **keys}
    return Harness(bench)


@pytest.mark.realtime
def test_a_device_that_boots_with_a_banner_is_waited_for():
    with emulated({"encoder.preset": "qsb"}, lockstep=False) as rig:
        replies = iter([b"", b"", b"", b"QSB-D 0E\r\n"])
        rig.wires["encoder"].damage = lambda reply: next(replies, reply)
        harness = encoder_alone(rig, boot_time=60)
        harness.open()
        harness.close()
    assert rig.wires["encoder"].device.registers[0x03] == 3


@pytest.mark.realtime
def test_on_the_pcs_clock_too_a_drive_is_found_at_its_power_up_baud():
    with emulated(lockstep=False) as rig:
        harness = encoder_alone(rig, boot_time=60)
        harness.open()
        harness.close()
    assert rig.wires["encoder"].device.baud == 115_200
    assert rig.wires["encoder"].requests[-1] == "g r0x32"


@pytest.mark.realtime
def test_lockstep_cannot_make_a_real_device_pass_for_a_simulation(monkeypatch):
    monkeypatch.setattr("hal.ascii.line.TICK_PATIENCE_NS", 50_000_000)
    with emulated(lockstep=False) as rig:
        harness = encoder_alone(rig, lockstep=True)
        with pytest.raises(DeviceError, match="not an emulator"):
            harness.open()
        harness.close()
