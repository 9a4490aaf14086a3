"""Mesa's own tool reads the emulated card, and must see what our driver sees."""

import os
import re
import shutil
import subprocess
from contextlib import closing

import pytest

from hal.hostmot2 import registers
from hal.hostmot2.card import connect
from hal.hostmot2.options import LBP16_PORT
from hal.hostmot2.table import read_table
from tests.hal.hostmot2.cards import CardBench, cycling

pytestmark = pytest.mark.skipif(not shutil.which("mesaflash"), reason="needs mesaflash")

# It knows only the one port, so each test process takes a loopback address of its own.
HOST = f"127.77.{os.getpid() >> 8 & 255}.{os.getpid() & 255}"


def mesaflash(*words):
    """It takes a card for absent unless that answers within 2 ms."""
    for _ in range(50):
        command = ["mesaflash", "--device", "7i97", "--addr", HOST, *words]
        done = subprocess.run(command, capture_output=True, text=True, timeout=60)
        if done.returncode == 0 and "found" not in done.stdout:
            return done.stdout
    raise AssertionError(done.stdout + done.stderr)


@pytest.fixture
def bench():
    with CardBench("7I97", listen=(HOST, LBP16_PORT)) as bench:
        yield bench
        truth = bench.truth()
    assert truth["frames_rejected"] == truth["eeprom_and_flash_writes"] == 0


def test_it_finds_the_same_modules_and_pins(bench):
    text = mesaflash("--readhmid")
    with closing(connect(HOST)) as bus:
        table = read_table(bus, HOST)
    pattern = r"Module: (\w+)\s+There are (\d+) of .*?Version: (\d+)"
    pattern += r".*?BaseAddress: (\w+)\s+ClockFrequency: ([\d.]+)"
    theirs = {
        name: (int(count), int(version), int(base, 16), float(mhz) * 1e6)
        for name, count, version, base, mhz in re.findall(pattern, text, re.DOTALL)
    }
    names = {
        "WatchDog": registers.WATCHDOG,
        "IOPort": registers.PORT,
        "MuxedQCount": registers.MUXED_ENCODER,
        "PWM": registers.PWM,
        "InMux": registers.INPUT_MUX,
    }
    for name, tag in names.items():
        ours = table.module(tag)
        assert theirs[name] == (ours.instances, ours.version, ours.base, ours.clock_hz)
    for tag, function, name in [
        (registers.PWM, registers.PWM_PIN, r"PWM +(\d+) +PWM"),
        (registers.PWM, registers.ENABLE_PIN, r"PWM +(\d+) +/Enable"),
        (registers.MUXED_ENCODER, registers.INDEX_PIN, r"MuxedQCount +(\d+) +MuxQ-IDX"),
    ]:
        listed = re.findall(rf"(\d+) +IOPort +{name}", text)
        assert listed
        assert [(str(pin.number), str(pin.unit)) for pin in table.pins_of(tag, function)] == listed


def test_it_reads_the_count_that_our_driver_reads(bench):
    with cycling(bench) as harness:
        bench.set_count(-1234)
        harness.cycle_until(lambda: harness.samples[-1][0] == -1234, "the count")
        bench.poke()
        assert int(mesaflash("--rpo", "0x3500"), 16) & 0xFFFF == 2**16 - 1234
