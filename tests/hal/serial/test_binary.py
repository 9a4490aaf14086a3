"""The serial driver against a device that misbehaves on cue."""

import os
import select

import pytest

from controller import SettleError, step
from hal.common import remote
from hal.contract_bench import Harness
from hal.errors import DeviceError
from hal.serial import port, protocol
from hal.serial.protocol import INFO, STATUS
from sim.hil.pty import Pty
from tests.sim.hil.benches import SerialBench


@pytest.fixture
def bench():
    with SerialBench(True) as bench:
        yield bench


@pytest.fixture
def harness(bench):
    harness = Harness(bench)
    yield harness
    bench.tamper = lambda replies, _now_ns: replies
    harness.close()


def refusal(bench, **overrides):
    with pytest.raises(SettleError) as refused:
        step(bench.config(**overrides), clock="virtual", save=False)
    assert refused.value.exit_code == 2
    assert bench.plant.truth()["last_command_s"] == 0, "the coil was enabled"
    return str(refused.value)


def cycle(harness, count):
    for _ in range(count):
        harness.cycle()


def test_every_byte_value_crosses_the_port_unchanged():
    pty, everything = Pty(), bytes(range(256))
    with port.open_port(pty.port, 115_200) as opened:
        ends = opened.fileno(), pty.descriptor
        for source, sink in (ends, ends[::-1]):
            os.write(source, everything)
            arrived = b""
            while len(arrived) < 256 and select.select([sink], [], [], 20)[0]:
                arrived += os.read(sink, 256)
            assert arrived == everything
    pty.close()


def test_a_second_program_on_the_port_is_refused(bench):
    with port.open_port(bench.pty.port, 115_200):
        assert "in use by another program" in refusal(bench)


def test_a_board_that_boots_slowly_and_prints_text_is_waited_for(bench):
    booting = [b"", b"", b"", b"\x81boot\0loader v2\r\nready"]
    bench.tamper = lambda replies, _now_ns: booting.pop(0) if replies and booting else replies
    bench.coil["boot_time"] = "60 s"
    harness = Harness(bench)
    harness.open()
    assert not booting
    harness.start()
    harness.cycle_until(lambda: harness.samples, "a sample")
    harness.close()


@pytest.mark.parametrize(
    ("reply", "words"),
    [
        (b"", "does not answer at 10000000 baud"),
        (b"\xfe\x80 noise\0", "sends bytes, but no valid answer"),
        (protocol.encode(INFO, 1, 7, 3, 32, 0, 10**6, 1, 1, -1, 1), "no valid answer"),
    ],
    ids=["silence", "wrong baud", "an old INFO"],
)
def test_no_handshake_no_run(bench, monkeypatch, reply, words):
    def read_however_late(name, descriptor, patience_s):
        if reply and not heard:
            heard.append(select.select([descriptor], [], [], 60))
        return port.read_within(name, descriptor, patience_s)

    heard = []
    monkeypatch.setattr("hal.serial.conversation.read_within", read_however_late)
    bench.tamper = lambda replies, _now_ns: replies and reply
    bench.coil["boot_time"] = "50 ms"
    assert words in refusal(bench)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"version": 2}, "speaks version 2 of the protocol"),
        ({"resolution_pm": 5000}, "resolution = 1 nm, but"),
        ({"flags": 0x0D}, "has no coil"),
        ({"flags": 0x0E}, "has no encoder"),
        ({"clock_hz": 0}, "clock_hz = 0"),
        ({"counter_bits": 33}, "counter_bits = 33"),
        ({"span_uv": 0}, "span_uv = 0"),
        ({"min_code": 0}, "min_code = 0"),
        ({"flags": 0x0B}, "enabling it was not confirmed"),
    ],
    ids=str,
)
def test_what_the_device_says_of_itself_is_checked(bench, change, words):
    bench.device.info = bench.device.info._replace(**change)
    assert words in refusal(bench, **{"loop.rate": "2 kHz"})


@pytest.mark.realtime
def test_the_virtual_clock_is_refused_for_a_device_with_its_own():
    with SerialBench(False) as bench:
        assert "use --clock realtime" in refusal(bench)


def test_a_watchdog_shorter_than_the_period_is_refused(bench):
    del bench.encoder["watchdog"]
    message = refusal(bench, **{"coil.watchdog": "0.5 ms", "loop.rate": "1 kHz"})
    assert "set `watchdog` to 3 ms or more" in message


def test_two_blocks_cannot_disagree_about_one_port(bench):
    assert "are for the same device" in refusal(bench, **{"coil.baud": 9_000_000})


def test_the_dac_comes_from_the_handshake(bench, harness):
    scaling = {"span_uv": 3_300_000, "min_code": -2048, "max_code": 2047, "counter_bits": 16}
    bench.device.info = bench.device.info._replace(**scaling)
    harness.open()
    assert harness.coil_port.dac.volts_per_code == pytest.approx(3.3 / 4096)
    assert (harness.coil_port.dac.max_code, harness.encoder_port.bits) == (2047, 16)


def test_of_a_hundred_queued_frames_the_newest_is_used(bench, harness):
    harness.open()
    harness.start()
    bench.tamper = lambda _replies, _now_ns: b""
    cycle(harness, 101)
    first = int(harness.encoder.line.record.sequence) - 100
    frames = [protocol.encode(STATUS, first + n, remote.GREETED, n + 1, n) for n in range(100)]
    os.write(bench.pty.descriptor, b"".join(frames))
    cycle(harness, 1)
    assert [count for count, _ in harness.samples] == [100]
    assert harness.encoder.report()["frames_skipped"] == 99


def test_a_repeated_frame_is_not_a_new_sample(bench, harness):
    harness.open()
    harness.start()
    kept = []
    bench.tamper = lambda replies, _now_ns: kept.append(replies) or b"".join(kept)[:18]
    cycle(harness, 10)
    assert len(harness.samples) == 1


@pytest.mark.parametrize("clock_hz", [1_000_000, 84_000_000, 1_000_000_000])
def test_stamps_and_sequence_numbers_run_on_through_their_wraps(bench, harness, clock_hz):
    bench.device.info = bench.device.info._replace(clock_hz=clock_hz)
    bench.server.now_ns = 2**32 * 10**9 // clock_hz - 10_000_000
    harness.open()
    harness.encoder.line.record.sequence = 2**16 - 10
    harness.start()
    cycle(harness, 21)
    stamps_ns = [stamp_ns for _, stamp_ns in harness.samples]
    assert [stamp - stamps_ns[0] for stamp in stamps_ns] == pytest.approx(
        [1_000_000 * index for index in range(20)], abs=1e9 / clock_hz + 1
    )


def test_answers_that_fall_too_far_behind_are_a_fault():
    with SerialBench(True, baud=90_000) as bench:  # half of what the driver was told it needs
        bench.encoder["watchdog"] = bench.coil["watchdog"] = "50 ms"
        harness = Harness(bench)
        harness.open()
        harness.start()
        harness.cycle_until(lambda: harness.fault, "a fault")
        assert "more than 50 ms late" in harness.fault.reason
        assert 40 < len(harness.samples) < 60
        harness.close()


def test_a_restart_of_the_device_is_a_fault_and_leaves_it_off(bench, harness):
    harness.open()
    harness.start(powered=True)
    cycle(harness, 3)
    with bench.silent():
        bench.device.__init__(bench.plant, lockstep=True)
    cycle(harness, 2)
    assert "has restarted" in harness.fault.reason
    assert not bench.enabled()


def test_the_watchdog_latches_until_it_is_reset(bench):
    bench.encoder["watchdog"] = bench.coil["watchdog"] = "10 ms"
    harness = Harness(bench)
    harness.open()
    harness.start(powered=True)
    cycle(harness, 3)
    harness._now_ns += 20_000_000
    for _ in range(2):  # Enabling anew does not clear it.
        harness.cycle_until(lambda: harness.fault, "the watchdog")
        assert "watchdog switched the coil off" in harness.fault.reason
        assert not bench.enabled()
        harness.stop()
        harness.start(powered=True)
    harness.stop()
    harness.coil.reset()
    harness.start(powered=True)
    harness.cycle_until(bench.enabled, "enabling")
    harness.close()


@pytest.mark.realtime
def test_a_full_port_loses_whole_commands_and_never_blocks():
    with SerialBench(False) as bench:
        bench.rate_hz = 40e3
        harness = Harness(bench)
        harness.open()
        harness.start()
        sender = harness.coil.line.record
        with bench.silent():
            harness.cycle_until(lambda: sender.unsent > 10, "a full port")
            stream = b""
            while select.select([bench.pty.descriptor], [], [], 0.2)[0]:
                stream += os.read(bench.pty.descriptor, 1 << 16)
                if len(stream) < 30_000:
                    harness.cycle()
        assert all(map(protocol.unframe, protocol.Splitter().feed(stream)))
        harness.close()


def test_a_coil_that_cannot_be_reached_is_not_called_off(bench, harness):
    harness.open()
    harness.start(powered=True)
    harness.cycle_until(bench.enabled, "enabling")
    bench.break_device()
    with pytest.raises(DeviceError, match="only its watchdog can have switched it off"):
        harness.stop()


def test_rescue_leaves_the_latch_for_the_next_run_to_report(bench, harness):
    bench.plant.board.status = remote.WATCHDOG
    harness.coil.rescue()
    assert bench.plant.truth()["watchdog_latched"]
    harness.open()
    assert harness.coil.report()["watchdog_was_latched"]
    assert not bench.plant.truth()["watchdog_latched"]
