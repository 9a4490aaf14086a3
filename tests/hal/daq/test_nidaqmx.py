import pytest
from hypothesis import given
from hypothesis import strategies as st

import controller
from hal.contract_bench import Harness
from hal.daq.nidaqmx import tasks as nidaqmx_tasks
from hal.daq.nidaqmx.cycle import ticks_missed
from hal.errors import DeviceError
from tests.hal.daq.cards import (
    COILS,
    ENCODERS,
    CardBench,
    cycled,
    lockstep_step,
    rig_config,
    stand_in,
)
from tests.support import wait_for

WAIT, READ = "DAQmxWaitForNextSampleClock", "DAQmxReadCounterScalarU32"
WRITE = "DAQmxWriteAnalogScalarF64"
LINE = COILS["nidaqmx"]["enable"]
LATE = [(WAIT, -209802), (WAIT, 209802), (WAIT, -209803), (READ, -209800), (WRITE, -209801)]


@pytest.fixture
def card():
    with stand_in("nidaqmx", model="PCIe-6321") as card:
        yield card
    assert card.handles == 0


def config(overrides=None):
    return rig_config("nidaqmx", "nidaqmx", overrides)


def harness(card, **coil):
    card.lockstep = True
    bench = CardBench(card, ENCODERS["nidaqmx"], {**COILS["nidaqmx"], **coil})
    bench.virtual_clock = True
    return Harness(bench)


@pytest.mark.parametrize(("function", "status"), LATE)
def test_one_late_call_is_one_counted_miss(card, function, status):
    card.fail(function, status, after=1500, when_enabled=True)
    run = lockstep_step(card, config(), duration=0.05)
    assert run.stop_reason == "completed"
    assert run.info["timing"]["missed"] == run.info["devices"]["coil"]["late_samples"] == 1


@pytest.mark.parametrize(("function", "status"), LATE)
def test_late_calls_in_a_row_stop_the_run(card, function, status):
    card.fail(function, status, stall_s=25e-6, after=1500, times=10**9, when_enabled=True)
    run = lockstep_step(card, config())
    assert run.stop_reason in ("miss_rate", "encoder_stale")
    assert card.safe


def test_a_cycle_that_overruns_its_tick_counts_once_though_two_calls_say_so(card):
    card.fail(WRITE, stall_s=30e-6, after=1500, when_enabled=True)
    run = lockstep_step(card, config(), duration=0.05)
    assert run.info["timing"]["missed"] == run.info["devices"]["coil"]["late_samples"] == 1


@given(st.integers(100, 10**8), st.integers(0, 10**6), st.floats(-0.49, 0.49))
def test_missed_ticks_are_counted_through_the_jitter(period_ns, missed, jitter):
    elapsed_ns = int((missed + 1) * period_ns + int(jitter * period_ns))
    assert ticks_missed(elapsed_ns, period_ns, missed > 0) == missed
    assert missed - 1 <= ticks_missed(elapsed_ns, period_ns, False) <= missed


@pytest.mark.realtime
def test_the_loops_time_keeps_up_with_the_card_through_a_stall(card):
    bench = CardBench(card, None, {**COILS["nidaqmx"], "enable": None})
    with cycled(Harness(bench)) as rig:
        before_ns = rig._now_ns
        card.fail(WRITE, stall_s=0.05)
        rig.cycle()
        rig.cycle()
        assert rig._now_ns - before_ns >= 50e6


@pytest.mark.parametrize("stale", [False, True])
def test_the_first_count_of_a_stretch_has_what_was_moved_since_the_last(card, stale):
    card.stale_first_read = stale
    with cycled(harness(card)) as rig:
        card.count = 777
        rig.stop()
        rig.start()
        rig.cycle()
        assert rig.samples[0][0] == 777


@pytest.mark.realtime
@pytest.mark.parametrize("watchdog", ["30 s", "1 ms"])
def test_the_slowest_feed_of_the_trials_cycles_counts(card, watchdog):
    """A feed of 2 ms lets the shorter watchdog expire, as a stall would. That is no failure."""
    bench = CardBench(card, None, {**COILS["nidaqmx"], "enable": {**LINE, "watchdog": watchdog}})
    bench.rate_hz = 4000
    with cycled(Harness(bench)) as rig:
        rig.stop()
        rig.start()
        card.fail("DAQmxControlWatchdogTask", stall_s=0.002, times=1)
        for _ in range(20):
            rig.cycle()
        assert rig.coil.link().extra_io_s >= 0.002
        assert (rig.fault, card.enablings) == (None, 0)


@pytest.mark.realtime
def test_between_stretches_the_watchdog_is_fed_only_while_the_line_is_off(card):
    bench = CardBench(card, None, {**COILS["nidaqmx"], "enable": {**LINE, "watchdog": "1 s"}})
    with cycled(Harness(bench), powered=True) as rig:
        rig.stop()
        due_ns = card.watchdog_due_ns
        wait_for(lambda: card.watchdog_due_ns > due_ns, 20)
        rig.start(powered=True)
        card.fail("DAQmxWriteDigitalLines", -50152)
        with pytest.raises(DeviceError):
            rig.stop()
        wait_for(lambda: not card.enabled, 20)


def test_the_watchdog_starts_before_any_other_task_as_a_chassis_needs():
    with stand_in("nidaqmx", model="cDAQ-9185") as card:
        assert lockstep_step(card, config(), duration=0.01).stop_reason == "completed"
        assert card.safe


@pytest.mark.parametrize("active_low", [False, True])
def test_the_watchdog_disables_the_amplifier_when_cycles_cease(card, active_low):
    card.line_active_low = active_low
    line = {"line": "Dev1/port0/line1", "active_low": active_low}
    with cycled(harness(card, enable=line), powered=True) as rig:
        for _ in range(200):
            rig.cycle()
        card.now_ns += 35_000_000
        assert card.enabled
        card.now_ns += 16_000_000
        assert not card.enabled


def test_an_expired_watchdog_is_a_trip_in_words_and_the_next_run_works(card):
    card.fail(WRITE, stall_s=0.06, after=1500, when_enabled=True)
    run = lockstep_step(card, config({"coil.enable.watchdog": "1 ms"}))
    assert run.stop_reason == "coil_error"
    assert "watchdog expired" in str(run.info["trip"])
    assert "MAY STILL" not in str(run.info["trip"])
    assert card.safe
    assert card.enablings == 1
    assert lockstep_step(card, config(), duration=0.01).stop_reason == "completed"


def test_a_watchdog_that_expired_in_a_pause_is_armed_anew(card):
    with cycled(harness(card), powered=True) as rig:
        rig.stop()
        card.now_ns += 10**10
        assert not card.enabled
        rig.start(powered=True)
        assert card.enabled
        card.now_ns += 51_000_000
        assert not card.enabled


@pytest.mark.parametrize("watchdog", ["50 ms", "off"])
def test_a_card_locked_by_a_killed_runs_watchdog_is_unlocked(card, watchdog):
    card.watchdog_expired, card.volts = True, 5.0
    line = {"line": "Dev1/port0/line1", "watchdog": watchdog}
    with cycled(harness(card, enable=line), powered=True):
        assert card.enabled


def test_a_line_that_cannot_be_written_is_left_to_the_watchdog(card):
    with cycled(harness(card), powered=True) as rig:
        card.fail("DAQmxWriteDigitalLines", -50152)
        with pytest.raises(DeviceError, match="-50152"):
            rig.stop()
        assert card.enabled
    assert card.safe, "closing disarmed the watchdog before it had expired"


@pytest.mark.parametrize("timing", ["hardware", "software"])
@pytest.mark.parametrize("wired", [True, False])
def test_the_output_is_zeroed_without_waiting_for_its_task_to_stop(card, timing, wired):
    card.line_wired = wired
    rig = harness(card, timing=timing, **({} if wired else {"enable": None}))
    with cycled(rig, powered=True):
        rig.code = rig.coil_port.dac.max_code
        rig.cycle()
        rig.cycle()
        assert card.volts > 9
        card.fail("DAQmxStopTask", -50152, times=10**9)
        with pytest.raises(DeviceError):
            rig.stop()
        assert card.volts == 0


def test_the_ticks_that_pass_while_enabling_fall_in_the_librarys_warm_up(card):
    card.fail("DAQmxWriteDigitalLines", stall_s=0.005, times=10**9)
    with cycled(harness(card), powered=True) as rig:
        assert card.data_lost == 0
        for _ in range(20):
            rig.cycle()
        card.fail(WRITE, stall_s=0.005)
        rig.cycle()
        rig.cycle()
        assert card.data_lost == rig.coil.report()["late_samples"] == 1


def test_rescue_resets_a_card_that_the_dead_process_still_holds(card):
    card.leave_live()
    harness(card).coil.rescue()
    assert card.safe
    assert card.resets == 0
    card.leave_live()
    card.held_by_other = True
    harness(card).coil.rescue()
    assert card.safe
    assert card.line_driven


def test_a_hardware_fault_at_the_start_is_shown_with_no_fall_back(card):
    card.leave_live()
    card.fail("DAQmxStartTask", -50152, after=1, times=10**9)
    with pytest.raises(DeviceError, match="failed with -50152: The stand-in's words") as error:
        lockstep_step(card, config())
    assert "IOMMU" in error.value.remedy
    assert card.safe
    assert card.enablings == 0


@pytest.mark.parametrize(
    ("model", "overrides", "reason", "remedy"),
    [
        ("USB-6341", {}, "-201116", "coil.timing: software"),
        ("PCI-6251", {}, "-200662", "watchdog: off"),
        ("PCIe-6321", {"coil.output": "Dev2/ao0"}, "Dev2/ao0.*-200220", "nilsdev"),
        ("PCIe-6321", {"encoder.counter": "Dev1/ctr7"}, "Dev1/ctr7.*-200170", "nilsdev"),
        ("PCIe-6321", {"encoder.a": "PFI77"}, "AInputTerm.*-89120", "a name that the card has"),
        ("PCIe-6321", {"coil.range": "12 V"}, "-200077", "coil.range, ±12 V"),
        ("PCIe-6321", {"loop.rate": "3 MHz"}, "cannot make loop.rate", "use 2.85714 MHz"),
        ("PCIe-6321", {"loop.rate": "1 kHz", "coil.enable.watchdog": "0.5 ms"}, "shorter", "4 ms"),
    ],
)
def test_what_the_card_cannot_do_is_refused_before_enabling(card, model, overrides, reason, remedy):
    card.model = model.encode()
    card.leave_live()
    with pytest.raises(DeviceError, match=reason) as error:
        lockstep_step(card, config(overrides))
    assert remedy in error.value.remedy
    assert not card.enabled
    assert card.enablings == 0


def test_a_card_without_a_watchdog_runs_when_told_to(card):
    card.model = b"PCI-6251"
    run = lockstep_step(card, config({"coil.enable.watchdog": "off"}), duration=0.01)
    assert run.stop_reason == "completed"
    assert controller.load_config(None, run.info["config"]).coil.enable.watchdog is None


def test_a_card_in_use_is_refused_and_not_reset(card):
    card.held_by_other = True
    with pytest.raises(DeviceError, match="reserved the card"):
        lockstep_step(card, config())
    assert card.resets == 0


def test_a_simulated_counter_may_not_steer_a_real_coil():
    with stand_in("nidaqmx", "comedi") as card:
        card.model = b"simulated"
        rig = Harness(CardBench(card, ENCODERS["nidaqmx"], None))
        with pytest.raises(DeviceError, match="made-up counts"):
            rig.open()


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("coil.output", "Dev1/ao0:1"),
        ("coil.output", "Dev1/ao0,Dev1/ao1"),
        ("coil.output", "Dev1/ao0\0"),
        ("coil.output", 0),
        ("coil.enable.line", "Dev1/port0"),
        ("encoder.counter", "ctr0"),
        ("encoder.a", 8),
        ("coil.enable.watchdog", "-1 s"),
        ("coil.enable.watchdog", 0),
        ("coil.enable.watchdog", True),
        ("coil.library", "libother.so"),
    ],
)
def test_bad_keys_are_named(key, value):
    with pytest.raises(controller.InputError, match=f"{key} = "):
        config({key: value})


def test_a_missing_or_old_library_says_what_to_install(monkeypatch):
    monkeypatch.setattr(nidaqmx_tasks, "SONAME", "libnidaqmx-absent.so.1")
    with pytest.raises(DeviceError, match=r"(?s)libnidaqmx-absent.*install NI-DAQmx"):
        controller.step(config(), clock="virtual", save=False)
    monkeypatch.setattr(nidaqmx_tasks, "SONAME", "libm.so.6")
    with pytest.raises(DeviceError, match=r"(?s)too old to have DAQmx.*install NI-DAQmx"):
        controller.step(config(), clock="virtual", save=False)
