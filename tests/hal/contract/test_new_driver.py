"""The manual's driver passes the suite, and the suite fails it once it has any one fault."""

import ctypes
import importlib
import inspect
import os
import re
import subprocess
import sys
from contextlib import suppress
from dataclasses import replace

import numba
import numpy as np
import pytest

import controller
import hal
from hal import registry
from hal.contract import CoilContract, EncoderContract
from hal.contract_bench import Harness
from hal.native.clock import monotonic_ns, sleep_until
from hal.native.memory import record_at
from tests.hal.contract.example import write_example
from tests.support import ROOT

CHECKS = {
    name.removeprefix("test_"): check
    for contract in (EncoderContract, CoilContract)
    for name, check in inspect.getmembers(contract)
    if name.startswith("test_")
}
# The faulty functions take a bare dtype, which serves as well as a class.
CARD = np.dtype([("identity", "u4"), ("count", "u4"), ("code", "i4"), ("enable", "u4")])


@pytest.mark.realtime
def test_the_page_is_a_whole_driver_in_under_70_lines_that_passes_the_suite(tmp_path):
    files = write_example(tmp_path)
    assert len(files["card.py"].splitlines()) < 70
    inherited = {key: text for key, text in os.environ.items() if not key.startswith("PYTEST_")}
    result = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "test_card.py"],
        env={**inherited, "PYTHONPATH": os.pathsep.join([str(tmp_path), str(ROOT)])},
        capture_output=True,
        text=True,
    )
    assert re.search(rf"^{len(CHECKS)} passed", result.stdout, re.M), result.stdout


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    folder = tmp_path_factory.mktemp("example")
    write_example(folder)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        yield importlib.import_module("card"), importlib.import_module("test_card").CardBench
    registry._load.cache_clear()
    del sys.modules["card"], sys.modules["test_card"]


def test_a_config_finds_it_and_checks_its_keys(example):
    limits = {"limits.output": 1, "limits.travel": 0.01, "limits.continuous_current": 1}
    assert (
        controller.load_config(None, {**limits, "coil.driver": "card"}).coil.device == "/dev/uio0"
    )
    with pytest.raises(controller.InputError, match="did you mean `device`"):
        controller.load_config(None, {**limits, "coil.driver": "card", "coil.devise": "x"})


@hal.reader(CARD)
def read_through_a_float(card, reading, now_ns):
    reading.count = np.float32(card.count)
    return hal.FRESH


@hal.reader(CARD)
def read_with_a_stopped_clock(card, reading, now_ns):
    reading.count, reading.stamp_ns = card.count, 5
    return hal.FRESH


@hal.reader(CARD)
def read_and_show_the_reload(card, reading, now_ns):
    reading.count = card.count
    if card.count == 2**32 - 6:
        reading.count, reading.marks, reading.index_count = 999, hal.INDEX, 1000
    reading.marks |= hal.HOME
    return hal.FRESH


QUEUE = np.dtype([("card", "i8"), ("count", "f8")])


@hal.reader(QUEUE)
def read_the_sample_before(queue, reading, now_ns):
    reading.count, queue.count = queue.count, record_at(queue.card, CARD).count
    return hal.FRESH


@hal.writer(CARD)
def write_and_wait(card, code, now_ns):
    card.code = code
    sleep_until(monotonic_ns() + 1_000_000)
    return 0


@hal.writer(CARD)
def write_and_enable(card, code, now_ns):
    card.code, card.enable = code, 1
    return 0


def allocate(context, code, now_ns):
    return np.ones(code % 7 + 1000).cumsum().argmin()


def nothing(*_arguments):
    return 0


def crash(_driver):
    raise OSError("raw")


def method(role, name, replacement):
    return lambda patch, card: patch.setattr(getattr(card, role), name, replacement)


def port(role, **changes):
    """Change fields of the port. Each is given as a function of the driver."""

    def spoil(patch, card):
        sound = getattr(card, role).port
        patch.setattr(
            getattr(card, role),
            "port",
            lambda self: replace(sound(self), **{key: make(self) for key, make in changes.items()}),
        )

    return spoil


def reading_by(function, **changes):
    return port("CardEncoder", read=lambda _: function.address, **changes)


def writing_by(function):
    return port("CardCoil", write=lambda _: function.address)


def kept(driver, thing):
    driver.kept = thing
    return thing


def queue_of(driver):
    queue = kept(driver, hal.new_record(QUEUE))
    queue.card = hal.address_of(driver.card)
    return hal.address_of(queue)


def python_write(driver):
    callback = kept(driver, ctypes.CFUNCTYPE(*[ctypes.c_int64] * 4)(nothing))
    return ctypes.cast(callback, ctypes.c_void_p).value


def allocating_write(driver):
    return kept(driver, numba.cfunc("int64(int64, int64, int64)")(allocate)).address


def never_let_go(patch, card):
    sound, held = card.CardEncoder.open, []

    def open_once(self):
        if held:
            raise hal.DeviceError("busy")
        held.append(sound(self))

    patch.setattr(card.CardEncoder, "open", open_once)


def set_register(name, value):
    return lambda self: setattr(self.card, name, value)


# For each check: what it must say, and the fault that makes it say so.
FAULTS = {
    "close_is_safe_before_open_and_twice": [("card", method("Card", "close", lambda s: s.card))],
    "close_lets_the_device_be_opened_again": [("busy", never_let_go)],
    "describes_itself": [
        ("claims", method("Card", "claims", lambda _: [])),
        ("JSON", method("CardCoil", "report", lambda _: {"x": np.nan})),
    ],
    "a_cycle_runs_no_python_and_allocates_nothing": [
        ("Python", port("CardCoil", write=python_write)),
        ("allocates", port("CardCoil", write=allocating_write)),
    ],
    "a_cycle_does_not_wait_for_the_device": [("block", writing_by(write_and_wait))],
    "a_broken_device_gives_a_fault_in_words": [
        ("word", method("Card", "explain", hal.Coil.explain))
    ],
    "opening_a_broken_device_raises_only_device_errors": [("raw", method("Card", "open", crash))],
    "counts_are_exact_through_the_wrap": [
        ("for count -1", reading_by(read_through_a_float)),
        ("at count -1", port("CardEncoder", bits=lambda _: 0)),
    ],
    "each_switch_is_read_as_itself": [
        ("does not name", reading_by(read_and_show_the_reload)),
        ("marks 0b0", reading_by(read_and_show_the_reload, marks=lambda _: hal.HOME)),
    ],
    "the_index_is_found_and_the_count_does_not_jump": [
        ("for INDEX", port("CardEncoder", marks=lambda _: hal.INDEX)),
        ("read as 1000", reading_by(read_and_show_the_reload, marks=lambda _: hal.INDEX)),
    ],
    "stamps_advance": [("stand still", reading_by(read_with_a_stopped_clock))],
    "start_drops_old_samples": [
        ("from before", reading_by(read_the_sample_before, context=queue_of))
    ],
    "open_writes_zero_first_and_disables": [
        ("after `open`", method("CardCoil", "disable", set_register("enable", 0)))
    ],
    "cycles_do_not_enable": [("without `enable`", writing_by(write_and_enable))],
    "codes_arrive_up_to_both_rails": [
        ("to arrive", port("CardCoil", dac=lambda _: hal.Dac.bipolar(16, 5.0))),
        ("amplifier on", method("CardCoil", "enable", nothing)),
    ],
    "disable_zeroes_and_enable_starts_from_zero": [
        ("after `disable`", method("CardCoil", "disable", set_register("code", 0))),
        ("after `enable`", method("CardCoil", "enable", set_register("code", 99))),
    ],
    "rescue_switches_off_a_live_coil": [
        ("`rescue` to disable", method("CardCoil", "rescue", nothing))
    ],
}


def test_every_check_has_a_fault_to_catch():
    assert set(FAULTS) == set(CHECKS)


@pytest.mark.parametrize(
    ("name", "words", "spoil"), [(name, *fault) for name in FAULTS for fault in FAULTS[name]]
)
def test_the_suite_fails_a_faulty_driver(example, monkeypatch, tmp_path, name, words, spoil):
    card, card_bench = example
    spoil(monkeypatch, card)
    bench = card_bench(tmp_path / "card")
    bench.press = bench.place_index = nothing
    harness = Harness(bench)

    def wait_briefly(self, condition, what, pause_s=0.0):
        """This card answers at once, so count tries: a time would depend on the machine's load."""
        assert any(condition() for _ in range(20)), f"waited in vain for {what}"

    monkeypatch.setattr(Harness, "wait_until", wait_briefly)
    with pytest.raises(Exception, match=words):
        CHECKS[name](None, harness)
    with suppress(Exception):
        harness.close()
