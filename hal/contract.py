"""The tests that every driver must pass. They need pytest.

Describe your device, real or emulated, as a `Bench`, and hand it over in a fixture named `bench`:

    from hal.contract import Bench, CoilContract, EncoderContract

    class CardBench(Bench):
        def __init__(self, card):
            self.card = card
            self.encoder = {"driver": "card", "resolution": "1 um", "device": card.path}
            self.coil = {"driver": "card", "device": card.path}

        def set_count(self, count): ...   # for an encoder
        def volts(self): ...              # these three for a coil
        def enabled(self): ...
        def leave_live(self): ...
        def break_device(self): ...       # for both
        def press(self, switches): ...    # for an encoder with switches
        def place_index(self, count): ... # and with an index

    class TestCard(EncoderContract, CoilContract):   # or just one of the two
        @pytest.fixture
        def bench(self):
            with FakeCard() as card:
                yield CardBench(card)

The drivers are found by their entry points. All that the bench names are opened and cycled
together, as in a run. The device may answer late, from another thread or process: each check
waits for it, and such a bench overrides `silent`. Cycles come from Python and may be far apart on
a busy machine, so set any watchdog or timeout to many seconds. `Bench` lists the other settings.
"""

import json
import statistics
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from types import FrameType

import pytest
from numba.core.runtime import _nrt_python as runtime

from hal.common.inputs import SWITCHES
from hal.contract_bench import Bench, Harness
from hal.driver import INDEX
from hal.errors import DeviceError

__all__ = ["Bench", "CoilContract", "EncoderContract"]

_CYCLES = 40
_LONGEST_IO_NS = 500_000  # far above any system call, and below any useful timeout


class _DriverContract:
    @pytest.fixture
    def harness(self, bench: Bench) -> Iterator[Harness]:
        harness = Harness(bench)
        yield harness
        with suppress(DeviceError):
            harness.close()

    def test_close_is_safe_before_open_and_twice(self, harness: Harness) -> None:
        harness.close()
        harness = Harness(harness.bench)
        harness.open()
        harness.close()
        harness.close()

    def test_close_lets_the_device_be_opened_again(self, harness: Harness) -> None:
        first = Harness(harness.bench)
        _warm_up(first)
        first.close()
        harness.bench.setup = harness.setup
        _warm_up(harness)

    def test_describes_itself(self, harness: Harness) -> None:
        _warm_up(harness)
        harness.stop()
        for driver in harness.drivers:
            assert 0 <= driver.link().delay_s < harness.bench.patience_s, "`link` gives no delay"
            assert driver.simulated or driver.claims(), "a real device must be in `claims`"
            assert driver.lockstep or not harness.bench.virtual_clock, "`lockstep` must be true"
            json.dumps(driver.report(), allow_nan=False)

    def test_a_cycle_runs_no_python_and_allocates_nothing(self, harness: Harness) -> None:
        """Allocations are counted in numba's runtime; those of a C library are not seen."""
        _warm_up(harness)
        callbacks = []

        def note_callback(frame: FrameType, event: str, _argument: object) -> None:
            caller = frame.f_back
            called_from_c = caller and caller.f_code.co_qualname == "Entry.__call__"
            if event == "call" and called_from_c:
                callbacks.append(frame.f_code.co_qualname)

        runtime.memsys_enable_stats()
        allocations, profiler = runtime.memsys_get_stats_alloc(), sys.getprofile()
        sys.setprofile(note_callback)
        try:
            _cycle(harness)
        finally:
            sys.setprofile(profiler)
        assert not callbacks, f"a cycle calls Python: {callbacks[0]}"
        assert runtime.memsys_get_stats_alloc() == allocations, "a cycle allocates"

    def test_a_cycle_does_not_wait_for_the_device(self, harness: Harness) -> None:
        _warm_up(harness)
        if harness.bench.virtual_clock or harness.pacing:
            return  # The device is the clock, so to wait for it is right.
        took_ns: list[int] = []
        with harness.bench.silent():
            while len(took_ns) < _CYCLES and not harness.fault:
                harness.cycle()
                took_ns.append(harness.io_ns)
        typical_ns = statistics.median_low(took_ns)
        assert typical_ns < _LONGEST_IO_NS, f"a read and a write block for {typical_ns} ns"

    def test_a_broken_device_gives_a_fault_in_words(self, harness: Harness) -> None:
        _warm_up(harness, powered=True)
        harness.bench.break_device()
        harness.cycle_until(lambda: harness.fault, "a negative status")
        fault = harness.fault
        assert fault
        assert fault.remedy, "`explain` gives no remedy"
        assert not fault.reason.startswith("status -"), "`explain` does not word the status"
        with suppress(DeviceError):  # It may well be unable to confirm that the coil is off.
            harness.stop()
        harness.close()

    def test_opening_a_broken_device_raises_only_device_errors(self, harness: Harness) -> None:
        if harness.bench.outlives_driver:
            harness.bench.break_device()
        with suppress(DeviceError):
            harness.open()
        harness.close()
        harness.close()


class EncoderContract(_DriverContract):
    """Subclass this for an encoder."""

    def test_counts_are_exact_through_the_wrap(self, harness: Harness) -> None:
        _warm_up(harness)
        bits = harness.bench.counter_bits or harness.encoder_port.bits
        quarter = 1 << ((bits or 32) - 2)
        upwards = [quarter * part + near for part in range(1, 5) for near in (-1, 0, 1)]
        before = _move_to(harness, 0, None)
        for count in (1, 0, -1, -quarter, 0, *upwards):
            before = _move_to(harness, count, before)

    def test_each_switch_is_read_as_itself(self, harness: Harness) -> None:
        _warm_up(harness)
        fitted = harness.encoder_port.marks
        assert not harness.reading.marks & ~fitted, "`read` gives marks that the port does not name"
        if switches := [bit for bit in SWITCHES.values() if bit & fitted]:
            for pressed in (0, *switches, sum(switches), 0):
                _press(harness, pressed)

    def test_the_index_is_found_and_the_count_does_not_jump(self, harness: Harness) -> None:
        _warm_up(harness)
        if not harness.encoder_port.marks & INDEX:
            return
        reading, span = harness.reading, 2 ** (harness.encoder_port.bits or 64)
        harness.bench.place_index(-5)
        _move_to(harness, -4, None)
        _cycle(harness)
        assert not reading.marks & INDEX, "INDEX is set before the index has been passed"
        harness.bench.set_count(-6)
        harness.cycle_until(lambda: reading.marks & INDEX, "INDEX")
        # A counter that reloads loses the part of this one step that was not to be foreseen.
        slip = (int(reading.index_count) + 5 + span // 2) % span - span // 2
        assert abs(slip) <= 2, f"an index at count -5 is read as {reading.index_count}"
        for count in (-6, -100, 100, -100):
            harness.bench.set_count(count)
            _await_count(harness, count + slip, None)
            _cycle(harness)
            assert reading.marks & INDEX, "INDEX does not stay set"
            assert (int(reading.index_count) + 5 - slip) % span == 0, "the index has moved"

    def test_stamps_advance(self, harness: Harness) -> None:
        _warm_up(harness)
        stamps_ns = [stamp_ns for _, stamp_ns in harness.samples]
        assert stamps_ns == sorted(stamps_ns), "stamps go backwards"
        assert stamps_ns[-1] > stamps_ns[0], "stamps stand still"

    def test_start_drops_old_samples(self, harness: Harness) -> None:
        _warm_up(harness)
        # A sample may be on its way just as the slider moves, but hardly three times over.
        for count in (20, 40, 60):
            _move_to(harness, count - 10, None)
            harness.stop()
            time.sleep(0.02)
            harness.bench.set_count(count)
            time.sleep(0.02)
            harness.start()
            harness.cycle_until(lambda: harness.samples, "a sample after `start`")
            if harness.samples[0][0] == count:
                return
        raise AssertionError("the first sample after `start` is from before it")


class CoilContract(_DriverContract):
    """Subclass this for a coil."""

    def test_open_writes_zero_first_and_disables(self, harness: Harness) -> None:
        _leave_live(harness.bench)
        harness.open()
        _expect_off(harness, "`open`")
        _expect_zero(harness, harness.bench.first_volts(), "the first write")

    def test_cycles_do_not_enable(self, harness: Harness) -> None:
        _warm_up(harness)
        assert not harness.bench.enabled(), "the amplifier is on without `enable`"
        harness.stop()
        _expect_off(harness, "`disable` without `enable`")

    def test_codes_arrive_up_to_both_rails(self, harness: Harness) -> None:
        _warm_up(harness, powered=True)
        dac = harness.coil_port.dac
        assert dac.min_code < dac.safe_code < dac.max_code, "the DAC does not span 0 V"
        for code in (dac.max_code, dac.min_code, *(dac.safe_code + step for step in (1, -1, 0))):
            _drive(harness, code)

    def test_disable_zeroes_and_enable_starts_from_zero(self, harness: Harness) -> None:
        harness.open()
        for code in (harness.coil_port.dac.max_code, harness.coil_port.dac.min_code):
            harness.start(powered=True)
            _expect_zero(harness, harness.bench.volts(), "the output after `enable`")
            _drive(harness, code)
            harness.stop()
            _expect_off(harness, "`disable`")
        harness.close()
        _expect_off(harness, "`close`")

    def test_rescue_switches_off_a_live_coil(self, harness: Harness) -> None:
        bench = harness.bench
        assert harness.coil
        _leave_live(bench)
        harness.coil.prepare_rescue()
        if bench.outlives_driver:
            assert bench.enabled(), "`prepare_rescue` touches the device"
        harness.coil.rescue()
        if bench.outlives_driver:
            harness.wait_until(lambda: not bench.enabled(), "`rescue` to disable")
            rescued_v = bench.volts()
            harness = Harness(bench)
            try:
                harness.open()  # which also shows that `rescue` let go of the device
                _expect_zero(harness, rescued_v, "the output after `rescue`")
            finally:
                harness.close()


def _warm_up(harness: Harness, *, powered: bool = False) -> None:
    harness.open()
    harness.start(powered=powered)
    _cycle(harness)
    if harness.encoder:
        harness.cycle_until(lambda: len(harness.samples) >= 3, "three samples")


def _cycle(harness: Harness) -> None:
    for _ in range(_CYCLES):
        harness.cycle()
        assert not harness.fault, f"a sound device gave a fault: {harness.fault}"


def _press(harness: Harness, switches: int) -> None:
    harness.bench.press(switches)
    harness.cycle_until(lambda: harness.reading.marks & ~INDEX == switches, f"marks {switches:#b}")


def _move_to(harness: Harness, count: int, before: int | None) -> int:
    harness.bench.set_count(count)
    return _await_count(harness, count, before)


def _await_count(harness: Harness, count: int, before: int | None) -> int:
    """Until `count` is read, nothing may be read but the count `before`."""
    bits = harness.encoder_port.bits
    harness.samples.clear()

    def reads(expected: int) -> bool:
        difference = harness.samples[-1][0] - expected
        return (difference % 2**bits if bits else difference) == 0

    def arrived() -> bool:
        if harness.samples and before is not None:
            assert reads(count) or reads(before), f"read {harness.samples[-1][0]} at count {count}"
        return bool(harness.samples) and reads(count)

    harness.cycle_until(arrived, f"count {count}")
    return count


def _drive(harness: Harness, code: int) -> None:
    bench, dac = harness.bench, harness.coil_port.dac
    harness.code = code
    wanted_v = (code - dac.zero_code) * dac.volts_per_code
    harness.cycle_until(
        lambda: bench.enabled() and abs(bench.volts() - wanted_v) < 0.5 * dac.volts_per_code,
        f"code {code} to arrive as {wanted_v:g} V with the amplifier on",
    )


def _leave_live(bench: Bench) -> None:
    if bench.outlives_driver:
        bench.leave_live()
        assert bench.enabled(), "the bench's `leave_live` does not enable"
        assert bench.volts(), "the bench's `leave_live` leaves 0 V"


def _expect_off(harness: Harness, after: str) -> None:
    bench, step_v = harness.bench, harness.coil_port.dac.volts_per_code
    harness.wait_until(
        lambda: not bench.enabled() and abs(bench.volts()) < 0.75 * step_v,
        f"0 V and the amplifier off after {after}",
    )


def _expect_zero(harness: Harness, output_v: float, what: str) -> None:
    # 0 V lies half a step from the nearest code of some DACs.
    assert abs(output_v) < 0.75 * harness.coil_port.dac.volts_per_code, f"{what} is {output_v:g} V"
