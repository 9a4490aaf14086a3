"""What a cycle's read and write cost the PC on each link, and the accesses that they make."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from statistics import median
from unittest.mock import patch

import numpy as np

from benchmarks.common.report import Report, alternate, nanoseconds, spread
from controller import Config, load_config
from controller.experiments.hil import HilRig
from hal.daq.playback import Player
from hal.driver import Setup
from hal.hostmot2.pci import DEVICES
from hal.rig import Rig
from hal.system import files
from sim.hil.hostmot2 import models

_SWITCHES = {"negative": {"at": "-9 mm"}, "positive": {"at": "9 mm"}, "home": {"at": "-8 mm"}}
_FITTED = {"sim.switches": _SWITCHES, "sim.index": {"at": "1 mm"}}
_SHM, _MAPPED, _PCI = "`shm`", "`hostmot2`, on plain memory", "`hostmot2`, on the emulated PCI card"
_SLOT = "0000:05:00.0"


def measure(quick: bool) -> Report:
    duration_s, rounds = (0.1, 1) if quick else (1.0, 5)
    contestants = {
        _SHM: partial(_emulated, "shm", duration_s),
        _MAPPED: partial(_on_plain_memory, duration_s),
        _PCI: partial(_emulated, "hostmot2-pci", duration_s),
        "`hostmot2`, on loopback UDP": partial(_emulated, "hostmot2", duration_s),
    }
    results = alternate(contestants, rounds)
    report = Report()
    report.note(
        f"Median (least – greatest) of {rounds} rounds of {duration_s:g} s, with three switches "
        "and an index. Each includes one reading of the clock. Plain memory has no bus."
    )
    report.table(
        ["link", "a read and a write", "times `shm`"],
        [
            [
                name,
                spread((cost_ns for cost_ns, *_ in each), nanoseconds),
                spread(own[0] / shm[0] for own, shm in zip(each, results[_SHM], strict=True)),
            ]
            for name, each in results.items()
        ],
    )
    for what, place in (("reads", 1), ("writes", 2)):
        most = max(result[place] for result in results[_PCI])
        report.target(
            f"on PCI, at most 2 register {what} a cycle", f"{most:.2f}", round(most, 2) <= 2
        )
    return report


def _emulated(link: str, duration_s: float) -> tuple[float, float, float]:
    """The median cost, and a card's register reads and writes in each cycle."""
    with HilRig(load_config(None, _FITTED), link=link) as hil, _player(hil.config) as player:
        before, cycles = hil.truth(), round(duration_s * hil.config.loop.rate)
        cost_ns, after = _cost_ns(player, cycles), hil.truth()
    reads, writes = (
        (after.get(key, 0) - before.get(key, 0)) / cycles
        for key in ("register_reads", "register_writes")
    )
    return cost_ns, reads, writes


def _on_plain_memory(duration_s: float) -> tuple[float, float, float]:
    """The very instructions that a real card gets, on a file that stands where its memory would."""
    model, simulation = models.MODELS["5I24+7I48"], load_config(None, _FITTED).simulation
    card = {"driver": "hostmot2", "address": _SLOT}
    blocks = {
        "encoder": card | {"resolution": "50 nm"} | models.encoder_keys(model, simulation),
        "coil": card | {"daughter_card": "7i48"},
        "limits": {"output": "1 V", "travel": "5 mm", "continuous_current": "1 A"},
    }
    with tempfile.TemporaryDirectory() as root, patch.object(files, "ROOT", Path(root)):
        (folder := files.path(f"{DEVICES}/{_SLOT}")).mkdir(parents=True)
        memory = bytearray(1 << 16)
        for address, content in models.description(model).items():
            memory[address : address + len(content)] = content
        for name, content in (("vendor", b"0x2718"), ("device", b"0x5124"), ("resource0", memory)):
            (folder / name).write_bytes(content)
        with _player(config := load_config(None, blocks)) as player:
            return _cost_ns(player, round(duration_s * config.loop.rate)), 0, 0


@contextmanager
def _player(config: Config) -> Iterator[Player]:
    rig = Rig(Setup(config.loop.period_ns, config.encoder, config.coil))
    rig.open()
    try:
        yield Player(rig)
    finally:
        rig.close()


def _cost_ns(player: Player, cycles: int) -> float:
    return float(median(player.play(np.zeros(cycles, np.int64))["io_ns"]))
