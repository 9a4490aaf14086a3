"""A counter of 16 bits must give the true count or a fault, and never a wrong count."""

from dataclasses import replace

import pytest

from hal import HOME, INDEX, NEGATIVE_LIMIT, POSITIVE_LIMIT
from sim.hil.hostmot2 import models
from sim.state import POSITION, VELOCITY
from tests.hal.hostmot2.cards import BOTH, ON_PCI, CardBench, cycling, run_cycles
from tests.sim.hil import benches
from tests.support import wait_for

both = pytest.mark.parametrize("model", BOTH)


def gliding(model, **sim):
    return CardBench(model, sim={"sim.free": True, **sim})


def stall(harness, time_s):
    harness._now_ns += round(time_s * 1e9)


def error_counts(bench, harness):
    """Over Ethernet the sample is a period old."""
    age_s = 0 if bench.model.daughter_card else 1 / bench.rate_hz
    bench.poke()  # Now the card has taken the last cycle's request.
    state = bench.rig.record.state
    return harness.samples[-1][0] - bench.origin - (state[POSITION] - age_s * state[VELOCITY]) * 1e9


@both
@pytest.mark.parametrize(
    ("speed_m_s", "load_n"), [(3e-3, 0), (-3e-3, 0), (0, 0.12), (3e-3, -0.15)], ids=str
)
def test_the_wraps_within_a_stall_are_found(model, speed_m_s, load_n):
    with gliding(model, **{"sim.load": load_n}) as bench, cycling(bench) as harness:
        bench.origin = 0
        with bench.silent():
            bench.rig.record.state[VELOCITY] = speed_m_s
        run_cycles(harness, 10)
        before, bench.origin = harness.samples[-1][0], error_counts(bench, harness)
        stall(harness, 0.06)
        run_cycles(harness, 10)
        assert not harness.fault
        assert abs(harness.samples[-1][0] - before) > 2**16
        assert abs(error_counts(bench, harness)) < 3


@both
def test_a_stall_in_which_the_slider_was_moved_is_a_fault(model):
    with gliding(model) as bench, cycling(bench) as harness:
        bench.set_count(2**16 + 20_000)
        stall(harness, 0.06)
        harness.cycle_until(lambda: harness.fault, "a fault")
        assert "may have wrapped" in harness.fault.reason
        assert {count for count, _ in harness.samples} == {0}


@both
def test_a_quadrature_error_stands_until_it_is_reset(model):
    with CardBench(model) as bench, cycling(bench) as harness:
        for _ in range(2):
            with bench.silent():
                bench.card.record.control |= 1 << 15
            harness.cycle_until(lambda: harness.fault, "a fault")
            assert "has lost counts" in harness.fault.reason
            harness.stop()
            harness.encoder.reset()
            harness.start()
            run_cycles(harness, 10)
            assert not harness.fault


@pytest.mark.realtime
@both
def test_between_stretches_the_count_is_followed_and_a_loss_is_not_forgiven(model):
    with CardBench(model, lockstep=False) as bench:
        bench.encoder |= {"sample_rate": "100 kHz", "filter": "long"}
        with cycling(bench) as harness:
            harness.cycle_until(lambda: harness.samples, "a sample")
            harness.stop()
            state = harness.encoder.card.state
            for count in range(20_000, 200_001, 20_000):
                bench.set_count(count)
                wait_for(lambda count=count: state.counter.total == count, 20)
            harness.start()
            harness.cycle_until(lambda: harness.samples, "a sample")
            assert harness.samples[0][0] == 200_000
            harness.stop()
            with bench.silent():
                bench.card.record.control |= 1 << 15
            wait_for(lambda: state.count_fault, 20)
            harness.encoder.reset()
            harness.start(powered=True)
            harness.cycle()
            assert "has lost counts" in harness.fault.reason
            assert bench.truth()["enablings"] == 0


@both
def test_the_index_is_exact_after_many_wraps(model):
    with gliding(model, **{"sim.index": {"at": "-200.007 um"}}) as bench, cycling(bench) as harness:
        with bench.silent():
            bench.rig.record.state[VELOCITY] = -4e-3
        harness.cycle_until(lambda: harness.reading.marks & INDEX, "the index")
        run_cycles(harness, 200)
        assert harness.reading.index_count == -200_007


@pytest.mark.parametrize(("level", "count"), [("high", -5), ("low", -6)])
def test_the_index_is_taken_at_the_edge_that_is_stated(level, count):
    """The emulated pulse is high for one count, so it falls a count after it rises."""
    with CardBench(ON_PCI, sim=benches.MARKED) as bench:
        bench.encoder["index_level"] = level
        with cycling(bench) as harness:
            bench.place_index(-5)
            bench.set_count(-20)
            harness.cycle_until(lambda: harness.reading.marks & INDEX, "the index")
            assert harness.reading.index_count == count


def test_a_count_that_another_program_left_latched_by_a_timer_is_set_free():
    model = models.MODELS[ON_PCI]
    with CardBench(replace(model, modules={**model.modules, 26: (0, 1, 0x7000)})) as bench:
        bench.poke((0x3A00, 0x9000))
        with cycling(bench) as harness:
            bench.set_count(5)
            run_cycles(harness, 2)
            assert harness.samples[-1][0] == 5


def test_a_pci_cycle_has_two_reads_and_two_writes_and_sees_all_within_five():
    with CardBench(ON_PCI, sim=benches.MARKED) as bench, cycling(bench, powered=True) as harness:
        memory = bench.card.memory
        for pressed in (NEGATIVE_LIMIT, POSITIVE_LIMIT, HOME, 0) * 3:
            bench.press(pressed)
            for _ in range(5):
                before = int(memory.reads), int(memory.sent) + 1  # The lockstep's tick is a write.
                harness.cycle()
                assert (memory.reads - before[0], memory.sent - before[1]) == (2, 2)
            assert harness.reading.marks == pressed


def test_a_count_that_reads_as_all_ones_is_no_missing_card():
    with CardBench(ON_PCI) as bench, cycling(bench) as harness:
        bench.set_count(-1)
        run_cycles(harness, 2)
        with bench.silent():
            bench.card.registers[0x3500 // 4] = 0xFFFFFFFF
        run_cycles(harness, 2)
        assert bench.card.registers[0x3500 // 4] == 0xFFFFFFFF
        assert (harness.fault, harness.samples[-1][0]) == (None, -1)


@pytest.mark.parametrize(
    ("model", "keys", "counts_hz"),
    [
        ("7I97T", {}, 100e6 / 12 / 2),
        ("7I97T", {"filter": "long"}, 100e6 / 12 / 8),
        ("5I24+7I33", {}, 33_333_333 / 2),
        ("5I24+7I33", {"sample_rate": "1 MHz", "filter": "long"}, 33_333_333 / 33 / 7.5),
    ],
)
def test_the_count_rate_is_told_and_is_where_the_counter_fails(model, keys, counts_hz):
    with gliding(model) as bench:
        bench.encoder |= keys
        with cycling(bench) as harness:
            assert harness.encoder.link().most_counts_hz == pytest.approx(counts_hz)
            for share in (0.99, 1.01):
                with bench.silent():
                    bench.rig.record.state[VELOCITY] = share * counts_hz * 1e-9
                run_cycles(harness, 5)
                assert bool(harness.fault) == (share > 1)
